"""Two plain ways to find the coordinate, for the campaign to compare with.

Both use the first receiver and the first axle. Both are told which way the vehicle faces, which
Chainage has to find out.
"""

import math

import numpy as np
from pyproj import Proj

from drivers.readings import Fix, OdometryReading
from onboard.config import Wheel

PULSE_M = math.pi * Wheel().diameter_mm / 1000 / Wheel().pulses_per_turn

# The textbook filter's tuning: what a data sheet and a first afternoon would give.
FIX_SIGMA_M = 3.0
WHEEL_SCALE_SIGMA = 0.05
POSITION_WALK_M2_PER_M = 0.005
SCALE_WALK_PER_M = 1e-11
SIGMAS = 3.0
# It starts again from a fix once it has rejected them for this long.
PATIENCE_S = 300.0


class Chords:
    """The track as straight lines from post to post."""

    def __init__(self, posts):
        self._plane = Proj(proj="aeqd", lat_0=posts[0].lat, lon_0=posts[0].lon, ellps="WGS84")
        east, north = self._plane([post.lon for post in posts], [post.lat for post in posts])
        points = np.array(east) + 1j * np.array(north)
        self._starts, self._steps = points[:-1], np.diff(points)
        self._labels = np.array([post.coordinate_m for post in posts])

    def coordinate(self, fix):
        relative = (complex(*self._plane(fix.lon, fix.lat)) - self._starts) / self._steps
        share = np.clip(relative.real, 0, 1)
        best = np.argmin(np.abs((relative - share) * self._steps))
        return self._labels[best] + share[best] * (self._labels[best + 1] - self._labels[best])


def kilometre_chords(readings, posts, facing):
    """Like KLUB-U: each fix on the chord between kilometre posts, and the nominal wheel between."""
    inner = [post for post in posts[1:-1] if post.coordinate_m % 1000 == 0]
    chords, coordinate_m = Chords([posts[0], *inner, posts[-1]]), None
    for reading, rolled_m, velocity in _steps(readings, facing):
        if isinstance(reading, Fix):
            coordinate_m = chords.coordinate(reading)
        elif coordinate_m is not None:
            coordinate_m += rolled_m
            yield _frame(reading.t, coordinate_m, velocity, None)


def textbook_kalman(readings, posts, facing):
    """States: the coordinate and the wheel's scale. Fixes are white noise, gated at three sigma."""
    chords, coordinate_m, scale = Chords(posts), None, 1.0
    var, cross, scale_var, believed_t = 0.0, 0.0, WHEEL_SCALE_SIGMA**2, -math.inf
    for reading, rolled_m, velocity in _steps(readings, facing):
        if isinstance(reading, Fix):
            measured_m = chords.coordinate(reading)
            total = var + FIX_SIGMA_M**2
            if coordinate_m is not None and (measured_m - coordinate_m) ** 2 <= SIGMAS**2 * total:
                innovation = (measured_m - coordinate_m) / total
                coordinate_m, scale = coordinate_m + var * innovation, scale + cross * innovation
                scale_var -= cross**2 / total
                var, cross = var * (1 - var / total), cross * (1 - var / total)
                believed_t = reading.t
            elif reading.t - believed_t > PATIENCE_S:
                coordinate_m, var, cross, believed_t = measured_m, FIX_SIGMA_M**2, 0.0, reading.t
        elif coordinate_m is not None:
            coordinate_m += scale * rolled_m
            var += rolled_m * (2 * cross + rolled_m * scale_var)
            var += POSITION_WALK_M2_PER_M * abs(rolled_m)
            cross += rolled_m * scale_var
            scale_var += SCALE_WALK_PER_M * abs(rolled_m)
            yield _frame(reading.t, coordinate_m, scale * velocity, SIGMAS * math.sqrt(var))


def _steps(readings, facing):
    """Each fix, and each odometry reading with its nominal step and a smoothed velocity."""
    ports, last, velocity = {}, None, 0.0
    for reading in readings:
        if ports.setdefault(type(reading), reading.port) != reading.port:
            continue
        if isinstance(reading, Fix):
            yield reading, 0.0, velocity
        elif isinstance(reading, OdometryReading):
            if last is not None:
                rolled_m = facing * PULSE_M * _unwrapped(reading.count_a - last.count_a)
                step_s = _unwrapped(reading.sensor_ms - last.sensor_ms) / 1000
                velocity += rolled_m - velocity * min(step_s, 1)
                yield reading, rolled_m, velocity
            last = reading


def _unwrapped(step):
    return (step + 2**31) % 2**32 - 2**31


def _frame(t, coordinate_m, velocity, half_m):
    frame = {"t": t, "coordinate_m": coordinate_m, "speed_mps": abs(velocity)}
    frame["direction"] = math.copysign(1, velocity)
    if half_m is not None:
        frame |= {"min_m": coordinate_m - half_m, "max_m": coordinate_m + half_m}
    return frame
