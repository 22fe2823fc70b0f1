"""How far one file's clock is from another's, by the wheels in one and the fixes in the other."""

import math
from collections.abc import Iterable

import numpy as np

from drivers.common.units import DEGREE_M
from drivers.readings import Fix, OdometryReading, WheelSpeedReading
from drivers.sentences import pulses_between

# Offsets up to this are looked for: GPS time is 18 s from UTC. One under the second is a delay.
MOST_S, LEAST_S, STEP_S = 40.0, 1.0, 0.05
# Distances are compared over this time, so that the fixes' noise is small beside them.
CHORD_S, CHORDS = 4.0, 20
# The best offset must leave less than this share of the misfit that there is with none.
CLEARLY = 0.4

Marks = list[tuple[float, float]]


def chord_m(start: Fix, end: Fix) -> complex:
    """East and north, to half a per cent."""
    east = math.remainder(end.lon - start.lon, 360) * math.cos(math.radians(end.lat))
    return DEGREE_M * complex(east, end.lat - start.lat)


def runs_of(readings: Iterable[object], delay_s: float) -> tuple[Marks, Marks]:
    """Times with the distance so far: by the fixes, and by the first wheel in its own unit."""
    by_fixes, by_wheel, fix, wheel = Marks(), Marks(), None, None
    for r in readings:
        if isinstance(r, Fix) and not r.estimated and (fix is None or r.t - fix.t >= CHORD_S):
            run_m = by_fixes[-1][1] + abs(chord_m(fix, r)) if fix else 0.0
            by_fixes.append((r.t - (0 if r.self_timed else delay_s), run_m))
            fix = r
        elif isinstance(r, OdometryReading | WheelSpeedReading):
            is_first = wheel is None or (type(wheel), wheel.port) == (type(r), r.port)
            if is_first and not getattr(r, "axle", 0):
                by_wheel.append((r.t - r.age_s, by_wheel[-1][1] + _step(wheel, r) if wheel else 0))
                wheel = r
    return by_fixes, by_wheel


def _step(last: object, new: OdometryReading | WheelSpeedReading) -> float:
    if isinstance(last, OdometryReading) and isinstance(new, OdometryReading):
        return abs(pulses_between(last.count_a, new.count_a))
    assert isinstance(last, WheelSpeedReading) and isinstance(new, WheelSpeedReading)
    return abs(new.speed_mps + last.speed_mps) / 2 * (new.t - last.t)


def ahead_s(by_fixes: Marks, by_wheel: Marks) -> float:
    """By how much the wheel's clock is ahead. 0, unless changes of speed show it clearly."""
    if min(len(by_fixes), len(by_wheel)) < CHORDS:
        return 0.0
    (times, run_m), (wheel_times, run) = np.transpose(by_fixes), np.transpose(by_wheel)
    inside = (times[:-1] > wheel_times[0] + MOST_S) & (times[1:] < wheel_times[-1] - MOST_S)
    chords = np.flatnonzero(inside & (np.diff(times) < 2 * CHORD_S))
    if len(chords) < CHORDS:
        return 0.0
    offsets = np.arange(-MOST_S, MOST_S, STEP_S)
    true = np.diff(run_m)[chords]
    read = np.diff(np.interp(times + offsets[:, None], wheel_times, run))[:, chords]
    scale = true.sum() / np.maximum(read.sum(axis=1, keepdims=True), 1e-9)
    misfits = np.abs(read * scale - true).mean(axis=1)
    best_s = float(offsets[misfits.argmin()])
    is_clear = misfits.min() < CLEARLY * misfits[len(offsets) // 2]
    return best_s if is_clear and abs(best_s) > LEAST_S else 0.0
