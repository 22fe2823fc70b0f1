"""A way over a map, as one line."""

import logging
from collections.abc import Sequence

import numpy as np

from drivers.errors import InputError
from maps.ahead.features import Span
from maps.ahead.itinerary import Itinerary
from maps.limits import LimitRow, place_limits
from maps.model import TrainClass
from maps.railmap import RailMap
from maps.route import Leg
from onboard.advisor.line import Line, Rail, SpeedLimit, Steps

log = logging.getLogger(__name__)

CURVE_SAMPLE_M = 25.0
# A wider curve resists with under 0.15 per mille, and may be only the survey's noise.
STRAIGHT_RADIUS_M = 5000.0
# Less unknown gradient than this, as at a line's ends, is not worth a warning.
UNKNOWN_NOTICED_M = 100.0
LEVEL = Span(0.0, 0.0, 0.0, False)


def line_on_map(
    railmap: RailMap,
    legs: Sequence[Leg],
    temporary: Sequence[LimitRow],
    name: str,
    train_class: TrainClass | None = None,
) -> Line:
    # The tail stands on the track behind the start.
    first = legs[0]
    behind_m = 0.0 if first.direction > 0 else railmap.tracks[first.track].length_m
    legs = [first._replace(from_m=behind_m), *legs[1:]]
    placed = place_limits(railmap, temporary)
    way = Itinerary(railmap, legs, placed, train_class)
    if way.turns_back():
        raise InputError("the route turns back. Plan each direction as a run of its own.")
    labels, gradients = list(way.labels()), way.gradients()
    line = Line(
        name,
        way.length_m,
        np.concatenate([run.x_m for run in labels]),
        np.concatenate([run.coordinate_m for run in labels]),
        _limits(way, {id(limit) for limits in placed.values() for limit in limits}),
        Steps(
            np.array([*(span.from_m for span in gradients or [LEVEL]), way.length_m]),
            np.array([span.value / 1000 for span in gradients or [LEVEL]]),
        ),
        _curves(way),
        tuple(way.stations()),
        tuple(
            Rail(railmap.tracks[track].id, min(a, b), max(a, b), x_m - direction * a, direction)
            for track, a, b, direction, x_m in way.pieces
        ),
        tuple((span.from_m, span.to_m) for span in gradients if not span.source),
        railmap.attribution,
        tuple((run.x_m[0], run.x_m[-1], run.line) for run in labels),
    )
    start_m = abs(first.from_m - behind_m)
    unknown_m = sum(max(to_m - max(from_m, start_m), 0) for from_m, to_m in line.no_gradient)
    if unknown_m > UNKNOWN_NOTICED_M:
        log.warning(f"{name}: {unknown_m:.0f} m have no gradient, and are taken as level.")
    if not line.limits:
        log.warning(f"{name}: there are no speed limits, so only the train's top speed holds.")
    return line.between(start_m, way.length_m)


def _limits(way: Itinerary, temporary_ids: set[int]) -> tuple[SpeedLimit, ...]:
    """Those of oncoming trains too, since the line may be run backwards."""
    ours, theirs = (
        {
            (*span[:3], bool(span.source and id(span.source[1]) in temporary_ids)): None
            for span in way.limits(oncoming=oncoming)
        }
        for oncoming in (False, True)
    )
    return tuple(
        SpeedLimit(*row[:3], (row in ours) - (row in theirs), row[3]) for row in ours | theirs
    )


def _curves(way: Itinerary) -> Steps:
    edges_m = np.linspace(0, way.length_m, int(way.length_m / CURVE_SAMPLE_M) + 2)
    curvatures = np.abs(way.rail((edges_m[:-1] + edges_m[1:]) / 2)[:, 2])
    return Steps(edges_m, np.where(curvatures > 1 / STRAIGHT_RADIUS_M, curvatures, 0.0))
