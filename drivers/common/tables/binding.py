"""A layout bound to one sheet's header: rows of cells in, columns of values out."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from drivers.common.tables import scale
from drivers.common.tables.grid import MAX_COLUMNS, Grid, Row
from drivers.common.tables.header import Heading, headings, unit_named, unit_of
from drivers.common.tables.layout import Column, Layout
from drivers.common.tables.numbers import shows_metres_after_plus
from drivers.common.tables.times import Clock
from drivers.common.tables.values import NUMERIC, Field, quoted
from drivers.common.tables.vocabulary import UNITS, Unit
from drivers.errors import InputError, located

log = logging.getLogger(__name__)

# Columns that nobody asks for, but that complete a time or a coordinate.
_PARTS = Layout("parts", (Column("date", "text"), Column("picket", "text")))
# Conventions of writing are settled from this many rows of a streamed file.
SAMPLE_ROWS = 4096
# No number or time is longer. The patterns for them take the square of a cell's length.
MAX_VALUE_CHARACTERS = 100

_NO_FIGURE = re.compile(r"[^\d]+2?[)\]]?").fullmatch

Fail = Callable[[int, str], None]


class Binding:
    def __init__(self, grid: Grid, header: Row, layout: Layout) -> None:
        self.grid, self.layout = grid, layout
        self.line, self.header = header
        if len(self.header) > MAX_COLUMNS:
            raise self._error(
                f"has over {MAX_COLUMNS:,} columns. Delete those that are not needed."
            )
        self.fields: dict[str, Field] = {}
        self._twins: list[tuple[Heading, Heading]] = []
        self._settled = False
        self._said: set[str] = set()
        found = headings(self.header, layout)
        taken = {heading.place for tied in found.values() for heading in tied}
        spare = [cell if place not in taken else "" for place, cell in enumerate(self.header)]
        for column in layout.columns:
            if column.name in found:
                self._bind(column, found[column.name])
        self._parts = {name: tied[0] for name, tied in headings(spare, _PARTS).items()}
        if "date" in self._parts and any(f.column.kind == "time" for f in self.fields.values()):
            taken.add(self._parts["date"].place)
        self.places_used = taken

    def take_units(self, cells: Sequence[str]) -> bool:
        """Use the row under the header if it holds nothing but units."""
        mine = [(field, cells[field.place]) for field in self.fields.values()]
        # A configured column has its unit from the configuration.
        said = [field for field, cell in mine if field.column.heading and _NO_FIGURE(cell)]
        units = [(f, unit_named(cell)) for f, cell in mine if cell.strip("-") and f not in said]
        for field, unit in units:
            wanted = unit_of(field.column)
            if not (unit and wanted and unit.measures == wanted.measures):
                return False
        for field, unit in units:
            field.unit = unit
        return bool(units or said)

    def read(self, rows: Sequence[Sequence[str]], fail: Fail) -> dict[str, list[Any]]:
        """The values of the columns that are present. Every row is as wide as the header."""
        cells = {name: [row[field.place] for row in rows] for name, field in self.fields.items()}
        for name, field in self.fields.items():
            if field.column.kind == "time" and "date" in self._parts:
                dates = [row[self._parts["date"].place] for row in rows]
                cells[name] = list(map(_with_date, dates, cells[name]))
            longest = max(map(len, cells[name]), default=0)
            if longest > MAX_VALUE_CHARACTERS and field.column.kind != "text":
                cells[name] = list(map(_cut_short, cells[name]))
        if not self._settled:
            self._settle(cells)
        for first, second in self._twins:
            if any(row[first.place] != row[second.place] for row in rows):
                raise self._error(
                    f"columns {first.place + 1} ({quoted(first.text)}) and {second.place + 1} "
                    f"({quoted(second.text)}) name the same thing and differ. Rename or remove one."
                )
        values = {name: field.read(cells[name], fail) for name, field in self.fields.items()}
        for field in self.fields.values():
            for kind in field.doubts.keys() - self._said:
                self._warn(f"{field.heading}: {field.doubts[kind]}")
                self._said.add(kind)
        return values

    def _bind(self, column: Column, tied: list[Heading]) -> None:
        heading = tied[0]
        if heading.strange_unit is not None:
            raise self._error(
                f"{quoted(heading.text)}: {quoted(heading.strange_unit)} is not a unit for "
                f"{column.name}. Convert the column and head it {column.name}."
            )
        self._twins += [(heading, twin) for twin in tied[1:]]
        label = " ".join(heading.text.split())
        self.fields[column.name] = Field(
            column, label, heading.place, heading.unit, numbering=self.layout.numbering
        )

    def _settle(self, cells: dict[str, list[str]]) -> None:
        """Fix the decimal marks, missing units and the spelling of times, from the first rows."""
        self._settled = True
        for field in list(self.fields.values()):
            if field.column.kind == "time":
                field.clock = Clock(cells[field.column.name][:SAMPLE_ROWS], field.unit, self._warn)
            elif field.unit is None and field.column.kind != "coordinate":
                self._assume_unit(field)
        numeric = {name: f for name, f in self.fields.items() if f.column.kind in NUMERIC}
        marks = set().union(*(f.decimal_marks(cells[name]) for name, f in numeric.items()))
        places = [name for name, f in numeric.items() if f.column.kind == "coordinate"]
        counts_metres = any(shows_metres_after_plus(cells[name]) for name in places)
        for name, field in numeric.items():
            field.settle_marks(cells[name], marks, self.grid.delimiter)
            field.metres_after_plus = counts_metres
        self._settle_coordinates(cells)
        self._refuse_split_coordinate(cells)

    def _assume_unit(self, field: Field) -> None:
        column = field.column
        if unit_of(column) != UNITS["mps"]:
            field.unit, field.has_own_unit = unit_of(column), False
            return
        doubt = (
            f"{quoted(field.heading)} may be in km/h or m/s. "
            f"Head it {field.heading}_kmh or {field.heading}_mps."
        )
        if column.required:
            raise self._error(doubt)
        self._warn(f"{doubt} It is not used.")
        del self.fields[column.name]

    def _settle_coordinates(self, cells: dict[str, list[str]]) -> None:
        def as_written(field: Field) -> list[Any]:
            trial = replace(field, unit=unit_of(field.column))
            sample = cells[field.column.name][:SAMPLE_ROWS]
            return trial.read([cell if "+" not in cell else "" for cell in sample], lambda *_: None)

        by_kind = {field.column.kind: field for field in self.fields.values()}
        places = [field for field in self.fields.values() if field.column.kind == "coordinate"]
        bare = [field for field in places if not field.unit]
        labels = [as_written(field) for field in bare]
        unit = scale.unit_by_size([label for column in labels for label in column])
        # In `from_km,to`, one heading speaks for both.
        unit = unit or next((field.unit for field in places if field.unit), None)
        if bare and not unit and "latitude" in by_kind and "longitude" in by_kind:
            lats, lons = as_written(by_kind["latitude"]), as_written(by_kind["longitude"])
            unit = scale.unit_by_ground(labels[0], lats, lons)
        # A route is no guide, since it may well run for hundreds of kilometres.
        if not unit and len(bare) == 2 and "number" in by_kind and "from_m" in self.fields:
            unit = self._assumed(bare, scale.unit_by_stretches(*labels))
        for field in bare:
            field.unit = unit

    def _assumed(self, ends: list[Field], word: str | None) -> Unit | None:
        if word is None:
            return None
        start, end = (field.heading for field in ends)
        ending = "m" if word == "metres" else "km"
        self._warn(
            f"{quoted(start)} and {quoted(end)} have no unit, and are taken as {word} by the "
            f"lengths between them. Head them {start}_{ending} and {end}_{ending} to be sure."
        )
        return UNITS[word]

    def _refuse_split_coordinate(self, cells: dict[str, list[str]]) -> None:
        """Whole kilometres beside a picket: railways number pickets from 0 or from 1."""
        field, picket = self.fields.get("coordinate_m"), self._parts.get("picket")
        if field and picket and field.unit == UNITS["km"]:
            kilometres = cells["coordinate_m"]
            if kilometres and all(map(str.isdigit, kilometres)):
                raise self._error(
                    f"the coordinate is split between {quoted(field.heading)} and "
                    f"{quoted(picket.text)}. Give it in one column, as 204+700 or in metres."
                )

    def _error(self, cause: str) -> InputError:
        return InputError(cause, self.grid.source, self.line)

    def _warn(self, cause: str) -> None:
        log.warning(located(cause, self.grid.source, self.line))


def _with_date(day: str, time: str) -> str:
    """Join a date column to a time of day, and leave any other time as it is."""
    return f"{day.removesuffix('T00:00:00')} {time}" if day and ":" in time[1:3] else time


def _cut_short(cell: str) -> str:
    """What is cut reads as no value, so the cell is reported."""
    return cell if len(cell) <= MAX_VALUE_CHARACTERS else f"{cell[:MAX_VALUE_CHARACTERS]}…0"
