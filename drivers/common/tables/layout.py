"""What a caller expects of a table."""

from dataclasses import dataclass
from typing import Literal

from drivers.common.tables.grid import MAX_ROWS

Kind = Literal[
    "number", "share", "integer", "text", "yes_no", "latitude", "longitude", "coordinate", "time"
]
# Whether 204,750 m is in kilometre 204 or 205.
Numbering = Literal["completed", "current"]


@dataclass(frozen=True, slots=True)
class Column:
    """One column. The ending of `name` (`_m`, `_kmh`, …) is the unit in which values are given.

    A column that is not `required` may be absent. Its cells may be empty, as may those of a
    `blank` one, and are then `None`. `synonyms` add to the built-in ones and carry no unit.
    A `heading`, such as one from the user's configuration, is the only one that names the column.
    """

    name: str
    kind: Kind = "number"
    required: bool = True
    blank: bool = False
    low: float | None = None
    high: float | None = None
    synonyms: tuple[str, ...] = ()
    heading: str | None = None
    # People give it in other units as often as in its own, so to take that is worth a warning.
    needs_unit: bool = False
    # A cell such as `60/40` is read as the lowest of its figures, with a warning.
    takes_lowest: bool = False


@dataclass(frozen=True, slots=True)
class Layout:
    """A kind of table. `name` is a plural for messages, such as "speed limits".

    Every other column of a file is named in a warning, unless the caller `copies_other_columns`
    to its output.
    """

    name: str
    columns: tuple[Column, ...]
    may_be_empty: bool = False
    copies_other_columns: bool = False
    max_rows: int = MAX_ROWS
    # Its three required columns may come as the side, the top and the cells of a matrix.
    may_be_matrix: bool = False
    # With one, a coordinate may be written as a kilometre and a picket.
    numbering: Numbering | None = None

    @property
    def required(self) -> list[str]:
        return [column.name for column in self.columns if column.required]
