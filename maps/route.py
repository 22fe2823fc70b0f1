"""A trip's route: rows of `line,from_m,to_m` in running order, and the rail that they mean.

People write the place of a junction roughly, leave out the crossover between two lines, and
seldom name the track. So the rows give places to pass, and the map's links give the way.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

from msgspec import Struct

from drivers.common.tables import Column, Layout, Table, read_table
from drivers.errors import InputError
from maps.ahead.pieces import Heading, Network
from maps.limits import why_not_on_map

# Importing it compiles kernels, and `chainage set` reads a route with no map.
if TYPE_CHECKING:
    from maps.railmap import RailMap

# How far from the switch a row may end or begin. A switch is known by its picket.
JUNCTION_SLACK_M = 150.0
# The longest connecting track that the rows need not name.
UNNAMED_M = 2000.0
# So that the route keeps to the line that the row names, wherever it can.
UNNAMED_COST = 10.0
# So that it keeps to one track, and does not cross over to the inside of every curve.
CHANGE_COST_M = 1000.0
# Where the map has no link, two rows must meet as closely as this on the ground.
UNLINKED_M = 100.0
METRES_A_DEGREE = 111_200.0

ROUTE = Layout(
    "routes",
    (
        Column("line", "text", required=False),
        Column("from_m", "coordinate"),
        Column("to_m", "coordinate"),
        Column("track", "text", required=False),
    ),
)


class RouteRow(Struct, frozen=True, array_like=True):
    """In coordinates. The line may be None on a map of one line."""

    line: str | None
    from_m: float
    to_m: float
    track: str | None = None


class Leg(NamedTuple):
    """A track's number, and metres along it in running order. It has a length."""

    track: int
    from_m: float
    to_m: float

    @property
    def direction(self) -> int:
        return 1 if self.to_m > self.from_m else -1


class RouteError(InputError):
    def __init__(self, place: int, cause: str) -> None:
        super().__init__(f"row {place + 1} of the route {cause}")
        self.place = place


class _Way(NamedTuple):
    cost: float
    leg: Leg | None
    before: _Way | None


# The best way found to each of some places.
Ways = dict[Heading, _Way]


_networks: WeakKeyDictionary[RailMap, Network] = WeakKeyDictionary()


def network_of(railmap: RailMap) -> Network:
    """Made once for each map."""
    if railmap not in _networks:
        _networks[railmap] = Network(railmap.tracks)
    return _networks[railmap]


def read_route(path: Path, railmap: RailMap | None = None) -> tuple[RouteRow, ...]:
    """With a map, a row that cannot be followed on it is refused by its line in the file."""
    table = read_table(path, ROUTE)
    rows = route_rows(table)
    if railmap is not None:
        try:
            resolve_route(railmap, rows)
        except RouteError as error:
            raise table.error(error.place, error.cause) from error
    return rows


def route_rows(table: Table) -> tuple[RouteRow, ...]:
    return tuple(RouteRow(*values) for _, values in table.rows())


def resolve_route(railmap: RailMap, rows: Sequence[RouteRow]) -> list[Leg]:
    """The plainest way through the rows. Where the train turns back, a new leg begins."""
    ways: Ways = {}
    for place, row in enumerate(rows):
        _check(railmap, place, row)
        if place == 0:
            ways = dict.fromkeys(_places(railmap, row, 0), _Way(0.0, None, None))
        elif not (ways := _change_rows(railmap, ways, rows[place - 1], row)):
            raise RouteError(place, "does not begin where the row before it ends. Add the gap.")
        slack_m = 0 if place == len(rows) - 1 else JUNCTION_SLACK_M
        if not (ways := _follow(railmap, ways, [row], _places(railmap, row, slack_m, at_end=True))):
            raise RouteError(place, "cannot be run: no rail on the map joins its two ends.")
    return _legs(min(ways.values(), key=lambda way: way.cost, default=None))


def _check(railmap: RailMap, place: int, row: RouteRow) -> None:
    if row.from_m == row.to_m:
        raise RouteError(place, "has no length: from_m and to_m are the same.")
    if row.line is None and row.track is None and len(railmap.lines) > 1:
        raise RouteError(place, "names no line, and the map has several. Add a column `line`.")
    if not railmap.stretches(row.line, row.from_m, row.to_m, row.track):
        raise RouteError(place, why_not_on_map(railmap, row.line, row.track))


def _places(railmap: RailMap, row: RouteRow, slack_m: float, at_end: bool = False) -> list[Heading]:
    """Where a row begins or ends on each of its tracks, moved `slack_m` into the row."""
    direction = 1 if row.to_m > row.from_m else -1
    inwards = -direction if at_end else direction
    stretches = railmap.stretches(row.line, row.from_m, row.to_m, row.track)
    ends = [
        (inwards * railmap.coordinate(track, along), track, along)
        for track, low_m, high_m in stretches
        for along in (low_m, high_m)
    ]
    # A row may reach beyond the map, or begin in a jump's gap.
    ranges = [railmap.coordinate_range(*stretch) for stretch in stretches]
    first_m, last_m = sorted(inwards * end_m for end_m in (row.from_m, row.to_m))
    met_m = [min(max(inwards * at_m, first_m), last_m) for both in ranges for at_m in both]
    outermost_m, innermost_m = min(met_m), max(met_m)
    coordinate_m = inwards * (outermost_m + min(slack_m, (innermost_m - outermost_m) / 3))
    found = railmap.find(row.line, coordinate_m, row.track)
    found = found or [min(ends, key=lambda end: abs(inwards * end[0] - coordinate_m))[1:]]
    return [Heading(track, along, direction) for track, along in found]


def _change_rows(railmap: RailMap, ways: Ways, last: RouteRow, row: RouteRow) -> Ways:
    """From near the end of one row to near the start of the next."""
    goals = _places(railmap, row, JUNCTION_SLACK_M)
    if linked := _follow(railmap, ways, [last, row], goals, UNNAMED_M + 2 * JUNCTION_SLACK_M):
        return linked
    # The train turns back here, or the map lacks the link.
    ends = _follow(railmap, ways, [last], _places(railmap, last, 0, at_end=True))
    starts: Ways = {}
    for start in _places(railmap, row, 0):
        for end, way in ends.items():
            gap_m = apart_m(railmap, end[:2], start[:2])
            cost = way.cost + UNNAMED_COST * gap_m
            if gap_m <= UNLINKED_M and (start not in starts or cost < starts[start].cost):
                starts[start] = way._replace(cost=cost)
    return _follow(railmap, starts, [row], goals)


def _follow(
    railmap: RailMap,
    ways: Ways,
    rows: Sequence[RouteRow],
    goals: Sequence[Heading],
    most_m: float = math.inf,
) -> Ways:
    """Dijkstra's search, from the ends of `ways` through the links to each of `goals`."""
    named = {track for row in rows for track in railmap.tracks_of(row.line, row.track)}
    order = count()
    # After the cost come the metres run in this search, and those run since a named track.
    waiting = sorted((way.cost, next(order), 0.0, 0.0, at, way) for at, way in ways.items())
    entered: set[Heading] = set()
    found: Ways = {}
    while waiting:
        _, _, gone_m, strayed_m, at, way = heappop(waiting)
        if at in entered:
            continue
        entered.add(at)
        if at in goals:
            found[at] = way
        for leave_m, onto in _exits(network_of(railmap), at, goals):
            run_m = abs(leave_m - at.along_m)
            stray_m = 0.0 if at.track in named else strayed_m + run_m
            cost = run_m if at.track in named else UNNAMED_COST * run_m
            cost += CHANGE_COST_M * (onto.track != at.track)
            if stray_m <= UNNAMED_M and gone_m + run_m <= most_m:
                longer = _Way(way.cost + cost, Leg(at.track, at.along_m, leave_m), way)
                heappush(waiting, (longer.cost, next(order), gone_m + run_m, stray_m, onto, longer))
        if len(found) == len(goals):
            break
    return found


def _exits(network: Network, at: Heading, goals: Sequence[Heading]) -> list[tuple[float, Heading]]:
    """Each link or goal ahead on a track: where it lies, and the place that it leads to."""
    return [*network.exits(at)] + [
        (goal.along_m, goal)
        for goal in goals
        if goal[::2] == at[::2] and at.direction * (goal.along_m - at.along_m) >= 0
    ]


def apart_m(railmap: RailMap, one: tuple[int, float], other: tuple[int, float]) -> float:
    """Between two places, each a track and metres along it, as the crow flies."""
    return ground_m(*railmap.point(*one), *railmap.point(*other))


def ground_m(lat: float, lon: float, other_lat: float, other_lon: float) -> float:
    """Between two points that are near each other, to half a percent."""
    east = math.remainder(other_lon - lon, 360) * math.cos(math.radians(lat))
    return METRES_A_DEGREE * math.hypot(other_lat - lat, east)


def _legs(way: _Way | None) -> list[Leg]:
    legs: list[Leg] = []
    while way is not None:
        if (leg := way.leg) is not None and leg.from_m != leg.to_m:
            if legs and (leg.track, leg.to_m, leg.direction) == (*legs[-1][:2], legs[-1].direction):
                leg = leg._replace(to_m=legs.pop().to_m)
            legs.append(leg)
        way = way.before
    return legs[::-1]
