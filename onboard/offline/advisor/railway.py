"""The `--track` file, of whichever format, and the line of a run over it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from drivers.errors import InputError
from maps.file import MAGIC, load_map
from maps.limits import LimitRow, read_limits
from maps.model import TrainClass
from maps.railmap import RailMap
from maps.route import Leg, RouteRow, read_route, resolve_route
from onboard.advisor.layout import KMH
from onboard.advisor.line import Line, SpeedLimit
from onboard.advisor.map_line import line_on_map
from onboard.offline.advisor.track_files import read_track_file


class Railway:
    def __init__(
        self,
        track: Path,
        route: Path | None = None,
        limits: Path | None = None,
        train_class: TrainClass | None = None,
    ) -> None:
        self.path, self._class = track, train_class
        self.railmap: RailMap | None = None
        with track.open("rb") as file:
            if file.read(len(MAGIC)) == MAGIC:
                self.railmap = load_map(track)
        if route and not self.railmap:
            raise InputError("is not a map, so it takes no --route.", track)
        self.route: Sequence[RouteRow] | None = read_route(route, self.railmap) if route else None
        self._limits_path = limits
        self._limits = read_limits(limits, self.railmap) if limits else ()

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
        if self.railmap is None:
            line = read_track_file(self.path)
            added = (self._placed(limit, line) for limit in self._limits)
            return replace(line, limits=(*line.limits, *added))
        tracks = self.railmap.tracks
        if self.route:
            legs = resolve_route(self.railmap, self.route)
        elif len(tracks) == 1:
            legs = [Leg(0, 0.0, tracks[0].length_m)]
        elif len(self.railmap.lines) == 1 and from_m is not None and to_m is not None:
            legs = resolve_route(self.railmap, [RouteRow(None, from_m, to_m)])
        else:
            raise InputError(
                f"has {len(tracks)} tracks. Say which way the train goes with --route.", self.path
            )
        return line_on_map(self.railmap, legs, self._limits, self.path.stem, self._class)

    def _placed(self, limit: LimitRow, line: Line) -> SpeedLimit:
        low_m, high_m = sorted(end - line.positions_m[0] for end in (limit.from_m, limit.to_m))
        if high_m < 0 or low_m > line.length_m:
            raise InputError(
                f"the limit from {limit.from_m:g} to {limit.to_m:g} m is not on the track.",
                self._limits_path,
            )
        return SpeedLimit(low_m, high_m, limit.limit_kmh * KMH, limit.direction)
