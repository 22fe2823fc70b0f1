"""A table of times, latitudes and longitudes."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from msgspec import structs

from drivers.common.tables import Column, Layout, stream_rows
from drivers.errors import InputError
from drivers.journey import logger_table
from drivers.journey.logged_fix import LoggedFixes
from drivers.journey.self_timed import with_times
from drivers.journey.source import Arrivals
from drivers.readings import Fix, Reading
from drivers.rig import SignalMap
from drivers.sentences import ESTIMATED

FIXES = Layout(
    "fixes",
    (
        Column("time", "time", blank=True),
        Column("lat", "latitude", blank=True),
        Column("lon", "longitude", blank=True),
        Column("speed_mps", required=False),
        Column("heading", required=False),
        Column("hdop", required=False),
        Column("altitude_m", required=False),
        Column("position_type", "text", required=False),
    ),
)
MORE = ("speed_mps", "course_deg", "hdop", "altitude_m")

# Of NovAtel's position types. Its RTK labels are not passed on: real logs have them on
# positions that are 300 m out.
NO_FIX = "NONE"
QUALITIES = {"PROPAGATED": ESTIMATED}
# These rows show whether fixes are held. With no fix among the second, `t` counts from the top.
HEAD_ROWS, MOST_BEFORE_FIX = 20_000, 200_000


def layout_for(signal_map: SignalMap, alone: bool) -> Layout:
    return logger_table.layout_with(FIXES, logger_table.columns_of(signal_map), alone)


def arrivals(
    path: Path, signal_map: SignalMap, alone: bool, heard: set[str]
) -> tuple[float | None, Arrivals]:
    """For a logger's table, also its own time at t = 0, which is that of its first fix."""
    signals = logger_table.columns_of(signal_map)
    rows = stream_rows(path, layout_for(signal_map, alone))
    head = list(islice(rows, HEAD_ROWS))
    rows = chain(head, rows)
    if not (signals or logger_table.holds_fixes(head)):
        return None, ((fix.t, fix) for fix in with_times(_fixes(path, rows)))
    timed = logger_table.arrivals(path, rows, signals, len(FIXES.columns), _fix_of, heard)
    first: list[tuple[float, Reading | None]] = []
    for arrival in islice(timed, MOST_BEFORE_FIX):
        first.append(arrival)
        if isinstance(arrival[1], Fix):
            break
    if not any(reading for _, reading in first):
        raise InputError("has no row with a time and a fix or a signal.", path)
    zero_s = first[-1 if isinstance(first[-1][1], Fix) else 0][0]
    return zero_s, (
        (since_s := round(t - zero_s, 6), reading and structs.replace(reading, t=since_s))
        for t, reading in chain(first, timed)
    )


def _fixes(path: Path, rows: Iterator[logger_table.Row]) -> Iterator[Fix]:
    logged = LoggedFixes(path)
    for line, cells in logged.without_strays(rows, lambda cells: cells[0]):
        yield from _fix_of(logged, line, *cells)
    logged.account("has no row with a time, a latitude and a longitude.")


def _fix_of(logged: LoggedFixes, line: int, *cells: Any) -> list[Fix]:
    time_s, lat, lon, *more, label = cells
    if None in (time_s, lat, lon) or label == NO_FIX:
        logged.leave_out(line)
        return []
    values = dict(zip(MORE, more, strict=True))
    return logged.fix(line, time_s, lat, lon, values, QUALITIES.get(label))
