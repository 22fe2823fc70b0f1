"""Rows of text cells, as both text files and workbooks give them, and the limits on their size."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from drivers.errors import InputError

# The posts of a 10,000 km network, one every 100 m, are 100,000 rows and 5 MB.
MAX_BYTES = 100_000_000
MAX_ROWS = 2_000_000
# The header is looked for among this many rows.
HEAD_ROWS = 100

Row = tuple[int, list[str]]


class Grid(NamedTuple):
    """One way to cut a sheet into cells. A workbook has one; text has one for each delimiter."""

    source: str
    delimiter: str
    head: list[Row]
    rows_from: Callable[[int], Iterator[Row]]


Sheet = list[Grid]


def too_large(path: Path) -> InputError:
    return InputError(f"is larger than {MAX_BYTES // 1_000_000} MB. Split the table.", path)
