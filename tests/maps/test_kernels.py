import math

import numpy as np
import pytest

from maps import layout
from maps.file import new_map
from maps.picket import kilometre_and_picket
from tests.maps.lines import GEOD, WINDING, Line, arc, straight
from tests.maps.surveys import built, pickets, posts_at, read_along

LINE = Line()


@pytest.fixture(scope="module")
def railmap():
    return built(posts_at(LINE, pickets(LINE), pickets(LINE) + 204_000))


@pytest.mark.parametrize(
    "start",
    [
        (49.8, 24.0, 70),
        (-0.003, -0.01, 40),
        (-16.8, 179.99, 95),
        (78.2, -179.98, 250),
        (89.995, 10, 5),
    ],
    ids=["Ukraine", "the equator", "eastwards over 180°", "westwards over 180°", "the pole"],
)
@pytest.mark.parametrize(
    "parts",
    [WINDING, arc(1400, -300), straight(350) + arc(570, 300) + straight(480)],
    ids=["transitions", "one arc", "no transitions"],
)
def test_exact_posts_give_the_coordinate_anywhere_on_earth(start, parts):
    line = Line(parts, *start)
    railmap = built(posts_at(line, pickets(line)))
    along = np.arange(0, line.length_m, 13.0)
    assert not railmap.findings
    for left_m, within_m in ((0, 0.2), (10, 0.5), (-10, 0.5)):
        coordinates, offsets = read_along(railmap, line, along, left_m)
        assert np.abs(coordinates - along).max() < within_m
        assert np.abs(offsets - left_m).max() < 0.7


def test_metres_along_are_true_metres(railmap):
    assert railmap.tracks[0].length_m == pytest.approx(LINE.length_m, abs=0.05)
    lat, lon = np.array([railmap.point(0, along) for along in np.arange(0.0, 3001)]).T
    assert GEOD.line_lengths(lon, lat) == pytest.approx(1, abs=2e-4)


def test_heading_and_curvature_are_those_of_the_line(railmap):
    for along in np.arange(5.0, 3000, 31):
        _, _, heading, curvature = railmap.rail(0, along)
        assert abs(math.remainder(math.degrees(heading) - 90 + LINE.at(along)[2], 360)) < 0.15
        turned = railmap.rail(0, along + 0.5)[2] - railmap.rail(0, along - 0.5)[2]
        # A geodesic's heading also turns, by tan(latitude) over the Earth's radius.
        assert curvature == pytest.approx(turned, abs=1e-6)
    assert railmap.rail(0, 700)[3] == pytest.approx(1 / 300, rel=0.02)
    assert railmap.rail(0, 1550)[3] == pytest.approx(-1 / 450, rel=0.02)


def test_the_networks_give_the_answer(railmap):
    data = railmap.data.copy()
    for _, place in layout.profile_rows(data, 0, layout.NETWORKS, layout.NETWORK_WIDTH):
        data[int(place) + layout.ALONG_PLANE] += 1.5
    mistrained = new_map(railmap.tracks, data, [], [])
    assert mistrained.locate(0, 480, *LINE.at(500, 8)[:2])[0] == pytest.approx(501.5, abs=0.1)


def test_each_kilometre_has_a_network_and_no_step_at_its_border(railmap):
    rows = layout.profile_rows(railmap.data, 0, layout.NETWORKS, layout.NETWORK_WIDTH)
    assert rows[:, 0] == pytest.approx([0, 1000, 2000], abs=0.1)
    along = np.arange(970, 1030, 0.25)
    for left_m in (0, 15):
        assert np.diff(read_along(railmap, LINE, along, left_m)[0]) == pytest.approx(0.25, abs=0.01)


def test_a_fix_moving_away_from_the_track_keeps_its_place(railmap):
    found = np.array([railmap.locate(0, 700, *LINE.at(700, -aside)[:2]) for aside in range(200)])
    assert np.abs(found[:, 0] - 700).max() < 0.3
    assert np.abs(np.diff(found[:, 0])).max() < 0.05
    assert found[:, 1] == pytest.approx(-np.arange(200), abs=0.3)


@pytest.mark.parametrize("hint", [1200, 1900, 2000, 2600])
def test_a_poor_hint_gives_the_same_place(railmap, hint):
    fix = LINE.at(1995, 6)[:2]
    assert railmap.locate(0, hint, *fix) == pytest.approx(railmap.locate(0, 1995, *fix), abs=1e-3)


def test_a_track_goes_straight_on_beyond_its_ends(railmap):
    fix = Line(straight(100), 49.8, 24.0, 250).at(60)[:2]
    assert railmap.locate(0, 0, *fix) == pytest.approx((-60, 0), abs=0.05)
    assert railmap.coordinate(0, -60) == pytest.approx(203_940, abs=0.05)
    assert railmap.nearby(*fix, 50) == []
    assert railmap.nearby(*fix, 70)[0][1] == pytest.approx(-60, abs=0.05)


def test_nonsense_finds_nothing_and_breaks_nothing(railmap):
    assert railmap.nearby(math.nan, 24.0, 100) == railmap.nearby(49.8, 24.0, math.nan) == []
    assert all(map(math.isnan, railmap.locate(0, 10, math.nan, 24.0)))
    for along in (math.nan, math.inf, -1e300):
        assert not abs(railmap.coordinate(0, along)) < 1e9
    with pytest.raises(IndexError):
        railmap.point(1, 0)


@pytest.mark.parametrize("radius_m", [310, 2_000, 100_000])
def test_both_arms_of_a_horseshoe_are_found_once_nearest_first(radius_m):
    line = Line(straight(1000) + arc(628, 200) + straight(1000))
    railmap = built(posts_at(line, pickets(line, 50)))
    found = railmap.nearby(*line.at(500, 100)[:2], radius_m)
    assert np.array(found) == pytest.approx(np.array([(0, 500, 100), (0, 2128, 300)]), abs=1)
    assert len(railmap.nearby(*line.at(500, 100)[:2], 290)) == 1


def test_a_spiral_that_crosses_itself_keeps_both_passes():
    line = Line(straight(900) + arc(1414, 300) + straight(886))
    railmap = built(posts_at(line, pickets(line)))
    found = sorted(along for _, along, _ in railmap.nearby(*line.at(600)[:2], 5))
    assert found == pytest.approx([600, 2614], abs=1)


@pytest.mark.parametrize(
    ("coordinate_m", "completed"),
    [(204_750, (204, 8)), (0, (0, 1)), (999.9, (0, 10)), (1000, (1, 1)), (-50, (-1, 10))],
)
def test_pickets_are_counted_from_one(coordinate_m, completed):
    assert kilometre_and_picket(coordinate_m, "completed") == completed
    assert kilometre_and_picket(coordinate_m, "current") == (completed[0] + 1, completed[1])
