"""A journey as a survey uses it: the fixes that can be believed, the speed, and inertial readings.

The estimator is run with no map, so that the rough map's errors cannot mislead it. It gives the
speed through slip and slide, and says which fixes are spoofed or reflected.
"""

import logging
import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from drivers.common.arrays import Floats
from drivers.journey import Journey
from drivers.readings import Fix, InertialReading, OdometryReading, Reading
from maps.build.geometry import Flags
from onboard.config import Config, Imu
from onboard.daemon.replay import Given, journey_frames
from onboard.daemon.settings import Settings
from onboard.frames.codec import Frame

Item = TypeVar("Item")

RATE_HZ = 2.0
# Before and after so long without a good fix, a receiver is dazzled or guessing for as long again.
OUTAGE_S = 5.0
# With this many equal speeds and courses in a row, it is carrying its last fix on.
INVENTED = 5
# If the estimator's verdict changes at this share of the fixes, they are merely noisy.
NOISY_SHARE = 0.1


class Run(NamedTuple):
    path: Path
    fixes: list[Fix]  # of one receiver
    taken_t: Floats  # when each was measured
    believed: Flags
    speed: Floats  # rows of time, speed and the width of its interval
    turn: Floats  # rows of time and rad/s, to the left
    force: Floats  # rows of time and m/s², towards either cab


def read_run(journey: Journey, config: Config) -> Run:
    speeds = speeds_of(journey_frames(journey, Given(None, Settings.read(config)), RATE_HZ))
    # The journey's warnings have been given.
    disabled = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        return run_of(journey.path, journey, speeds, config)
    finally:
        logging.disable(disabled)


def speeds_of(frames: Iterable[Frame]) -> Floats:
    """Rows of time, speed, the width of its interval, and whether the fixes are rejected."""
    rows = [
        (frame["t"], frame["speed_mps"], most - frame["speed_min_mps"], frame["gnss"] == "rejected")
        for frame in frames
        if frame["speed_mps"] is not None and (most := frame["speed_max_mps"]) is not None
    ]
    return np.reshape(rows, (-1, 4))


def run_of(path: Path, readings: Iterable[Reading], speeds: Floats, config: Config) -> Run:
    fixes: dict[int, list[Fix]] = {}
    turns: dict[int, list[tuple[float, float]]] = {}
    forces: dict[int, list[tuple[float, float]]] = {}
    for reading in readings:
        if isinstance(reading, Fix):
            fixes.setdefault(reading.port, []).append(reading)
        elif isinstance(reading, OdometryReading | InertialReading):
            force, turn_dps = _inertial(reading, config.imu)
            t = reading.t - reading.age_s
            if force is not None:
                forces.setdefault(reading.port, []).append((t, force))
            if turn_dps is not None:
                turns.setdefault(reading.port, []).append((t, math.radians(turn_dps)))
    own = sorted(_busiest(fixes), key=lambda fix: fix.t)
    taken_t = np.array([fix.t - config.gnss.delay_s * (not fix.self_timed) for fix in own])
    turn, force_rows = (np.reshape(sorted(_busiest(ports)), (-1, 2)) for ports in (turns, forces))
    return Run(path, own, taken_t, _believed(own, speeds), speeds[:, :3], turn, force_rows)


def _busiest(ports: dict[int, list[Item]]) -> list[Item]:
    """Two sensors have different errors, so a run uses only one of each kind."""
    return max(ports.values(), key=len, default=[])


def _inertial(
    reading: OdometryReading | InertialReading, imu: Imu
) -> tuple[float | None, float | None]:
    if isinstance(reading, OdometryReading):
        return reading.accel_mps2, reading.yaw_dps
    turn_dps = reading.gyro_dps["xyz".index(imu.up[-1])]
    upright = -1 if "-" in imu.up else 1
    return reading.accel_mps2["xyz".index(imu.forward[-1])], turn_dps and upright * turn_dps


def _believed(fixes: list[Fix], speeds: Floats) -> Flags:
    t, good = np.array([fix.t for fix in fixes]), np.array([not f.estimated for f in fixes], bool)
    if len(fixes) < 2:
        return good
    if len(speeds):
        rejected = speeds[np.minimum(np.searchsorted(speeds[:, 0], t), len(speeds) - 1), 3] > 0
        spells = np.count_nonzero(np.diff(rejected))
        good &= ~rejected | (spells > NOISY_SHARE * len(t))
    motion = np.array([(fix.speed_mps, fix.course_deg) for fix in fixes], float)
    spell = np.append(0, np.cumsum((motion[1:] != motion[:-1]).any(axis=1)))
    good &= np.bincount(spell)[spell] < INVENTED
    good_t = np.concatenate([t[:1], t[good], t[-1:]])
    # A logger that writes a fix every ten seconds has no outage between them.
    longest_s = max(OUTAGE_S, 3 * float(np.median(np.diff(t))))
    for gap in np.flatnonzero(np.diff(good_t) > longest_s):
        good[slice(*np.searchsorted(t, [good_t[gap] - OUTAGE_S, good_t[gap + 1] + OUTAGE_S]))] = 0
    return good
