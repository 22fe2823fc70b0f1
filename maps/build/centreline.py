"""A track's centreline: a uniform cubic B-spline whose parameter is true metres along it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.spatial import KDTree

from drivers.common.arrays import Floats, Ints
from drivers.common.jit import READ_ONLY, kernel
from maps.build.geometry import norms, onto_surface, running
from maps.earth import dot, minus
from maps.kernels import frame_at

# Newton's method from within a picket of the foot is at a micrometre by then.
PROJECTION_STEPS = 5
LONGEST_STRIDE_M = 200.0
SEARCH_STEP_M = 25.0

# At each quarter of a span, the shares of the three steps between its controls in its slope.
_T = np.linspace(0, 1, 5)
_SLOPES = np.column_stack([(1 - _T) ** 2 / 2, 0.5 + _T * (1 - _T), _T**2 / 2])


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
        return np.linspace(0, self.length_m, math.ceil(self.length_m / step_m) + 1)

    @cached_property
    def search_tree(self) -> KDTree:
        """The points of `samples(SEARCH_STEP_M)`."""
        return KDTree(self.frames(self.samples(SEARCH_STEP_M)).points)

    def arc_lengths(self, parameters: Floats) -> Floats:
        """True metres from the start, by Simpson's rule on half spans."""
        steps = self.controls[1:] - self.controls[:-1]
        speed = norms(_SLOPES @ np.stack([steps[:-2], steps[1:-1], steps[2:]], axis=1))
        halves = (speed[:, :-2:2] + 4 * speed[:, 1::2] + speed[:, 2::2]).ravel() / 12
        fine = np.arange(2 * self.spans + 1) * (self.step_m / 2)
        return parameters + np.interp(parameters, fine, running(halves) - fine)

    def in_true_metres(self) -> "Centreline":
        """The same line, on the ellipsoid, with its knots at equal steps of arc length."""
        parameters = np.linspace(0, self.length_m, self.spans + 1)
        fine = np.linspace(0, self.length_m, 2 * self.spans + 1)
        arcs = self.arc_lengths(fine)
        along = parameters * arcs[-1] / self.length_m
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
    first = np.clip((along / step_m).astype(np.intp), 0, spans - 1)
    t = along / step_m - first
    s = 1 - t
    shares = [s**3, 4 - 3 * t * t * (1 + s), 4 - 3 * s * s * (1 + t), t**3]
    return first, np.column_stack(shares) / 6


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
