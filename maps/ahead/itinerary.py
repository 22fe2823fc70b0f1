"""A route's legs laid end to end, and what a train meets on them, by the distance run."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from maps.ahead.features import Features, LimitSpan, Placed, Span
from maps.ahead.pieces import Piece, laid
from maps.labels import unbroken_runs
from maps.model import Limit, ObjectKind, TrainClass
from maps.railmap import RailMap

# A station is marked on each of its tracks, so a train that changes track meets it again.
SAME_STATION_M = 2000.0


class LabelRun(NamedTuple):
    """A stretch of one line with no jump. The coordinate is linear between these distances."""

    line: str
    x_m: Floats
    coordinate_m: Floats


class Itinerary:
    """Distance runs from 0 at the start of the first leg. Legs are (track, from, to)."""

    def __init__(
        self,
        railmap: RailMap,
        legs: Sequence[tuple[int, float, float]],
        temporary: Mapping[int, Sequence[Limit]] | None = None,
        train_class: TrainClass | None = None,
    ) -> None:
        self.railmap, self.pieces = railmap, list(laid(legs))
        self.length_m = self.pieces[-1].end_x_m
        self._features = Features(railmap.tracks, temporary or {}, train_class)

    def turns_back(self) -> bool:
        return any(
            one.track == other.track and one.direction != other.direction
            for one, other in pairwise(self.pieces)
        )

    def limits(self, *, oncoming: bool = False) -> list[LimitSpan]:
        """In m/s, for this train, or for one that runs the same rail the other way."""
        if not oncoming:
            return [span for piece in self.pieces for span in self._features.limits(piece)]
        return [
            span._replace(from_m=-span.to_m, to_m=-span.from_m)
            for piece in self.pieces
            for span in self._features.limits(piece.turned())
        ]

    def gradients(self) -> list[Span[bool]]:
        """Per mille uphill, in running order. An unknown one is 0, and its source is False."""
        spans = (span for piece in self.pieces for span in self._features.gradients(piece, 0.0))
        return sorted(span for span in spans if span.to_m > span.from_m)

    def objects(self, kind: ObjectKind) -> list[Placed]:
        """Those that apply to this direction, in running order."""
        met = (placed for piece in self.pieces for placed in self._features.objects(piece))
        return sorted((at for at in met if at.thing.kind == kind), key=lambda at: at.x_m)

    def stations(self) -> list[tuple[float, str]]:
        """Each named station once, where it is first met."""
        found: list[tuple[float, str]] = []
        last_m: dict[str, float] = {}
        for x_m, _, _, thing in self.objects("station"):
            if thing.name:
                if x_m - last_m.get(thing.name, -np.inf) > SAME_STATION_M:
                    found.append((x_m, thing.name))
                last_m[thing.name] = x_m
        return found

    def labels(self) -> Iterator[LabelRun]:
        for piece in self.pieces:
            order, line = piece.direction, self.railmap.tracks[piece.track].line
            for along, labels in unbroken_runs(self.railmap.labels(piece.track))[::order]:
                low_m, high_m = sorted((piece.from_m, piece.to_m))
                knots = np.unique(np.clip(along, low_m, high_m))[::order]
                if len(knots) > 1:
                    x_m = piece.x_m + order * (knots - piece.from_m)
                    yield LabelRun(line, x_m, np.interp(knots, along, labels))

    def places(self, x_m: Floats) -> Iterator[tuple[Piece, float]]:
        """The piece at each distance, and metres along its track."""
        numbers = np.searchsorted([piece.x_m for piece in self.pieces[1:]], x_m, side="right")
        for number, x in zip(numbers.tolist(), x_m.tolist(), strict=True):
            yield self.pieces[number], self.pieces[number].heading_at(x).along_m

    def rail(self, x_m: Floats) -> Floats:
        """Rows of latitude, longitude, curvature (left positive) and gradient (uphill)."""
        rows = []
        for piece, along_m in self.places(x_m):
            lat, lon, _, curvature = self.railmap.rail(piece.track, along_m)
            gradient = self.railmap.survey(piece.track, along_m)[0]
            rows.append((lat, lon, piece.direction * curvature, piece.direction * gradient))
        return np.array(rows)
