"""A track's centreline: a uniform cubic B-spline whose parameter is true metres along it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.spatial import KDTree

from maps.build.geometry import Ints, dots, lefts, norms, onto_surface, running, units
from maps.layout import Floats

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
        self._spline = BSpline.construct_fast(_knots(self.spans, self.step_m), controls, 3)

    def frames(self, along: Floats) -> Frames:
        """As `maps.kernels.frame_at`: beyond its ends the line goes straight on."""
        inside = np.clip(along, 0, self.length_m)
        order = np.argsort(inside, kind="stable")  # scipy searches on from the span before
        # For the first place it searches from the start, which on a long line is most of the work.
        first = max(int(inside.min(initial=self.length_m) / self.step_m) - 1, 0)
        spline = BSpline.construct_fast(self._spline.t[first:], self.controls[first:], 3)
        derivatives = np.empty((3, len(along), 3))
        for degree in range(3):
            derivatives[degree, order] = spline(inside[order], degree)
        points, speed, bend = derivatives
        forward = units(speed)
        left = lefts(points, forward)
        curvature = dots(bend, left) / dots(speed, speed) * (inside == along)
        return Frames(points + (along - inside)[:, None] * forward, forward, left, curvature)

    def project(self, points: Floats, hints: Floats) -> tuple[Floats, Floats]:
        """Metres along and offset of each point's foot, near its hint."""
        along = hints
        for _ in range(PROJECTION_STEPS):
            frames = self.frames(along)
            reach = points - frames.points
            offset = dots(reach, frames.left)
            stride = dots(reach, frames.forward) / np.maximum(1 - frames.curvature * offset, 0.5)
            along = along + np.clip(stride, -LONGEST_STRIDE_M, LONGEST_STRIDE_M)
            if not np.any(np.abs(stride) > 1e-3):
                break
        return along, offset

    def samples(self, step_m: float) -> Floats:
        """Even places from end to end, no further apart than this."""
        return np.linspace(0, self.length_m, math.ceil(self.length_m / step_m) + 1)

    @cached_property
    def search_tree(self) -> KDTree:
        """The points of `samples(SEARCH_STEP_M)`."""
        return KDTree(self._spline(self.samples(SEARCH_STEP_M)))

    def arc_lengths(self, parameters: Floats) -> Floats:
        """True metres from the start, by Simpson's rule on half spans."""
        fine = np.linspace(0, self.length_m, 4 * self.spans + 1)
        speed = norms(self._spline(fine, 1))
        halves = (speed[:-2:2] + 4 * speed[1::2] + speed[2::2]) * self.step_m / 12
        return parameters + np.interp(parameters, fine[::2], running(halves) - fine[::2])

    def in_true_metres(self) -> "Centreline":
        """The same line, on the ellipsoid, with its knots at equal steps of arc length."""
        parameters = np.linspace(0, self.length_m, self.spans + 1)
        fine = np.linspace(0, self.length_m, 2 * self.spans + 1)
        arcs = self.arc_lengths(fine)
        along = parameters * arcs[-1] / self.length_m
        frames = self.frames(np.interp(along, arcs, fine))
        ends = [(1, frames.forward[0])], [(1, frames.forward[-1])]
        knots = _knots(self.spans, arcs[-1] / self.spans)
        spline = make_interp_spline(knots[3:-3], onto_surface(frames.points), 3, knots, ends)
        return Centreline(np.ascontiguousarray(spline.c), float(arcs[-1]))

    def reversed(self) -> "Centreline":
        return Centreline(self.controls[::-1].copy(), self.length_m)


def basis(along: Floats, spans: int, step_m: float) -> tuple[Ints, Floats]:
    """The first control point that bears on each place, and the shares of the four that do."""
    first = np.clip((along / step_m).astype(np.intp), 0, spans - 1)
    t = along / step_m - first
    s = 1 - t
    shares = [s**3, 4 - 3 * t * t * (1 + s), 4 - 3 * s * s * (1 + t), t**3]
    return first, np.column_stack(shares) / 6


def _knots(spans: int, step_m: float) -> Floats:
    return np.arange(-3.0, spans + 4) * step_m
