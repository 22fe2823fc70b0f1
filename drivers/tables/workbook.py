"""The sheets of an Excel or OpenDocument workbook, as text cells."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from drivers.errors import InputError, require_extra
from drivers.tables.grid import HEAD_ROWS, MAX_BYTES, Grid, Row, Sheet
from drivers.tables.numbers import Exact

# A zip (.xlsx, .xlsb, .ods) and a compound file (.xls).
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A cell takes about five times as many bytes in a workbook's XML as in CSV.
MAX_UNPACKED_BYTES = 5 * MAX_BYTES
# calamine holds the whole rectangle round a sheet's filled cells, at 32 bytes a cell.
MAX_CELLS = 20_000_000

# zipfile raises the last three for a damaged version, name or offset.
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)
_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>')


def workbook_sheets(raw: bytes, path: Path) -> list[Sheet]:
    """The visible worksheets. A hidden one is usually an old copy."""
    calamine = require_extra("python_calamine", "workbooks")
    try:
        if raw.startswith(SIGNATURES[0]):
            _check_size(raw, path)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = [
            book.get_sheet_by_name(about.name)
            for about in book.sheets_metadata
            if about.typ == calamine.SheetTypeEnum.WorkSheet
            and about.visible == calamine.SheetVisibleEnum.Visible
        ]
    except calamine.PasswordError as error:
        raise InputError("has a password. Save a copy without one.", path) from error
    except (calamine.CalamineError, *_ZIP_FAULTS) as error:
        raise InputError(f"is damaged, or is not a workbook ({error}).", path) from error
    return [[_grid(sheet, f"{path}[{sheet.name}]")] for sheet in sheets if sheet.start is not None]


def _check_size(raw: bytes, path: Path) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            limit_mb = MAX_UNPACKED_BYTES // 1_000_000
            raise InputError(f"unpacks to over {limit_mb} MB. Split the workbook.", path)
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                _check_extent(archive.read(name), path)


def _check_extent(xml: bytes, path: Path) -> None:
    letters, row = b"A", 0
    for cell in _FILLED_CELL.finditer(xml):
        row = max(row, int(cell[2]))
        if (len(cell[1]), cell[1]) > (len(letters), letters):
            letters = cell[1]
    width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
    if width * row > MAX_CELLS:
        raise InputError(
            f"a sheet reaches to column {letters.decode()} and row {row}, which is over "
            f"{MAX_CELLS:,} cells. Delete stray cells far from the table.",
            path,
        )


def _grid(sheet: Any, source: str) -> Grid:
    head = list(islice((row for row in _rows_from(sheet, 1) if any(row[1])), HEAD_ROWS))
    return Grid(source, "", head, partial(_rows_from, sheet))


def _rows_from(sheet: Any, line: int) -> Iterator[Row]:
    for number, cells in islice(enumerate(sheet.iter_rows(), 1), line - 1, None):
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
