"""Tables of speed limits: the permanent ones of a survey, and a trip's temporary ones."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, Struct, structs

from drivers.common.tables import Column, Layout, Numbering, Picket, Table, read_table
from drivers.errors import InputError
from maps.model import Along, Limit
from maps.periods import Period, read_period

# Importing it compiles kernels, and `chainage set` reads these tables with no map.
if TYPE_CHECKING:
    from maps.railmap import RailMap

log = logging.getLogger(__name__)

MAX_LIMIT_KMH = 600
# How the limits that OpenStreetMap gives at a node are named.
BUFFER_STOP, OVER_SWITCH = "buffer stop", "over switch"

Direction = Literal[-1, 0, 1]

LIMITS = Layout(
    "speed limits",
    (
        Column("from_m", "coordinate"),
        Column("to_m", "coordinate"),
        Column("limit_kmh", low=0, high=MAX_LIMIT_KMH),
        Column("name", "text", required=False),
        Column("direction", "text", required=False),
        Column("line", "text", required=False),
        Column("track", "text", required=False),
    ),
    may_be_empty=True,
)


def _when(name: str, synonyms: str) -> Column:
    return Column(name, "text", required=False, synonyms=tuple(synonyms.split(", ")))


def _ends(name: str, words: str, others: str) -> tuple[Column, ...]:
    """A date, with or without its time; a time of day beside it; and a date that is headed UTC."""

    def spelt(*forms: str) -> str:
        return ", ".join(form.format(word) for word in words.split(", ") for form in forms)

    dates = spelt("valid {}", "{} date", "date {}", "{} datetime", "{} date time", "effective {}")
    return (
        _when(f"valid_{name}", f"{dates}, {others}"),
        _when(f"{name}_time", spelt("{} time", "time {}")),
        _when(f"{name}_utc", spelt("{} utc", "valid {} utc", "{} time utc", "{} date utc")),
    )


TEMPORARY_LIMITS = replace(
    LIMITS,
    columns=(
        *(replace(it, takes_lowest=it.name == "limit_kmh") for it in LIMITS.columns),
        *_ends(
            "from",
            "from, start, begin",
            "starts, since, діє з, дата початку, действует с, дата начала, gültig ab, gültig von",
        ),
        *_ends(
            "to",
            "to, end, until",
            "ends, expires, expiry, діє до, дата закінчення, действует до, дата окончания, "
            "gültig bis",
        ),
        _when("time_zone", "timezone, tz, часовий пояс, часовой пояс, zeitzone"),
    ),
)

# "Up" and "down" are left out: on some railways "up" runs towards falling kilometres.
_SPELLINGS: dict[Direction, tuple[str, ...]] = {
    1: ("1", "+1", "1.0", "1,0", "+", "rising", "increasing", "forward"),
    -1: ("-1", "-1.0", "-1,0", "-", "falling", "decreasing", "backward", "reverse"),
    0: ("0", "0.0", "0,0", "", "both"),
}
_DIRECTIONS = {word: direction for direction, words in _SPELLINGS.items() for word in words}


class LimitRow(Struct, frozen=True, array_like=True):
    """Between two coordinates, in either order. With no line or track, it holds on all."""

    from_m: float
    to_m: float
    limit_kmh: Annotated[float, Meta(ge=0, le=MAX_LIMIT_KMH)]
    name: str | None = None
    direction: Direction = 0
    line: str | None = None
    track: str | None = None
    period: Period | None = None


def read_limits(
    path: Path, railmap: RailMap | None = None, numbering: Numbering | None = None
) -> tuple[LimitRow, ...]:
    """With a map, a row that is not on it is refused by its line in the file."""
    table = read_table(path, replace(TEMPORARY_LIMITS, numbering=numbering))
    rows = temporary_limit_rows(table)
    if railmap is not None:
        for place, row in enumerate(rows):
            try:
                place_limits(railmap, [row])
            except InputError as error:
                raise table.error(place, error.cause) from error
    return rows


def temporary_limit_rows(table: Table) -> tuple[LimitRow, ...]:
    return tuple(
        structs.replace(row, period=_period_in(table, place))
        for place, row in enumerate(limit_rows(table))
    )


def limit_rows(table: Table) -> tuple[LimitRow, ...]:
    return tuple(
        LimitRow(*_covering(from_m, to_m), limit_kmh, name, direction_in(table, place), line, track)
        for place, (_, (from_m, to_m, limit_kmh, name, _, line, track, *_)) in enumerate(
            table.rows()
        )
    )


def _covering(from_m: float, to_m: float) -> tuple[float, float]:
    """A limit covers the whole of a picket that it names."""
    far_m = max(end + Picket.LENGTH_M * isinstance(end, Picket) for end in (from_m, to_m))
    return (float(from_m), far_m) if from_m <= to_m else (far_m, float(to_m))


def _period_in(table: Table, place: int) -> Period | None:
    """A period that cannot be told is no reason to refuse its limit, which then always holds."""

    def moment(end: str) -> str:
        if utc := table[f"{end}_utc"][place]:
            return utc if utc.upper().endswith(("Z", "UTC", "+00:00")) else f"{utc} UTC"
        return " ".join(filter(None, (table[f"valid_{end}"][place], table[f"{end}_time"][place])))

    start, end = moment("from"), moment("to")
    if not start and not end:
        return None
    try:
        period = read_period(start, end, table["time_zone"][place])
    except ValueError as error:
        log.warning("%s", table.error(place, f"{error}. Until then the limit always holds."))
        return Period(unclear=True)
    if period.from_utc and period.to_utc and period.to_utc <= period.from_utc:
        raise table.error(place, f"the limit ends at {end!r}, which is not after its start.")
    return period


def direction_in(table: Table, place: int) -> Direction:
    """The `direction` cell of a row."""
    text = table["direction"][place] or ""
    direction = _DIRECTIONS.get(text.lower().replace("−", "-"))
    if direction is None:
        raise table.error(
            place,
            f"direction is {text!r}. Write 1 for trains towards rising coordinates, "
            "-1 for the others, or nothing for both.",
        )
    return direction


def place_limits(railmap: RailMap, rows: Iterable[LimitRow]) -> dict[int, list[Limit]]:
    """The limits of each track. A row that meets no track is refused, since it would guard none."""
    placed: dict[int, list[Limit]] = {}
    for row in rows:
        stretches = railmap.stretches(row.line, row.from_m, row.to_m, row.track)
        if not stretches:
            why = why_not_on_map(railmap, row.line, row.track)
            raise InputError(f"the limit from {row.from_m:.0f} to {row.to_m:.0f} m {why}")
        for track, from_m, to_m in stretches:
            limit = Limit(Along(from_m), Along(to_m), row.limit_kmh, row.name, row.direction)
            placed.setdefault(track, []).append(limit)
    return placed


def why_not_on_map(railmap: RailMap, line: str | None, track: str | None) -> str:
    """The end of a message about a row that meets no track."""
    if not railmap.tracks_of(line):
        return f"names line {line!r}. The map has {listed(railmap.lines)}."
    numbers = railmap.tracks_of(line, track)
    if not numbers:
        tracks = [railmap.tracks[number].id for number in railmap.tracks_of(line)]
        return f"names track {track!r}. The map has {listed(tracks)}."
    ranges = [railmap.coordinate_range(n, 0.0, railmap.tracks[n].length_m) for n in numbers]
    low_m, high_m = min(low for low, _ in ranges), max(high for _, high in ranges)
    return f"is not on the map, which runs from {low_m:.0f} to {high_m:.0f} m there."


def listed(names: Iterable[str], most: int = 8) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")
