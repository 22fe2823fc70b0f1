"""A timetable: the stops of a trip in running order, with their times."""

from dataclasses import dataclass
from pathlib import Path

from drivers.errors import InputError
from drivers.tables import Column, Layout, Table, read_table
from onboard.advisor.course import Halt
from onboard.advisor.line import SHORTEST_RUN_M, Line

DAY_S = 86_400

TIMETABLE = Layout(
    "timetable",
    (
        Column("position_m", "coordinate", synonyms=("coordinate", "stop", "km")),
        Column("arrival", "time", required=False, synonyms=("arr", "прибуття", "прибытие")),
        Column(
            "departure", "time", required=False, synonyms=("dep", "відправлення", "отправление")
        ),
        Column("dwell_s", required=False, low=0, high=DAY_S, synonyms=("стоянка",)),
        Column("name", "text", required=False, synonyms=("station",)),
    ),
)


@dataclass(frozen=True)
class Timetable:
    table: Table

    @property
    def ends_m(self) -> tuple[float, float]:
        return self.table["position_m"][0], self.table["position_m"][-1]

    @property
    def time_s(self) -> float | None:
        return self._since_departure("arrival", len(self.table) - 1)

    def halts(self, line: Line) -> tuple[Halt, ...]:
        """The rows between the first and the last, on the line from the one to the other."""
        halts: list[Halt] = []
        last_m = left_s = 0.0
        for row in range(1, len(self.table)):
            halt = self._halt(row, line)
            if halt.distance_m < last_m + SHORTEST_RUN_M:
                raise self.table.error(row, "this stop is not beyond the one before it.")
            if halt.arrival_s is not None and halt.arrival_s <= left_s:
                raise self.table.error(row, "the train arrives before it has left the last stop.")
            last_m, left_s = halt.distance_m, (halt.arrival_s or left_s) + halt.dwell_s
            halts.append(halt)
        return tuple(halts[:-1])

    def _halt(self, row: int, line: Line) -> Halt:
        try:
            distance_m = line.distance(self.table["position_m"][row], "the stop at")
        except InputError as error:
            raise self.table.error(row, error.cause) from error
        arrival_s, departure_s = (
            self._since_departure(key, row) for key in ("arrival", "departure")
        )
        dwell_s = self.table["dwell_s"][row]
        if departure_s is not None and arrival_s is None:
            arrival_s = departure_s - (dwell_s or 0.0)
        elif departure_s is not None and arrival_s is not None:
            if departure_s < arrival_s:
                raise self.table.error(row, "the departure is before the arrival.")
            if dwell_s is not None and abs(departure_s - arrival_s - dwell_s) > 0.5:
                raise self.table.error(row, "dwell_s is not the time from arrival to departure.")
            dwell_s = departure_s - arrival_s
        return Halt(distance_m, dwell_s or 0.0, arrival_s, self.table["name"][row])

    def _since_departure(self, column: str, row: int) -> float | None:
        time_s, origin_s = self.table[column][row], self.table["departure"][0] or 0.0
        if time_s is None:
            return None
        # A column whose first time is after midnight does not know that the trip began before it.
        crossed = origin_s - time_s > DAY_S / 2
        return float(time_s - origin_s + crossed * DAY_S)


def read_timetable(path: Path) -> Timetable:
    table = read_table(path, TIMETABLE)
    if len(table) < 2:
        raise InputError("needs a row for the start and one for the end.", path)
    return Timetable(table)
