"""The limits, gradients and objects of pieces of rail, on the pieces' axis."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from heapq import heappop, heappush
from itertools import accumulate, pairwise
from typing import Generic, NamedTuple, TypeVar

from drivers.common.units import KMH_PER_MPS
from maps.ahead.pieces import Piece
from maps.model import Gradient, Limit, Track, TrackObject, TrainClass

# Places on the axis are rounded to a millimetre, so that what meets on the map meets here.
DIGITS = 3
POINT_M = 10.0**-DIGITS
# Tables of gradients and the rail's measured length never agree to the last digit.
GRADIENT_GAP_M = 1.0

Source = TypeVar("Source")
Stretch = TypeVar("Stretch", Limit, Gradient)


class Span(NamedTuple, Generic[Source]):
    """A value that holds on a stretch of the axis, and where it comes from."""

    from_m: float
    to_m: float
    value: float
    source: Source


# The source is a track's number and its limit, or None for a limit that is not the map's.
LimitSpan = Span[tuple[int, Limit] | None]


class Placed(NamedTuple):
    x_m: float
    track: int
    direction: int
    thing: TrackObject


class _Stretches(Generic[Stretch]):
    """One track's stretches, which may overlap, searched in logarithmic time."""

    def __init__(self, stretches: Iterable[Stretch]) -> None:
        self._all: list[Stretch] = sorted(stretches, key=lambda stretch: stretch.from_m)
        self._starts = [stretch.from_m for stretch in self._all]
        self._reach = list(accumulate((stretch.to_m for stretch in self._all), max))

    def touching(self, low_m: float, high_m: float) -> Iterator[Stretch]:
        some = self._all[bisect_left(self._reach, low_m) : bisect_right(self._starts, high_m)]
        return (stretch for stretch in some if stretch.to_m >= low_m)


class Features:
    def __init__(
        self,
        tracks: Sequence[Track],
        temporary: Mapping[int, Sequence[Limit]],
        train_class: TrainClass | None = None,
    ) -> None:
        self._tracks, self._temporary, self._class = tracks, temporary, train_class
        self._limits: dict[int, _Stretches[Limit]] = {}
        self._gradients: dict[int, _Stretches[Gradient]] = {}

    def limits(self, piece: Piece) -> Iterator[LimitSpan]:
        """Permanent and temporary limits for the piece's direction, in m/s."""
        number = piece.track
        if number not in self._limits:
            permanent = self._tracks[number].limits_for(self._class)
            self._limits[number] = _Stretches((*self._temporary.get(number, ()), *permanent))
        for limit in self._limits[number].touching(*_bounds(piece)):
            from_m, to_m = _clipped(piece, limit.from_m, limit.to_m)
            # A limit that only begins where the piece ends lies on rail that is not run.
            is_met = to_m > from_m or limit.from_m == limit.to_m
            if is_met and limit.direction in (0, piece.direction):
                to_m = max(to_m, from_m + POINT_M)
                yield Span(from_m, to_m, limit.limit_kmh / KMH_PER_MPS, (number, limit))

    def gradients(self, piece: Piece, unknown_permille: float) -> Iterator[Span[bool]]:
        """Per mille, uphill in the running direction. The source says whether it is known."""
        number = piece.track
        if number not in self._gradients:
            self._gradients[number] = _Stretches(self._tracks[number].gradients)
        known_to_m, high_m = _bounds(piece)
        for gradient in self._gradients[number].touching(known_to_m, high_m):
            from_m = min(known_to_m, gradient.from_m)
            if gradient.from_m - known_to_m > GRADIENT_GAP_M:
                from_m = gradient.from_m
                yield Span(*_clipped(piece, known_to_m, from_m), unknown_permille, False)
            permille = piece.direction * gradient.permille
            yield Span(*_clipped(piece, from_m, gradient.to_m), permille, True)
            known_to_m = max(known_to_m, gradient.to_m)
        if high_m - known_to_m > GRADIENT_GAP_M:
            yield Span(*_clipped(piece, known_to_m, high_m), unknown_permille, False)

    def objects(self, piece: Piece) -> Iterator[Placed]:
        things = self._tracks[piece.track].objects
        low_m, high_m = _bounds(piece)
        first = bisect_left(things, low_m, key=lambda thing: thing.along_m)
        last = bisect_right(things, high_m, key=lambda thing: thing.along_m)
        for thing in things[first:last]:
            if thing.direction in (0, piece.direction):
                x_m = round(piece.x_at(thing.along_m), DIGITS)
                yield Placed(x_m, piece.track, piece.direction, thing)


def lowest(spans: Iterable[Span[Source]], lasting_m: float = 0.0) -> list[Span[Source]]:
    """The lowest value at each place, in order, where each span lasts `lasting_m` beyond its end.

    With a train's length, that is the lowest value under the train, by the place of its front.
    """
    waiting = sorted(spans, key=lambda span: span.from_m)
    ends_m = [round(span.to_m + lasting_m, DIGITS) for span in waiting]
    holding: list[tuple[float, int]] = []
    rows: list[Span[Source]] = []
    taken = 0
    for from_m, to_m in pairwise(sorted({*ends_m, *(span.from_m for span in waiting)})):
        while taken < len(waiting) and waiting[taken].from_m <= from_m:
            heappush(holding, (waiting[taken].value, taken))
            taken += 1
        while holding and ends_m[holding[0][1]] <= from_m:
            heappop(holding)
        if holding:
            _, _, value, source = waiting[holding[0][1]]
            if rows and rows[-1][1:] == (from_m, value, source):
                from_m = rows.pop().from_m
            rows.append(Span(from_m, to_m, value, source))
    return rows


def steepest_permille(tracks: Iterable[Track]) -> float:
    return max((abs(g.permille) for track in tracks for g in track.gradients), default=0.0)


def _bounds(piece: Piece) -> tuple[float, float]:
    return min(piece.from_m, piece.to_m), max(piece.from_m, piece.to_m)


def _clipped(piece: Piece, from_m: float, to_m: float) -> tuple[float, float]:
    """The part of a stretch of the track that lies on the piece, on the axis."""
    low_m, high_m = _bounds(piece)
    one = round(piece.x_at(max(from_m, low_m)), DIGITS)
    other = round(piece.x_at(min(to_m, high_m)), DIGITS)
    return (one, other) if piece.direction > 0 else (other, one)
