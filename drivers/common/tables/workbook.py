"""The sheets of an Excel or OpenDocument workbook, as text cells.

A workbook of a few kilobytes can ask for gigabytes, by shared strings, repeated rows or a far cell,
and calamine aborts its process when memory runs out. So it runs in a process of its own, under a
limit that holds for every format: see `unpack_workbook`.
"""

import io
import pickle
import subprocess
import sys
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path

from drivers.common.tables import unpack_workbook
from drivers.common.tables.grid import MAX_BYTES, MAX_CELLS, Grid, Row, Sheet, head_of
from drivers.common.tables.numbers import Exact
from drivers.errors import InputError, require_extra

# A zip (.xlsx, .xlsb, .ods) and a compound file (.xls).
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

Cells = list[list[object]]


def workbook_sheets(raw: bytes, path: Path) -> list[Sheet]:
    """The visible worksheets. A hidden one is usually an old copy."""
    require_extra("python_calamine", "workbooks")
    limits = unpack_workbook.MAX_MEMORY_BYTES, MAX_CELLS, MAX_BYTES
    command = [sys.executable, "-P", unpack_workbook.__file__, *map(str, limits)]
    child = subprocess.run(command, input=raw, capture_output=True)
    if child.returncode == unpack_workbook.REFUSED:
        raise InputError(child.stderr.decode(errors="replace").strip().splitlines()[-1], path)
    if child.returncode:
        raise InputError(unpack_workbook.TOO_COSTLY, path)
    sheets: dict[str, Cells] = {}
    answer = io.BytesIO(child.stdout)
    while answer.tell() < len(child.stdout):
        name, rows = pickle.load(answer)
        sheets.setdefault(name, []).extend(rows)
    return [[_grid(rows, f"{path}[{name}]")] for name, rows in sheets.items()]


def _grid(rows: Cells, source: str) -> Grid:
    head = head_of(row for row in _rows_from(rows, 1) if any(row[1]))
    return Grid(source, "", head, partial(_rows_from, rows))


def _rows_from(rows: Cells, line: int) -> Iterator[Row]:
    for number, cells in islice(enumerate(rows, 1), line - 1, None):
        yield number, list(map(_text, cells))


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, float):
        return Exact(int(cell) if cell.is_integer() else cell)
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, date):
        # calamine gives a moment that falls on midnight as a bare date.
        return f"{cell.isoformat()}T00:00:00"
    if isinstance(cell, timedelta):
        return Exact(cell.total_seconds())
    return str(cell)
