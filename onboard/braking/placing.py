"""From a position frame to the places where the train may be."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from maps.railmap import RailMap

# The bounds keep NaN out, and numbers whose squares overflow.
Metres = Annotated[float, Meta(ge=-1e9, le=1e9)] | None
Speed = Annotated[float, Meta(ge=0, le=1e4)] | None

# A frame's metres along are believed if the map gives its coordinate for them, this closely.
AGREE_M = 0.1


class Reported(Struct, gc=False):
    """The reported track, or a rival."""

    line: str | None = None
    track: str | None = None
    along_m: Metres = None
    along_min_m: Metres = None
    along_max_m: Metres = None
    coordinate_m: Metres = None
    min_m: Metres = None
    max_m: Metres = None
    direction: Literal[-1, 0, 1] | None = None
    facing: Literal[-1, 1] | None = None


class Authority(Struct, frozen=True):
    """The driver has confirmed an authority to pass this stop, at the time `t`."""

    t: float
    kind: str
    name: str | None
    speed_kmh: Annotated[float, Meta(gt=0, le=600)]
    distance_m: Annotated[float, Meta(gt=0, le=1e9)]
    time_s: Annotated[float, Meta(gt=0, le=1e9)]


class Position(Reported, gc=False):
    """What supervision reads of a position frame. Any key may be missing."""

    t: Annotated[float, Meta(ge=-1e15, le=1e15)] | None = None
    utc: Annotated[float, Meta(ge=-1e15, le=1e15)] | None = None
    map: str | None = None
    mode: str | None = None
    speed_mps: Speed = None
    speed_max_mps: Speed = None
    accel_mps2: Annotated[float, Meta(ge=-1e4, le=1e4)] | None = None
    cab: Literal["a", "b"] | None = None
    reverser: int | str | None = None
    aspect: str | None = None
    occupancy: dict[str, str] | None = None
    alternatives: list[Reported] | None = None
    trip_id: str | int | None = None
    trip: Any = None
    override: Authority | None = None


def lacks_bounds(position: Position) -> bool:
    """Whether an estimate has to stand in for a bound. The daemon always gives them."""
    return position.speed_max_mps is None or (
        None in (position.along_m, position.along_min_m, position.along_max_m)
        and None in (position.coordinate_m, position.min_m, position.max_m)
    )


class Place(Struct, gc=False):
    """Where the antenna is, in metres along one track."""

    track: int
    along_m: float
    low_m: float
    high_m: float
    direction: int | None
    facing: int | None


class Placer:
    def __init__(self, railmap: RailMap) -> None:
        self._map = railmap
        self._numbers = {track.id: number for number, track in enumerate(railmap.tracks)}

    def places(self, position: Position) -> list[Place]:
        """The reported track and its rivals. None at all if any of them is not on the map."""
        places = self._place(position)
        for rival in position.alternatives or ():
            more = self._place(rival)
            places = places + more if places and more else []
        return places

    def _place(self, report: Reported) -> list[Place]:
        if report.along_m is not None and report.track in self._numbers:
            return [self._bounded(report, self._numbers[report.track], report.along_m)]
        return [self._bounded(report, track, along) for track, along in self._search(report)]

    def _search(self, report: Reported) -> list[tuple[int, float]]:
        """For a frame that names no track: each one of its line that it fits.

        Limits were placed by the coordinate. So where a frame from another source measures the
        rail differently from the map, its coordinate counts.
        """
        line = report.line if len(self._map.lines) > 1 else None
        along_m, coordinate_m = report.along_m, report.coordinate_m
        if along_m is not None:
            fitting = [
                (track, along_m)
                for track in self._map.tracks_of(line)
                if 0 <= along_m <= self._map.tracks[track].length_m
                and (
                    coordinate_m is None
                    or abs(self._map.coordinate(track, along_m) - coordinate_m) <= AGREE_M
                )
            ]
            if fitting:
                return fitting
        found = [] if coordinate_m is None else self._map.find(line, coordinate_m)
        if along_m is None:
            return found
        # In a jump's overlap, metres along tell the two places apart.
        return list(dict(sorted(found, key=lambda place: -abs(place[1] - along_m))).items())

    def _bounded(self, report: Reported, track: int, along_m: float) -> Place:
        if report.along_m is None or report.along_min_m is None or report.along_max_m is None:
            low_m = self._bound(report, track, along_m, report.min_m, -1)
            high_m = self._bound(report, track, along_m, report.max_m, 1)
        else:
            below_m, above_m = (
                report.along_min_m - report.along_m,
                report.along_max_m - report.along_m,
            )
            low_m = along_m + below_m if below_m < 0 else along_m
            high_m = along_m + above_m if above_m > 0 else along_m
        return Place(track, along_m, low_m, high_m, report.direction, report.facing)

    def _bound(
        self, report: Reported, track: int, along_m: float, bound_m: float | None, side: int
    ) -> float:
        """An end of the interval of coordinates, in metres along: the outermost, in an overlap."""
        if bound_m is None or report.coordinate_m is None or bound_m == report.coordinate_m:
            return along_m
        found = self._map.find(None, bound_m, self._map.tracks[track].id)
        reaches_m = [side * (along - along_m) for _, along in found]
        if not found or min(found)[1] <= 0 or max(found)[1] >= self._map.tracks[track].length_m:
            reaches_m.append(side * (bound_m - report.coordinate_m))
        return along_m + side * max(0.0, *reaches_m)
