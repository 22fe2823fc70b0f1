"""How the train truly moves: a driver who picks speeds, keeps to limits and halts at stops."""

import math
from array import array
from dataclasses import dataclass

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.units import GRAVITY_MPS2, KMH_PER_MPS
from drivers.errors import InputError
from onboard.offline.simulation.scenario import Drive
from onboard.offline.simulation.stream import Stream
from onboard.offline.simulation.way import Way

STEP_S = 0.05
# The driver picks a new speed after this long, and closes the last of the gap with this lag.
SPEED_HELD_S = (45, 150)
DRIVER_LAG_S = 4.0
# The margin kept under a limit, and the share of the full rate at which braking for one is planned.
UNDER_LIMIT_MPS = 1.0
PLANNED_BRAKING = 0.6
# Enough to stay under a supervisor's permitted curve, which allows for the brakes to build up.
FORESIGHT_S = 10.0
# A cautious driver allows for a long train's brakes on an unknown descent, and draws up slowly.
CAUTIOUS_FORESIGHT_S, DRAWING_UP_MPS = 22.0, 4.0
LIMIT_CELL_M = 10.0
# Two days of readings take a few gigabytes.
LONGEST_S = 2 * 86_400


@dataclass(frozen=True)
class Motion:
    """Signed along the way, every `STEP_S` from time 0. Acceleration holds through a step."""

    t: Floats
    way_m: Floats
    velocity_mps: Floats
    accel_mps2: Floats
    run_m: Floats  # the distance run so far, either way

    @property
    def duration_s(self) -> float:
        return float(self.t[-1])

    def at(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """Place, velocity and acceleration."""
        index = np.clip((t / STEP_S).astype(int), 0, len(self.t) - 1)
        since = np.clip(t - self.t[index], 0, STEP_S)
        velocity, accel = self.velocity_mps[index], self.accel_mps2[index]
        way_m = self.way_m[index] + (velocity + accel * since / 2) * since
        return way_m, velocity + accel * since, accel

    def run_at(self, t: Floats) -> Floats:
        return np.interp(t, self.t, self.run_m)


def specific_force(way: Way, way_m: Floats, accel_mps2: Floats) -> Floats:
    """What an accelerometer feels along the way, and the wheels must supply for each kilogram."""
    return accel_mps2 + GRAVITY_MPS2 * np.sin(np.arctan(way.rail.at(way.gradient, way_m)))


def drive_along(way: Way, drive: Drive, train_length_m: float, stream: Stream) -> Motion:
    length_m = way.rail.length_m
    stops_m = [stop if stop >= 0 else length_m + stop for stop in drive.stops_m]
    for place_m in (drive.start_m, *stops_m):
        if not 0 <= place_m <= length_m + 1:
            raise InputError(
                f"the drive reaches {place_m:.0f} m, and the way is {length_m:.0f} m long. "
                "Change drive.start_m or drive.stops_m."
            )
    driver = _Driver(drive, stream)
    for number, stop_m in enumerate(stops_m):
        rolling = drive.rolling_start and number == 0
        if not rolling:
            driver.rest(drive.stop_s if number and drive.stop_s is not None else drive.rest_s)
        direction = 1 if stop_m >= driver.way_m[-1] else -1
        allowed = _allowed_speeds(way, direction, train_length_m, driver.braking_mps2)
        driver.run_to(stop_m, direction, allowed, rolling)
    driver.rest(drive.rest_s)
    velocity, way_m = np.array(driver.velocity_mps), np.array(driver.way_m)
    accel = np.append(np.diff(velocity) / STEP_S, 0)
    run_m = np.append(0, np.cumsum(np.abs(np.diff(way_m))))
    return Motion(np.arange(len(way_m), dtype=float) * STEP_S, way_m, velocity, accel, run_m)


def _allowed_speeds(way: Way, direction: int, train_m: float, braking_mps2: float) -> list[float]:
    """For each cell of the way, the speed from which every limit ahead can still be met."""
    cells_m = np.arange(0, way.rail.length_m + 2 * LIMIT_CELL_M, LIMIT_CELL_M)
    limit = np.full(len(cells_m), math.inf)
    for from_m, to_m, kmh in (row for row in way.limits if row[2]):
        within = slice(*np.searchsorted(cells_m, [from_m - train_m, to_m + train_m + 1e-9]))
        mps = kmh / KMH_PER_MPS
        limit[within] = np.minimum(limit[within], mps - min(UNDER_LIMIT_MPS, mps / 2))
    gained = 2 * PLANNED_BRAKING * braking_mps2 * direction * cells_m
    squared = np.minimum.accumulate((limit**2 + gained)[::-direction])[::-direction] - gained
    return np.sqrt(squared).tolist()


class _Driver:
    def __init__(self, drive: Drive, stream: Stream) -> None:
        self._drive, self._chance = drive, stream
        self.traction_mps2 = stream.within(drive.traction_mps2)
        self.braking_mps2 = stream.within(drive.braking_mps2)
        self.way_m, self.velocity_mps = array("d", [drive.start_m]), array("d", [0.0])

    def rest(self, for_s: float) -> None:
        steps = round(for_s / STEP_S) + 1
        self.way_m.extend(steps * [self.way_m[-1]])
        self.velocity_mps.extend(steps * [0.0])

    def run_to(self, stop_m: float, direction: int, allowed: list[float], rolling: bool) -> None:
        place_m, speed, accel = self.way_m[-1], 0.0, 0.0
        wanted, held_s = self._new_speed()
        stopping = False
        if rolling:
            can_stop = math.sqrt(self.braking_mps2 * abs(stop_m - place_m))
            speed = min(wanted, can_stop, allowed[int(place_m / LIMIT_CELL_M)])
            self.velocity_mps[-1] = direction * speed
        foresight_s = CAUTIOUS_FORESIGHT_S if self._drive.cautious else FORESIGHT_S
        most_change = self._drive.jerk_mps3 * STEP_S
        while speed > 0 or not stopping:
            held_s -= STEP_S
            if held_s <= 0:
                wanted, held_s = self._new_speed()
            left_m = max(direction * (stop_m - place_m), 1e-9)
            to_stop = speed**2 / (2 * left_m)
            stopping = stopping or to_stop >= self.braking_mps2
            if stopping:
                command = -min(max(to_stop, self.braking_mps2 / 2), 2 * self.braking_mps2)
            else:
                soon_m = place_m + direction * min(speed * foresight_s, left_m)
                aim = min(
                    wanted,
                    allowed[int(place_m / LIMIT_CELL_M)],
                    allowed[int(soon_m / LIMIT_CELL_M)],
                )
                if self._drive.cautious:
                    gained = 2 * PLANNED_BRAKING * self.braking_mps2 * abs(stop_m - soon_m)
                    aim = min(aim, math.sqrt(DRAWING_UP_MPS**2 + gained))
                command = (aim - speed) / DRIVER_LAG_S
                command = min(max(command, -self.braking_mps2), self.traction_mps2)
            accel += min(max(command - accel, -most_change), most_change)
            before, speed = speed, max(speed + accel * STEP_S, 0.0)
            place_m += direction * (before + speed) / 2 * STEP_S
            self.way_m.append(place_m)
            self.velocity_mps.append(direction * speed)

    def _new_speed(self) -> tuple[float, float]:
        if len(self.way_m) * STEP_S > LONGEST_S:
            raise InputError("the journey would last over two days. Shorten it, or drive faster.")
        return self._chance.within(self._drive.speed_mps), self._chance.within(SPEED_HELD_S)
