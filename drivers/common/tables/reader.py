"""Finding a table in a file, and reading it whole or row by row."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from drivers.common.tables.binding import SAMPLE_ROWS, Binding
from drivers.common.tables.grid import MAX_CELLS, Grid, Row, Sheet
from drivers.common.tables.header import headings
from drivers.common.tables.layout import Layout
from drivers.common.tables.matrix import as_rows
from drivers.common.tables.sheets import open_sheets
from drivers.common.tables.unused import name_unused_columns
from drivers.common.tables.values import quoted
from drivers.errors import InputError

log = logging.getLogger(__name__)

Record = tuple[int, tuple[Any, ...]]


@dataclass(frozen=True)
class Table:
    """A table's values by column, with each row's line and its cells as they were written."""

    source: str
    layout: Layout
    lines: list[int]
    header: list[str]
    cells: list[list[str]]
    values: dict[str, list[Any]]
    places: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, name: str) -> list[Any]:
        """A column's values, which are all `None` if it is optional and absent."""
        if name not in self.values and any(column.name == name for column in self.layout.columns):
            return [None] * len(self)
        return self.values[name]

    def has(self, name: str) -> bool:
        return name in self.values

    def written(self, name: str, row: int) -> str:
        """A cell as it stands in the file. It is empty if its column is absent."""
        return self.cells[row][self.places[name]] if name in self.places else ""

    def rows(self) -> Iterator[Record]:
        """Each row's line, and its values in the layout's order."""
        columns = [self[column.name] for column in self.layout.columns]
        return zip(self.lines, zip(*columns, strict=True), strict=True)

    def error(self, row: int, cause: str) -> InputError:
        return InputError(cause, self.source, self.lines[row])


class _Found(NamedTuple):
    grid: Grid
    header: Row
    layouts: list[Layout]


def read_table(path: Path, layout: Layout, *, text: str | None = None) -> Table:
    """The one table of this layout in the file. `text`, if given, stands in for the file."""
    with open_sheets(path, streamed=False, text=text) as sheets:
        return _read_whole(_only(sheets, layout, path))[0]


def read_tables(path: Path, layouts: Sequence[Layout]) -> list[Table]:
    """Every sheet, as each of the layouts that it fits. At least one must fit."""
    with open_sheets(path, streamed=False) as sheets:
        found = [_find(sheet, layouts) for sheet in sheets]
        if not any(found):
            raise _not_found(sheets, layouts, path)
        for sheet, place in zip(sheets, found, strict=True):
            if place is None:
                log.warning("%s The sheet is not used.", _not_found([sheet], layouts, path))
        return [table for place in found if place for table in _read_whole(place)]


def layout_of(path: Path, layouts: Sequence[Layout]) -> Layout | None:
    """The first of the layouts that the head of the file fits, if it is a table at all."""
    try:
        with open_sheets(path, streamed=True) as sheets:
            found = next(filter(None, (_find(sheet, layouts) for sheet in sheets)), None)
    except InputError:
        return None
    return found.layouts[0] if found else None


def stream_rows(path: Path, layout: Layout) -> Iterator[Record]:
    """As `Table.rows`, in constant memory."""
    with open_sheets(path, streamed=True) as sheets:
        grid, header, _ = _only(sheets, layout, path)
        binding = Binding(grid, header, layout)
        body, empty = _body([binding]), True
        while rows := list(islice(body, SAMPLE_ROWS)):
            if empty:
                name_unused_columns([binding], rows)
            yield from _convert(binding, rows).rows()
            empty = False
        if empty:
            _check_may_be_empty(binding)


def _read_whole(found: _Found) -> list[Table]:
    bindings = [Binding(found.grid, found.header, layout) for layout in found.layouts]
    layout, width = min(found.layouts, key=lambda each: each.max_rows), len(found.header[1])
    most = min(layout.max_rows, MAX_CELLS // width)
    rows = list(islice(_body(bindings), most + 1))
    if len(rows) > most:
        what = f"{most:,} {layout.name}" if most == layout.max_rows else f"{MAX_CELLS:,} cells"
        raise InputError(f"has over {what}. Split the table.", found.grid.source)
    for binding in bindings if not rows else ():
        _check_may_be_empty(binding)
    name_unused_columns(bindings, rows)
    return [_convert(binding, rows) for binding in bindings]


def _check_may_be_empty(binding: Binding) -> None:
    if not binding.layout.may_be_empty:
        cause = f"there are no {binding.layout.name} under this header."
        raise InputError(cause, binding.grid.source, binding.line)


def _convert(binding: Binding, rows: list[Row]) -> Table:
    lines, cells = [line for line, _ in rows], [row for _, row in rows]
    faults: dict[int, str] = {}

    def fail(place: int, cause: str) -> None:
        faults.setdefault(lines[place], cause)

    values = binding.read(cells, fail)
    if faults:
        raise InputError(faults[min(faults)], binding.grid.source, min(faults))
    places = {name: bound.place for name, bound in binding.fields.items()}
    return Table(binding.grid.source, binding.layout, lines, binding.header, cells, values, places)


def _body(bindings: list[Binding]) -> Iterator[Row]:
    """The rows of data, each as wide as the header."""
    grid, header = bindings[0].grid, bindings[0].header
    width, first = len(header), True
    for line, cells in islice(grid.rows_from(bindings[0].line), 1, None):
        # Joined files and printed pages repeat the header.
        if not any(cells) or cells == header:
            continue
        if cells[0].startswith(("#", "```")) and _is_remark(cells):
            continue
        if len(cells) != width:
            if any(cells[width:]):
                raise InputError(_too_wide(cells, width, grid.delimiter), grid.source, line)
            cells = cells[:width] + [""] * (width - len(cells))
        if first:
            is_rule = not "".join(cells).strip("-=:")
            if is_rule or sum(binding.take_units(cells) for binding in bindings):
                continue
            first = False
        yield line, cells


def _is_remark(cells: list[str]) -> bool:
    # `#12` may be a name, and `#REF!` and `####` are a spreadsheet's errors: none may vanish.
    return cells[0][1:2] == " " or not any(cells[1:])


def _too_wide(cells: list[str], width: int, delimiter: str) -> str:
    cause = f"this row has {len(cells)} cells and the header has {width}."
    if delimiter == ",":
        return f"{cause} Put quotes round decimal commas and round text with commas."
    return f"{cause} Name every column, and put quotes round text with {delimiter!r} in it."


def _find(sheet: Sheet, layouts: Sequence[Layout]) -> _Found | None:
    """The first row that names all the required columns of some layout."""
    rows = [(grid, row) for grid in sheet for row in grid.head]
    # Cut at its spaces, a title such as "from A to B in km" would pass for a header.
    for grid, row in sorted(rows, key=lambda pair: (pair[0].delimiter == " ", pair[1][0])):
        fitting = [each for each in layouts if set(each.required) <= set(headings(row[1], each))]
        if fitting and any(row[1]):
            needs = [set(layout.required) for layout in fitting]
            fullest = [each for each in fitting if not any(set(each.required) < n for n in needs)]
            return _Found(grid, row, fullest)
    return None


def _only(sheets: list[Sheet], layout: Layout, path: Path) -> _Found:
    found = list(filter(None, (_find(sheet, [layout]) for sheet in sheets)))
    if not found and layout.may_be_matrix:
        matrices = (as_rows(sheet, layout.required) for sheet in sheets)
        found = list(filter(None, (_find(sheet, [layout]) for sheet in matrices)))
    if not found:
        raise _not_found(sheets, [layout], path)
    named = [each for each in found if each.grid.source.casefold().endswith(f"[{layout.name}]")]
    if len(found) > 1 and len(named) != 1:
        raise InputError(
            f"{found[0].grid.source} and {found[1].grid.source} both hold {layout.name}. "
            f"Name the sheet to use {layout.name!r}, or hide the others.",
            path,
        )
    return (named or found)[0]


def _not_found(sheets: list[Sheet], layouts: Sequence[Layout], path: Path) -> InputError:
    """Say what the row that is most like a header lacks."""
    tries = [
        (set(layout.required) & set(headings(cells, layout)), grid, line, cells, layout)
        for sheet in sheets
        for grid in sheet
        for line, cells in grid.head
        for layout in layouts
        if any(cells) and grid.delimiter != " "
    ]
    if not tries:
        return InputError("is empty.", path)
    have, grid, line, cells, layout = max(tries, key=lambda each: len(each[0]))
    if not have:
        kinds = "; ".join(f"{each.name} need {', '.join(each.required)}" for each in layouts)
        return InputError(f"no row names the columns. Add a header: {kinds}.", grid.source)
    names = {column.name: column.heading or column.name for column in layout.columns}
    missing = " or ".join(names[name] for name in layout.required if name not in have)
    return InputError(
        f"no column for {missing} among {', '.join(quoted(cell) for cell in cells[:12] if cell)}. "
        f"A table of {layout.name} needs {', '.join(names[name] for name in layout.required)}.",
        grid.source,
        line,
    )
