import math
from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import astuple

from drivers.errors import InputError
from maps.build.builder import build_map
from maps.build.survey import GradientRow, JumpRow, LimitRow
from tests.maps.lines import Line, arc, straight
from tests.maps.surveys import built, named, pickets, posts_at, write_posts

LINE = Line(straight(2000))
POSTS = posts_at(LINE, pickets(LINE), pickets(LINE) + 50_000)


def rounded(records):
    return [
        tuple(round(value, 1) if isinstance(value, float) else value for value in astuple(record))
        for record in records
    ]


def test_the_gradients_of_posts_are_interpolated_and_level_is_not_unknown():
    values = [0.0] * 8 + [4.0] + [8.0] * 8 + [None] * 4
    railmap = built([replace(p, gradient_permille=g) for p, g in zip(POSTS, values, strict=True)])
    found = [railmap.survey(0, along)[0] * 1000 for along in (0, 700, 725, 800, 875, 1640)]
    assert found == pytest.approx([0, 0, 1, 4, 7, 8], abs=0.01)
    assert railmap.survey(0, 750)[1] > 2 * railmap.survey(0, 300)[1] > 0
    assert math.isnan(railmap.survey(0, 1700)[1])
    assert rounded(railmap.tracks[0].gradients) == [(0, 750, 0), (750, 850, 4), (850, 1650, 8)]


def test_a_table_of_gradients_overrides_the_posts_and_may_leave_gaps():
    rows = [GradientRow(50_600, 50_200, -6), GradientRow(50_600, 51_000, 2)]
    railmap = built(POSTS, gradients=rows)
    assert rounded(railmap.tracks[0].gradients) == [(200, 600, -6), (600, 1000, 2)]
    found = [railmap.survey(0, along)[0] * 1000 for along in (210, 540, 600, 660)]
    assert found == pytest.approx([-6, -6, -2, 2], abs=0.01)
    assert all(math.isnan(railmap.survey(0, along)[1]) for along in (-5, 190, 1010, 2500))
    both = built([replace(post, gradient_permille=1) for post in POSTS], gradients=rows)
    assert [gradient.permille for gradient in both.tracks[0].gradients] == [1, -6, 2, 1]


def test_of_two_gradients_in_one_place_the_shorter_holds_and_the_other_is_named():
    rows = [GradientRow(50_000, 52_000, 3, where="long"), GradientRow(50_500, 50_700, -9)]
    railmap = built(POSTS, gradients=rows)
    assert rounded(railmap.tracks[0].gradients) == [(0, 500, 3), (500, 700, -9), (700, 2000, 3)]
    assert named(railmap) == ["long"]


def test_a_limit_in_an_overlap_holds_on_both_passes():
    along = np.append(pickets(LINE)[:11], pickets(LINE)[10:])
    posts = posts_at(LINE, along, along - 300 * (np.arange(len(along)) > 10))
    railmap = built(posts, jumps=[JumpRow(1000, 700)], limits=[LimitRow(800, 900, 40)])
    assert [limit[:2] for limit in rounded(railmap.tracks[0].limits)] == [(800, 900), (1100, 1200)]


def test_a_stop_inside_a_jump_is_kept_at_the_jump():
    posts = posts_at(LINE, pickets(LINE), pickets(LINE) + 400 * (pickets(LINE) > 1000))
    railmap = built(posts, jumps=[JumpRow(1050, 1450)], limits=[LimitRow(1200, 1200, 0, where="s")])
    assert rounded(railmap.tracks[0].limits) == [(1050, 1050, 0, None, 0)]
    assert named(railmap) == ["s"]


def test_every_kind_of_table_is_known_by_its_columns(tmp_path):
    tables = {
        "a.csv": "From (km);To (km);Limit km/h;Name;Direction\n50,2;50,9;60;bridge;-1\n52;52;0;;\n",
        "b.csv": "coordinate_m,kind,name\n51+250,Tunnel portal,North\n50+100,світлофор,Ч1\n",
        "c.csv": "from_m,to_m,gradient_permille\n49000,53000,2.5\n",
        "d.csv": "before_m,after_m\n",
    }
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    (track,) = build_map([*tmp_path.iterdir(), write_posts(tmp_path / "e.csv", POSTS)]).tracks
    assert rounded(track.limits) == [(200, 900, 60, "bridge", -1), (2000, 2000, 0, None, 0)]
    assert rounded(track.objects) == [(100, "signal", "Ч1", 0), (1250, "tunnel_portal", "North", 0)]
    assert rounded(track.gradients) == [(0, 2000, 2.5)]


def test_one_workbook_may_hold_the_whole_survey(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [
        ("km", "Latitude", "Longitude"),
        *((p.coordinate_m / 1e3, p.lat, p.lon) for p in POSTS),
    ]:
        book.active.append(row)
    limits = book.create_sheet("Limits")
    for row in [("from_m", "to_m", "limit_kmh"), (50_500, 51_500, 80)]:
        limits.append(row)
    book.save(tmp_path / "survey.xlsx")
    (track,) = build_map([tmp_path / "survey.xlsx"]).tracks
    assert rounded(track.limits) == [(500, 1500, 80, None, 0)]


def test_a_closed_stretch_beyond_an_end_of_the_line_is_a_stop_at_that_end():
    railmap = built(POSTS, limits=[LimitRow(52_000, 52_100, 0), LimitRow(49_000, 49_999, 0)])
    assert rounded(railmap.tracks[0].limits) == [(0, 0, 0, None, 0), (2000, 2000, 0, None, 0)]


def test_a_row_beyond_the_line_is_named():
    assert named(built(POSTS, limits=[LimitRow(1000, 2000, 40, where="far")])) == ["far"]


def test_a_row_that_could_mean_two_lines_or_none_is_refused():
    other = Line(straight(2000), lat=50)
    posts = [replace(post, line="A") for post in POSTS]
    posts += posts_at(other, pickets(other), pickets(other) + 51_000, line="B")
    assert len(built(posts, limits=[LimitRow(50_100, 50_200, 40)]).tracks[0].limits) == 1
    with pytest.raises(InputError, match="on line A and on line B"):
        built(posts, limits=[LimitRow(51_100, 51_200, 40)])
    with pytest.raises(InputError, match=r"no line C\. It has: A, B"):
        built(posts, limits=[LimitRow(51_100, 51_200, 40, line="C")])


def test_an_unknown_kind_of_object_is_refused_by_its_line(tmp_path):
    (tmp_path / "o.csv").write_text("coordinate_m,kind,name\n50100,signal,A\n50200,singal,B\n")
    with pytest.raises(InputError, match=r"o\.csv:3: kind is 'singal'"):
        build_map([write_posts(tmp_path / "p.csv", POSTS), tmp_path / "o.csv"])


def test_line_chooses_among_lines_and_names_an_unnamed_one(tmp_path):
    other = Line(straight(2000), lat=50)
    files = [write_posts(tmp_path / "a.csv", POSTS, "A")]
    files += [write_posts(tmp_path / "b.csv", posts_at(other, pickets(other)), "B")]
    assert build_map(files).lines == ("A", "B")
    assert build_map(files, line="B").lines == ("B",)
    assert build_map([write_posts(tmp_path / "c.csv", POSTS)], line="7").lines == ("7",)
    with pytest.raises(InputError, match="They have: A, B"):
        build_map(files, line="C")


def test_files_of_posts_that_name_no_line_are_one_line_only_if_they_fit(tmp_path):
    halves = [
        write_posts(tmp_path / "a.csv", POSTS[:11]),
        write_posts(tmp_path / "b.csv", POSTS[10:]),
    ]
    assert build_map(halves).lines == ("1",)
    other = Line(straight(2000), lat=49.81)
    apart = write_posts(
        tmp_path / "c.csv", posts_at(other, pickets(other), pickets(other) + 50_000)
    )
    assert build_map([halves[0], apart]).lines == ("a", "c")
    with pytest.raises(InputError, match="`line` column"):
        build_map([halves[0], apart], line="7")


def test_a_file_of_kilometre_posts_and_one_of_pickets_are_one_line(tmp_path):
    line = Line((arc(900, 300) + arc(900, -300)) * 2)
    posts = posts_at(line, pickets(line))
    kilometres = write_posts(tmp_path / "km.csv", posts[::10])
    between = write_posts(tmp_path / "pk.csv", [post for post in posts if post not in posts[::10]])
    assert build_map([kilometres, between]).lines == ("1",)


def test_tags_come_from_tables_geojson_and_openstreetmap(tmp_path):
    (tmp_path / "a.osm").write_text(
        '<osm version="0.6"><node id="1" lat="50" lon="30"/><node id="4" lat="50.01" lon="30"/>'
        '<node id="2" lat="50.002" lon="30"><tag k="railway" v="balise"/><tag k="ref" v="7"/>'
        '</node><node id="3" lat="50.003" lon="30"><tag k="railway" v="balise"/></node>'
        '<way id="1"><nd ref="1"/><nd ref="2"/><nd ref="3"/><nd ref="4"/>'
        '<tag k="railway" v="rail"/></way></osm>'
    )
    (tmp_path / "b.csv").write_text("coordinate_m,kind,name\n500,Balise,0042\n")
    (tmp_path / "c.geojson").write_text(
        '{"type": "Feature", "properties": {"kind": "RFID tag", "id": "E2"},'
        '"geometry": {"type": "Point", "coordinates": [30.00003, 50.008]}}'
    )
    (track,) = build_map(sorted(tmp_path.iterdir())).tracks
    assert [(round(at.along_m), at.kind, at.name) for at in track.objects] == [
        (222, "tag", "7"),
        (500, "tag", "0042"),
        (890, "tag", "E2"),
    ]
    (tmp_path / "b.csv").write_text("coordinate_m,kind,name\n500,tag,\n")
    with pytest.raises(InputError, match=r"b\.csv:2: a tag needs its id"):
        build_map(sorted(tmp_path.iterdir()))
