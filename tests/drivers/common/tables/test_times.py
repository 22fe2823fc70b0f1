import calendar

import pytest

from drivers.common.tables import DATED_S, stream_rows
from drivers.errors import InputError
from tests.drivers.common.tables.support import FIXES, saved

MOMENT_S = calendar.timegm((2024, 1, 31, 21, 15, 7)) + 0.5


def times(folder, cells, heading="time"):
    text = "\n".join([f"{heading};lat;lon", *(f"{cell};50;30" for cell in cells)])
    return [row[0] for _, row in stream_rows(saved(folder, text), FIXES)]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31T21:15:07.5",
        "2024-01-31T21:15:07.500000000Z",
        "2024-01-31 23:15:07,5+02:00",
        "2024-01-31 21:15:07.5 UTC",
        "2024-01-31 16:15:07.5 -0500",
        "20240131T211507.5Z",
        "20240131211507.5",
        "20240131_211507,5",
        "2024/01/31 21:15:07.5",
        "31.01.2024 21:15:07,5",
        "31.01.24, 21:15:07.5",
        "31/01/2024 21:15:07.5",
        "1/31/2024 9:15:07.5 PM",
        "Wed, 31 Jan 2024 21:15:07.5 GMT",
        "January 31, 2024 9:15:07.5 pm",
        "31. Januar 2024 21:15:07,5",
        "31.01.2024 г. 21:15:07,5",
        "2024_01_31 21:15:07.5",
        "1706735707.5",
        "1706735707500",
        "1706735707500000000",
    ],
)
def test_each_spelling_is_the_same_moment(tmp_path, cell):
    assert times(tmp_path, [cell]) == [MOMENT_S]


def test_a_date_column_joins_the_time(tmp_path):
    assert times(tmp_path, ["31.01.2024;21:15:07.5"], "Дата;Время") == [MOMENT_S]


def test_a_spreadsheets_days_are_told_from_seconds_by_their_step(tmp_path):
    days = [25569 + (MOMENT_S + step) / 86400 for step in range(3)]
    assert times(tmp_path, days) == [MOMENT_S, MOMENT_S + 1, MOMENT_S + 2]
    assert times(tmp_path, [45322, 45323]) == [45322, 45323]


@pytest.mark.parametrize(
    "cells",
    [
        ["23:59:58", "23:59:59", "0:00:00"],
        ["235958.00", "235959.00", "000000.00"],
        ["86398", "86399", "0"],
        ["01/02/2024 23:59:58", "01/02/2024 23:59:59", "01/03/2024 00:00:00"],
        ["01/02/2024 23:59:58", "01/02/2024 23:59:59", "02/02/2024 00:00:00"],
    ],
)
def test_time_runs_on_past_midnight(tmp_path, cells):
    assert times(tmp_path, cells) == [86398, 86399, 86400]


def test_a_date_that_reads_two_ways_is_not_given_as_utc(tmp_path, caplog):
    assert times(tmp_path, ["01/02/2024 10:00:00"])[0] < DATED_S
    assert "day or its month first" in caplog.text


@pytest.mark.parametrize(
    ("cells", "warned"),
    [
        (["31.01.2024 21:15", "31.01.2024 21:15", "31.01.2024 21:16"], True),
        (["00:58", "00:59", "01:00"], True),
        (["09:15", "09:27", "09:41"], False),
    ],
)
def test_times_that_seem_to_have_lost_their_seconds_are_reported(tmp_path, caplog, cells, warned):
    assert times(tmp_path, cells)[0] % 60 == 0
    assert ("with no seconds" in caplog.text) == warned


def test_of_several_clocks_the_timestamp_is_taken(tmp_path):
    assert times(tmp_path, ["3;2024-01-31T21:15:07.5"], "elapsed;timestamp") == [MOMENT_S]


def test_the_heading_gives_the_unit(tmp_path):
    assert times(tmp_path, [0, 400], "time_ms") == [0, 0.4]


@pytest.mark.parametrize(
    "cell",
    [
        "noon",
        "25:00:00",
        "31.02.2024 10:00:00",
        "2024-01-31",
        "12:30.5",
        "01.13.2024 10:00",
        "Jan 2024 10:00",
        "240131 10:00",
    ],
)
def test_what_is_not_a_time_names_its_line(tmp_path, cell):
    with pytest.raises(InputError, match=r"table\.csv:2: time"):
        times(tmp_path, [cell])
