"""Turning one column's cells into values."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from unicodedata import is_normalized, normalize

from drivers.common.tables import numbers
from drivers.common.tables.header import unit_of
from drivers.common.tables.layout import Column, Numbering
from drivers.common.tables.times import Clock
from drivers.common.tables.vocabulary import NOTHING, UNITS, YES_NO, Unit

ANGLES = {"latitude": ("NS", 90.0), "longitude": ("EW", 180.0)}
NUMERIC = ("number", "share", "integer", "coordinate", *ANGLES)
# A message quotes this much of a cell.
QUOTED_CHARACTERS = 40

# Spreadsheets keep the zeros of `="007"`, and our own CSV guards `'=x` against being a formula.
_PROTECTED = re.compile(r"""="(.*)"|'([-=+@].*|\d+)""")
_SEVERAL = re.compile(r"(?<=\d) ?[/\\] ?(?=\d)")


@dataclass
class Field:
    """A declared column as it stands in one file."""

    column: Column
    heading: str
    place: int
    unit: Unit | None
    # How to take each mark in the likes of `1,234`: see `settle_marks`.
    is_decimal: dict[str, bool | None] = field(default_factory=dict)
    # Whether the table shows that `204+50` is 204+050, and not pickets of 100 m.
    metres_after_plus: bool = False
    clock: Clock | None = None
    numbering: Numbering | None = None
    has_own_unit: bool = True
    # What was taken for granted in reading it: the first case of each kind, for a warning.
    doubts: dict[str, str] = field(default_factory=dict)

    def decimal_marks(self, cells: Sequence[str]) -> set[str]:
        """The marks that these cells prove to be decimal. Degrees never run to thousands."""
        if self.column.kind in ANGLES:
            text = "".join(cells)
            return {mark for mark in numbers.MARKS if mark in text}
        return numbers.decimal_marks(cells)

    def settle_marks(self, cells: Sequence[str], table_marks: set[str], delimiter: str) -> None:
        """Decide what `1,234` and `1.234` mean here: from this column, then from the others."""
        decimal, grouping = numbers.decimal_marks(cells), numbers.grouping_marks(cells)
        # Nobody gives counts or every post's metres to three decimals in the other convention.
        whole = self.column.kind == "integer" or (
            self.column.kind == "coordinate" and self.unit in (None, UNITS["m"])
        )
        for mark, other in numbers.OTHER_MARK.items():
            verdict: bool | None
            if mark in decimal | grouping:
                verdict = None if mark in decimal & grouping else mark in decimal
            elif table_marks == {other}:
                verdict = False if whole else None
            elif table_marks == {mark} or other in grouping:
                verdict = True
            elif delimiter == ";":
                verdict = None if whole and mark == "." else True
            else:
                verdict = mark == "." or None
            self.is_decimal[mark] = verdict

    def read(self, cells: Sequence[str], fail: Callable[[int, str], None]) -> list[Any]:
        """The values of `cells`. A bad one goes to `fail` with its place, and gives `None`."""
        if (quick := self._read_plain(cells)) is not None:
            return quick
        parse, values = self._parser(), []
        nothing = NOTHING if self.column.kind != "text" else ("",)
        may_be_empty = self.column.blank or not self.column.required
        for place, cell in enumerate(cells):
            value = None
            if cell.lower() not in nothing or (cell and not may_be_empty):
                try:
                    value = parse(cell)
                except ValueError as error:
                    fail(place, f"{self.heading}: {quoted(cell)} {error}.")
            elif not may_be_empty:
                fail(place, f"{self.heading} is empty. Fill it in or remove the row.")
            values.append(value)
        return values

    def _read_plain(self, cells: Sequence[str]) -> list[Any] | None:
        """A whole column at once, if nothing in it needs a closer look."""
        kind, text = self.column.kind, "\n".join(cells)
        if kind == "text":
            is_plain = not any(mark in text for mark in ("'", '="', "\xa0"))
            return list(cells) if is_plain and all(cells) and is_normalized("NFC", text) else None
        if self.column.needs_unit and not self.has_own_unit:
            return None
        if kind not in NUMERIC or kind == "integer" or self.unit != unit_of(self.column):
            return None
        if "_" in text or any(mark in text and not self._decimal(mark) for mark in numbers.MARKS):
            return None
        with suppress(ValueError):
            values = list(map(float, text.replace(",", ".").split("\n")))
            if len(values) == len(cells) and math.isfinite(sum(values)):
                self._checked(min(values))
                self._checked(max(values))
                return values
        return None

    def _decimal(self, mark: str) -> bool:
        return self.column.kind in ANGLES or bool(self.is_decimal[mark])

    def _parser(self) -> Callable[[str], Any]:
        if self.clock:
            return self.clock.seconds
        if self.column.kind in ANGLES:
            return partial(self._angle, ANGLES[self.column.kind][0])
        parsers = {"text": _text, "yes_no": _yes_no, "integer": self._integer}
        return parsers.get(self.column.kind, self._number)

    def _angle(self, hemispheres: str, cell: str) -> float:
        degrees = numbers.parse_degrees(cell, hemispheres)
        return self._checked(numbers.convert(degrees, self.unit or UNITS["deg"], UNITS["deg"]))

    def _integer(self, cell: str) -> int:
        if not (value := self._number(cell)).is_integer():
            raise ValueError("is not a whole number")
        return int(value)

    def _number(self, cell: str) -> float:
        if self.column.kind == "coordinate":
            metres = numbers.parse_plus(cell, self.metres_after_plus)
            if metres is not None:
                return self._checked(metres)
            if (picket := numbers.parse_picket(cell, self.numbering)) is not None:
                place = f"{picket:.0f} to {picket + picket.LENGTH_M:.0f} m"
                counted = f"by {self.numbering} kilometres. If not, change --numbering"
                self.doubts.setdefault("picket", f"{quoted(cell)} is taken as {place}, {counted}.")
                return picket
        if self.column.takes_lowest and len(figures := _SEVERAL.split(cell)) > 1:
            lowest = min(map(self._number, figures))
            advice = f"is taken as the lower, {lowest:g}. Give this train's figure alone"
            self.doubts.setdefault("lowest", f"{quoted(cell)} {advice}.")
            return lowest
        wanted = unit_of(self.column)
        text, unit = numbers.split_unit(cell) if wanted else (cell, None)
        value = numbers.parse_number(text, self.is_decimal)
        if wanted is None:
            return self._checked(value)
        if self.column.needs_unit and value and not (unit or self.has_own_unit):
            ending = self.column.name.rpartition("_")[2]
            advice = f"Put the unit in the heading, as in {self.column.name}, or in the cell"
            self.doubts.setdefault(
                "unit", f"{quoted(cell)} is taken as {value:g} {ending}. {advice}."
            )
        if (unit := unit or self.unit) is None:
            raise ValueError(
                f"may be metres or kilometres. Head the column {self.heading}_m or "
                f"{self.heading}_km, or write 204+750"
            )
        if unit.measures != wanted.measures:
            raise ValueError(f"is not a {wanted.measures}")
        return self._checked(numbers.convert(value, unit, wanted))

    def _checked(self, value: float) -> float:
        column = self.column
        if column.kind in ANGLES and abs(value) > (most := ANGLES[column.kind][1]):
            raise ValueError(f"is not a {column.kind}: give WGS 84 degrees, within ±{most:g}")
        if column.low is not None and value < column.low:
            raise ValueError(
                "is negative"
                if column.low == 0
                else f"is below the least {column.name}, {column.low:g}"
            )
        if column.high is not None and value > column.high:
            raise ValueError(f"is above the greatest {column.name}, {column.high:g}")
        if not math.isfinite(value):
            raise ValueError("is too large")
        return value


def quoted(cell: str) -> str:
    """A user's text for a message: short, and with no control characters."""
    return repr(cell if len(cell) <= QUOTED_CHARACTERS else f"{cell[:QUOTED_CHARACTERS]}…")


def _text(cell: str) -> str:
    if protected := _PROTECTED.fullmatch(cell):
        cell = protected[1] or protected[2] or cell
    # Names that look the same must be the same, though a Mac writes й as two characters.
    return normalize("NFC", cell.replace("\xa0", " "))


def _yes_no(cell: str) -> bool:
    if (answer := YES_NO.get(cell.casefold().replace(",", "."))) is None:
        raise ValueError("is neither yes nor no")
    return answer
