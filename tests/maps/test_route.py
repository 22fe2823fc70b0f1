import pytest
from msgspec import structs
from pytest import approx

from drivers.errors import InputError
from maps.build.builder import build_survey
from maps.build.survey import Survey
from maps.file import new_map
from maps.model import Link
from maps.route import RouteRow, read_route, resolve_route
from tests.maps.lines import Line, straight
from tests.maps.railways import jumping, junction, number_of, plain, posts_along


def legs(railmap, *rows):
    found = resolve_route(railmap, [RouteRow(*row) for row in rows])
    return [(railmap.tracks[track].line, from_m, to_m) for track, from_m, to_m in found]


def about(*expected):
    return [(line, approx(from_m, abs=2), approx(to_m, abs=2)) for line, from_m, to_m in expected]


@pytest.mark.parametrize("written_m", [3000, 2900, 3100])
def test_a_junction_may_be_written_roughly(written_m):
    out = legs(junction(), ("main", 500, written_m), ("branch", 0, 2000))
    assert out == about(("main", 500, 3000), ("branch", 0, 2000))
    back = legs(junction(), ("branch", 2000, 50), ("main", written_m, 500))
    assert back == about(("branch", 2000, 0), ("main", 3000, 500))


def test_rows_that_run_on_are_one_leg_and_a_reversal_begins_another():
    rows = [("main", 0, 2000), ("main", 2000, 4000), ("main", 4000, 1000)]
    assert legs(plain(), *rows) == about(("main", 0, 4000), ("main", 4000, 1000))


def test_a_route_may_reach_beyond_the_map_and_need_not_name_its_only_line():
    assert legs(plain(), (None, 99_000, -500)) == about(("main", 6000, 0))


@pytest.mark.parametrize(("after_m", "to_m"), [(2550, 3500), (1750, 4300)])
def test_legs_are_metres_of_rail_across_a_jump(after_m, to_m):
    assert legs(jumping(2050, after_m), ("main", 1000, 4000)) == about(("main", 1000, to_m))


def test_a_route_that_begins_in_a_jumps_gap_begins_at_the_jump():
    assert legs(jumping(2050, 2550), ("main", 2300, 4000)) == about(("main", 2050, 3500))


def test_lines_that_meet_on_the_ground_need_no_link():
    first = Line(straight(2000))
    lat, lon, azimuth = map(float, first.at(2000.0, left_m=60.0))
    second = Line(straight(2000), lat, lon, azimuth + 80)
    railmap = build_survey(Survey(posts=posts_along(first, "A") + posts_along(second, "B")))
    assert not any(track.links for track in railmap.tracks)
    assert legs(railmap, ("A", 0, 2000), ("B", 0, 900)) == about(("A", 0, 2000), ("B", 0, 900))


def test_a_route_is_read_as_a_spreadsheet_saves_it(tmp_path):
    path = tmp_path / "route.csv"
    path.write_text("To_m;Line;From_m\n3+000;main;0,5\n", encoding="utf-8-sig")
    assert read_route(path, junction()) == (RouteRow("main", 0.5, 3000),)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("mian,1000,2000,", "names line 'mian'. The map has 'branch', 'main'"),
        ("main,1000,2000,2", "names track '2'"),
        ("main,9000,9500,", "is not on the map, which runs from -?0 to 8000 m"),
        ("main,1000,1000,", "has no length"),
        (",1000,2000,", "names no line"),
        ("branch,2500,3000,", "does not begin where the row before it ends"),
    ],
)
def test_a_row_that_cannot_be_followed_is_named(tmp_path, row, cause):
    path = tmp_path / "route.csv"
    path.write_text(f"line,from_m,to_m,track\nmain,0,1000,\n{row}\n")
    with pytest.raises(InputError, match=f"route.csv:3: row 2 of the route {cause}"):
        read_route(path, junction())


def test_a_route_does_not_cross_over_to_save_a_few_metres():
    railmap = junction()
    main, branch = (number_of(railmap, line) for line in ("main", "branch"))
    tracks = list(railmap.tracks)
    # The branch becomes a second track of the line, and 100 m of it stand for 150 m of the first.
    tracks[main] = structs.replace(tracks[main], links=(Link(4000, 1, branch, 500, 1),))
    tracks[branch] = structs.replace(
        tracks[branch], line="main", links=(Link(600, 1, main, 4150, 1),)
    )
    doubled = new_map(tuple(tracks), railmap.data, (), ())
    assert legs(doubled, ("main", 3500, 6000)) == about(("main", 3500, 6000))
