import json

import numpy as np
import pytest
from pyproj import Transformer

from drivers.errors import InputError
from maps.build.builder import build_map
from tests.maps.build.test_links import BRANCH, MAIN, links
from tests.maps.lines import Line, arc, straight
from tests.maps.surveys import (
    line_feature,
    pickets,
    posts_at,
    read_along,
    write_features,
    write_posts,
)

LINE = Line()
BETWEEN = np.arange(10, 3000, 37.0)


def relation(one, on_one, other, on_other, navigability="both"):
    keys = ("netelementA", "positionOnA", "netelementB", "positionOnB", "navigability")
    properties = dict(zip(keys, (one, on_one, other, on_other, navigability), strict=True))
    return {"type": "Feature", "properties": properties, "geometry": None}


def network(path, to_branch="both", *more):
    """A switch at the end of `in`. `on` is drawn towards it, and `off` away from it."""
    return write_features(
        path / "net.geojson",
        line_feature(MAIN, [0, 1230], id="in"),
        line_feature(MAIN, [3000, 2000, 1230], id="on"),
        line_feature(BRANCH, pickets(BRANCH, 20), id="off"),
        relation("in", 1, "on", 1),
        relation("in", 1, "off", 0, to_branch),
        relation("on", 1, "off", 0, "none"),
        *more,
    )


@pytest.mark.parametrize("step_m", [1, 20, 100])
def test_a_line_without_posts_counts_from_its_first_point(tmp_path, step_m):
    path = write_features(tmp_path / "l.geojson", line_feature(LINE, pickets(LINE, step_m)))
    coordinates, offsets = read_along(build_map([path]), LINE, BETWEEN)
    assert coordinates == pytest.approx(BETWEEN, abs=1 if step_m == 100 else 0.1)
    assert np.abs(offsets).max() < (1.5 if step_m == 100 else 0.15)


@pytest.mark.parametrize("properties", [{}, {"ref": "A"}])
def test_a_line_without_posts_counts_through_its_declared_jumps(tmp_path, properties):
    drawing = line_feature(LINE, pickets(LINE, 20), **properties)
    (tmp_path / "jumps.csv").write_text("before_m,after_m\n2500,2200\n9000,9100\n1000,1500\n")
    railmap = build_map([write_features(tmp_path / "l.geojson", drawing), tmp_path / "jumps.csv"])
    found = read_along(railmap, LINE, [990, 1010, 1990, 2010, 2990])[0]
    assert found == pytest.approx([990, 1510, 2490, 2210, 3190], abs=0.1)
    (finding,) = railmap.findings
    assert "jumps.csv:3" in finding


def test_a_jump_that_names_no_line_is_not_given_to_the_elements_of_a_network(tmp_path):
    (tmp_path / "jumps.csv").write_text("before_m,after_m,line\n100,300,\n500,700,on\n")
    railmap = build_map([network(tmp_path), tmp_path / "jumps.csv"])
    assert [len(track.jumps) for track in railmap.tracks] == [0, 1, 0]
    assert "jumps.csv:2" in railmap.findings[0]


def test_a_long_segment_between_curves_is_straight(tmp_path):
    line = Line(arc(300, 400) + straight(2500) + arc(300, 400))
    along = np.append(np.arange(0, 301, 10), np.arange(2800, 3101, 10))
    railmap = build_map([write_features(tmp_path / "l.geojson", line_feature(line, along))])
    assert np.abs(read_along(railmap, line, np.arange(0, 3100, 50))[1]).max() < 0.5


def test_a_coarse_drawing_of_a_wide_curve_has_no_sharp_curves(tmp_path):
    line = Line(straight(1000) + arc(3000, 6500) + straight(1000))
    along = [0, 1000, 1550, 2200, 2700, 3400, 4000, 5000]
    railmap = build_map([write_features(tmp_path / "l.geojson", line_feature(line, along))])
    assert max(abs(railmap.rail(0, at)[3]) for at in range(0, 5000, 10)) < 1 / 2500


def test_every_spelling_of_one_line_gives_one_map(tmp_path):
    whole = line_feature(LINE, pickets(LINE, 20))
    points = whole["geometry"]["coordinates"]
    parts = [points[:50], points[:48:-1]]
    spellings = [
        whole,
        whole["geometry"],
        {"type": "LineString", "coordinates": [[*point, 250.0] for point in points]},
        {"type": "MultiLineString", "coordinates": parts},
        {"features": [{"geometry": {"type": "LineString", "coordinates": p}} for p in parts]},
    ]
    ids = set()
    for spelling, encoding in zip(spellings, ("utf-8", "utf-8-sig", "utf-16") * 2, strict=False):
        (tmp_path / "l.json").write_text(json.dumps(spelling), encoding)
        ids.add(build_map([tmp_path / "l.json"]).id)
    assert len(ids) == 1


def test_a_national_grid_is_converted(tmp_path):
    feature = line_feature(LINE, pickets(LINE, 20))
    grid = Transformer.from_crs(4326, 32635, always_xy=True)
    feature["geometry"]["coordinates"] = list(grid.itransform(feature["geometry"]["coordinates"]))
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32635"}}
    railmap = build_map(
        [write_features(tmp_path / "l.geojson", feature, crs=crs, attribution="UZ")]
    )
    assert read_along(railmap, LINE, BETWEEN)[0] == pytest.approx(BETWEEN, abs=0.2)
    assert railmap.attribution == ("UZ",)
    with pytest.raises(InputError, match=r"feature 1: point 1 is .* not longitude and latitude"):
        build_map([write_features(tmp_path / "l.geojson", feature)])


def test_posts_label_a_line_that_is_drawn_against_them(tmp_path):
    drawn = write_features(tmp_path / "l.geojson", line_feature(LINE, pickets(LINE, 20)[::-1]))
    posts = posts_at(LINE, [500, 1500, 2500], [7500, 8500, 9500], left_m=3)
    railmap = build_map([drawn, write_posts(tmp_path / "p.csv", posts, "Lviv")])
    coordinates, offsets = read_along(railmap, LINE, BETWEEN, 4)
    assert coordinates == pytest.approx(BETWEEN + 7000, abs=0.3)
    assert offsets == pytest.approx(4, abs=0.2)
    assert railmap.lines == ("Lviv",)


def test_a_spike_in_a_drawing_is_named_and_left_out(tmp_path):
    along = pickets(LINE, 20)
    feature = line_feature(LINE, along, 300.0 * (along == 1000))
    railmap = build_map([write_features(tmp_path / "l.geojson", feature)])
    assert [finding.partition("l.geojson: ")[2] for finding in railmap.findings] == [
        "feature 1: it doubles back at point 51. That is left out."
    ]
    assert railmap.tracks[0].length_m == pytest.approx(3000, abs=0.3)


def test_elements_are_linked_as_their_relations_allow(tmp_path):
    railmap = build_map([network(tmp_path)])
    assert railmap.lines == ("in", "on", "off")
    assert sorted(links(railmap)) == [
        ("in", 1230, 1, "off", 0, 1),
        ("in", 1230, 1, "on", 1770, -1),
        ("off", 0, -1, "in", 1230, -1),
        ("on", 1770, 1, "in", 1230, -1),
    ]
    assert read_along(railmap, MAIN, [2900])[0] == pytest.approx([100], abs=0.05)


@pytest.mark.parametrize(("navigability", "start"), [("AB", "in"), ("BA", "off")])
def test_a_one_way_relation_is_one_link(tmp_path, navigability, start):
    found = links(build_map([network(tmp_path, navigability)]))
    assert [link[0] for link in found if "off" in link] == [start]


def test_a_relation_to_nothing_is_named(tmp_path):
    railmap = build_map([network(tmp_path, "both", relation("in", 0, "gone", 1))])
    assert "feature 7: the relation names element 'gone'" in railmap.findings[0]


def test_the_coordinate_runs_along_a_route_whichever_way_its_elements_point(tmp_path):
    there = build_map([network(tmp_path)], route=["in", "on"])
    back = build_map([network(tmp_path)], route=["on", "in"])
    assert read_along(there, MAIN, BETWEEN)[0] == pytest.approx(BETWEEN, abs=0.05)
    assert read_along(back, MAIN, BETWEEN)[0] == pytest.approx(3000 - BETWEEN, abs=0.05)


@pytest.mark.parametrize(
    ("route", "cause"),
    [
        (["on", "off"], "cannot run on from on to off"),
        (["on", "in", "off"], "cannot run on from in to off"),
        (["in", "offf"], "no element 'offf'. Is it off?"),
    ],
)
def test_a_route_that_no_train_could_run_is_refused(tmp_path, route, cause):
    with pytest.raises(InputError, match=cause):
        build_map([network(tmp_path)], route=route)


def test_posts_give_the_elements_of_a_network_one_line(tmp_path):
    along = np.array([100, 600, 1100, 1600, 2100, 2600])
    posts = write_posts(tmp_path / "p.csv", posts_at(MAIN, along, along + 36_000), "L36")
    railmap = build_map([network(tmp_path), posts])
    assert [track.line for track in railmap.tracks] == ["L36", "L36", "off"]
    assert read_along(railmap, MAIN, BETWEEN)[0] == pytest.approx(BETWEEN + 36_000, abs=0.1)
    assert ("in", 1230, 1, "on", 0, 1) in links(railmap)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"type":\n"Line', r"x\.geojson:2: not valid JSON"),
        ("[]", "is not GeoJSON"),
        ("[" * 100_000, "nested over 32"),
        ('{"features": 3}', "should be a list"),
        ('{"features": [null]}', "feature 1: is not a GeoJSON feature"),
        ('{"type": "Polygon", "coordinates": []}', "has no LineString"),
        ('{"type": "LineString", "coordinates": [[1, 2]]}', "at least two positions"),
        ('{"type": "LineString", "coordinates": [[1, 2], [1, 2]]}', "has no length"),
        ('{"type": "LineString", "coordinates": [[1, 2], [1]]}', "not pairs of numbers"),
        ('{"type": "LineString", "coordinates": [[1, 2], [1, NaN]]}', "point 2 is"),
        ('{"type": "LineString", "coordinates": [[1, 2], [100, 2]]}', "km from the one before"),
    ],
    ids=lambda value: value[:40],
)
def test_broken_geojson_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "x.geojson").write_text(text)
    with pytest.raises(InputError, match=cause):
        build_map([tmp_path / "x.geojson"])
