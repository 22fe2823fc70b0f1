"""A route's legs as the table that the other commands read, and in words."""

import csv
from collections.abc import Sequence
from pathlib import Path

from drivers.common.output import as_spreadsheet_text
from maps.ahead.itinerary import Itinerary
from maps.railmap import RailMap
from maps.route import Leg, RouteRow

# A leg that is shorter only passes from one link to the next, and has no length in a row.
SHORTEST_M = 0.05
# Read back from its rows, a route may stop this short of the station at either end.
ROUNDING_M = 0.1


def route_rows(railmap: RailMap, legs: Sequence[Leg]) -> list[RouteRow]:
    """A row for each track, and another beyond each jump, where a coordinate may repeat."""
    return [
        RouteRow(line, round(float(labels[0]), 2), round(float(labels[-1]), 2), track.id)
        for leg in legs
        for track in [railmap.tracks[leg.track]]
        for line, _, labels in Itinerary(railmap, [leg]).labels()
        if abs(labels[-1] - labels[0]) >= SHORTEST_M
    ]


def write_route(rows: Sequence[RouteRow], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["line", "from_m", "to_m", "track"])
        for row in rows:
            line, track = (as_spreadsheet_text(name or "") for name in (row.line, row.track))
            writer.writerow([line, f"{row.from_m:z.2f}", f"{row.to_m:z.2f}", track])


def describe(railmap: RailMap, legs: Sequence[Leg]) -> str:
    way = Itinerary(railmap, legs)
    tracks = f"{len(legs)} track{'s' * (len(legs) > 1)}"
    lines = [f"{way.length_m / 1000:.2f} km over {tracks}{', turning back' * way.turns_back()}"]
    first, last = legs[0], legs[-1]
    widened = [first._replace(from_m=first.from_m - first.direction * ROUNDING_M), *legs[1:]]
    widened[-1] = widened[-1]._replace(to_m=last.to_m + last.direction * ROUNDING_M)
    stations = Itinerary(railmap, widened).stations()
    return "\n".join(lines + [f"{x_m / 1000:9.2f} km  {name}" for x_m, name in stations])
