"""Rows of text cells, as both text files and workbooks give them, and the limits on their size."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from drivers.errors import InputError

# The posts of a 10,000 km network, one every 100 m, are 100,000 rows and 5 MB.
MAX_BYTES = 100_000_000
MAX_ROWS = 2_000_000
# A logger writes a few hundred columns, and so does a matrix of a country's flows.
MAX_COLUMNS = 2_000
# Empty cells count too: each takes memory, though it takes no room in the file.
MAX_CELLS = 20_000_000
# The header is looked for among this many rows, and no further than this many filled cells.
HEAD_ROWS = 100
HEAD_CELLS = 5_000

Row = tuple[int, list[str]]


class Grid(NamedTuple):
    """One way to cut a sheet into cells. A workbook has one; text has one for each delimiter."""

    source: str
    delimiter: str
    head: list[Row]
    rows_from: Callable[[int], Iterator[Row]]


Sheet = list[Grid]


def head_of(rows: Iterable[Row]) -> list[Row]:
    """The rows that may be the header."""
    head, filled = [], 0
    for row in islice(rows, HEAD_ROWS):
        head.append(row)
        filled += sum(map(bool, row[1]))
        if filled > HEAD_CELLS:
            break
    return head


def too_large(path: Path) -> InputError:
    return InputError(f"is larger than {MAX_BYTES // 1_000_000} MB. Split the table.", path)
