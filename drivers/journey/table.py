"""A table of times, latitudes and longitudes."""

from collections.abc import Iterator
from pathlib import Path

from drivers.journey.logged_fix import LoggedFixes
from drivers.readings import Fix
from drivers.sentences import ESTIMATED
from drivers.tables import Column, Layout, stream_rows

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


def fixes(path: Path) -> Iterator[Fix]:
    logged = LoggedFixes(path)
    for line, (time_s, lat, lon, *more, label) in stream_rows(path, FIXES):
        if None in (time_s, lat, lon) or label == NO_FIX:
            logged.leave_out(line)
        else:
            values = dict(zip(MORE, more, strict=True))
            yield from logged.fix(line, time_s, lat, lon, values, QUALITIES.get(label))
    logged.account("has no row with a time, a latitude and a longitude.")
