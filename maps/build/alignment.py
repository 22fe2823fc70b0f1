"""The likeliest railway through surveyed points.

A railway is made of straights, arcs and transitions: its curvature is mostly constant, and now and
then changes quickly. The fit weighs each point by its accuracy against the change of curvature,
and learns in a few rounds where the changes are. A plain spline would spread each change over
several pickets and ring on either side of it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter

from drivers.common.arrays import Floats
from maps.build.banded import Equations, Solution, differences
from maps.build.centreline import Centreline, basis
from maps.build.geometry import dots, gaps, lefts, norms, running, turns, units

# With nothing else known, curvature has this spread and keeps its value over this length.
USUAL_CURVATURE = 1 / 600
CURVE_LENGTH_M = 300.0
USUAL_WANDER = 2 * USUAL_CURVATURE**2 / CURVE_LENGTH_M  # variance of curvature gained a metre

# Curvature is expected to wander by this share of the usual, however straight the line looks.
LEAST_WANDER = 2e-4
# The wander learned in one round is this multiple of the change of curvature seen a metre.
WANDER_PER_CHANGE = 4e-4
ROUNDS = 8
# The wander may instead go with another power of the change, and is the same at this one, a metre.
# A power of 0 spreads every change out, as a plain spline does; 2 makes it a step.
USUAL_CHANGE = 5e-5
# Points cannot show a change of curvature within the last picket. This share of the one before
# is expected to go on there: a transition may continue, or may have ended.
END_M = 100.0
END_TREND = 0.5
# Sigmas are worked out as if a change of curvature might lie anywhere within this of its place.
DOUBT_M = 150.0
DOUBT_FACTOR = 4.0  # and be twice as large: the rounds find the simplest line, not every line

# So much of a line shows how winding it is. None is taken for straighter than this share.
LEAST_SHOWN_M = 5000.0
LEAST_WINDINESS = 0.15

# A point is stray at this many sigmas from where the others put the line. The sigmas are those
# of a usual line, scaled to this one's roughness, but never below this share.
STRAY_SIGMAS = 5.0
LEAST_ROUGHNESS = 0.5
LOWER_THIRD_SIGMAS = 0.43  # a stray point spoils its neighbours, which may be half of a short line
REVERSE_CURVE_M = 6.0  # a post in a sharp reverse curve looks this far off
END_LENIENCE = 0.5  # an end point has witnesses on one side only, and the line ends without it
SCREENING_SIGMA_M = 0.3  # a finer accuracy would add only rounding error to that test

# No main line curves more sharply. A tramway or a street does, and is given the freedom to.
CORNER_CURVATURE = 1 / 150
CORNER_CHORDS = 5  # a stray point turns two chords aside, which a median of this many ignores
CORNER_SIGMAS = 3.0

# The fit's parameter is metres along. Where it gains less or more than this for each metre of
# line, the line has a cusp or a loop that no point asked for.
SOUND_SPEED = (0.25, 2.5)
# Nor is the line between two points longer than this many times the rough way, plus some metres.
SOUND_DETOUR, SOUND_SLACK_M = 1.6, 100.0

THIRD, SECOND = [-1.0, 3.0, -3.0, 1.0], [1.0, -2.0, 1.0]


class Alignment(NamedTuple):
    centreline: Centreline
    along: Floats  # of each point's foot
    offset: Floats
    sigma: Floats  # of the line's sideways place, at each of its knots


class DivergenceError(ArithmeticError):
    """The fit ran away from its points, first near the one with this number."""

    def __init__(self, point: int) -> None:
        self.point = point


class _Fit(NamedTuple):
    line: Centreline
    solution: Solution
    observed: Equations


def align(
    points: Floats,
    along: Floats,
    sigma: Floats,
    step_m: float,
    rounds: int,
    power: int,
    corners: Floats,
) -> Alignment:
    """Fit points whose rough metres along are known. The line runs between the outermost feet.

    `corners` is `corner_curvatures` at each point. Raises `DivergenceError`.
    """
    rough = along = along - along.min()
    fit = _fit(points, along, sigma, step_m, None, USUAL_WANDER, corners)
    open_country = _in_long_gaps(along, _middles(fit.line))
    for _ in range(rounds):
        wander = _wander(fit.line, open_country, power)
        along = _true_along(fit.line, points, along, rough)
        fit = _fit(points, along, sigma, step_m, fit.line, wander, corners)
    along = _true_along(fit.line, points, along, rough)
    doubt = gaussian_filter1d(_wander(fit.line, open_country), DOUBT_M / step_m, mode="nearest")
    windiness = _windiness(fit.line, open_country)
    doubtful = _fit(points, along, sigma, step_m, fit.line, DOUBT_FACTOR * doubt, corners)
    line = fit.line.in_true_metres()
    knots = np.linspace(0, doubtful.line.length_m, line.spans + 1)
    variance = doubtful.solution.variances(*basis(knots, line.spans, doubtful.line.step_m))
    gap = _in_long_gaps(along, knots)
    sigma = np.sqrt(variance) * (1 - gap * (1 - windiness))
    return Alignment(line, *line.project(points, along), sigma)


def follow_drawing(
    points: Floats, along: Floats, sigma: Floats, step_m: float
) -> tuple[Centreline, Floats, Floats]:
    """As `align` with one round and no sigmas: the line, and the points' feet and offsets."""
    rough = along
    line = _fit(points, along, sigma, step_m, None, USUAL_WANDER, None).line
    wander = _wander(line, np.zeros(1))
    along = _true_along(line, points, along, rough)
    line = _fit(points, along, sigma, step_m, line, wander, None).line
    along = _true_along(line, points, along, rough)
    line = line.in_true_metres()
    return line, *line.project(points, along)


def corner_curvatures(points: Floats, sigma: Floats) -> Floats:
    """At each of the ordered points, the curvature of a corner at or beside it, or else 0.

    After a corner the line keeps its new heading. After a stray point it takes up the old one.
    """
    if len(points) < 3:
        return np.zeros(len(points))
    headings = median_filter(running(turns(points)), CORNER_CHORDS, mode="mirror")
    chords = gaps(points)
    spacing = (chords[1:] + chords[:-1]) / 2
    curvature = (np.abs(np.diff(headings)) - CORNER_SIGMAS * sigma[1:-1] / spacing) / spacing
    return maximum_filter1d(np.pad(curvature * (curvature > CORNER_CURVATURE), 1), 3)


def strayness(
    points: Floats, along: Floats, sigma: Floats, step_m: float
) -> tuple[Floats, Floats, Centreline]:
    """How far each point lies from the line through the others, and a rough line through all.

    The distance comes as a share of what makes a point stray, and in metres.
    """
    along, sigma = along - along.min(), np.maximum(sigma, SCREENING_SIGMA_M)
    fit = _fit(points, along, sigma, step_m, None, USUAL_WANDER, corner_curvatures(points, sigma))
    frames = fit.line.frames(along)
    offset = dots(points - frames.points, frames.left)
    own_share = fit.solution.variances(fit.observed.first, fit.observed.factors) / sigma**2
    others_share = np.maximum(1 - own_share, 1e-9)
    sigmas = np.abs(offset) / (sigma * np.sqrt(others_share))
    roughness = max(np.quantile(sigmas, 1 / 3) / LOWER_THIRD_SIGMAS, LEAST_ROUGHNESS)
    beyond_noise = np.abs(offset) / others_share / (STRAY_SIGMAS * sigma + REVERSE_CURVE_M)
    share = np.minimum(sigmas / (roughness * STRAY_SIGMAS), beyond_noise)
    share[[0, -1]] *= END_LENIENCE
    return share, np.abs(offset) / others_share, fit.line


def _fit(
    points: Floats,
    along: Floats,
    sigma: Floats,
    step_m: float,
    before: Centreline | None,
    wander: Floats | float,
    corners: Floats | None,
) -> _Fit:
    length = float(along.max())
    spans = before.spans if before else max(math.ceil(length / step_m), 2)
    step = length / spans
    observed = Equations(*basis(along, spans, step), points, sigma**2)
    if before:
        guess = before.controls
        third = _expected_third(before)
    else:
        order = np.argsort(along)
        places = np.arange(-1, spans + 2) * step
        guess = np.column_stack([np.interp(places, along[order], axis) for axis in points[order].T])
        third = np.zeros((spans, 3))
    bend = np.full(spans + 1, 2 * USUAL_CURVATURE**2 * CURVE_LENGTH_M * step**3)
    if corners is not None and corners.any():
        order = np.argsort(along)
        sharp = np.interp(np.arange(spans + 1) * step, along[order], corners[order]) ** 2
        bend = bend + 2 * sharp * step**4
        wander = wander + (sharp[1:] + sharp[:-1]) / step
    try:
        solution = Solution(
            guess,
            observed,
            differences(THIRD, third, np.broadcast_to(wander * step**5, spans)),
            differences(SECOND, np.zeros((spans + 1, 3)), bend),
        )
    except np.linalg.LinAlgError:
        raise DivergenceError(int(np.argmin(sigma))) from None
    return _Fit(Centreline(solution.unknowns, length), solution, observed)


def _expected_third(line: Centreline) -> Floats:
    """The third differences of a line that keeps its curvature, or at its ends the trend of it."""
    controls = line.controls
    third, forward = np.diff(controls, 3, axis=0), units(controls[2:-1] - controls[1:-2])
    # On an arc the third difference is not zero: it points backwards along the line.
    expected = forward * dots(third, forward)[:, None]
    left, count = lefts(controls[1:-2], forward), round(END_M / line.step_m)
    change = dots(third, left)
    if line.spans >= 4 * count:
        for order in (slice(None), slice(None, None, -1)):
            trend = END_TREND * change[order][count : 2 * count].mean()
            expected[order][:count] += trend * left[order][:count]
    return expected


def _wander(line: Centreline, open_country: Floats, power: int = 1) -> Floats:
    """Reweighting by the change seen makes the penalty its absolute value, which keeps arcs."""
    curvature = line.frames(line.knots).curvature
    change = np.abs(np.diff(curvature)) / line.step_m
    learned = WANDER_PER_CHANGE * USUAL_CHANGE * (change / USUAL_CHANGE) ** power
    return np.maximum(learned, USUAL_WANDER * np.maximum(open_country, LEAST_WANDER))


def _windiness(line: Centreline, open_country: Floats) -> float:
    """The line's curves against usual ones, where they show: those in a gap will be like them."""
    curvature = line.frames(_middles(line)).curvature[open_country < 1]
    if len(curvature) * line.step_m < LEAST_SHOWN_M:
        return 1.0
    return float(np.clip(np.sqrt(np.mean(curvature**2)) / USUAL_CURVATURE, LEAST_WINDINESS, 1))


def _true_along(line: Centreline, points: Floats, along: Floats, rough: Floats) -> Floats:
    """The points' metres along a line, which is checked first: each round builds on the last."""
    speed = norms(np.diff(line.controls[1:-1], axis=0)) / line.step_m
    unsound = ~((speed > SOUND_SPEED[0]) & (speed < SOUND_SPEED[1]))
    if unsound.any():
        raise DivergenceError(int(np.abs(along - _middles(line)[unsound.argmax()]).argmin()))
    along = line.arc_lengths(line.project(points, along)[0])
    order = np.argsort(rough)
    detour = np.abs(np.diff(along[order])) - SOUND_DETOUR * np.diff(rough[order])
    if not detour.max() < SOUND_SLACK_M:
        raise DivergenceError(int(order[detour.argmax()]))
    return along - along.min()


def _middles(line: Centreline) -> Floats:
    return (np.arange(line.spans) + 0.5) * line.step_m


def _in_long_gaps(along: Floats, places: Floats) -> Floats:
    """From 0 where points would show a curve, to 1 where whole curves could hide between them."""
    return np.clip(spacing_at(along, places) / CURVE_LENGTH_M - 1, 0, 1)


def spacing_at(along: Floats, places: Floats) -> Floats:
    """The distance between the two survey points round each place."""
    ordered = np.sort(along)
    return (ordered[1:] - ordered[:-1])[ordered[1:-1].searchsorted(places)]
