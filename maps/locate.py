"""A table of points, with each one's place on the line."""

import csv
import logging
import re
from pathlib import Path
from typing import NamedTuple, TextIO

from drivers.common.output import as_spreadsheet_text
from drivers.common.tables import Column, Layout, read_table
from drivers.errors import located
from maps.outline import chosen_tracks
from maps.railmap import RailMap

log = logging.getLogger(__name__)

POINTS = Layout(
    "points",
    (Column("lat", "latitude", blank=True), Column("lon", "longitude", blank=True)),
    copies_other_columns=True,
)
ADDED = ("coordinate_m", "offset_m", "line", "track", "along_m")

# The near search settles most points quickly. Further aside than the last, a point is off the map.
SEARCH_RADII_M = (30.0, 500.0)
# An end post, or a point beside it, may lie this far beyond the fitted end of its track.
BEYOND_END_M = 10.0

NUMBER = re.compile(r"[-+][\d.,]+(?:[eE][-+]?\d+)?")


class Location(NamedTuple):
    track: int
    along_m: float
    coordinate_m: float
    offset_m: float


def locate(railmap: RailMap, lat: float, lon: float, line: str | None = None) -> Location | None:
    """The place of a point on the nearest track, or None if it is beside none."""
    for radius_m in SEARCH_RADII_M:
        for number, along, offset in railmap.nearby(lat, lon, radius_m):
            track = railmap.tracks[number]
            if (
                line in (None, track.line)
                and -BEYOND_END_M <= along <= track.length_m + BEYOND_END_M
            ):
                return Location(number, along, railmap.coordinate(number, along), offset)
    return None


def write_located(points: Path, railmap: RailMap, line: str | None, out: TextIO) -> None:
    """A column of the input that has the name of an added one is kept as `input_NAME`."""
    chosen_tracks(railmap, line)
    table = read_table(points, POINTS)
    writer = csv.writer(out, lineterminator="\n")
    header = [f"input_{name}" if name.strip().lower() in ADDED else name for name in table.header]
    writer.writerow([*map(_as_text, header), *ADDED])
    missed = []
    for cells, (row, (lat, lon)) in zip(table.cells, table.rows(), strict=True):
        found = None if lat is None or lon is None else locate(railmap, lat, lon, line)
        if found is None:
            missed.append(row)
        writer.writerow([*map(_as_text, cells), *_cells(railmap, found)])
    if missed:
        cause = f"this point is not on the map ({len(missed)} of {len(table)} are not)."
        log.warning(located(f"{cause} Its coordinate is left empty.", table.source, missed[0]))


def _cells(railmap: RailMap, found: Location | None) -> list[str]:
    if found is None:
        return [""] * len(ADDED)
    track = railmap.tracks[found.track]
    return [
        f"{found.coordinate_m:z.3f}",
        f"{found.offset_m:z.3f}",
        _as_text(track.line),
        _as_text(track.id),
        f"{found.along_m:z.3f}",
    ]


def _as_text(cell: str) -> str:
    return cell if NUMBER.fullmatch(cell) else as_spreadsheet_text(cell)
