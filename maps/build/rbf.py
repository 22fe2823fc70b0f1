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
from scipy.linalg.lapack import dgeqrt, dtrtrs

from drivers.common.arrays import Floats
from drivers.common.jit import kernel
from maps import layout
from maps.build.centreline import Centreline, Frames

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
# Halving the spacing divides the error by this on a drawing, and by more on a smooth line.
USUAL_GAIN = 3.5
QR_BLOCK = 8  # measured: over twice as fast as with no blocks, for a curved kilometre
RIDGE = 1e-10  # keeps weights small enough that rounding does not show in the answer

# A network is good when no sample is further off than this, on the track and for each metre aside.
TOLERANCE_M = 0.05
TOLERANCE_PER_OFFSET = 0.008


def train_networks(line: Centreline) -> Iterator[tuple[float, float, Floats]]:
    """Where each network takes over and hands over, and its numbers as `maps.layout` has them."""
    borders = np.linspace(0, line.length_m, max(round(line.length_m / KILOMETRE_M), 1) + 1)
    for start, end in pairwise(borders.tolist()):
        yield from _section(line, start, end)


def _section(
    line: Centreline, start: float, end: float, spacings_m: tuple[float, ...] = CENTRE_SPACINGS_M
) -> Iterator[tuple[float, float, Floats]]:
    first, last = max(start - MARGIN_M, 0), min(end + MARGIN_M, line.length_m)
    along = np.linspace(
        first, last, max(math.ceil((last - first) / SAMPLE_STEP_M), LEAST_SAMPLES) + 1
    )
    lesson = _Lesson(along, line.frames(along))
    shortest = end - start < 2 * SHORTEST_M
    *coarser_m, finest_m = spacings_m + (TIGHT_SPACINGS_M if shortest else ())
    # A spacing is not tried if the ones before show that it cannot be enough.
    hope, gain, miss = 0.0, USUAL_GAIN, math.nan
    for spacing_m in (*coarser_m, finest_m):
        hope /= gain
        if hope <= 1 or (shortest and spacing_m == finest_m):
            before, (network, miss) = miss, lesson.train(spacing_m)
            if miss <= 1:
                break
            if before > 0:
                hope, gain = miss, max(USUAL_GAIN, (before / miss) ** 1.5)
    if miss <= 1 or shortest:
        yield start, end, network
    else:
        yield from _section(line, start, (start + end) / 2, CENTRE_SPACINGS_M[2:])
        yield from _section(line, (start + end) / 2, end, CENTRE_SPACINGS_M[2:])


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
        self.middle_m = along[middle]
        offsets = COPIES[:, None] * self.corridor_m
        samples = np.empty((5, len(COPIES), len(along)))
        samples[:2] = self.track.T[:, None] + offsets * self.left.T[:, None]
        samples[2], samples[3] = along - self.middle_m, offsets
        samples[4] = 1 / (TOLERANCE_M + TOLERANCE_PER_OFFSET * np.abs(offsets))
        self.samples = samples.reshape(5, -1)

    def train(self, spacing_m: float) -> tuple[Floats, float]:
        """The network, and its worst error as a share of the tolerance."""
        count = math.ceil((self.along[-1] - self.along[0]) / spacing_m) + 1
        chosen = (np.arange(count) * ((len(self.along) - 1) / (count - 1))).round().astype(int)
        spacing_m = max((self.along[-1] - self.along[0]) / (count - 1), TIGHT_SPACINGS_M[-1])
        on_track, aside = self.track[chosen], self.left[chosen] * (self.corridor_m * 2)
        centres = np.concatenate([on_track + aside, on_track - aside])
        shape_m2 = (SHAPE_PER_SPACING * spacing_m) ** 2
        size, rows = len(centres) + 3, self.samples.shape[1]
        columns = np.zeros((size + 2, rows + size))
        _fill(self.samples, centres, shape_m2, columns)
        # By QR: wide neurons are so alike that the normal equations would lose every digit.
        upper = dgeqrt(min(QR_BLOCK, size), columns.T)[0]
        weights = dtrtrs(upper[:size, :size], upper[:size, size:])[0]
        miss = float(np.abs(weights.T @ columns[:size, :rows] - columns[size:, :rows]).max())
        weights[0, 0] += self.middle_m
        sizes = [shape_m2, self.corridor_m, len(centres)]
        neurons = np.concatenate([centres, weights[3:]], axis=1)
        return np.concatenate([self.origin, self.axes, weights[:3].T, sizes, neurons], None), miss


@kernel("void(float64[:, ::1], float64[:, ::1], float64, float64[:, ::1])")
def _fill(samples: Floats, centres: Floats, shape_m2: float, columns: Floats) -> None:
    """The weighted columns 1, x, y, each neuron and both outputs, and the ridge under them.

    The rows of `samples` are x, y, metres along, offset and weight.
    """
    size, rows = len(centres) + 3, samples.shape[1]
    largest = 0.0
    for n in range(rows):
        weight = samples[4, n]
        columns[0, n] = weight
        for axis in range(2):
            columns[1 + axis, n] = weight * samples[axis, n]
            columns[size + axis, n] = weight * samples[2 + axis, n]
    for centre in range(len(centres)):
        x, y = centres[centre, 0], centres[centre, 1]
        for n in range(rows):
            squared = (samples[0, n] - x) ** 2 + (samples[1, n] - y) ** 2
            columns[3 + centre, n] = samples[4, n] * math.sqrt(squared + shape_m2)
    for n in range(rows):
        largest = max(largest, columns[3, n], columns[size - 1, n])
    for column in range(size):
        columns[column, rows + column] = RIDGE * largest
