import pytest
from pytest import approx

from drivers.errors import InputError
from maps.limits import LimitRow, place_limits, read_limits
from tests.maps.railways import jumping, junction, number_of, plain


def write(tmp_path, text):
    path = tmp_path / "limits.csv"
    path.write_text(text)
    return path


def ends(railmap, row):
    return [end for limit in place_limits(railmap, [row])[0] for end in (limit.from_m, limit.to_m)]


def test_limits_are_read_with_their_names_and_directions(tmp_path):
    text = "from_m;to_m;limit_kmh;name;direction\n1+200;900;25,5;Міст;−1\n5;5;0;;Both\n"
    assert read_limits(write(tmp_path, text)) == (
        LimitRow(1200, 900, 25.5, "Міст", -1),
        LimitRow(5, 5, 0),
    )


def test_a_day_with_no_temporary_limits_is_a_header_alone(tmp_path):
    assert read_limits(write(tmp_path, "from_m,to_m,limit_kmh\n"), plain()) == ()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("0,100,-5,,", "limit_kmh"),
        ("0,100,,,", "limit_kmh"),
        ("0,100,40,up,", "direction is 'up'"),
        ("7000,7100,40,,", "is not on the map"),
        ("0,100,40,,side", "names line 'side'"),
    ],
)
def test_a_limit_that_would_guard_nothing_is_refused(tmp_path, row, cause):
    path = write(tmp_path, f"from_m,to_m,limit_kmh,direction,line\n0,50,80,,\n{row}\n")
    with pytest.raises(InputError, match=f"limits.csv:3: .*{cause}"):
        read_limits(path, plain())


def test_a_limit_in_an_overlap_holds_at_both_places():
    found = ends(jumping(2050, 1750), LimitRow(1900, 1800, 40))
    assert found == approx([1800, 1900, 2100, 2200], abs=0.5)


def test_a_limit_with_no_line_holds_on_every_line():
    railmap = junction()
    assert len(place_limits(railmap, [LimitRow(100, 200, 40)])) == 2
    only = place_limits(railmap, [LimitRow(100, 200, 40, line="branch")])
    assert list(only) == [number_of(railmap, "branch")]


NOON_UTC = 1_780_315_200  # 2026-06-01 12:00


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("valid from,valid to", "2026-06-01T12:00Z,2026-06-01 17:00+03:00"),
        (
            "From date,From time,To date,To time,Time zone",
            "01.06.2026,15:00,01.06.2026,17:00,Europe/Kyiv",
        ),
        ("start utc,end utc", "1 June 2026 12:00,1 June 2026 14:00"),
    ],
)
def test_a_limits_dates_are_read_however_they_are_spelt(tmp_path, header, cells):
    (path := tmp_path / "works.csv").write_text(
        f"from_m,to_m,limit_kmh,{header}\n0,900,40,{cells}\n"
    )
    period = read_limits(path)[0].period
    assert (period.from_utc, period.to_utc, period.unclear) == (NOON_UTC, NOON_UTC + 7200, False)


@pytest.mark.parametrize(
    ("start", "cause"),
    [("2026-06-01 12:00", "no time zone"), ("02/03/2026 12:00Z", "its month first")],
)
def test_a_limit_whose_time_is_unclear_always_holds_with_a_warning(tmp_path, caplog, start, cause):
    (path := tmp_path / "works.csv").write_text(
        f"from_m,to_m,limit_kmh,valid_from\n0,900,40,{start}\n"
    )
    assert read_limits(path)[0].period.holds(0)
    assert "works.csv:2" in caplog.text
    assert cause in caplog.text
