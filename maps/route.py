"""A trip's route: rows of `line,from_m,to_m` in running order, and the rail that they mean.

People write the place of a junction roughly, leave out the crossover between two lines, and
seldom name the track. So the rows give places to pass, and the map's links give the way.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from msgspec import Struct

from drivers.common.tables import Column, Layout, Table, read_table
from drivers.errors import InputError
from maps.ahead.pieces import Heading, Network
from maps.ahead.pieces import Leg as Leg
from maps.ahead.search import Arrival, cheapest, metres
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


class RouteError(InputError):
    def __init__(self, place: int, cause: str) -> None:
        super().__init__(f"row {place + 1} of the route {cause}")
        self.place = place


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
    ways: list[Arrival] = []
    for place, row in enumerate(rows):
        _check(railmap, place, row)
        if place == 0:
            ways = [Arrival(0.0, start) for start in _places(railmap, row, 0)]
        elif not (ways := _change_rows(railmap, ways, rows[place - 1], row)):
            raise RouteError(place, "does not begin where the row before it ends. Add the gap.")
        slack_m = 0 if place == len(rows) - 1 else JUNCTION_SLACK_M
        if not (ways := _follow(railmap, ways, [row], _places(railmap, row, slack_m, at_end=True))):
            raise RouteError(place, "cannot be run: no rail on the map joins its two ends.")
    return ways[0].legs() if ways else []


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


def _change_rows(
    railmap: RailMap, ways: list[Arrival], last: RouteRow, row: RouteRow
) -> list[Arrival]:
    """From near the end of one row to near the start of the next."""
    goals = _places(railmap, row, JUNCTION_SLACK_M)
    if linked := _follow(railmap, ways, [last, row], goals, UNNAMED_M + 2 * JUNCTION_SLACK_M):
        return linked
    # The train turns back here, or the map lacks the link.
    ends = _follow(railmap, ways, [last], _places(railmap, last, 0, at_end=True))
    starts = [
        end.moved(start, UNNAMED_COST * gap_m)
        for start in _places(railmap, row, 0)
        for end in ends
        if (gap_m := apart_m(railmap, end.at[:2], start[:2])) <= UNLINKED_M
    ]
    return _follow(railmap, starts, [row], goals)


def _follow(
    railmap: RailMap,
    starts: list[Arrival],
    rows: Sequence[RouteRow],
    goals: Sequence[Heading],
    most_m: float = math.inf,
) -> list[Arrival]:
    """The ways to the goals that keep to the rows' tracks, and are no longer than `most_m`."""
    named = {track for row in rows for track in railmap.tracks_of(row.line, row.track)}
    firsts = set(map(id, starts))

    def price(arrival: Arrival, to_m: float) -> float:
        gone_m, strayed_m, is_astray = 0.0, 0.0, True
        for step, left_m in chain([(arrival, to_m)], arrival.steps_back()):
            is_astray &= step.at.track not in named
            gone_m += metres(step, left_m)
            strayed_m += metres(step, left_m) * is_astray
            if id(step) in firsts or (not is_astray and most_m == math.inf):
                break
        if strayed_m > UNNAMED_M or gone_m > most_m:
            return math.inf
        return metres(arrival, to_m) * (1 if arrival.at.track in named else UNNAMED_COST)

    return list(cheapest(network_of(railmap), starts, goals, price, CHANGE_COST_M))


def apart_m(railmap: RailMap, one: tuple[int, float], other: tuple[int, float]) -> float:
    """Between two places, each a track and metres along it, as the crow flies."""
    return ground_m(*railmap.point(*one), *railmap.point(*other))


def ground_m(lat: float, lon: float, other_lat: float, other_lon: float) -> float:
    """Between two points that are near each other, to half a percent."""
    east = math.remainder(other_lon - lon, 360) * math.cos(math.radians(lat))
    return METRES_A_DEGREE * math.hypot(other_lat - lat, east)
