"""The one walk along the track: the rail that a train may be on or may come to, on one axis.

The axis rises in the running direction. Every branch of a switch is laid on the same stretch of
it, each at the shortest distance by which it can be reached. So a yard costs as much as it has
tracks, not as much as it has ways through.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from maps.model import Track

# Less rail than this beyond a link is rounding, not a second branch.
STUB_M = 0.01


class Heading(NamedTuple):
    """A place on a track, and the way along it."""

    track: int
    along_m: float
    direction: int

    def turned(self) -> "Heading":
        return Heading(self.track, self.along_m, -self.direction)


class Leg(NamedTuple):
    """A track's number, and metres along it in running order. It has a length."""

    track: int
    from_m: float
    to_m: float

    @property
    def direction(self) -> int:
        return 1 if self.to_m > self.from_m else -1


class Piece(NamedTuple):
    """Rail that is run from `from_m` to `to_m`. Its start lies at `x_m` on the axis."""

    track: int
    from_m: float
    to_m: float
    direction: int
    x_m: float

    def x_at(self, along_m: float) -> float:
        return self.x_m + self.direction * (along_m - self.from_m)

    @property
    def end_x_m(self) -> float:
        return self.x_at(self.to_m)

    def heading_at(self, x_m: float) -> Heading:
        return Heading(self.track, self.from_m + self.direction * (x_m - self.x_m), self.direction)

    def turned(self) -> "Piece":
        """The same rail run the other way, on the axis that runs the other way."""
        return Piece(self.track, self.to_m, self.from_m, -self.direction, -self.end_x_m)


def laid(legs: Iterable[tuple[int, float, float]], x_m: float = 0.0) -> Iterator[Piece]:
    """Legs of (track, from, to), end to end from a place on the axis."""
    for track, from_m, to_m in legs:
        yield (piece := Piece(track, from_m, to_m, 1 if to_m > from_m else -1, x_m))
        x_m = piece.end_x_m


class Spread(NamedTuple):
    pieces: list[Piece]
    fork_x_m: float  # the first place with more than one way on; infinite if there is none
    map_end_x_m: float  # where the last branch ends; infinite if one goes on


class _Junctions(NamedTuple):
    """The places where one track is left in one direction, in the order in which they are met."""

    keys: list[float]  # direction × metres along
    ways: list[list[Heading]]


_NO_JUNCTIONS = _Junctions([], [])

Graph = dict[tuple[int, int], _Junctions]


class Network:
    def __init__(self, tracks: Sequence[Track]) -> None:
        self.tracks = tracks
        links = [
            (
                Heading(number, link.along_m, link.direction),
                Heading(link.to_track, link.to_along_m, link.to_direction),
            )
            for number, track in enumerate(tracks)
            for link in track.links
        ]
        self._onwards = _graph(links)
        self._backwards = _graph((to.turned(), start.turned()) for start, to in links)

    def ways_on(self, at: Heading) -> list[Heading]:
        """Each way on from a place: `at` itself first, if its track goes on, then its links."""
        junctions = self._onwards.get((at.track, at.direction), _NO_JUNCTIONS)
        place = bisect_left(junctions.keys, key := at.direction * at.along_m)
        links = junctions.ways[place] if junctions.keys[place : place + 1] == [key] else []
        return [at, *links] if abs(self.end_m(at) - at.along_m) > STUB_M else list(links)

    def exits(self, at: Heading) -> Iterator[tuple[float, Heading]]:
        """Each link from `at` to its track's end: where it lies, and the place that it leads to."""
        keys, ways = self._onwards.get((at.track, at.direction), _NO_JUNCTIONS)
        for place in range(bisect_left(keys, at.direction * at.along_m), len(keys)):
            yield from ((at.direction * keys[place], onto) for onto in ways[place])

    def ahead(
        self, starts: Iterable[tuple[float, Heading]], until_x_m: float, beyond_fork_m: float
    ) -> Spread:
        """Every way on from `starts`, each with its place on the axis.

        Beyond the first fork, the ways are followed only for `beyond_fork_m`.
        """
        return self._spread(self._onwards, starts, until_x_m, beyond_fork_m, None)

    def along(
        self, first: Piece, legs: Iterable[tuple[int, float, float]], until_x_m: float
    ) -> list[Piece]:
        """`first` and then a route's legs of (track, from, to), as far as the train runs on."""
        pieces = [first]
        for piece in laid(legs, first.end_x_m):
            if piece.x_m >= until_x_m or not self._runs_on(pieces[-1], piece):
                break
            pieces.append(piece)
        last = pieces[-1]
        if last.end_x_m > until_x_m:
            pieces[-1] = last._replace(to_m=last.heading_at(until_x_m).along_m)
        return pieces

    def _runs_on(self, last: Piece, piece: Piece) -> bool:
        """Whether the train passes from one to the other without turning back."""
        end = Heading(last.track, last.to_m, last.direction)
        if piece.track == last.track and piece.direction != last.direction:
            return False
        # At a track's end the route's word stands in for a link that the map lacks.
        return abs(self.end_m(end) - end.along_m) <= STUB_M or any(
            way.track == piece.track for way in self.ways_on(end) if way is not end
        )

    def behind(
        self, x_m: float, start: Heading, back_to_x_m: float, came_by: Callable[[Heading], bool]
    ) -> list[Piece]:
        """Every way by which a train may have come to `start`.

        `came_by` is asked about each branch, looking back along it from the switch. If it knows
        none of them, all are taken.
        """
        turned = [(-x_m, start.turned())]
        spread = self._spread(self._backwards, turned, -back_to_x_m, math.inf, came_by)
        return [piece.turned() for piece in spread.pieces]

    def _spread(
        self,
        graph: Graph,
        starts: Iterable[tuple[float, Heading]],
        until_x_m: float,
        beyond_fork_m: float,
        is_known: Callable[[Heading], bool] | None,
    ) -> Spread:
        """Dijkstra's search. An entry is a way, and whether its own junction is dealt with."""
        waiting: list[tuple[float, Heading, bool]] = sorted((x, way, False) for x, way in starts)
        taken: set[tuple[Heading, bool]] = set()
        pieces: list[Piece] = []
        fork_x_m, goes_on = math.inf, False
        while waiting:
            x_m, way, beyond = heappop(waiting)
            if (way, beyond) in taken:
                continue
            taken.add((way, beyond))
            junctions = graph.get((way.track, way.direction), _NO_JUNCTIONS)
            key = way.direction * way.along_m
            place = bisect_left(junctions.keys, key) + beyond
            if place < len(junctions.keys) and junctions.keys[place] == key:
                choices = self._choices(way, junctions.ways[place], is_known)
                if len(choices) > 1 and x_m < fork_x_m:
                    fork_x_m = x_m
                    until_x_m = min(until_x_m, x_m + beyond_fork_m)
                for choice in choices:
                    heappush(waiting, (x_m, choice, choice is way))
                continue
            is_linked = place < len(junctions.keys)
            to_m = way.direction * junctions.keys[place] if is_linked else self.end_m(way)
            room_m = max(0.0, until_x_m - x_m)
            if abs(to_m - way.along_m) > room_m:
                to_m, is_linked, goes_on = way.along_m + way.direction * room_m, False, True
            pieces.append(piece := Piece(way.track, way.along_m, to_m, way.direction, x_m))
            if is_linked:
                heappush(waiting, (piece.end_x_m, way._replace(along_m=to_m), False))
        ends_x_m = (piece.end_x_m for piece in pieces)
        return Spread(pieces, fork_x_m, math.inf if goes_on else max(ends_x_m, default=-math.inf))

    def _choices(
        self, way: Heading, links: list[Heading], is_known: Callable[[Heading], bool] | None
    ) -> list[Heading]:
        choices = [*links, way] if abs(self.end_m(way) - way.along_m) > STUB_M else links
        return (is_known and list(filter(is_known, choices))) or choices

    def end_m(self, way: Heading) -> float:
        return self.tracks[way.track].length_m if way.direction > 0 else 0.0


def _graph(links: Iterable[tuple[Heading, Heading]]) -> Graph:
    ways: dict[Heading, list[Heading]] = defaultdict(list)
    for start, to in links:
        ways[start].append(to)
    graph: Graph = {}
    for start in sorted(ways, key=lambda way: way.direction * way.along_m):
        junctions = graph.setdefault((start.track, start.direction), _Junctions([], []))
        junctions.keys.append(start.direction * start.along_m)
        junctions.ways.append(ways[start])
    return graph
