import json
import re

import numpy as np
import pytest

from drivers.journey import open_journey
from drivers.readings import Fix
from maps.build.builder import build_map
from maps.file import load_map, save_map
from maps.route import RouteRow, read_route, resolve_route
from maps.routing.matching import match_fixes
from tests.maps.build.test_osm import BRANCH, DOWN, LINE, UP, Extract
from tests.maps.railways import jumping
from tests.support import shared


@pytest.fixture(scope="module")
def area(tmp_path_factory):
    """Line 10 is double, with a crossover at 1 km from left to right. Line 20 leaves the right."""
    osm, folder = Extract(), tmp_path_factory.mktemp("area")
    osm.way(0, 4000, UP, ref="10")
    osm.way(0, 4000, DOWN, ref="10")
    osm.way(0, 600, line=BRANCH, ref="20")
    osm.ways.append(([osm.node(1000, DOWN), osm.node(1050)], {"railway": "rail"}))
    for along, name in ((225, "Köln West"), (2025, "Mitte"), (3825, "Köln Ost")):
        osm.node(along, 20, railway="station", name=name)
    osm.node(550, line=BRANCH, railway="stop", name="Hafen")
    for along in (525, 3325):
        osm.node(along, 20, railway="halt", name="Feld")
    save_map(build_map([osm.write(folder / "area.osm")]), folder / "area.map")
    return folder / "area.map"


@pytest.fixture
def route(chainage, area, tmp_path):
    def run(*words):
        outcome = chainage("route", "--map", area, *words, "-o", tmp_path / "route.csv")
        if outcome.status:
            assert not (tmp_path / "route.csv").exists()
            return outcome, None
        railmap, rows = load_map(area), read_route(tmp_path / "route.csv")
        assert all(row.track for row in rows)
        return outcome, [railmap.tracks[leg.track].id for leg in resolve_route(railmap, rows)]

    return run


@pytest.mark.parametrize(
    ("start", "end", "side", "track"),
    [
        ("koeln west", "KÖLN-OST", "right", "10/w1"),
        ("Köln West", "Köln Ost", "left", "10/w2"),
        ("Köln Ost", "Köln West", "right", "10/w2"),
    ],
)
def test_a_train_keeps_to_its_side(route, start, end, side, track):
    outcome, tracks = route("--from", start, "--to", end, "--side", side)
    assert tracks == [track]
    lengths = {name: float(km) for km, name in re.findall(r"([\d.]+) km +(\w+)", outcome.out)}
    assert (lengths["over"], lengths["Mitte"]) == pytest.approx((3.6, 1.8), abs=0.015)


def test_a_train_on_the_left_crosses_over_for_a_branch_on_the_right(route):
    _, tracks = route("--from", "10/w2:100", "--to", "Hafen")
    assert tracks == ["10/w2", "w4", "10/w1", "20/w3"]


def test_a_train_turns_back_only_where_it_is_sent_to(route):
    outcome, _ = route("--from", "Köln Ost", "--to", "Hafen")
    assert (outcome.status, "The nearest comes to 10/w1:3" in outcome.err) == (2, True)
    outcome, tracks = route("--from", "Köln Ost", "--via", "Mitte", "--to", "Hafen")
    assert (tracks, "turning back" in outcome.out) == (["10/w1", "10/w1", "20/w3"], True)


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ("Köln", "Is it 'Köln Ost', 'Köln West'?"),
        ("Hafn", "Is it 'Hafen'?"),
        ("Feld", "2 stations are called 'Feld'. Give one of '10/w"),
        ("300", "is on 2 lines"),
        ("10:9+000", "runs from 0 to 4000 m"),
        ("Mitte", "the same place"),
    ],
)
def test_a_doubtful_place_gets_the_candidates(route, place, words):
    outcome, _ = route("--from", place, "--to", "Mitte")
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err


def journey_table(path, along, left_m, times=None):
    times = range(len(along)) if times is None else times
    lat, lon, _ = LINE.at(along, left_m)
    rows = (f"{1.7e9 + t},{a:.8f},{b:.8f}" for t, a, b in zip(times, lat, lon, strict=True))
    path.write_text("\n".join(["time,lat,lon", *rows]))
    return path


def test_a_journey_shows_its_crossover_through_an_error_of_half_the_tracks_spacing(route, tmp_path):
    along = np.arange(100, 2500, 12.0)
    left_m = np.interp(along, [1000, 1050], [DOWN, UP]) + 2.3
    left_m[100:110] += 25
    _, tracks = route("--journey", journey_table(tmp_path / "run.csv", along, left_m))
    assert tracks == ["10/w2", "w4", "10/w1"]


def test_a_journey_that_leaves_the_map_is_refused_with_the_place(route, tmp_path):
    along = np.arange(100, 4000, 20.0)
    outcome, _ = route("--journey", journey_table(tmp_path / "a.csv", along, 0 * along + 900))
    assert (outcome.status, "follows no track of the map" in outcome.err) == (2, True)
    aside = np.maximum(along - 900, 0) / 2
    outcome, _ = route("--journey", journey_table(tmp_path / "b.csv", along, aside))
    assert (outcome.status, " km after 10/w" in outcome.err) == (2, True)


def test_a_tunnel_between_reflected_fixes_is_no_cause_for_a_warning(route, tmp_path):
    along = np.delete(np.arange(1200, 2800, 20.0), slice(20, 60))
    path = journey_table(
        tmp_path / "run.csv", along, 60.0 * np.isin(along, [1580, 2400]), along / 20
    )
    outcome, tracks = route("--journey", path)
    assert (tracks, outcome.err) == (["10/w1"], "")


def test_a_journey_may_turn_back(area):
    along = np.concatenate([np.arange(1200, 2000, 10.0), [2000] * 20, np.arange(2000, 1500, -10)])
    lat, lon, _ = LINE.at(along)
    fixes = [Fix(t, 0, t, *place) for t, place in enumerate(zip(lat, lon, strict=True))]
    legs = match_fixes(load_map(area), fixes).legs
    assert np.array(legs)[:, 1:] == pytest.approx(np.array([[1200, 2000], [2000, 1510]]), abs=30)


def test_rows_on_both_sides_of_a_long_overlap_are_followed():
    rows = [RouteRow(None, 1000, 3000), RouteRow(None, -500, 2400)]
    (leg,) = resolve_route(jumping(3000, -500), rows)
    assert leg == pytest.approx((0, 1000, 5900), abs=1)


def test_the_real_logs_take_their_published_routes():
    railmap = build_map([shared("data/infrabel/network.geojson")])
    for log in shared("data/infrabel").glob("log_*.csv"):
        published = json.loads(log.with_name(f"route_{log.stem[4:]}.geojson").read_text())
        legs = match_fixes(railmap, list(open_journey(log).fixes())).legs
        elements = published.get("features", [published])[0]["properties"]["elements"]
        assert [railmap.tracks[leg.track].id for leg in legs] == elements, log.name
