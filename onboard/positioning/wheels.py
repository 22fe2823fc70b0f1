"""The odometry units: which one drives, whether the others agree, and what fixes say of it."""

import math

from msgspec import Struct

from drivers.readings import Fix, OdometryReading
from onboard.config import Wheel
from onboard.fuzzy.rules import Floats
from onboard.positioning import bank as rows
from onboard.positioning import motion
from onboard.positioning.bank import Bank
from onboard.positioning.evidence import Evidence
from onboard.positioning.filter import state as s
from onboard.positioning.filter.drive import take_odometry
from onboard.positioning.odometry import slots as u
from onboard.positioning.odometry.counters import GAP_S
from onboard.positioning.odometry.unit import new_unit

NAN = math.nan

# Two units may differ by this speed, and by a share of it: before their sizes are compared,
# and after that, for their creep.
APART_MPS, STRANGE_SHARE, KNOWN_SHARE = 0.4, 0.12, 0.025
# Units that disagree widen the interval by at least this. A spare takes over a slip this long.
DISAGREEING_M, BRIDGED_S = 3.0, 15.0
# Sizes are compared over this distance, and are then known to this share.
COMPARED_M, RATIO_SIGMA = 500.0, 0.01
# Wheels that fixes have not yet borne out for this distance may have another size than is thought.
CONFIRMED_M, WRONG_SIZE_SHARE, WRONG_SIZE_FIXES = 400.0, 0.01, 3
MOVING_MPS = 2.0
# Within this distance of the start, and this time of a slip, a fix's speed overrules the wheels'.
YOUNG_WHEELS_M, AFTER_SLIP_S, DEEPEST_SLIP = 1500.0, 20.0, 0.3
# For how long fixes take over from wheels that are wrong, or that slip with nothing to check them.
FIRST_BAR_S, LONGEST_BAR_S, SLIP_S = 20.0, 3600.0, 4.0
# A slip shows as the wheels' acceleration leaving the fixes', and a drag the other way round.
SLIP_MPS, SLIP_BLAME, USUAL_ACCEL_SHARE = 0.35, 2.5, 0.4
# By how much more the accelerometer is doubted once it has been shown wrong.
MISJUDGED_FACTOR = 3.0


class Comparison(Struct):
    """A spare unit against the driving one."""

    own_m: float = 0.0
    driver_m: float = 0.0

    @property
    def ratio(self) -> float | None:
        return self.driver_m / self.own_m if self.own_m >= COMPARED_M else None


class WheelState(Struct):
    driver: int | None = None
    comparisons: dict[int, Comparison] = {}
    compared_at: float = 0.0
    disagree: bool = False
    apart_mps: float = 0.0
    apart_m: float = 0.0  # since the last fix in use
    confirmed_m: float = 0.0
    resumed: bool = False  # what is known of the wheels comes from an earlier run
    wrong_size_fixes: int = 0
    barred_s: float = FIRST_BAR_S
    # The last fix: its time and speed, its miss, and the acceleration before it.
    last: tuple[float, float, float, float] | None = None


class Wheels:
    def __init__(self, wheel: Wheel, bank: Bank) -> None:
        self.pulse_m = math.pi * wheel.diameter_mm / 1000 / wheel.pulses_per_turn
        self.bank = bank
        self.state = WheelState()
        self.units: dict[int, Floats] = {}
        # Until a unit speaks, this one drives, and is silent.
        self.driver = new_unit(self.pulse_m)

    def take(self, reading: OdometryReading) -> int:
        """Returns the filter's events."""
        bank, unit = self.bank, self.units.get(reading.port)
        if unit is None:
            unit = self._admit(reading.port)
        if not bank.oriented:
            bank.orient()
        b, force, yaw = reading.count_b, reading.accel_mps2, reading.yaw_dps
        return take_odometry(
            bank.shared, bank.table, bank.data, bank.model, unit, unit is self.driver,
            reading.t, float(reading.seq), float(reading.sensor_ms), float(reading.count_a),
            NAN if b is None else float(b),
            NAN if force is None else force,
            NAN if yaw is None else yaw,
        )  # fmt: skip

    def compare(self, now: float) -> None:
        """Hand over from a unit that has failed, and note how far the spare ones disagree."""
        state, step_s = self.state, min(now - self.state.compared_at, 1.0)
        state.compared_at, state.disagree, state.apart_mps = now, False, 0.0
        driven = abs(rows.mean(self.bank.leader, s.SPEED))
        for port, unit in self.units.items():
            if unit is self.driver or not _rolls(unit, now):
                continue
            comparison = state.comparisons.setdefault(port, Comparison())
            ratio, own = comparison.ratio, abs(unit.item(u.LIVE + u.SPEED))
            apart = abs(own * (ratio or 1.0) - driven)
            agrees = apart <= APART_MPS + driven * (KNOWN_SHARE if ratio else STRANGE_SHARE)
            silent = self.bank.coasting and not _is_heard(self.driver, now)
            if silent or (agrees and self._has_failed(now)):
                self._hand_over(port, ratio)
                return
            if agrees:
                comparison.own_m += own * step_s
                comparison.driver_m += driven * step_s
                continue
            state.disagree = True
            # Wheels that stand while the train runs have a dead sensor, and no opinion.
            if now - unit.item(u.MOVED_AT) < GAP_S or driven < MOVING_MPS:
                state.apart_mps = max(state.apart_mps, apart)
        state.apart_m += state.apart_mps * step_s

    def room_m(self) -> float:
        return self.state.apart_m + DISAGREEING_M * self.state.disagree

    def forget(self) -> None:
        """What was learned of the wheels was wrong, or was added to other rules."""
        self.bank.forget_vehicle(gyro_too=False)
        self.state.confirmed_m, self.state.resumed = 0.0, False
        for unit in self.units.values():
            self._restart(unit)

    def borne_out(self, step_s: float) -> None:
        self.state.apart_m = 0.0
        if self.bank.shared.item(s.MODE) == s.ROLLING:
            self.state.confirmed_m += abs(rows.mean(self.bank.leader, s.SPEED)) * step_s

    def turn(self) -> bool:
        rolling = self.bank.shared.item(s.MODE) == s.ROLLING
        return rolling and abs(self.driver.item(u.LIVE + u.SPEED)) > APART_MPS

    def are_to_blame(self, fix: Fix, seen: Evidence, fixes_suspect: bool) -> bool:
        """Whether a fix's speed shows the wheels wrong. If so, they are mended or set aside."""
        if fix.speed_mps is None or self.bank.shared.item(s.MODE) != s.ROLLING:
            self.state.last = None
            return not fixes_suspect and self._misjudged(fix, seen)
        slips = self._slip_unchecked(fix.t, fix.speed_mps, seen)
        if not fixes_suspect and self._learned_a_slip(seen):
            self.bank.loosen(s.WEAR, abs(seen.speed_mps) / max(fix.speed_mps, MOVING_MPS))
            self.bank.loosen(s.SPEED, abs(seen.speed_mps))
            self.bank.loosen(s.ALONG, abs(seen.speed_mps))
            return True
        noise_mps = 0.0 if self._at_bound() else 3 * seen.speed_sigma_mps
        apart_mps = abs(fix.speed_mps - abs(rows.mean(self.bank.leader, s.SPEED)))
        differs = min(abs(seen.speed_mps), apart_mps) > max(
            noise_mps, WRONG_SIZE_SHARE * fix.speed_mps
        )
        suspect = differs and fix.speed_mps > MOVING_MPS and seen.on_track and self._unproven()
        suspect &= self.driver[u.TIME] - self.driver[u.SLIPPERY_AT] > SLIP_S or self._at_bound()
        self.state.wrong_size_fixes = self.state.wrong_size_fixes + 1 if suspect else 0
        if slips:
            self.driver[[u.SLIPPED_AT, u.SLIPPERY_AT]] = self.driver[u.TIME]
            self._set_aside(fix.t + SLIP_S, seen)
        elif self.state.wrong_size_fixes < WRONG_SIZE_FIXES:
            return False
        elif self.state.resumed:
            self.forget()
            self.bank.loosen(s.ALONG, abs(seen.along_m))
            self.bank.loosen(s.SPEED, abs(seen.speed_mps))
        elif abs(seen.speed_mps) > STRANGE_SHARE / 2 * fix.speed_mps or self._at_bound():
            self._set_aside(fix.t + self.state.barred_s, seen)
            self.state.barred_s = min(4 * self.state.barred_s, LONGEST_BAR_S)
            self.bank.loosen(s.WEAR, abs(seen.speed_mps) / fix.speed_mps)
        else:
            return False
        self.state.wrong_size_fixes = 0
        return True

    def _misjudged(self, fix: Fix, seen: Evidence) -> bool:
        """While no wheel grips, a fix in the right place knows the speed better than inertia."""
        unit = self.driver
        if self.bank.shared.item(s.MODE) != s.BRIDGING or seen.objection() not in (None, "speed"):
            return False
        if fix.speed_mps is None or abs(fix.speed_mps - abs(unit[u.LIVE + u.SPEED])) < 2 * SLIP_MPS:
            return False
        unit[u.INERTIAL_DOUBT] *= MISJUDGED_FACTOR
        self._restart(unit)
        self._set_aside(fix.t + SLIP_S, seen)
        return True

    def _restart(self, unit: Floats) -> None:
        unit[[u.GRIP, u.WARM_AT, u.SAMPLES]] = u.WARMING, unit[u.TIME] + GAP_S, 0
        unit[[u.AXLE_A + u.SLIPPING, u.AXLE_B + u.SLIPPING]] = False

    def _learned_a_slip(self, seen: Evidence) -> bool:
        """On a slippery start, part of a slip is taken for the wheels' size, often unseen."""
        slipped = self.driver[u.TIME] - self.driver[u.SLIPPED_AT] < AFTER_SLIP_S
        young = self.state.confirmed_m < (YOUNG_WHEELS_M if slipped else CONFIRMED_M)
        speed = abs(rows.mean(self.bank.leader, s.SPEED))
        differs = 2 * seen.speed_sigma_mps < abs(seen.speed_mps) < DEEPEST_SLIP * speed
        fits = seen.objection() in (None, "speed") and not self._at_bound()
        return bool(young and differs and fits and speed > MOVING_MPS and not self.state.resumed)

    def _has_failed(self, now: float) -> bool:
        if self.bank.coasting:
            return not _warms_up(self.driver, now)
        return bool(
            self.driver[u.GRIP] == u.BRIDGING and now - self.driver[u.OLDER + u.BORN] > BRIDGED_S
        )

    def _unproven(self) -> bool:
        still = self.driver[u.TIME] - self.driver[u.MOVED_AT] > 1
        dead = still and math.isnan(self.driver[u.FORCE])
        return bool(dead or self.state.confirmed_m < CONFIRMED_M or self._at_bound())

    def _at_bound(self) -> bool:
        bound = self.bank.model.item(motion.MAX_WEAR)
        return 0 < 0.98 * bound <= abs(rows.mean(self.bank.leader, s.WEAR))

    def _slip_unchecked(self, t: float, speed: float, seen: Evidence) -> bool:
        last, miss = (
            self.state.last,
            seen.speed_mps * math.copysign(1, self.driver[u.LIVE + u.SPEED]),
        )
        if last is None or not 0 < t - last[0] < SLIP_S or not math.isnan(self.driver[u.FORCE]):
            self.state.last = t, speed, miss, 0.0
            return False
        step_s, usual = t - last[0], last[3]
        by_fixes = speed - last[1] - usual * step_s
        by_wheels = by_fixes - (miss - last[2])
        self.state.last = t, speed, miss, usual + USUAL_ACCEL_SHARE * by_fixes / step_s
        apart = abs(miss) > max(SLIP_MPS, 4 * seen.speed_sigma_mps) and abs(last[2]) < abs(miss)
        return apart and abs(by_wheels) > max(SLIP_BLAME * abs(by_fixes), SLIP_MPS * 0.7)

    def _set_aside(self, until: float, seen: Evidence) -> None:
        self.bank.shared[[s.MODE, s.BARRED_UNTIL, s.TRAVEL_FROM]] = s.COASTING, until, math.nan
        self.bank.loosen(
            s.ALONG, min(abs(seen.along_m), WRONG_SIZE_FIXES * abs(seen.speed_mps) + 10)
        )
        self.bank.loosen(s.SPEED, abs(seen.speed_mps))

    def _admit(self, port: int) -> Floats:
        if self.state.driver is None:
            self.state.driver, self.units[port] = port, self.driver
        else:
            self.units[port] = new_unit(self.pulse_m)
        return self.units[port]

    def _hand_over(self, port: int, ratio: float | None) -> None:
        self.state = WheelState(driver=port, confirmed_m=self.state.confirmed_m if ratio else 0.0)
        self.driver = self.units[port]
        self.bank.shared[[s.MODE, s.TRAVEL_FROM, s.BARRED_UNTIL]] = s.COASTING, math.nan, -math.inf
        self.bank.forget_vehicle(gyro_too=True)
        if ratio:
            self.bank.reset(s.WEAR, ratio - 1, RATIO_SIGMA)


def _is_heard(unit: Floats, now: float) -> bool:
    return bool(now - unit.item(u.TIME) <= GAP_S)


def _rolls(unit: Floats, now: float) -> bool:
    return _is_heard(unit, now) and unit.item(u.GRIP) == u.ROLLING


def _warms_up(unit: Floats, now: float) -> bool:
    return _is_heard(unit, now) and unit.item(u.GRIP) == u.WARMING
