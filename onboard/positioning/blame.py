"""When a fix's speed and the wheels' differ, and it is the wheels that are wrong."""

import math

from drivers.readings import Fix
from onboard.positioning import bank as rows
from onboard.positioning import motion
from onboard.positioning.bank import UNKNOWN_ACCEL_MPS2
from onboard.positioning.evidence import Evidence
from onboard.positioning.filter import state as s
from onboard.positioning.odometry import slots as u
from onboard.positioning.wheels import CONFIRMED_M, MOVING_MPS, LastSpeed, Wheels, restart

# It takes this many fixes in a row that differ by the first share. By the second, no learning
# will mend it.
WRONG_SIZE_FIXES, WRONG_SIZE_SHARE, HOPELESS_SHARE = 3, 0.01, 0.06
# Within this distance of the start, and this time of a slip, a fix's speed overrules the wheels'.
YOUNG_WHEELS_M, AFTER_SLIP_S, DEEPEST_SLIP = 1500.0, 20.0, 0.3
# Fixes take over from wheels of the wrong size for longer each time, and from a slip for a moment.
FIRST_BAR_S, BAR_GROWTH, MOST_BARS, SLIP_S = 20.0, 4, 4, 4.0
# A slip shows as the wheels' acceleration leaving the fixes', and a drag the other way round.
SLIP_MPS, SLIP_STEP_MPS, SLIP_BLAME, USUAL_ACCEL_SHARE = 0.35, 0.25, 2.5, 0.4
# By how much more the accelerometer is doubted once it has been shown wrong.
MISJUDGED_FACTOR = 3.0
# Wrong wheels have put the train out by no more than this, beyond what their speed explains.
STRAYED_M = 10.0


def wheels_are_to_blame(wheels: Wheels, fix: Fix, seen: Evidence, fixes_suspect: bool) -> bool:
    """If they are, they are mended or set aside, and the fix must be measured again."""
    mode = wheels.bank.shared.item(s.MODE)
    if fix.speed_mps is None or mode != s.ROLLING:
        wheels.state.last = None
        return mode == s.BRIDGING and not fixes_suspect and _misjudged(wheels, fix, seen)
    slips = _slips_unchecked(wheels, fix.t, fix.speed_mps, seen)
    if not fixes_suspect and _learned_a_slip(wheels, seen):
        wheels.bank.loosen(s.WEAR, abs(seen.speed_mps) / max(fix.speed_mps, MOVING_MPS))
        wheels.bank.loosen(s.SPEED, abs(seen.speed_mps))
        wheels.bank.loosen(s.ALONG, abs(seen.speed_mps))
        return True
    if slips:
        wheels.driver[[u.SLIPPED_AT, u.SLIPPERY_AT]] = wheels.driver[u.TIME]
        _set_aside(wheels, fix.t + SLIP_S, seen)
        return True
    return _have_wrong_size(wheels, fix.t, fix.speed_mps, seen)


def _misjudged(wheels: Wheels, fix: Fix, seen: Evidence) -> bool:
    """While no wheel grips, a fix in the right place knows the speed better than inertia."""
    unit = wheels.driver
    if fix.speed_mps is None or seen.objection() not in (None, "speed"):
        return False
    if abs(fix.speed_mps - abs(unit[u.LIVE + u.SPEED])) < 2 * SLIP_MPS:
        return False
    unit[u.INERTIAL_DOUBT] *= MISJUDGED_FACTOR
    restart(unit)
    _set_aside(wheels, fix.t + SLIP_S, seen)
    return True


def _learned_a_slip(wheels: Wheels, seen: Evidence) -> bool:
    """On a slippery start, part of a slip is taken for the wheels' size, often unseen."""
    slipped = _since(wheels, u.SLIPPED_AT) < AFTER_SLIP_S
    if wheels.state.resumed or wheels.state.confirmed_m >= (
        YOUNG_WHEELS_M if slipped else CONFIRMED_M
    ):
        return False
    speed = abs(rows.mean(wheels.bank.leader, s.SPEED))
    differs = 2 * seen.speed_sigma_mps < abs(seen.speed_mps) < DEEPEST_SLIP * speed
    fits = seen.objection() in (None, "speed") and not _at_bound(wheels)
    return differs and fits and speed > MOVING_MPS


def _slips_unchecked(wheels: Wheels, t: float, speed: float, seen: Evidence) -> bool:
    unit, last = wheels.driver, wheels.state.last
    miss = seen.speed_mps * math.copysign(1, unit.item(u.LIVE + u.SPEED))
    if last is None or not 0 < t - last.t < SLIP_S or not math.isnan(unit.item(u.FORCE)):
        wheels.state.last = LastSpeed(t, speed, miss, 0.0)
        return False
    by_fixes = speed - last.speed_mps - last.accel_mps2 * (t - last.t)
    by_wheels = by_fixes - (miss - last.miss_mps)
    accel = last.accel_mps2 + USUAL_ACCEL_SHARE * by_fixes / (t - last.t)
    wheels.state.last = LastSpeed(t, speed, miss, accel)
    apart = abs(miss) > max(SLIP_MPS, 4 * seen.speed_sigma_mps, abs(last.miss_mps))
    return apart and abs(by_wheels) > max(SLIP_BLAME * abs(by_fixes), SLIP_STEP_MPS)


def _have_wrong_size(wheels: Wheels, t: float, speed: float, seen: Evidence) -> bool:
    bank, state = wheels.bank, wheels.state
    state.wrong_size_fixes = (
        state.wrong_size_fixes + 1 if _speaks_of_size(wheels, speed, seen) else 0
    )
    if state.wrong_size_fixes < WRONG_SIZE_FIXES:
        return False
    if state.resumed:
        wheels.forget()
        bank.loosen(s.ALONG, abs(seen.along_m))
        bank.loosen(s.SPEED, abs(seen.speed_mps))
    elif abs(seen.speed_mps) > HOPELESS_SHARE * speed or _at_bound(wheels):
        _set_aside(wheels, t + FIRST_BAR_S * BAR_GROWTH ** min(state.bars, MOST_BARS), seen)
        state.bars += 1
        bank.loosen(s.WEAR, abs(seen.speed_mps) / speed)
    else:
        return False
    state.wrong_size_fixes = 0
    return True


def _speaks_of_size(wheels: Wheels, speed: float, seen: Evidence) -> bool:
    if speed <= MOVING_MPS or not seen.on_track:
        return False
    # A hypothesis that faces the wrong way misses by twice the speed, with sound wheels.
    apart = min(abs(seen.speed_mps), abs(speed - abs(rows.mean(wheels.bank.leader, s.SPEED))))
    if apart <= WRONG_SIZE_SHARE * speed:
        return False
    dead = _since(wheels, u.MOVED_AT) > 1 and math.isnan(wheels.driver.item(u.FORCE))
    unproven = dead or wheels.state.confirmed_m < CONFIRMED_M
    clear = apart > 3 * seen.speed_sigma_mps and _since(wheels, u.SLIPPERY_AT) > SLIP_S
    return (unproven and clear) or _at_bound(wheels)


def _at_bound(wheels: Wheels) -> bool:
    bound = wheels.bank.model.item(motion.MAX_WEAR)
    return 0 < 0.98 * bound <= abs(rows.mean(wheels.bank.leader, s.WEAR))


def _since(wheels: Wheels, slot: int) -> float:
    return wheels.driver.item(u.TIME) - wheels.driver.item(slot)


def _set_aside(wheels: Wheels, until: float, seen: Evidence) -> None:
    bank, strayed_m = wheels.bank, WRONG_SIZE_FIXES * abs(seen.speed_mps) + STRAYED_M
    bank.shared[[s.MODE, s.BARRED_UNTIL, s.TRAVEL_FROM]] = s.COASTING, until, math.nan
    bank.loosen(s.ALONG, min(abs(seen.along_m), strayed_m))
    bank.loosen(s.SPEED, abs(seen.speed_mps))
    # The acceleration came from the same wheels.
    bank.reset(s.ACCEL, 0.0, 1.5 * UNKNOWN_ACCEL_MPS2)
