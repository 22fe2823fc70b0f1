from datetime import UTC, datetime

import openpyxl
import pytest

from drivers.common.tables import read_table, read_tables, stream_rows
from drivers.errors import InputError
from tests.drivers.common.tables.support import FIXES, LIMITS, POSTS, values

LIMIT_ROWS = [["from_km", "to_km", "limit", "name"], [1.125, "2,5", 40, "007"]]


def workbook(folder, hidden=(), **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_each_sheet_is_its_own_table(tmp_path, caplog):
    posts = [[], [None, "Line 7"], [None, "km", "lat", "lon"], [None, 204.7, 50.5, 30.25]]
    path = workbook(tmp_path, notes=[["Surveyed in May"]], a=posts, b=LIMIT_ROWS)
    first, second = read_tables(path, [LIMITS, POSTS])
    assert list(first.rows()) == [(4, (204700, 50.5, 30.25, None))]
    assert values(second) == [(1125, 2500, 40, "007")]
    assert "book.xlsx[notes]" in caplog.text


def test_an_error_names_the_sheet_and_its_row(tmp_path):
    path = workbook(tmp_path, May=[[], [], *LIMIT_ROWS, [1, 2, "slow"]])
    with pytest.raises(InputError, match=r"book\.xlsx\[May\]:5: limit: 'slow'"):
        read_table(path, LIMITS)


def test_of_two_like_sheets_one_must_be_named_or_the_other_hidden(tmp_path):
    with pytest.raises(InputError, match="both hold limits"):
        read_table(workbook(tmp_path, a=LIMIT_ROWS, b=LIMIT_ROWS), LIMITS)
    named = workbook(tmp_path, a=LIMIT_ROWS, Limits=LIMIT_ROWS)
    assert read_table(named, LIMITS).source.endswith("[Limits]")
    shown = workbook(tmp_path, hidden="a", a=LIMIT_ROWS, b=LIMIT_ROWS)
    assert read_table(shown, LIMITS).source.endswith("[b]")


def test_date_cells_are_times(tmp_path):
    moment = datetime(2024, 1, 31, 21, 15, 7, 500_000)
    midnight = datetime(2024, 2, 1)
    path = workbook(tmp_path, log=[["time", "lat", "lon"], [moment, 50, 30], [midnight, 50, 30]])
    expected = [each.replace(tzinfo=UTC).timestamp() for each in (moment, midnight)]
    assert [row[0] for _, row in stream_rows(path, FIXES)] == expected


def test_a_cut_off_workbook_is_refused(tmp_path):
    path = workbook(tmp_path, a=LIMIT_ROWS)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        read_table(path, LIMITS)


def test_a_workbook_with_a_damaged_directory_is_refused(tmp_path):
    raw = bytearray((path := workbook(tmp_path, a=LIMIT_ROWS)).read_bytes())
    # The version of zip that the first member needs.
    raw[raw.index(b"PK\x01\x02") + 6] = 206
    path.write_bytes(raw)
    with pytest.raises(InputError, match="damaged"):
        read_table(path, LIMITS)


def test_a_stray_far_cell_is_refused_before_it_fills_the_memory(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path, a=LIMIT_ROWS))
    book["a"]["AZ500000"] = "x"
    book.save(path)
    with pytest.raises(InputError, match="column AZ and row 500000"):
        read_table(path, LIMITS)
