"""What a caller expects of a table."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["number", "integer", "text", "yes_no", "latitude", "longitude", "coordinate", "time"]


@dataclass(frozen=True, slots=True)
class Column:
    """One column. The ending of `name` (`_m`, `_kmh`, …) is the unit in which values are given.

    A column that is not `required` may be absent. Its cells may be empty, as may those of a
    `blank` one, and are then `None`. `synonyms` add to the built-in ones and carry no unit.
    """

    name: str
    kind: Kind = "number"
    required: bool = True
    blank: bool = False
    low: float | None = None
    high: float | None = None
    synonyms: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Layout:
    """A kind of table. `name` is a plural for messages, such as "speed limits"."""

    name: str
    columns: tuple[Column, ...]
    may_be_empty: bool = False

    @property
    def required(self) -> list[str]:
        return [column.name for column in self.columns if column.required]
