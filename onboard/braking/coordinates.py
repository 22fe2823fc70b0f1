"""The doubt of a target that was placed by its line coordinate.

The train's interval is in metres of rail. Where the posts are doubtful, the rail that a coordinate
means is doubtful too. So such a limit is lengthened at both ends, and such a signal or loop may
stand anywhere in a stretch.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache

from msgspec import structs

from maps.ahead.pieces import Heading, Network
from maps.limits import BUFFER_STOP, OVER_SWITCH
from maps.model import Along, Limit, Track, TrainClass
from maps.railmap import RailMap

# The same risk as the train's interval has: 10⁻⁵.
SIGMAS = 4.4
# Coordinates are written to the metre, so less than this says nothing.
LEAST_M = 1.0


class Lengthened(Limit, frozen=True):
    doubt_m: float = 0.0


class CoordinateDoubt:
    def __init__(self, railmap: RailMap, network: Network) -> None:
        self._map, self._network = railmap, network
        # OpenStreetMap draws its objects and limits on the ground. A limit with a name of its own,
        # or a stop, came from a table, as everything in another map may have.
        self._is_drawn = any("OpenStreetMap" in credit for credit in railmap.attribution)
        self.tracks_for = cache(self._lengthened_tracks)

    def of_object(self, track: int, along_m: float) -> float:
        return 0.0 if self._is_drawn else self._at(track, along_m)

    def lengthened(self, limits: Mapping[int, Sequence[Limit]]) -> dict[int, list[Limit]]:
        found: dict[int, list[Limit]] = {}
        for number, on_track in limits.items():
            for limit in on_track:
                for track, part in self._parts(number, limit):
                    found.setdefault(track, []).append(part)
        return found

    def _lengthened_tracks(self, train_class: TrainClass | None) -> list[Track]:
        def is_drawn(limit: Limit) -> bool:
            if limit.name is None:
                return self._is_drawn and limit.limit_kmh > 0
            return self._is_drawn and limit.name.startswith((BUFFER_STOP, OVER_SWITCH))

        tracks = [
            structs.replace(track, limits=track.limits_for(train_class), class_limits=())
            for track in self._map.tracks
        ]
        tabled = self.lengthened(
            {n: [x for x in track.limits if not is_drawn(x)] for n, track in enumerate(tracks)}
        )
        return [
            structs.replace(track, limits=(*filter(is_drawn, track.limits), *tabled.get(n, ())))
            for n, track in enumerate(tracks)
        ]

    def _at(self, track: int, along_m: float) -> float:
        doubt_m = SIGMAS * self._map.survey(track, along_m)[3]
        return doubt_m if doubt_m >= LEAST_M else 0.0

    def _parts(self, track: int, limit: Limit) -> Iterator[tuple[int, Limit]]:
        """The limit with its doubt, which runs on over a track's end where the line does."""
        below_m, above_m = self._at(track, limit.from_m), self._at(track, limit.to_m)

        def part(one_m: float, other_m: float, sense: int) -> Limit:
            from_m, to_m = map(Along, sorted((one_m, other_m)))
            doubt_m, direction = max(below_m, above_m), sense * limit.direction
            return Lengthened(from_m, to_m, limit.limit_kmh, limit.name, direction, doubt_m)

        yield track, part(limit.from_m - below_m, limit.to_m + above_m, 1)
        for end_m, way, left_m in ((limit.from_m, -1, below_m), (limit.to_m, 1, above_m)):
            at: Heading | None = Heading(track, end_m, way)
            while at and (left_m := left_m - abs(self._network.end_m(at) - at.along_m)) > LEAST_M:
                if at := self._plain_line_after(at):
                    reach_m = at.along_m + at.direction * left_m
                    yield at.track, part(at.along_m, reach_m, way * at.direction)

    def _plain_line_after(self, at: Heading) -> Heading | None:
        """The track that carries on from this one's end, unless a switch lies there."""
        ways = self._network.ways_on(at._replace(along_m=self._network.end_m(at)))
        is_plain = len(ways) == 1 and len(self._network.ways_on(ways[0].turned())) <= 1
        return ways[0] if is_plain else None
