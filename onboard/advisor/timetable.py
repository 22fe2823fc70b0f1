"""A timetable: the stops and the passing places of a trip in running order, with their times."""

import logging
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from drivers.common.tables import DATED_S, Column, Layout, Numbering, Table, read_table
from drivers.errors import InputError
from onboard.advisor.course import Halt, Pass
from onboard.advisor.line import SHORTEST_RUN_M, Line

log = logging.getLogger(__name__)

DAY_S = 86_400
# With no departure, a first time that is this late and this slow is a time of day.
LONGEST_LEG_S, SLOWEST_MPS = 3600, 3.0

_ZONE = re.compile(r":\d\d(?:[.,]\d+)?\s*(?:z|utc|gmt|[+-]\d)", re.I)
# 8.04 and 0804 are times of day. As seconds, the first would be no journey.
_DOTTED, _PACKED = (
    re.compile(r"([01]?\d|2[0-3])(?:[.,]([0-5]\d?))?"),
    re.compile(r"(\d\d)([0-5]\d)"),
)

# How a heading is built round its word: in English, Ukrainian, Russian and German.
_FORMS = (
    (("", "time", "time of", "scheduled", "planned", "booked"), ("", "time", "hh mm", "hh mm ss")),
    (("", "час"), ("", "за графіком", "за розкладом", "год хв")),
    (("", "время"), ("", "по графику", "по расписанию", "ч мин", "чч мм", "чч мм сс")),
    (("", "soll", "planmäßige"), ("", "zeit", "szeit")),
)
_DWELL_WORDS = (
    *("dwell time", "stop time", "stop duration", "stopping time", "wait", "waiting time"),
    *("стоянка", "время стоянки", "час стоянки", "тривалість стоянки"),
    *("haltezeit", "haltedauer", "aufenthalt", "aufenthaltszeit"),
)
_NAME_WORDS = (
    *("station", "station name", "location", "bahnhof", "betriebsstelle"),
    *("станція", "роздільний пункт", "станция", "раздельный пункт"),
)


def _time_column(name: str, *languages: str) -> Column:
    spellings = (
        " ".join(parts)
        for words, (before, after) in zip(languages, _FORMS, strict=True)
        for parts in product(before, words.split(), after)
    )
    return Column(name, "time", required=False, synonyms=tuple(spellings))


_DWELL = Column(
    "dwell_s", required=False, low=0, high=DAY_S, synonyms=_DWELL_WORDS, needs_unit=True
)
TIMETABLE = Layout(
    "timetable rows",
    (
        Column("position_m", "coordinate", synonyms=("coordinate", "stop", "km", "координата", "")),
        _time_column(
            "arrival",
            "arrival arr arrive arrives eta",
            "прибуття приб",
            "прибытие прибытия приб",
            "ankunft an",
        ),
        _time_column(
            "departure",
            "departure dep depart departs etd",
            "відправлення відпр",
            "отправление отправления отпр",
            "abfahrt ab",
        ),
        _time_column(
            "pass",
            "pass passing passes",
            "прослідування проходження",
            "проследование проследования проход прохода",
            "durchfahrt",
        ),
        _DWELL,
        Column("name", "text", required=False, synonyms=_NAME_WORDS),
    ),
)
TIMES = ("departure", "pass", "arrival")


@dataclass(frozen=True)
class Clock:
    """The departure as a time of day, in UTC or else in the railway's local time."""

    departure_s: float
    is_utc: bool = False


@dataclass(frozen=True)
class Timetable:
    """`origin_s` is the departure, as the table's own times count."""

    table: Table
    origin_s: float
    clock: Clock | None

    @property
    def ends_m(self) -> tuple[float, float]:
        return float(self.table["position_m"][0]), float(self.table["position_m"][-1])

    @property
    def names(self) -> tuple[str | None, str | None]:
        return self.table["name"][0], self.table["name"][-1]

    @property
    def time_s(self) -> float | None:
        last = len(self.table) - 1
        return self._since_departure("arrival", last) or self._since_departure("pass", last)

    def calls(self, line: Line) -> tuple[tuple[Halt, ...], tuple[Pass, ...]]:
        """The rows between the first and the last, on the line from the one to the other."""
        halts: list[Halt] = []
        passes: list[Pass] = []
        last_m = left_s = 0.0
        for row in range(1, len(self.table)):
            halt = self._halt(row, line)
            if halt.distance_m < last_m + SHORTEST_RUN_M:
                raise self.table.error(row, "this stop is not beyond the one before it.")
            if halt.arrival_s is not None and halt.arrival_s <= left_s:
                raise self.table.error(row, "the train arrives before it has left the last stop.")
            self._check_counts_from_departure(row, halt, left_s)
            last_m, left_s = halt.distance_m, (halt.arrival_s or left_s) + halt.dwell_s
            if row == len(self.table) - 1:
                break
            if halt.arrival_s is not None and self.table["pass"][row] is not None:
                passes.append(Pass(halt.distance_m, halt.arrival_s, halt.name))
                continue
            if self.table["departure"][row] is not None and not self._says_it_stops(row):
                cause = "a departure alone is taken as a stop. Put a passing time in a column pass."
                log.warning("%s", self.table.error(row, cause))
            halts.append(halt)
        return tuple(halts), tuple(passes)

    def _says_it_stops(self, row: int) -> bool:
        return any(self.table[column][row] is not None for column in ("arrival", "dwell_s"))

    def _check_counts_from_departure(self, row: int, halt: Halt, left_s: float) -> None:
        is_first = left_s == 0 and self.clock is None
        is_written_so = any(":" in self.table.written(column, row) for column in TIMES)
        longest_s = max(LONGEST_LEG_S, halt.distance_m / SLOWEST_MPS)
        if is_first and is_written_so and (halt.arrival_s or 0.0) > longest_s:
            raise self.table.error(0, "times of day need a departure in this row, or --depart.")

    def _halt(self, row: int, line: Line) -> Halt:
        try:
            distance_m = line.distance(self.table["position_m"][row], "the stop at")
        except InputError as error:
            raise self.table.error(row, error.cause) from error
        departure_s, passing_s, arrival_s = (self._since_departure(key, row) for key in TIMES)
        dwell_s = self.table["dwell_s"][row]
        if passing_s is not None:
            if dwell_s or {arrival_s, departure_s} - {None, passing_s}:
                raise self.table.error(
                    row, "a train that passes has no arrival, departure or dwell."
                )
            arrival_s = passing_s
        elif departure_s is not None and arrival_s is None:
            arrival_s = departure_s - (dwell_s or 0.0)
        elif departure_s is not None and arrival_s is not None:
            if departure_s < arrival_s:
                raise self.table.error(row, "the departure is before the arrival.")
            if dwell_s is not None and abs(departure_s - arrival_s - dwell_s) > 0.5:
                raise self.table.error(row, "dwell_s is not the time from arrival to departure.")
            dwell_s = departure_s - arrival_s
        return Halt(distance_m, dwell_s or 0.0, arrival_s, self.table["name"][row])

    def _since_departure(self, column: str, row: int) -> float | None:
        if (time_s := self.table[column][row]) is None:
            return None
        since_s = time_s - self.origin_s
        if (time_s >= DATED_S) != (self.origin_s >= DATED_S):
            return float(since_s % DAY_S)
        # A column whose first time is after midnight does not know that the trip began before it.
        return float(since_s + DAY_S * (since_s < -DAY_S / 2))


def time_of_day(seconds: float) -> str:
    minutes, second = divmod(round(seconds) % DAY_S, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def read_timetable(
    path: Path, numbering: Numbering | None = None, departure_s: float | None = None
) -> Timetable:
    """`departure_s` is a time of day, for a table whose first row has none."""
    table = _with_colons(_read(path, replace(TIMETABLE, numbering=numbering)))
    if len(table) < 2:
        raise InputError("needs a row for the start and one for the end.", path)
    given = None if departure_s is None else Clock(departure_s)
    for column in TIMES:
        if (origin_s := table[column][0]) is None:
            continue
        written = table.written(column, 0)
        origin_s += (table["dwell_s"][0] or 0.0) * (column == "arrival")
        # A timetable that begins at 0:00:00 counts from its departure.
        is_clock = ":" in written and origin_s != 0
        own = Clock(origin_s % DAY_S, bool(_ZONE.search(written))) if is_clock else None
        return Timetable(table, origin_s, given or own)
    cells = (table.written(column, row) for column in TIMES for row in range(len(table)))
    first_s = min((t for column in TIMES for t in table[column] if t is not None), default=0.0)
    follows = departure_s is not None and (first_s - departure_s) % DAY_S < first_s
    is_clock = follows and any(":" in cell for cell in cells)
    return Timetable(table, departure_s if is_clock and departure_s else 0.0, given)


def _read(path: Path, layout: Layout) -> Table:
    """A dwell is a number, or else `0:02:00`. `2:00` may be hours or minutes, and is refused."""
    try:
        return read_table(path, layout)
    except InputError:
        columns = (replace(it, kind="time") if it is _DWELL else it for it in layout.columns)
        with suppress(InputError):
            table = read_table(path, replace(layout, columns=tuple(columns)))
            given = (row for row, dwell_s in enumerate(table["dwell_s"]) if dwell_s)
            if all(table.written("dwell_s", row).count(":") == 2 for row in given):
                return table
        raise


def _with_colons(table: Table) -> Table:
    """The table as if times of day such as 8.04 or 0804 had been written 8:04."""
    given = [(key, row) for key in TIMES for row, t in enumerate(table[key]) if t is not None]
    texts = [table.written(key, row) for key, row in given]
    pattern = _PACKED if any(re.fullmatch(r"0\d{3}", text) for text in texts) else _DOTTED
    found = [parts for text in texts if (parts := pattern.fullmatch(text))]
    departs = any(table[key][0] for key in TIMES)
    if len(found) < len(given) or not (departs and any(parts[2] for parts in found)):
        return table
    cells, values = [list(row) for row in table.cells], {key: [*table[key]] for key in TIMES}
    for (key, row), parts in zip(given, found, strict=True):
        if values[key][row] != float(parts[0].replace(",", ".")):
            # Its heading gave a unit, such as minutes.
            return table
        hours, minutes = int(parts[1]), int((parts[2] or "").ljust(2, "0"))
        values[key][row], cells[row][table.places[key]] = (
            60.0 * (60 * hours + minutes),
            f"{hours}:{minutes:02}",
        )
    return replace(table, cells=cells, values=table.values | values)
