"""The one reader for users' tables: CSV in any dialect, and workbooks.

A caller declares a `Layout` of `Column`s, and gets values in the units of the columns' names.
What could be read in two ways is refused with its line, never guessed. See docs/tables.md.

    LIMITS = Layout("speed limits", (Column("from_m", "coordinate"), Column("limit_kmh", low=0)))
    for line, (from_m, limit_kmh) in read_table(Path("limits.xlsx"), LIMITS).rows():
        ...
"""

from drivers.common.tables.layout import Column, Layout, Numbering
from drivers.common.tables.numbers import Picket, parse_coordinate
from drivers.common.tables.reader import Table, layout_of, read_table, read_tables, stream_rows
from drivers.common.tables.times import DATED_S

__all__ = [
    "DATED_S",
    "Column",
    "Layout",
    "Numbering",
    "Picket",
    "Table",
    "layout_of",
    "parse_coordinate",
    "read_table",
    "read_tables",
    "stream_rows",
]
