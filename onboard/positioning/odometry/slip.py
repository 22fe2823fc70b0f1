"""Which axles grip. Each is judged against a speed that has not heard the wheels for a second."""

import math

from maps.jit import subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.odometry import slots as u

# A lead of more sigmas than this is a slip.
SIGMAS = 4.0
# Counting whole pulses makes an axle's speed swing by up to this many pulses a second.
SWING_PULSES_PER_S = 1.8
SWING_FLOOR_MPS = 0.12
# The axles' sizes are never known better than this share.
SPREAD_FLOOR = 0.002
# Wheels slip forward under traction and slide under braking. A small lead the other way is a
# wheel that recovers from a slip too slight to have been seen.
EFFORT_MPS2 = 0.15
RECOVERY_FACTOR = 2.5
# An axle grips again once it has kept steady this long, this close within the tolerance.
CALM_S, CALM_SHARE = 1.3, 0.7


@subkernel
def judge_axles(unit: Floats, doubt_mps: float) -> bool:
    """Update each axle's flag, and say whether one has just begun to slip.

    `doubt_mps` is one sigma of what the wheels may differ by for being badly known.
    """
    speed = unit[u.OLDER + u.SPEED]
    swing = swing_mps(unit)
    unevenness = 3 * unit[u.SPREAD_DOUBT] * abs(speed) if has_two_axles(unit) else 0.0
    variance = unit[u.OLDER + u.P_SS] + doubt_mps**2
    tolerance = math.sqrt(swing**2 + SIGMAS**2 * variance + unevenness**2)
    began = _judge(unit, u.AXLE_A, tolerance, swing)
    if not has_two_axles(unit):
        unit[u.AXLE_B + u.SLIPPING] = 0.0
        return began
    began |= _judge(unit, u.AXLE_B, tolerance, swing)
    return _compare(unit, 1.3 * swing + 2 * unevenness + SPREAD_FLOOR * abs(speed)) or began


@subkernel
def swing_mps(unit: Floats) -> float:
    return max(SWING_PULSES_PER_S * unit[u.PULSE_M], SWING_FLOOR_MPS)


@subkernel
def with_effort(unit: Floats, lead_mps: float) -> float:
    """A wheel's lead, counted in the way that the effort would make it slip; 0 without effort."""
    works = abs(unit[u.EFFORT]) > EFFORT_MPS2
    return works * math.copysign(1.0, unit[u.EFFORT]) * lead_mps


@subkernel
def is_locked(unit: Floats) -> bool:
    return abs(unit[u.AXLE_A + u.AXLE_SPEED]) < abs(unit[u.LIVE + u.SPEED]) / 4


@subkernel
def has_two_axles(unit: Floats) -> bool:
    return not math.isnan(unit[u.AXLE_B + u.STEP_M])


@subkernel
def gripping_mean(unit: Floats, slot: int) -> float:
    """The mean of one slot over the axles that grip; NaN if none does."""
    a, b = unit[u.AXLE_A + slot], unit[u.AXLE_B + slot]
    b_grips = has_two_axles(unit) and not unit[u.AXLE_B + u.SLIPPING]
    if unit[u.AXLE_A + u.SLIPPING]:
        return b if b_grips else math.nan
    return (a + b) / 2 if b_grips else a


@subkernel
def _judge(unit: Floats, axle: int, tolerance: float, swing: float) -> bool:
    slip = unit[axle + u.AXLE_SPEED] - unit[u.OLDER + u.SPEED]
    if with_effort(unit, slip) < 0:
        tolerance *= RECOVERY_FACTOR
    if not unit[axle + u.SLIPPING]:
        if abs(slip) > tolerance:
            _flag(unit, axle)
        return abs(slip) > tolerance
    # A slip that is held for long is soon within the drift that the accelerometer is allowed.
    held = with_effort(unit, slip) > swing + math.sqrt(unit[u.OLDER + u.P_SS]) / 2
    held &= unit[u.GRIP] == u.BRIDGING
    if held or abs(slip) > CALM_SHARE * tolerance or abs(slip - unit[axle + u.CALM_SLIP]) > swing:
        unit[axle + u.CALM_SINCE], unit[axle + u.CALM_SLIP] = unit[u.TIME], slip
    elif unit[u.TIME] - unit[axle + u.CALM_SINCE] >= CALM_S:
        unit[axle + u.SLIPPING] = 0.0
    return False


@subkernel
def _compare(unit: Floats, tolerance: float) -> bool:
    """Of two axles that part, flag the one that leads in the way of the effort."""
    lead = unit[u.AXLE_A + u.AXLE_SPEED] - unit[u.AXLE_B + u.AXLE_SPEED]
    a_slips, b_slips = unit[u.AXLE_A + u.SLIPPING], unit[u.AXLE_B + u.SLIPPING]
    if a_slips or b_slips or abs(lead) <= tolerance:
        return False
    middle = (unit[u.AXLE_A + u.AXLE_SPEED] + unit[u.AXLE_B + u.AXLE_SPEED]) / 2
    way = middle - unit[u.OLDER + u.SPEED]
    if abs(unit[u.EFFORT]) > EFFORT_MPS2 and abs(lead) < 2 * tolerance:
        way = unit[u.EFFORT]
    _flag(unit, u.AXLE_A if lead * way > 0 else u.AXLE_B)
    return True


@subkernel
def _flag(unit: Floats, axle: int) -> None:
    unit[axle + u.SLIPPING] = 1.0
    unit[axle + u.CALM_SINCE], unit[axle + u.CALM_SLIP] = unit[u.TIME], 0.0
