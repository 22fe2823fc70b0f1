"""What can be seen without the estimator: the wheel's rough size and sign, and the mounting.

Each sensor is averaged over the time from fix to fix, and regressed on what the fixes show.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.units import GRAVITY_MPS2
from drivers.journey.clock_offset import chord_m
from drivers.readings import (
    Fix,
    InertialReading,
    OdometryReading,
    RadarReading,
    Reading,
    WheelSpeedReading,
)
from drivers.sentences import COUNT_MODULUS, pulses_between

# Changes are taken over this time, so that the fixes' noise and delay are small beside them.
SPAN_S, LONGEST_S = 3.0, 8.0
MOVING_MPS = 3.0
# A sensor is recognised from so many spans, by a fit with this correlation.
SPANS, CORRELATION = 10, 0.7


class Fit(NamedTuple):
    axis: int
    slope: float  # what the sensor reads for each true unit


class Spans(NamedTuple):
    """A row for each span. What is not known is NaN."""

    speed_mps: Floats
    accel_mps2: Floats  # of the speed, which has no sign
    turn_dps: Floats
    wheel_mps: Floats
    force: Floats  # three axes
    rate: Floats
    radar_mps: Floats


def spans_of(readings: Iterable[Reading], pulse_m: float) -> Spans:
    rows: list[list[float]] = []
    sums: defaultdict[str | int, list[float]] = defaultdict(list)
    chords: list[complex] = []
    middles: list[float] = []
    start: Fix | None = None
    counted: OdometryReading | None = None
    for reading in readings:
        if isinstance(reading, OdometryReading) and (not counted or counted.port == reading.port):
            if (
                counted
                and 0 < (ms := (reading.sensor_ms - counted.sensor_ms) % COUNT_MODULUS) < 1e3
            ):
                pulses = pulses_between(counted.count_a, reading.count_a)
                sums["wheel"].append(1000 * pulses * pulse_m / ms)
            counted = reading
        elif isinstance(reading, WheelSpeedReading) and reading.axle == 0:
            sums["wheel"].append(reading.speed_mps)
        elif isinstance(reading, RadarReading):
            sums["radar"].append(reading.speed_mps)
        elif isinstance(reading, InertialReading):
            for axis, value in enumerate(reading.accel_mps2 + reading.gyro_dps):
                sums[axis] += [] if value is None else [value]
        elif isinstance(reading, Fix) and (not start or reading.t - start.t >= SPAN_S):
            if start and reading.t - start.t < LONGEST_S:
                means = [np.mean(sums[key] or math.nan) for key in ("wheel", *range(6), "radar")]
                rows.append([*_motion(start, reading), *map(float, means)])
                chords.append(chord_m(start, reading) / (reading.t - start.t))
                middles.append((start.t + reading.t) / 2)
            start = reading
            sums.clear()
    table = np.array(rows).reshape(-1, 11)
    if len(rows) > SPANS:
        motion = table[:, :3]
        table[:, :3] = np.where(np.isnan(motion), _by_places(chords, middles), motion)
    speed, accel, turn, wheel = table[:, :4].T
    return Spans(speed, accel, turn, wheel, table[:, 4:7], table[:, 7:10], table[:, 10])


def _by_places(velocities: list[complex], times: list[float]) -> Floats:
    """As `_motion`, for fixes with no speed or course. It is smoother, and so second best."""
    speed, course = np.abs(velocities), np.unwrap(np.angle(velocities, deg=True), period=180)
    slowest = np.minimum(np.roll(speed, 1), np.roll(speed, -1))
    turn = np.where(slowest > MOVING_MPS, np.gradient(course, times), math.nan)
    return np.column_stack([speed, np.gradient(speed, times), turn])


def _motion(start: Fix, end: Fix) -> tuple[float, float, float]:
    if start.speed_mps is None or end.speed_mps is None:
        return math.nan, math.nan, math.nan
    span_s, speed, turn = end.t - start.t, (start.speed_mps + end.speed_mps) / 2, math.nan
    if start.course_deg is not None and end.course_deg is not None and speed > MOVING_MPS:
        turn = math.remainder(start.course_deg - end.course_deg, 180) / span_s
    return speed, (end.speed_mps - start.speed_mps) / span_s, turn


def speed_ratio(spans: Spans, read_mps: Floats) -> float | None:
    """The true speed for each that a wheel or a radar says."""
    moving = (spans.speed_mps > MOVING_MPS) & (np.abs(read_mps) > 0)
    ratios = spans.speed_mps[moving] / np.abs(read_mps[moving])
    return float(np.median(ratios)) if len(ratios) >= SPANS else None


def best_fit(true: Floats, axes: Floats) -> Fit | None:
    """The axis that follows `true` most closely, if one does."""
    fits = {}
    for axis, read in enumerate(axes.T):
        both = ~np.isnan(true + read)
        if both.sum() >= SPANS and np.ptp(read[both]) and np.ptp(true[both]):
            correlation = abs(np.corrcoef(true[both], read[both])[0, 1])
            fits[correlation] = Fit(axis, float(np.polyfit(true[both], read[both], 1)[0]))
    return fits[max(fits)] if fits and max(fits) > CORRELATION else None


def forward_fit(spans: Spans) -> Fit | None:
    way = np.sign(np.nan_to_num(spans.wheel_mps, nan=1.0))
    return best_fit(np.where(spans.speed_mps > 1, way * spans.accel_mps2, math.nan), spans.force)


def unit_factor(slope: float, other_unit: float) -> float:
    """1, or what corrects a sensor that reads in the other unit."""
    nearer = abs(math.log(abs(slope) * other_unit)) < abs(math.log(abs(slope)))
    return other_unit if nearer else 1.0


FORCE_UNITS, RATE_UNITS = (GRAVITY_MPS2, 1 / GRAVITY_MPS2), (math.degrees(1), math.radians(1))
