"""A program that unpacks a workbook within limits of memory and time.

Its arguments are the most bytes of memory, cells and letters. It reads the file from standard
input, and writes pickles of a sheet's name with some of its rows. It imports nothing of Chainage.
"""

import io
import pickle
import re
import resource
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

MAX_MEMORY_BYTES = 1_500_000_000
MAX_CPU_S = 60
# A cell takes about five times as many bytes in a workbook's XML as in CSV.
MAX_UNPACKED_BYTES = 500_000_000
MAX_SHEETS = 200
BATCH_ROWS = 1000

# The exit status when the last line of standard error says why.
REFUSED = 3
TOO_COSTLY = (
    f"needs over {MAX_MEMORY_BYTES / 1e9:g} GB of memory or {MAX_CPU_S} s to open. "
    "Copy the table alone into a new workbook, or save it as CSV."
)

_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^<>]*+(?<!/)>')


class LimitError(Exception):
    pass


def batches(raw: bytes, max_cells: int, max_letters: int) -> Iterator[tuple[str, list[Any]]]:
    import python_calamine as calamine

    if raw.startswith(b"PK"):
        _check_zip(raw, max_cells)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    names = [
        about.name
        for about in book.sheets_metadata
        if about.typ == calamine.SheetTypeEnum.WorkSheet
        and about.visible == calamine.SheetVisibleEnum.Visible
    ]
    if len(names) > MAX_SHEETS:
        raise LimitError(f"has over {MAX_SHEETS} sheets. Hide those that are not needed.")
    cells = letters = 0
    for name in names:
        if (sheet := book.get_sheet_by_name(name)).end is None:
            continue
        if (cells := cells + (sheet.end[0] + 1) * sheet.width) > max_cells:
            raise LimitError(f"has over {max_cells:,} cells. Delete stray cells, or split it.")
        rows = sheet.iter_rows()
        while batch := list(islice(rows, BATCH_ROWS)):
            letters += sum(len(cell) for row in batch for cell in row if isinstance(cell, str))
            if letters > max_letters:
                raise LimitError(f"holds over {max_letters:,} letters. Split the workbook.")
            yield name, batch


def _check_zip(raw: bytes, max_cells: int) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            limit_mb = MAX_UNPACKED_BYTES // 1_000_000
            raise LimitError(f"unpacks to over {limit_mb} MB. Split the workbook.")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                _check_extent(archive.read(name), max_cells)


def _check_extent(xml: bytes, max_cells: int) -> None:
    """calamine holds the whole rectangle round a sheet's filled cells. Say where a stray one is."""
    letters, row = b"A", 0
    for cell in _FILLED_CELL.finditer(xml):
        row = max(row, int(cell[2]))
        if (len(cell[1]), cell[1]) > (len(letters), letters):
            letters = cell[1]
    width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
    if width * row > max_cells:
        raise LimitError(
            f"a sheet reaches to column {letters.decode()} and row {row}, which is over "
            f"{max_cells:,} cells. Delete stray cells far from the table."
        )


def main(memory_bytes: int, max_cells: int, max_letters: int) -> int:
    from python_calamine import PasswordError

    for what, most in (
        (resource.RLIMIT_AS, memory_bytes),
        (resource.RLIMIT_CPU, MAX_CPU_S),
        (resource.RLIMIT_CORE, 0),
    ):
        # A limit that is lower already cannot be raised, and stays.
        with suppress(ValueError):
            resource.setrlimit(what, (most, most))
    try:
        for batch in batches(sys.stdin.buffer.read(), max_cells, max_letters):
            pickle.dump(batch, sys.stdout.buffer)
        return 0
    except LimitError as error:
        cause = str(error)
    except MemoryError:
        cause = TOO_COSTLY
    except PasswordError:
        cause = "has a password. Save a copy without one."
    # A panic in calamine is no `Exception`.
    except BaseException as error:
        cause = f"is damaged, or is not a workbook ({' '.join(str(error).split())[:200]})."
        if "limit exceeded" in cause:
            cause = f"has over {max_cells:,} cells. Delete stray cells far from the table."
    print(f"\n{cause}", file=sys.stderr)
    return REFUSED


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
