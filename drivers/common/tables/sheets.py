"""A file as sheets of text cells, before any column is known."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from drivers.common.tables.encoding import encoding_of
from drivers.common.tables.grid import HEAD_ROWS, MAX_BYTES, Grid, Row, Sheet, head_of, too_large
from drivers.common.tables.workbook import SIGNATURES, workbook_sheets
from drivers.errors import InputError

# A space comes last: it parts cells only if nothing else gives a header.
DELIMITERS = ",;\t| "
# A row of a table is a few hundred characters.
MAX_LINE_CHARACTERS = 100_000
# Text may have a damaged byte or two at its start. A binary file has more zeros than this.
STRAY_ZEROS = 2
# Of a streamed file, this much decides the encoding.
STREAM_SAMPLE_BYTES = 1 << 20


@contextmanager
def open_sheets(path: Path, *, streamed: bool, text: str | None = None) -> Iterator[list[Sheet]]:
    """The sheets of a workbook, or the one sheet of a text file. `text` stands in for the file."""
    if text is not None:
        yield [_text_sheet(io.StringIO(text.removeprefix("\ufeff"), newline=None), str(path))]
        return
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", path) from error
    with file:
        yield _sheets(file, path, streamed and file.seekable())


def _sheets(file: BinaryIO, path: Path, streamed: bool) -> list[Sheet]:
    raw = file.read(STREAM_SAMPLE_BYTES)
    is_workbook = raw.startswith(SIGNATURES)
    if is_workbook or not streamed:
        # A pipe has no size until it is read.
        raw += file.read(MAX_BYTES if path.stat().st_size <= MAX_BYTES else 0)
        if max(len(raw), path.stat().st_size) > MAX_BYTES:
            raise too_large(path)
    if is_workbook:
        return workbook_sheets(raw, path)
    encoding = encoding_of(raw)
    if not encoding or raw[:1000].decode(encoding, "replace").count("\0") > STRAY_ZEROS:
        raise InputError("is neither a text table nor a workbook. Save it as CSV or .xlsx.", path)
    if streamed:
        file.seek(0)
        # A damaged byte spoils only its own cell, and that row is reported.
        return [_text_sheet(io.TextIOWrapper(file, encoding, "replace"), str(path))]
    try:
        raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = f"this line is not {encoding} text like the rest. Save the file as UTF-8."
        raise InputError(cause, path, line) from error
    return [_text_sheet(io.TextIOWrapper(io.BytesIO(raw), encoding), str(path))]


def _text_sheet(file: io.TextIOBase, source: str) -> Sheet:
    lines = _lines(file, source)
    head = list(islice(lines, HEAD_ROWS))
    used = [mark for mark in DELIMITERS if mark == "," or any(mark in line for line in head)]
    return [
        Grid(
            source,
            mark,
            head_of(_head_rows(head, mark)),
            partial(_rows_from, head, lines, mark, source),
        )
        for mark in used
    ]


def _lines(file: io.TextIOBase, source: str) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
        if len(line) == MAX_LINE_CHARACTERS:
            cause = f"this line has over {MAX_LINE_CHARACTERS:,} characters. Is the file a table?"
            raise InputError(cause, source, number)
        # Files that were joined keep each one's BOM, and DOS ends a file with Ctrl-Z.
        yield line.lstrip("\ufeff\x1a")


def _head_rows(head: list[str], delimiter: str) -> Iterator[Row]:
    for number in range(len(head)):
        # Each line is tried on its own, so that a stray quote in a title hides no header.
        with suppress(InputError):
            yield next(_split(head[number : number + 5], delimiter, number, ""))


def _rows_from(
    head: list[str], rest: Iterator[str], delimiter: str, source: str, line: int
) -> Iterator[Row]:
    return _split(chain(head[line - 1 :], rest), delimiter, line - 1, source)


def _split(lines: Iterable[str], delimiter: str, skipped: int, source: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (re.sub(r"\s+", " ", line).strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = skipped + 1
    try:
        for cells in reader:
            following = skipped + reader.line_num + 1
            if following > line + 1 and _swallows_rows(cells, delimiter):
                raise csv.Error
            yield line, list(map(str.strip, cells))
            line = following
    except csv.Error as error:
        cause = "a quotation mark opens a cell here and is not closed. Close or remove it."
        raise InputError(cause, source, line) from error


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like whole rows, and not a note."""
    needed = max(1, len(cells) - 1)
    later_lines = [line for cell in cells for line in cell.split("\n")[1:]]
    unclosed = cells[-1].endswith("\n") or len(later_lines) > 1 or len(cells) > 2
    return unclosed and all(line.count(delimiter) >= needed for line in later_lines if line)
