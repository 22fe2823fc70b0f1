"""The `--track` file, of whichever format, and the line of a run over it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from drivers.common.tables import Numbering
from drivers.common.units import MPS_PER_KMH
from drivers.errors import InputError
from maps.file import MAGIC, load_map
from maps.limits import LimitRow, read_limits
from maps.model import TrainClass
from maps.railmap import RailMap
from maps.route import Leg, RouteRow, read_route, resolve_route
from onboard.advisor.line import Line, SpeedLimit
from onboard.advisor.map_line import line_on_map
from onboard.advisor.track_files import read_track_file


def open_railway(
    track: Path,
    route: Path | None = None,
    limits: Path | None = None,
    numbering: Numbering | None = None,
    path_name: str | None = None,
    train_class: TrainClass | None = None,
) -> "Railway":
    with track.open("rb") as file:
        is_map = file.read(len(MAGIC)) == MAGIC
    if route and not is_map:
        raise InputError("is not a map, so it takes no --route.", track)
    if is_map and path_name is not None:
        raise InputError("is a map, so it takes no --path. Give a --route.", track)
    railmap = load_map(track) if is_map else None
    return Railway(
        track,
        railmap or read_track_file(track, path_name),
        read_route(route, railmap) if route else None,
        read_limits(limits, railmap, numbering) if limits else (),
        limits,
        train_class,
    )


@dataclass(frozen=True)
class Railway:
    """`limits` are the temporary ones. The paths name their files in errors."""

    path: Path
    track: RailMap | Line
    route: Sequence[RouteRow] | None = None
    limits: Sequence[LimitRow] = ()
    limits_path: Path | None = None
    train_class: TrainClass | None = None

    @property
    def railmap(self) -> RailMap | None:
        return self.track if isinstance(self.track, RailMap) else None

    def line(self, from_m: float | None = None, to_m: float | None = None) -> Line:
        """From one position to another. An end that is not given is the track's or the route's."""
        whole = self._whole_line(from_m, to_m)
        start_m = 0.0 if from_m is None else whole.distance(from_m, "the start at")
        end_m = whole.length_m if to_m is None else whole.distance(to_m, "the end at")
        if start_m == end_m and (from_m is None) != (to_m is None):
            # One end is named, and it is the far one: the run is the other way.
            start_m, end_m = whole.length_m, 0.0
        if self.route and end_m < start_m:
            raise InputError("the run goes against --route. Write the route in running order.")
        return whole.between(start_m, end_m)

    def _whole_line(self, from_m: float | None, to_m: float | None) -> Line:
        if isinstance(self.track, Line):
            added = (self._placed(limit, self.track) for limit in self.limits)
            return replace(self.track, limits=(*self.track.limits, *added))
        railmap, tracks = self.track, self.track.tracks
        if self.route:
            legs = resolve_route(railmap, self.route)
        elif len(tracks) == 1:
            legs = [Leg(0, 0.0, tracks[0].length_m)]
        elif len(railmap.lines) == 1 and from_m is not None and to_m is not None:
            legs = resolve_route(railmap, [RouteRow(None, from_m, to_m)])
        else:
            raise InputError(
                f"has {len(tracks)} tracks. Say which way the train goes with --route.", self.path
            )
        return line_on_map(railmap, legs, self.limits, self.path.stem, self.train_class)

    def _placed(self, limit: LimitRow, line: Line) -> SpeedLimit:
        low_m, high_m = sorted(end - line.positions_m[0] for end in (limit.from_m, limit.to_m))
        if high_m < 0 or low_m > line.length_m:
            raise InputError(
                f"the limit from {limit.from_m:g} to {limit.to_m:g} m is not on the track.",
                self.limits_path,
            )
        return SpeedLimit(
            low_m, high_m, limit.limit_kmh * MPS_PER_KMH, limit.direction, temporary=True
        )
