"""A way over a map, as one line."""

import logging
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from drivers.errors import InputError
from maps.limits import LimitRow, place_limits
from maps.model import Track
from maps.railmap import RailMap
from maps.route import Leg
from onboard.advisor.layout import KMH, Floats
from onboard.advisor.line import Line, Rail, SpeedLimit, Steps

log = logging.getLogger(__name__)

CURVE_SAMPLE_M = 25.0
# A wider curve resists with under 0.15 per mille, and may be only the survey's noise.
STRAIGHT_RADIUS_M = 5000.0
# Less unknown gradient than this, as at a line's ends, is not worth a warning.
UNKNOWN_NOTICED_M = 100.0


def line_on_map(
    railmap: RailMap, legs: Sequence[Leg], temporary: Sequence[LimitRow], name: str
) -> Line:
    if any(
        one.track == other.track and one.direction != other.direction
        for one, other in pairwise(legs)
    ):
        raise InputError("the route turns back. Plan each direction as a run of its own.")
    # The tail stands on the track behind the start.
    first = legs[0]
    behind_m = 0.0 if first.direction > 0 else railmap.tracks[first.track].length_m
    legs = [first._replace(from_m=behind_m), *legs[1:]]
    added = place_limits(railmap, temporary)
    rails, limits, places, labels, gradients, curves = [], [], [], [], [], []
    length_m = 0.0
    for leg in legs:
        track = railmap.tracks[leg.track]
        low_m, high_m = sorted((leg.from_m, leg.to_m))
        rail = Rail(track.id, low_m, high_m, length_m - leg.direction * leg.from_m, leg.direction)
        rails.append(rail)
        for limit in (*track.limits, *added.get(leg.track, ())):
            if limit.from_m <= high_m and limit.to_m >= low_m:
                ends = np.sort(_distances(rail, np.array([limit.from_m, limit.to_m]))).tolist()
                way = limit.direction * leg.direction
                limits.append(SpeedLimit(ends[0], ends[1], limit.limit_kmh * KMH, way))
        places += [
            (rail.zero_m + rail.direction * thing.along_m, thing.name)
            for thing in track.objects
            if thing.kind == "station" and thing.name and low_m <= thing.along_m <= high_m
        ]
        labels.append(_labels(railmap, leg.track, rail))
        gradients.append(_gradients(track, rail))
        curves.append(_curves(railmap, leg.track, rail))
        length_m += high_m - low_m
    marks_m, positions_m = np.concatenate(labels).T
    line = Line(
        name,
        length_m,
        marks_m,
        positions_m,
        tuple(limits),
        _steps(gradients, length_m),
        _steps(curves, length_m),
        tuple(places),
        tuple(rails),
    )
    _warn_of_gaps(line, np.concatenate(gradients), abs(first.from_m - behind_m))
    return line.between(abs(first.from_m - behind_m), length_m)


def _warn_of_gaps(line: Line, gradients: Floats, start_m: float) -> None:
    lengths_m = np.diff(np.maximum(np.r_[gradients[:, 0], line.length_m], start_m))
    if (unknown_m := lengths_m[np.isnan(gradients[:, 1])].sum()) > UNKNOWN_NOTICED_M:
        log.warning(f"{line.name}: {unknown_m:.0f} m have no gradient, and are taken as level.")
    if not line.limits:
        log.warning(f"{line.name}: there are no speed limits, so only the train's top speed holds.")


def _distances(rail: Rail, along_m: Floats) -> Floats:
    return rail.zero_m + rail.direction * np.clip(along_m, rail.low_m, rail.high_m)


def _labels(railmap: RailMap, track: int, rail: Rail) -> Floats:
    rows = railmap.labels(track)
    inside = rows[(rows[:, 0] > rail.low_m) & (rows[:, 0] < rail.high_m), :2]
    low, high = ((along, railmap.coordinate(track, along)) for along in (rail.low_m, rail.high_m))
    along_m, coordinates_m = np.vstack([low, inside, high]).T
    return np.column_stack([_distances(rail, along_m), coordinates_m])[:: rail.direction]


def _pieces(rail: Rail, edges_m: Floats, values: Floats) -> Floats:
    """Rows of the distance at which each piece starts, and its value, in running order."""
    starts_m = _distances(rail, edges_m)[:: rail.direction][:-1]
    return np.column_stack([starts_m, values[:: rail.direction]])


def _gradients(track: Track, rail: Rail) -> Floats:
    """NaN where the map has none."""
    known = np.array([(g.from_m, g.to_m, g.permille) for g in track.gradients]).reshape(-1, 3)
    ends_m = np.r_[rail.low_m, known[:, :2].ravel(), rail.high_m]
    edges_m = np.unique(np.clip(ends_m, rail.low_m, rail.high_m))
    middles_m = (edges_m[:-1] + edges_m[1:]) / 2
    known = np.vstack([(-np.inf, -np.inf, np.nan), known])
    holding = known[np.searchsorted(known[:, 0], middles_m) - 1]
    permille = np.where(middles_m < holding[:, 1], holding[:, 2], np.nan)
    return _pieces(rail, edges_m, rail.direction * permille / 1000)


def _curves(railmap: RailMap, track: int, rail: Rail) -> Floats:
    edges_m = np.linspace(
        rail.low_m, rail.high_m, int((rail.high_m - rail.low_m) / CURVE_SAMPLE_M) + 2
    )
    middles_m = (edges_m[:-1] + edges_m[1:]) / 2
    curvatures = np.abs([railmap.rail(track, along)[3] for along in middles_m])
    return _pieces(rail, edges_m, np.where(curvatures > 1 / STRAIGHT_RADIUS_M, curvatures, 0.0))


def _steps(pieces: list[Floats], length_m: float) -> Steps:
    starts_m, values = np.concatenate(pieces).T
    return Steps(np.r_[starts_m, length_m], np.nan_to_num(values))
