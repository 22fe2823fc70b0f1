"""The odometry units: which one drives, and whether the others agree."""

import math

from msgspec import Struct

from drivers.readings import OdometryReading
from onboard.config import Wheel
from onboard.fuzzy.rules import Floats
from onboard.positioning import bank as rows
from onboard.positioning.bank import Bank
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
# Below this, speeds are too coarse to compare.
MOVING_MPS = 2.0
# Wheels that fixes have not yet borne out for this distance may have another size than is thought.
CONFIRMED_M = 400.0


class Comparison(Struct):
    """A spare unit against the driving one."""

    own_m: float = 0.0
    driver_m: float = 0.0

    @property
    def ratio(self) -> float | None:
        return self.driver_m / self.own_m if self.own_m >= COMPARED_M else None


class LastSpeed(Struct, frozen=True):
    """The last fix's speed, its miss against the wheels', and the acceleration before it."""

    t: float
    speed_mps: float
    miss_mps: float
    accel_mps2: float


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
    bars: int = 0
    last: LastSpeed | None = None


class Wheels:
    def __init__(self, wheel: Wheel, bank: Bank) -> None:
        self.pulse_m = math.pi * wheel.diameter_mm / 1000 / wheel.pulses_per_turn
        self.bank = bank
        self.state = WheelState()
        self.units: dict[int, Floats] = {}
        # Until a unit speaks, this one drives, and is silent.
        self.driver = new_unit(self.pulse_m)

    @property
    def on_trial(self) -> bool:
        """Whether their size is from an earlier run, and fixes have yet to bear it out."""
        return self.state.resumed and self.state.confirmed_m < CONFIRMED_M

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
        if len(self.units) < 2:
            return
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
            restart(unit)

    def borne_out(self, step_s: float) -> None:
        self.state.apart_m = 0.0
        if self.bank.shared.item(s.MODE) == s.ROLLING:
            self.state.confirmed_m += abs(rows.mean(self.bank.leader, s.SPEED)) * step_s

    def turn(self) -> bool:
        rolling = self.bank.shared.item(s.MODE) == s.ROLLING
        return rolling and abs(self.driver.item(u.LIVE + u.SPEED)) > APART_MPS

    def _has_failed(self, now: float) -> bool:
        if self.bank.coasting:
            return not _warms_up(self.driver, now)
        return bool(
            self.driver[u.GRIP] == u.BRIDGING and now - self.driver[u.OLDER + u.BORN] > BRIDGED_S
        )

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


def restart(unit: Floats) -> None:
    """Make a unit find its speed afresh."""
    unit[[u.GRIP, u.WARM_AT, u.SAMPLES]] = u.WARMING, unit[u.TIME] + GAP_S, 0
    unit[[u.AXLE_A + u.SLIPPING, u.AXLE_B + u.SLIPPING]] = False


def _is_heard(unit: Floats, now: float) -> bool:
    return bool(now - unit.item(u.TIME) <= GAP_S)


def _rolls(unit: Floats, now: float) -> bool:
    return _is_heard(unit, now) and unit.item(u.GRIP) == u.ROLLING


def _warms_up(unit: Floats, now: float) -> bool:
    return _is_heard(unit, now) and unit.item(u.GRIP) == u.WARMING
