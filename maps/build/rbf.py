"""Training of the RBF networks that turn a fix into metres along and an offset.

Each kilometre has a network of multiquadric neurons and a linear part. It learns from points of the
centreline and from copies of them to either side, so that a fix beside the track gets the place of
its foot. The centres lie in two rows along the track, and are doubled until the fit is good. A
kilometre that curls too much for one network is halved.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.linalg import qr, solve_triangular

from maps import layout
from maps.build.centreline import Centreline, Frames
from maps.layout import Floats

KILOMETRE_M = 1000.0
SHORTEST_M = 80.0  # room for the blend at both ends; such a section is kept, however it fits
MARGIN_M = 2.5 * layout.BLEND_M  # learned beyond each border, for the blend
SAMPLE_STEP_M = 10.0
LEAST_SAMPLES = 40

CORRIDOR_M = 25.0
# Towards a curve's centre the copies crowd together, and there a fix has no one foot.
CORRIDOR_PER_RADIUS = 0.3
COPIES = np.array([-1.0, -0.4, 0.0, 0.4, 1.0])  # as shares of the corridor

CENTRE_SPACINGS_M = (280.0, 120.0, 60.0, 30.0)
TIGHT_SPACINGS_M = (15.0, 8.0)  # for a shortest section, on a tramway or at a kink
SHAPE_PER_SPACING = 6.0  # measured: narrower neurons need twice as many centres
RIDGE = 1e-10  # keeps weights small enough that rounding does not show in the answer

# A network is good when no sample is further off than this, on the track and for each metre aside.
TOLERANCE_M = 0.05
TOLERANCE_PER_OFFSET = 0.008


def train_networks(line: Centreline) -> Iterator[tuple[float, float, Floats]]:
    """Where each network takes over and hands over, and its numbers as `maps.layout` has them."""
    borders = np.linspace(0, line.length_m, max(round(line.length_m / KILOMETRE_M), 1) + 1)
    for start, end in pairwise(borders.tolist()):
        yield from _section(line, start, end)


def _section(line: Centreline, start: float, end: float) -> Iterator[tuple[float, float, Floats]]:
    first, last = max(start - MARGIN_M, 0), min(end + MARGIN_M, line.length_m)
    along = np.linspace(
        first, last, max(math.ceil((last - first) / SAMPLE_STEP_M), LEAST_SAMPLES) + 1
    )
    lesson = _Lesson(along, line.frames(along))
    shortest = end - start < 2 * SHORTEST_M
    for spacing_m in CENTRE_SPACINGS_M + (TIGHT_SPACINGS_M if shortest else ()):
        network, miss = lesson.train(spacing_m)
        if miss <= 1:
            break
    if miss <= 1 or shortest:
        yield start, end, network
    else:
        yield from _section(line, start, (start + end) / 2)
        yield from _section(line, (start + end) / 2, end)


class _Lesson:
    """One section's training set, in the plane that touches the Earth at its middle."""

    def __init__(self, along: Floats, frames: Frames) -> None:
        middle = len(along) // 2
        self.along, self.origin = along, frames.points[middle]
        forward = frames.forward[middle]
        self.axes = np.array([forward, frames.left[middle]])
        self.track = (frames.points - self.origin) @ self.axes.T
        self.left = frames.left @ self.axes.T
        tightest = max(float(np.abs(frames.curvature).max()), 1e-9)
        self.corridor_m = min(CORRIDOR_M, CORRIDOR_PER_RADIUS / tightest)
        offsets = np.repeat(COPIES * self.corridor_m, len(along))
        copies = (len(COPIES), 1)
        self.inputs = np.tile(self.track, copies) + offsets[:, None] * np.tile(self.left, copies)
        self.middle_m = along[middle]
        self.outputs = np.column_stack([np.tile(along - self.middle_m, len(COPIES)), offsets])
        self.tolerances = TOLERANCE_M + TOLERANCE_PER_OFFSET * np.abs(offsets)[:, None]

    def train(self, spacing_m: float) -> tuple[Floats, float]:
        """The network, and its worst error as a share of the tolerance."""
        count = math.ceil((self.along[-1] - self.along[0]) / spacing_m) + 1
        chosen = np.linspace(0, len(self.along) - 1, count).round().astype(int)
        spacing_m = max((self.along[-1] - self.along[0]) / (count - 1), TIGHT_SPACINGS_M[-1])
        aside = self.left[chosen] * self.corridor_m * 2
        centres = np.vstack([self.track[chosen] + aside, self.track[chosen] - aside])
        shape_m2 = (SHAPE_PER_SPACING * spacing_m) ** 2
        x, y = self.inputs[:, :1], self.inputs[:, 1:]
        neurons = np.sqrt((x - centres[:, 0]) ** 2 + (y - centres[:, 1]) ** 2 + shape_m2)
        design = np.hstack([np.ones_like(x), x, y, neurons]) / self.tolerances
        wanted = self.outputs / self.tolerances
        weights = _least_squares(design, wanted)
        miss = float(np.abs(design @ weights - wanted).max())
        weights[0, 0] += self.middle_m
        sizes = [shape_m2, self.corridor_m, len(centres)]
        parts = [self.origin, self.axes, weights[:3].T, sizes, np.hstack([centres, weights[3:]])]
        return np.concatenate([np.ravel(part) for part in parts]), miss


def _least_squares(design: Floats, wanted: Floats) -> Floats:
    """By QR: wide neurons are so alike that the normal equations would lose every digit."""
    count = design.shape[1]
    ridge = RIDGE * np.abs(design).max() * np.eye(count, count + wanted.shape[1])
    stacked = np.vstack([np.hstack([design, wanted]), ridge])
    upper = qr(stacked, mode="raw", overwrite_a=True, check_finite=False)[1]
    return solve_triangular(upper[:count, :count], upper[:count, count:], check_finite=False)
