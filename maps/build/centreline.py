"""A track's centreline: a uniform cubic B-spline whose parameter is true metres along it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.spatial import KDTree

from drivers.common.arrays import Floats, Ints
from drivers.common.jit import READ_ONLY, kernel
from maps.build.geometry import evenly, onto_surface
from maps.earth import dot, minus
from maps.kernels import frame_at

# Newton's method from within a picket of the foot is at a micrometre by then.
PROJECTION_STEPS = 5
LONGEST_STRIDE_M = 200.0
SEARCH_STEP_M = 25.0


class Frames(NamedTuple):
    points: Floats
    forward: Floats
    left: Floats
    curvature: Floats


class Centreline:
    """While it is being fitted, its parameter is only nearly metres along."""

    def __init__(self, controls: Floats, length_m: float) -> None:
        self.controls, self.length_m = controls, length_m
        self.spans = len(controls) - 3
        self.step_m = length_m / self.spans
        # As much of a map of this one track as `frame_at` reads.
        self._alone = np.concatenate([[0, length_m, self.step_m, 4], controls.ravel()])

    def frames(self, along: Floats) -> Frames:
        """Beyond its ends the line goes straight on."""
        rows = np.empty((len(along), 10))
        _frames(self._alone, np.ascontiguousarray(along, float), rows)
        return Frames(rows[:, :3], rows[:, 3:6], rows[:, 6:9], rows[:, 9])

    def project(self, points: Floats, hints: Floats) -> tuple[Floats, Floats]:
        """Metres along and offset of each point's foot, near its hint."""
        along, offset = np.array(hints, float), np.empty(len(hints))
        _project(self._alone, np.ascontiguousarray(points).ravel(), along, offset)
        return along, offset

    def samples(self, step_m: float) -> Floats:
        """Even places from end to end, no further apart than this."""
        return evenly(self.length_m, math.ceil(self.length_m / step_m))

    @cached_property
    def knots(self) -> Floats:
        return evenly(self.length_m, self.spans)

    @cached_property
    def search_tree(self) -> KDTree:
        """The points of `samples(SEARCH_STEP_M)`."""
        return KDTree(self.frames(self.samples(SEARCH_STEP_M)).points)

    def arc_lengths(self, parameters: Floats) -> Floats:
        """True metres from the start, by Simpson's rule on half spans."""
        fine, arcs = evenly(self.length_m, 2 * self.spans), np.zeros(2 * self.spans + 1)
        _measure(self._alone[4:], arcs)
        return parameters + np.interp(parameters, fine, arcs - fine)

    def in_true_metres(self) -> "Centreline":
        """The same line, on the ellipsoid, with its knots at equal steps of arc length."""
        fine = evenly(self.length_m, 2 * self.spans)
        arcs = self.arc_lengths(fine)
        along = fine[::2] * arcs[-1] / self.length_m
        frames = self.frames(np.interp(along, arcs, fine))
        points, step_m = onto_surface(frames.points), arcs[-1] / self.spans
        # Each knot's point is (1, 4, 1) / 6 of three controls. At an end the heading gives one.
        before, after = 2 * step_m * frames.forward[[0, -1]]
        wanted = 6 * (points - points[0])
        wanted[0] += before
        wanted[-1] -= after
        above = np.append(2.0, np.ones(self.spans - 1))
        inner = dgtsv(above[::-1], np.full(self.spans + 1, 4.0), above, wanted)[3] + points[0]
        return Centreline(np.vstack([inner[1] - before, inner, inner[-2] + after]), float(arcs[-1]))

    def reversed(self) -> "Centreline":
        return Centreline(self.controls[::-1].copy(), self.length_m)


def basis(along: Floats, spans: int, step_m: float) -> tuple[Ints, Floats]:
    """The first control point that bears on each place, and the shares of the four that do."""
    first, shares = np.empty(len(along), np.intp), np.empty((len(along), 4))
    _basis(along / step_m, spans, first, shares)
    return first, shares


@kernel(f"void({READ_ONLY}, int64, intp[::1], float64[:, ::1])")
def _basis(steps: Floats, spans: int, first: Ints, shares: Floats) -> None:
    for n in range(len(steps)):
        first[n] = min(max(int(steps[n]), 0), spans - 1)
        t = steps[n] - first[n]
        s = 1 - t
        shares[n, 0], shares[n, 1] = s**3 / 6, (4 - 3 * t * t * (1 + s)) / 6
        shares[n, 2], shares[n, 3] = (4 - 3 * s * s * (1 + t)) / 6, t**3 / 6


@kernel(f"void({READ_ONLY}, float64[::1])")
def _measure(controls: Floats, arcs: Floats) -> None:
    """The length up to the end of each half span. `controls` is flat."""
    for half in range(len(arcs) - 1):
        total = 0.0
        for place in range(3):
            t, squared = (half % 2) / 2 + place / 4, 0.0
            for at in range(3 * (half // 2), 3 * (half // 2) + 3):
                slope = (controls[at + 3] - controls[at]) * (1 - t) ** 2 / 2
                slope += (controls[at + 6] - controls[at + 3]) * (0.5 + t * (1 - t))
                slope += (controls[at + 9] - controls[at + 6]) * t**2 / 2
                squared += slope**2
            total += (4 if place == 1 else 1) * math.sqrt(squared)
        arcs[half + 1] = arcs[half] + total / 12


@kernel(f"void({READ_ONLY}, {READ_ONLY}, float64[:, ::1])")
def _frames(data: Floats, along: Floats, rows: Floats) -> None:
    for n in range(len(along)):
        point, forward, left, rows[n, 9] = frame_at(data, 0, along[n])
        for axis in range(3):
            rows[n, axis], rows[n, 3 + axis] = point[axis], forward[axis]
            rows[n, 6 + axis] = left[axis]


@kernel(f"void({READ_ONLY}, {READ_ONLY}, float64[::1], float64[::1])")
def _project(data: Floats, points: Floats, along: Floats, offset: Floats) -> None:
    for n in range(len(along)):
        for _ in range(PROJECTION_STEPS):
            point, forward, left, curvature = frame_at(data, 0, along[n])
            reach = minus((points[3 * n], points[3 * n + 1], points[3 * n + 2]), point)
            offset[n] = dot(reach, left)
            stride = dot(reach, forward) / max(1 - curvature * offset[n], 0.5)
            along[n] += min(max(stride, -LONGEST_STRIDE_M), LONGEST_STRIDE_M)
            if not abs(stride) > 1e-3:
                break
