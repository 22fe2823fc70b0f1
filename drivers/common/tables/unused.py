"""The warning that names the columns of a table which nothing reads."""

import logging
from collections.abc import Sequence
from functools import lru_cache

from drivers.common.tables.binding import Binding
from drivers.common.tables.grid import Row
from drivers.common.tables.header import nearest_column
from drivers.common.tables.layout import Column
from drivers.common.tables.values import quoted
from drivers.errors import located

log = logging.getLogger(__name__)

# A logger's table has dozens of columns. Past this many, the rest are counted.
MAX_NAMED = 100


def name_unused_columns(bindings: Sequence[Binding], rows: Sequence[Row]) -> None:
    """One warning for a sheet, however many layouts read it."""
    first, layouts = bindings[0], [binding.layout for binding in bindings]
    if any(layout.copies_other_columns for layout in layouts):
        return
    used = set().union(*(binding.places_used for binding in bindings))
    unused = [
        (place, cell)
        for place, cell in enumerate(first.header)
        if place not in used and (cell or _is_filled(place, rows))
    ]
    if not unused:
        return
    columns = [column for layout in layouts for column in layout.columns]
    read_from = {name: f.heading for binding in bindings for name, f in binding.fields.items()}
    # Of two that are as near to a heading, the one that is absent is named.
    absent_first = sorted(columns, key=lambda column: column.name in read_from)

    def described(place: int, cell: str) -> str:
        if not cell:
            return f"{place + 1} (no heading)"
        if not (near := nearest_column(cell, absent_first)):
            return quoted(cell)
        if near.name in read_from:
            return f"{quoted(cell)} ({near.name} is read from {quoted(read_from[near.name])})"
        return f"{quoted(cell)} (did you mean {_names([near])}?)"

    named = ", ".join(described(*each) for each in unused[:MAX_NAMED])
    if len(unused) > MAX_NAMED:
        named += f" and {len(unused) - MAX_NAMED} more"
    cause = f"the column {named} is" if len(unused) == 1 else f"the columns {named} are"
    known = f"Known columns: {_names(columns)}."
    _warn_once(located(f"{cause} not used. {known}", first.grid.source, first.line))


def _is_filled(place: int, rows: Sequence[Row]) -> bool:
    return any(cells[place] for _, cells in rows)


def _names(columns: Sequence[Column]) -> str:
    return ", ".join(dict.fromkeys(column.heading or column.name for column in columns))


@lru_cache(maxsize=256)
def _warn_once(message: str) -> None:
    """Some commands read a journey twice."""
    log.warning(message)
