import csv
import json

import numpy as np
import pytest

from maps.build.builder import build_map, build_survey
from maps.build.inputs import read_inputs
from maps.check import check
from maps.locate import locate
from tests.maps.lines import GEOD
from tests.support import shared


def errors(railmap, path, column):
    with path.open() as file:
        rows = [{key: float(text) for key, text in row.items()} for row in csv.DictReader(file)]
    return {
        (row[column], row["lat"]): locate(railmap, row["lat"], row["lon"]).coordinate_m
        - row[column]
        for row in rows
    }


@pytest.mark.parametrize(
    ("section", "published_rms_m", "misprints"),
    [("lviv", 1.72, []), ("kyiv", 1.06, ["700", "800"])],
)
def test_the_published_sections_are_as_good_as_published(section, published_rms_m, misprints):
    railmap = build_map([shared(f"data/papers/{section}_posts.csv")])
    found = errors(railmap, shared(f"data/papers/{section}_points.csv"), "true_m")
    scored = np.array([error for (true_m, _), error in found.items() if true_m != 770])
    assert np.sqrt(np.mean(scored**2)) <= published_rms_m
    assert np.abs(scored).max() <= 3.5
    assert [finding.split()[2] for finding in railmap.findings] == misprints


@pytest.mark.parametrize("source", ["line_5919_posts.csv", "vde8.2-rail.osm.pbf"])
def test_line_5919_agrees_with_its_posts_but_for_the_typo(source):
    railmap = build_map([shared(f"data/osm/{source}")], line="5919")
    found = errors(railmap, shared("data/osm/line_5919_posts.csv"), "coordinate_m")
    assert np.all(np.percentile(np.abs(list(found.values())), [50, 95]) <= [25, 80])
    assert [194_388 + error for (value, _), error in found.items() if value == 194_388] == [
        pytest.approx(197_390, abs=15)
    ]
    assert any("194.388" in finding for finding in railmap.findings)
    assert not any(track.jumps for track in railmap.tracks)
    assert not check(railmap).faults


@pytest.mark.parametrize(
    ("extract", "line"),
    [("vde8.2-rail", "6340"), ("cologne-railway", "2630"), ("cologne-railway", "2600")],
)
def test_the_other_lines_agree_with_their_posts(extract, line):
    survey = read_inputs([shared(f"data/osm/{extract}.osm.pbf")], line, None)
    railmap = build_survey(survey)
    found = [locate(railmap, at.lat, at.lon).coordinate_m - at.coordinate_m for at in survey.posts]
    assert np.all(np.percentile(np.abs(found), [50, 95]) <= [25, 80])
    assert not check(railmap).faults


def test_the_infrabel_network_has_a_link_each_way_for_each_navigable_relation():
    railmap = build_map([shared("data/infrabel/network.geojson")])
    assert (len(railmap.tracks), sum(len(track.links) for track in railmap.tracks)) == (74, 2 * 88)
    # Of its 89 navigable relations, one joins the two legs of a switch.
    assert [finding for finding in railmap.findings if "88_L_262" in finding] == [*railmap.findings]
    assert len(railmap.findings) == 1
    assert not check(railmap).faults


@pytest.mark.parametrize("log", [28554, 29083, 31176, 31259, 32870])
def test_an_infrabel_route_is_the_same_from_its_elements_as_from_its_line(log):
    path = shared(f"data/infrabel/route_{log}.geojson")
    (feature,) = json.loads(path.read_bytes())["features"]
    lon, lat = np.array(feature["geometry"]["coordinates"]).T[:2]
    along = np.append(0, np.cumsum(GEOD.line_lengths(lon, lat)))
    network = shared("data/infrabel/network.geojson")
    for railmap in build_map([path]), build_map([network], route=feature["properties"]["elements"]):
        found = [locate(railmap, *point).coordinate_m for point in zip(lat, lon, strict=True)]
        assert found == pytest.approx(along, abs=0.2)
