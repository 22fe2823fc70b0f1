"""A timetable: the stops and the passing places of a trip in running order, with their times."""

import logging
import re
from dataclasses import dataclass, replace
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
_TIME_WORDS = (
    *("{}", "{} time", "time {}", "time of {}", "scheduled {}", "planned {}"),
    *("{} zeit", "{}szeit", "час {}", "время {}"),
)
_DWELL_WORDS = (
    *("dwell time", "stop time", "stop duration", "stopping time"),
    *("стоянка", "время стоянки", "час стоянки", "тривалість стоянки"),
    *("haltezeit", "haltedauer", "aufenthalt", "aufenthaltszeit"),
)


def _time_column(name: str, words: str) -> Column:
    spellings = (form.format(word) for word in (name, *words.split(", ")) for form in _TIME_WORDS)
    return Column(name, "time", required=False, synonyms=tuple(spellings))


TIMETABLE = Layout(
    "timetable",
    (
        Column("position_m", "coordinate", synonyms=("coordinate", "stop", "km", "координата", "")),
        _time_column(
            "arrival", "arr, arrive, arrives, прибуття, прибытие, прибытия, приб, ankunft"
        ),
        _time_column(
            "departure",
            "dep, depart, departs, відправлення, відпр, отправление, отправления, отпр, abfahrt",
        ),
        _time_column(
            "pass",
            "passing, passes, прослідування, проходження, проследование, проследования, проход, "
            "durchfahrt",
        ),
        Column(
            "dwell_s", required=False, low=0, high=DAY_S, synonyms=_DWELL_WORDS, needs_unit=True
        ),
        Column(
            "name", "text", required=False, synonyms=("station", "станція", "станция", "bahnhof")
        ),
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
    table = read_table(path, replace(TIMETABLE, numbering=numbering))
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
