"""The result as JSON, as CSV and as a workbook."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec

from drivers.common.output import as_spreadsheet_text
from drivers.errors import require_extra
from onboard.offline.fund.plan import Plan
from onboard.offline.fund.records import TABLES, VERSION, ClosureRow
from onboard.offline.fund.wording import spans

# Excel holds no more in a cell.
CELL_CHARACTERS = 32_767
CUT_SHORT = " … (the JSON file has the rest)"
COLUMN_WIDTHS = {
    "from_name": 24,
    "to_name": 24,
    "ranges": 22,
    "closed_sections": 24,
    "stations": 90,
    **dict.fromkeys(("From", "To", "Via", "Train numbers", "Remarks"), 24),
    "Warning": 140,
}
TO_HAND_ON = (
    *("From", "To", "Via", "Category", "Pairs of trains a day", "Length, km", "Train numbers"),
    *("Odd numbers run towards", "Remarks"),
)
CLOSURE = (
    *("From", "To", "Route changes", "Length before, km", "Length, km", "Extra km"),
    *("Train numbers before", "Train numbers"),
)

Cell = str | float | None
Rows = Iterable[list[Cell]]


def write_json(plan: Plan, path: Path) -> None:
    """A row to a line, so that the file is never whole in memory and two results can be diffed."""
    encode = msgspec.json.Encoder().encode
    with path.open("wb") as file:
        file.write(encode({"v": VERSION, "length": plan.junction.length}).removesuffix(b"}"))
        for name in TABLES:
            file.write(b',\n"%s":[' % name.encode())
            for place, row in enumerate(plan.table(name)):
                file.write((b",\n" if place else b"\n") + encode(row))
            file.write(b"\n]")
        if plan.closure is not None:
            file.write(b',\n"closure":' + encode(plan.closure))
        file.write(b"}\n")


def write_csv(plan: Plan, path: Path, table: str) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(_header(table))
        for cells in _flat_rows(plan, table, named=False):
            writer.writerow(as_spreadsheet_text(c) if isinstance(c, str) else c for c in cells)


def write_workbook(plan: Plan, path: Path, warnings: Sequence[str]) -> None:
    """A sheet for each table. Stations in lists go by name, and text is never a formula."""
    xlsxwriter = require_extra("xlsxwriter", "workbooks")
    try:
        with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
            bold = book.add_format({"bold": True, "bottom": 1, "bg_color": "#E8ECF0"})
            # Without the text format, Excel drops a code's zeros as soon as the cell is edited.
            text = book.add_format({"num_format": "@"})
            for name, header, rows in _sheets(plan, warnings):
                _fill(book.add_worksheet(name), header, rows, bold, text)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from error


def _sheets(plan: Plan, warnings: Sequence[str]) -> Iterator[tuple[str, Sequence[str], Rows]]:
    for table in TABLES:
        yield table, _header(table), _flat_rows(plan, table, named=True)
    yield "train numbers", TO_HAND_ON, _to_hand_on(plan)
    if plan.closure is not None:
        yield "closure", CLOSURE, map(_changed, plan.closure)
    yield "warnings", ["Warning"], ([text] for text in warnings)


def _to_hand_on(plan: Plan) -> Rows:
    name = plan.junction.name
    for flow, row in zip(plan.junction.flows, plan.brief_routes, strict=True):
        remarks = ["no route"] * (row.km is None) + [f"diverted, +{row.extra_km} km"] * row.diverted
        remarks += [f"{row.numbers_short} numbers are lacking"] * bool(row.numbers_short)
        via, towards = ", ".join(map(name, flow.via)), row.odd_towards and name(row.odd_towards)
        figures = row.category, row.pairs, row.km, spans(row.ranges)
        yield [row.from_name, row.to_name, via, *figures, towards, "; ".join(remarks)]


def _changed(row: ClosureRow) -> list[Cell]:
    lengths = row.km_before, row.km, row.extra_km
    numbers = spans(row.ranges_before), spans(row.ranges)
    return [row.from_name, row.to_name, "yes" if row.moved else "no", *lengths, *numbers]


def _fill(sheet: Any, header: Sequence[str], rows: Rows, bold: Any, text: Any) -> None:
    for column, name in enumerate(header):
        sheet.set_column(column, column, COLUMN_WIDTHS.get(name, max(10, len(name) + 4)))
        sheet.write_string(0, column, name, bold)
    row = 0
    for row, cells in enumerate(rows, 1):
        for column, cell in enumerate(cells):
            if isinstance(cell, str) and cell:
                _write_text(sheet, row, column, cell, text)
            elif cell not in (None, ""):
                sheet.write_number(row, column, cell)
    sheet.freeze_panes(1, 0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)
    sheet.autofilter(0, 0, row, len(header) - 1)


def _write_text(sheet: Any, row: int, column: int, cell: str, text: Any) -> None:
    if len(cell) > CELL_CHARACTERS:
        cell = cell[: CELL_CHARACTERS - len(CUT_SHORT)] + CUT_SHORT
    if cell.startswith("<r>") and cell.endswith("</r>"):
        # XlsxWriter would copy such a string into the file as markup.
        cell += " "
    # Older versions of Excel show a long cell in the text format as #####.
    sheet.write_string(row, column, cell, text if len(cell) < 256 else None)


def _header(table: str) -> list[str]:
    names = [field.encode_name for field in msgspec.structs.fields(TABLES[table])]
    return ["route", *names] if table == "routes" else names


def _flat_rows(plan: Plan, table: str, named: bool) -> Iterator[list[Cell]]:
    """Rows of plain cells. A route starts with its place, to which other rows refer."""
    station = plan.junction.name if named else str
    flatten: dict[str, Any] = {
        "stations": lambda codes: " > ".join(map(station, codes)),
        "closed_sections": lambda ends: "; ".join(" > ".join(map(station, each)) for each in ends),
        "odd_towards": lambda code: code and station(code),
        "ranges": spans,
        **dict.fromkeys(("covered_by", "routes"), lambda places: " ".join(map(str, places))),
        **dict.fromkeys(("diverted", "freight"), lambda flag: "yes" if flag else "no"),
    }
    for place, row in enumerate(plan.table(table)):
        cells = [
            flatten[name](value) if name in flatten else value
            for name, value in msgspec.structs.asdict(row).items()
        ]
        yield [place, *cells] if table == "routes" else cells
