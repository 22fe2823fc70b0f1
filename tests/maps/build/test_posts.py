import random
from dataclasses import replace

import numpy as np
import pytest

from drivers.errors import InputError
from maps.build.survey import JumpRow
from tests.maps.lines import WINDING, Line, arc, straight
from tests.maps.surveys import built, named, pickets, posts_at, read_along

LINE = Line()
LONG = Line(WINDING * 4)
PICKETS = pickets(LINE)
BETWEEN = np.arange(10, 3000, 37.0)


def surveyed(line, along, sigma_m, seed, **fields):
    lengthwise, sideways = np.random.default_rng(seed).normal(0, sigma_m, (2, len(along)))
    return posts_at(line, along + lengthwise, along, sideways, **fields)


def test_the_order_of_rows_makes_no_difference():
    posts = surveyed(LINE, PICKETS, 0.3, seed=1)
    shuffled = random.Random(1).sample(posts, len(posts))
    assert built(posts).id == built(posts[::-1]).id == built(shuffled).id


def test_survey_noise_is_smoothed_out_of_the_coordinate():
    railmap = built(surveyed(LONG, pickets(LONG), 0.3, seed=2))
    along = np.arange(50, 11_950, 50.0)
    errors = read_along(railmap, LONG, along)[0] - along
    # Copied labels would err by the survey's 0.3 m, and at worst by three times that.
    assert np.sqrt(np.mean(errors**2)) < 0.15
    labels = railmap.labels(0)
    assert np.ptp(labels[:, 1] - labels[:, 0]) < 0.5
    assert not railmap.findings


@pytest.mark.parametrize("sigma_m", [0.3, 2.0])
@pytest.mark.parametrize("given", [True, False])
def test_sigmas_cover_the_errors_without_being_much_wider(sigma_m, given):
    posts = surveyed(LONG, pickets(LONG), sigma_m, seed=3, accuracy_m=sigma_m if given else None)
    railmap = built(posts)
    along = np.arange(50, 11_950, 50.0)
    coordinates, offsets = read_along(railmap, LONG, along)
    _, _, lateral, coordinate, spacing = np.array([railmap.survey(0, at) for at in along]).T
    assert np.abs(offsets / lateral).max() < 3.5
    assert np.abs((coordinates - along) / coordinate).max() < 3
    assert np.median(lateral) < 1.7 * sigma_m
    assert np.median(coordinate) < sigma_m
    assert np.median(spacing) == pytest.approx(100, abs=3)


def test_stretched_pickets_are_kept():
    along = PICKETS + 10 * (PICKETS >= 800) - 11 * (PICKETS >= 2000)
    railmap = built(posts_at(LINE, along, PICKETS))
    assert read_along(railmap, LINE, along)[0] == pytest.approx(PICKETS, abs=0.1)
    assert railmap.find("1", 800)[0][1] - railmap.find("1", 700)[0][1] == pytest.approx(
        110, abs=0.1
    )
    assert not railmap.findings


def test_a_picket_half_as_long_again_is_named_and_kept():
    along = (PICKETS + 45 * (PICKETS >= 1200))[:-1]
    railmap = built(posts_at(LINE, along, PICKETS[:-1]))
    assert named(railmap) == ["row 12"]
    assert not railmap.tracks[0].jumps
    assert read_along(railmap, LINE, along)[0] == pytest.approx(PICKETS[:-1], abs=0.1)


def test_signs_on_the_nearest_mast_are_averaged():
    values = pickets(LONG, 200)[1:-1]
    along = values + np.random.default_rng(4).uniform(-40, 40, len(values))
    railmap = built(posts_at(LONG, along, values))
    assert np.abs(read_along(railmap, LONG, values[1:-1])[0] - values[1:-1]).max() < 12
    assert not railmap.findings


@pytest.mark.parametrize("row", [0, 1, 14, 29, 30])
@pytest.mark.parametrize("error_m", [-3000, 200, 90_000])
def test_a_typo_is_named_and_its_post_reads_right(row, error_m):
    railmap = built(posts_at(LINE, PICKETS, PICKETS + error_m * (np.arange(31) == row)))
    assert named(railmap) == [f"row {row}"]
    assert read_along(railmap, LINE, PICKETS)[0] == pytest.approx(PICKETS, abs=0.2)


@pytest.mark.parametrize("row", [0, 1, 14, 30])
@pytest.mark.parametrize("aside_m", [80, 600, 900_000])
def test_a_post_off_the_line_is_named_and_does_not_bend_it(row, aside_m):
    railmap = built(posts_at(LINE, PICKETS, left_m=aside_m * (np.arange(31) == row)))
    assert named(railmap) == [f"row {row}"]
    coordinates, offsets = read_along(railmap, LINE, BETWEEN[3:-3])
    assert coordinates == pytest.approx(BETWEEN[3:-3], abs=0.2)
    assert np.abs(offsets).max() < 1


def test_rows_that_repeat_a_place_are_named():
    railmap = built(posts_at(LINE, np.where(np.isin(PICKETS, [700, 800]), 600, PICKETS), PICKETS))
    assert named(railmap) == ["row 7", "row 8"]
    assert "post 700 lies on post 600 (0 m apart, 100 m expected)" in railmap.findings[0]
    assert read_along(railmap, LINE, BETWEEN)[0] == pytest.approx(BETWEEN, abs=0.5)


def test_twin_posts_give_the_middle_of_a_double_line():
    railmap = built(posts_at(LINE, PICKETS, left_m=2.25) + posts_at(LINE, PICKETS, left_m=-2.25))
    coordinates, offsets = read_along(railmap, LINE, BETWEEN)
    assert coordinates == pytest.approx(BETWEEN, abs=0.7)
    assert np.abs(offsets).max() < 1.5
    assert railmap.survey(0, 1500)[2] > 2.25
    assert not railmap.findings


def test_a_gap_in_the_posts_shows_in_the_sigmas():
    along = pickets(LONG)
    railmap = built(posts_at(LONG, along[(along < 4000) | (along > 4900)]))
    _, offset = read_along(railmap, LONG, [4450])
    _, _, lateral, _, spacing = railmap.survey(0, 4450)
    assert 2 < abs(offset[0]) < 3 * lateral
    assert spacing == pytest.approx(1100, rel=0.05)
    assert railmap.survey(0, 8000)[2] < 1


def test_a_dense_noisy_trace_is_not_made_longer_by_its_noise():
    railmap = built(surveyed(LINE, pickets(LINE, 2), 1.0, seed=5))
    assert railmap.tracks[0].length_m == pytest.approx(3000, abs=4)


def test_kilometres_may_be_negative():
    railmap = built(posts_at(LINE, PICKETS, PICKETS - 1600))
    assert read_along(railmap, LINE, BETWEEN)[0] == pytest.approx(BETWEEN - 1600, abs=0.2)


def test_two_posts_make_a_line():
    line = Line(straight(1000))
    railmap = built(posts_at(line, [0, 1000], [5000, 6000]))
    assert read_along(railmap, line, [400], 5)[:, 0] == pytest.approx([5400, 5], abs=0.05)


def test_a_typo_among_three_posts_is_no_pair_of_jumps():
    railmap = built(posts_at(LINE, [0, 100, 200], [0, 1000, 200]))
    assert named(railmap) == ["row 1"]
    assert read_along(railmap, LINE, [50, 150])[0] == pytest.approx([50, 150], abs=0.05)


@pytest.mark.parametrize(
    "parts",
    [
        straight(300) + (arc(300, 300) + arc(300, -300)) * 3,
        straight(330) + arc(470, 300) + arc(400, -300) + straight(400),
    ],
)
def test_exact_posts_place_a_fix_beside_reverse_curves_with_no_transitions(parts):
    line = Line(parts)
    railmap = built(posts_at(line, pickets(line)))
    along = np.arange(0, line.length_m, 10.0)
    assert read_along(railmap, line, along)[0] == pytest.approx(along, abs=0.2)
    for left_m in (10, -10):
        assert read_along(railmap, line, along, left_m)[0] == pytest.approx(along, abs=0.5)
    assert railmap.tracks[0].length_m == pytest.approx(line.length_m, abs=0.6)


@pytest.mark.parametrize(("start_m", "scale"), [(12_345.6, 1), (0, 1.013)])
def test_exact_pickets_need_no_round_values(start_m, scale):
    line = Line((straight(230) + arc(340, 300) + straight(150) + arc(280, -300)) * 3)
    railmap = built(posts_at(line, PICKETS, start_m + scale * PICKETS))
    truth = start_m + scale * BETWEEN
    assert read_along(railmap, line, BETWEEN)[0] == pytest.approx(truth, abs=0.2)
    assert railmap.tracks[0].length_m == pytest.approx(3000, abs=1)


@pytest.mark.parametrize("radius_m", [300, 400, 600])
def test_curves_between_kilometre_posts_are_neither_noise_nor_jumps(radius_m):
    line = Line((straight(700) + arc(600, radius_m) + straight(500) + arc(500, -radius_m)) * 3)
    along = pickets(line, 1000)
    railmap = built(posts_at(line, along))
    coordinates, offsets = read_along(railmap, line, along)
    assert coordinates == pytest.approx(along, abs=0.5)
    assert np.abs(offsets).max() < 0.5
    assert not railmap.tracks[0].jumps


def jumped(at_m, by_m):
    """Posts at round coordinates, on both sides of a jump."""
    beyond = np.arange(-6000, 9000, 100.0) - by_m
    along = np.append(PICKETS[at_m >= PICKETS], beyond[(beyond >= at_m) & (beyond <= 3000)])
    return posts_at(LINE, along, along + by_m * (np.arange(len(along)) > at_m // 100))


@pytest.mark.parametrize("at_m", [1400, 1437])
@pytest.mark.parametrize("by_m", [40, 5000, -300, -1130])
def test_a_declared_jump_changes_the_coordinate_and_not_the_distance(at_m, by_m):
    railmap = built(jumped(at_m, by_m), jumps=[JumpRow(at_m, at_m + by_m)])
    ((along, before, after),) = [
        (j.along_m, j.before_m, j.after_m) for j in railmap.tracks[0].jumps
    ]
    assert (along, before, after) == pytest.approx((at_m, at_m, at_m + by_m), abs=0.1)
    truth = BETWEEN + by_m * (at_m < BETWEEN)
    assert read_along(railmap, LINE, BETWEEN[:-3])[0] == pytest.approx(truth[:-3], abs=0.2)
    assert not railmap.findings


def test_an_overlap_bears_a_coordinate_twice_and_a_gap_not_at_all():
    overlap = built(jumped(1400, -300), jumps=[JumpRow(1400, 1100)])
    assert [along for _, along in overlap.find("1", 1250)] == pytest.approx([1250, 1550], abs=0.1)
    assert overlap.coordinate_range(0, 1390, 1410) == pytest.approx((1100, 1400), abs=0.1)
    assert np.array(overlap.stretches("1", 1200, 1000)) == pytest.approx(
        np.array([(0, 1000, 1200), (0, 1400, 1500)]), abs=0.1
    )
    gap = built(jumped(1400, 300), jumps=[JumpRow(1400, 1700)])
    assert gap.find("1", 1500) == []
    assert np.ravel(gap.stretches(None, 1000, 2000)) == pytest.approx([0, 1000, 1700], abs=0.1)


@pytest.mark.parametrize("at_m", [1400, 1437])
@pytest.mark.parametrize("by_m", [5000, -300])
def test_a_jump_that_is_not_declared_is_named_and_doubted(at_m, by_m):
    railmap = built(jumped(at_m, by_m))
    assert named(railmap) == ["row 15"]
    assert f"A jump of {by_m:+d} m" in railmap.findings[0]
    assert read_along(railmap, LINE, [1300, 1600])[0] == pytest.approx([1300, 1600 + by_m], abs=0.2)
    assert railmap.survey(0, at_m)[3] >= abs(by_m) / 2 - 1


def test_frequent_jumps_are_not_a_wrong_unit():
    values = PICKETS + 1000 * np.searchsorted([550, 1250, 1950, 2550], PICKETS)
    jumps = [JumpRow(before, before + 1000) for before in (550, 2250, 3950, 5550)]
    railmap = built(posts_at(LINE, PICKETS, values), jumps=jumps)
    assert read_along(railmap, LINE, PICKETS)[0] == pytest.approx(values, abs=0.2)
    assert not railmap.findings


def test_latitude_and_longitude_swapped_are_named():
    line = Line(straight(3000), 50, 30, azimuth=90)
    posts = [replace(post, lat=post.lon, lon=post.lat) for post in posts_at(line, PICKETS)]
    assert "are not swapped" in built(posts).findings[0]


def test_a_jump_may_lie_at_the_last_post():
    posts = posts_at(LINE, PICKETS, PICKETS + 500 * (PICKETS == 3000))
    railmap = built(posts, jumps=[JumpRow(3000, 3500)])
    assert railmap.coordinate_range(0, 2900, 3000.1) == pytest.approx((2900, 3500), abs=0.2)
    assert not railmap.findings


def test_a_jump_that_the_posts_do_not_show_is_named():
    railmap = built(posts_at(LINE, PICKETS), jumps=[JumpRow(1400, 1700, where="jumps.csv:2")])
    assert named(railmap) == ["jumps.csv:2"]
    assert not railmap.tracks[0].jumps


@pytest.mark.parametrize(
    ("posts", "cause"),
    [
        (posts_at(LINE, [0]), "at least two posts"),
        (posts_at(LINE, [0, 0], [0, 100]), "at least two posts"),
        (posts_at(LINE, PICKETS, PICKETS / 1000), "Check their unit"),
        (posts_at(LINE, PICKETS, PICKETS * 3.28), "Check their unit"),
        (posts_at(LINE, PICKETS / 20, PICKETS / 20_000), "Check their unit"),
        (
            posts_at(LINE, PICKETS)
            + posts_at(Line(arc(3000, 900), 10, 10), PICKETS, PICKETS + 4e3),
            "name its line",
        ),
    ],
)
def test_posts_that_are_no_line_are_refused(posts, cause):
    with pytest.raises(InputError, match=cause):
        built(posts)


def test_each_track_of_a_line_may_have_its_own_posts():
    posts = [
        replace(post, line="L", track=track)
        for track, left_m in (("1", 2.1), ("2", -2.1))
        for post in posts_at(LINE, PICKETS, left_m=left_m)
    ]
    railmap = built(posts)
    assert [(track.id, track.line, track.links) for track in railmap.tracks] == [
        ("L/1", "L", ()),
        ("L/2", "L", ()),
    ]
    assert [number for number, _ in railmap.find("L", 700, "2")] == [1]
    assert railmap.nearby(*LINE.at(700, -1.5)[:2], 10)[0][0] == 1
