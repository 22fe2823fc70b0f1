"""A matrix, with names along its top and down its side, as a table with a row for each cell."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

from drivers.common.tables.grid import Grid, Row, Sheet
from drivers.common.tables.values import quoted
from drivers.errors import InputError

NO_VALUE = re.compile(r"[-–—xх×]?|0+([.,]0*)?", re.IGNORECASE).fullmatch
FIGURE = re.compile(r"-?[\d., ]+").fullmatch


def as_rows(sheet: Sheet, header: Sequence[str]) -> Sheet:
    """With the columns `header`: the side's name, the top's, and the cell. Empty if no matrix."""
    for grid in sheet:
        rows = [row for row in grid.head if any(row[1])]
        for place, (line, top) in enumerate(rows):
            if _is_top(top, [cells for _, cells in rows[place + 1 :]]):
                return [_unfolded(grid, (line, list(header)), top)]
    return []


def _is_top(top: list[str], below: list[list[str]]) -> bool:
    if not (below and any(top[1:]) and below[0][0] and len(below[0]) > 1):
        return False
    has_corner = not top[0] or bool(set(top[0]) & set("/\\"))
    names_recur = any(cells[0] in top[1:] for cells in below if cells[0])
    return names_recur or (has_corner and all(NO_VALUE(c) or FIGURE(c) for c in below[0][1:]))


def _unfolded(grid: Grid, header: Row, top: list[str]) -> Grid:
    def rows_from(_: int) -> Iterator[Row]:
        yield header
        seen: dict[tuple[str, str], tuple[int, str]] = {}
        for line, (side, *cells) in (
            row for row in islice(grid.rows_from(header[0]), 1, None) if any(row[1])
        ):
            for name, cell in zip([*top[1:], *[""] * len(cells)], cells, strict=False):
                if NO_VALUE(cell):
                    continue
                seen[side, name] = line, cell
                other_line, other = seen.get((name, side), (line, cell))
                if other != cell:
                    raise InputError(
                        f"{quoted(side)} to {quoted(name)} is {quoted(cell)} here, and "
                        f"{quoted(other)} the other way on line {other_line}. "
                        "A cell holds for both ways: fill in one half.",
                        grid.source,
                        line,
                    )
                if other_line == line:
                    yield line, [side, name, cell]

    return Grid(grid.source, grid.delimiter, [header], rows_from)
