import numpy as np
import pytest

from maps.build.survey import ObjectRow
from maps.check import check
from tests.maps.lines import Line, arc, straight
from tests.maps.surveys import branch_of, built, pickets, posts_at

MAIN = Line(straight(3000))
BRANCH = branch_of(MAIN, 1230, arc(400, 500) + straight(600))
MAIN_POSTS = posts_at(MAIN, pickets(MAIN), line="A")


def links(railmap):
    return [
        (
            *(track.id, round(link.along_m), link.direction),
            *(railmap.tracks[link.to_track].id, round(link.to_along_m), link.to_direction),
        )
        for track in railmap.tracks
        for link in track.links
    ]


def test_a_branch_that_starts_on_a_line_is_joined_to_it():
    railmap = built(MAIN_POSTS + posts_at(BRANCH, pickets(BRANCH), line="B"))
    assert links(railmap) == [("A", 1230, 1, "B", 0, 1), ("B", 0, -1, "A", 1230, -1)]
    assert not check(railmap).faults


def test_a_branch_may_count_its_kilometres_towards_the_junction():
    railmap = built(
        MAIN_POSTS + posts_at(BRANCH, pickets(BRANCH), 9000 - pickets(BRANCH), line="B")
    )
    assert links(railmap) == [("A", 1230, 1, "B", 1000, -1), ("B", 1000, 1, "A", 1230, -1)]


@pytest.mark.parametrize("gap_m", [0, 100])
def test_a_line_that_goes_on_under_another_name_is_joined_end_to_end(gap_m):
    along = pickets(MAIN)
    first, second = along[along <= 1500 - gap_m], along[along >= 1500]
    railmap = built(
        posts_at(MAIN, first, line="A") + posts_at(MAIN, second, second + 7e3, line="B")
    )
    assert links(railmap) == [("A", 1500, 1, "B", 0, 1), ("B", 0, -1, "A", 1500, -1)]


def test_a_branch_whose_posts_stop_short_is_run_on_to_its_switch():
    posts = MAIN_POSTS + posts_at(BRANCH, pickets(BRANCH)[1:], line="B")
    assert links(unjoined := built(posts)) == []
    assert "track B ends beside track A" in check(unjoined).text
    railmap = built(posts, objects=[ObjectRow(1230, "switch", "7", line="A")])
    assert links(railmap) == [("A", 1230, 1, "B", 0, 1), ("B", 0, -1, "A", 1230, -1)]
    assert railmap.coordinate(1, 0) == pytest.approx(0, abs=0.2)


def test_lines_that_cross_are_joined_only_by_a_switch_that_both_name():
    lat, lon, azimuth = map(float, MAIN.at(1000, -1000 * np.sin(np.radians(6))))
    other = Line(straight(2000), lat, lon, azimuth - 6)
    posts = MAIN_POSTS + posts_at(other, pickets(other), line="B")
    assert links(built(posts)) == []
    switches = [ObjectRow(1995, "switch", "3", line="A"), ObjectRow(1000, "switch", "3", line="B")]
    assert sorted(links(built(posts, objects=switches))) == [
        ("A", 1995, -1, "B", 1000, -1),
        ("A", 1995, 1, "B", 1000, 1),
        ("B", 1000, -1, "A", 1995, -1),
        ("B", 1000, 1, "A", 1995, 1),
    ]


def test_a_line_that_ends_square_against_another_is_not_joined():
    lat, lon, azimuth = map(float, MAIN.at(1500))
    other = Line(straight(1000), lat, lon, azimuth + 90)
    assert links(built(MAIN_POSTS + posts_at(other, pickets(other), line="B"))) == []


def test_a_ring_is_joined_to_itself():
    ring = Line(arc(4000, 4000 / (2 * np.pi)))
    railmap = built(posts_at(ring, pickets(ring)))
    assert links(railmap) == [("1", 0, -1, "1", 4000, -1), ("1", 4000, 1, "1", 0, 1)]


def test_a_passing_loop_is_joined_at_both_ends():
    swing = arc(60, 600) + arc(60, -600)
    loop = branch_of(MAIN, 1000, swing + straight(560) + swing[::-1])
    railmap = built(MAIN_POSTS + posts_at(loop, pickets(loop, 20), line="B"))
    assert links(railmap) == [
        ("A", 1000, 1, "B", 0, 1),
        ("A", 1800, -1, "B", 800, -1),
        ("B", 0, -1, "A", 1000, -1),
        ("B", 800, 1, "A", 1800, 1),
    ]
