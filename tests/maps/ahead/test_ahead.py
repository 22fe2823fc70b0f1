import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from maps.ahead.features import Features, Span, lowest
from maps.ahead.itinerary import Itinerary
from maps.ahead.pieces import Heading, Network, Piece
from maps.model import Gradient, Limit, Link, Track, TrackObject
from tests.maps.railways import SWITCH_M, junction, line_with, number_of


def ladder(rungs):
    """Two tracks side by side, with a crossover each way in every 100 m: 2^rungs ways through."""
    return [
        Track(
            str(side),
            "yard",
            100.0 * rungs + 100,
            links=tuple(Link(100.0 * n + 10, 1, 1 - side, 100.0 * n + 60, 1) for n in range(rungs)),
        )
        for side in (0, 1)
    ]


def test_a_yard_costs_as_much_as_it_has_tracks_and_not_ways_through():
    spread = Network(ladder(60)).ahead([(0.0, Heading(0, 0.0, 1))], 1e5, 1e5)
    assert spread.fork_x_m == 10
    assert 120 < len(spread.pieces) < 300


def test_an_element_that_points_the_other_way_is_laid_the_way_it_is_run():
    first = Track("a", "a", 500.0, links=(Link(500.0, 1, 1, 800.0, -1),))
    second = Track(
        "b",
        "b",
        800.0,
        limits=(Limit(100, 300, 36, "Bridge"), Limit(0, 800, 18, direction=1)),
        gradients=(Gradient(0, 600, 7),),
        objects=(TrackObject(200, "signal", "Ours", -1), TrackObject(700, "signal", "Theirs", 1)),
    )
    pieces, fork_m, end_m = Network([first, second]).ahead([(0.0, Heading(0, 100.0, 1))], 9e3, 9e3)
    assert (pieces[1], fork_m, end_m) == (Piece(1, 800, 0, -1, 400), math.inf, 1200)
    features = Features([first, second], {})
    assert [span[:3] for span in features.limits(pieces[1])] == [(900, 1100, 10)]
    assert sorted(features.gradients(pieces[1], -25)) == [
        (400, 600, -25, False),
        (600, 1200, -7, True),
    ]
    assert [(x_m, thing.name) for x_m, *_, thing in features.objects(pieces[1])] == [(1000, "Ours")]


def test_a_link_that_cannot_be_run_backwards_is_still_a_way_to_have_come():
    tracks = [Track("a", "a", 500.0, links=(Link(500.0, 1, 1, 0.0, 1),)), Track("b", "b", 800.0)]
    behind = Network(tracks).behind(100.0, Heading(1, 100.0, 1), -200.0, lambda way: False)
    assert behind == [Piece(1, 0, 100, 1, 0), Piece(0, 300, 500, 1, -200)]


def test_a_circular_line_is_not_followed_for_ever():
    ring = Track("ring", "ring", 1000.0, links=(Link(1000.0, 1, 0, 0.0, 1),))
    pieces = Network([ring]).ahead([(0.0, Heading(0, 400.0, 1))], 32_000, 32_000).pieces
    assert pieces == [Piece(0, 400, 1000, 1, 0), Piece(0, 0, 1000, 1, 600)]


def test_a_limit_that_begins_at_the_switch_on_the_other_branch_is_not_met():
    track = Track("a", "a", 900.0, limits=(Limit(500, 900, 40), Limit(500, 500, 0)))
    spans = Features([track], {}).limits(Piece(0, 0, 500, 1, 0))
    assert [span.value for span in spans] == [0]


@given(
    st.lists(st.tuples(st.integers(0, 40), st.integers(1, 15), st.integers(0, 5)), max_size=12),
    st.integers(0, 10),
)
def test_the_lowest_value_under_a_train_is_found_at_every_place(rows, length_m):
    spans = [Span(start, start + width, value, None) for start, width, value in rows]
    found = lowest(spans, length_m)
    for x in (whole + 0.5 for whole in range(70)):
        under = [span.value for span in spans if span.from_m < x < span.to_m + length_m]
        assert [row.value for row in found if row.from_m < x < row.to_m] == sorted(under)[:1]


def test_the_ways_on_from_a_switch_and_from_a_buffer_stop():
    network, main = Network(junction().tracks), number_of(junction(), "main")
    ((switch_m, _),) = network.exits(Heading(main, 100.0, 1))
    assert switch_m == pytest.approx(SWITCH_M, abs=1)
    assert [way.track for way in network.ways_on(Heading(main, switch_m, 1))] == [main, 1 - main]
    assert not list(network.exits(Heading(main, switch_m + 1, 1)))
    assert network.ways_on(Heading(main, 0.0, -1)) == []


def test_an_itinerary_meets_things_in_running_order_and_for_its_own_direction():
    railmap = line_with(
        limits=[(1000, 2000, 36, None, -1), (3000, 3500, 72, None, 1)],
        gradients=[(0, 4000, 5)],
        objects=[(500, "signal", "up", 1), (1500, "signal", "B", -1), (4500, "signal", "A", 0)],
    )
    way = Itinerary(railmap, [(0, 5000.0, 200.0)])
    assert [span[:3] for span in way.limits()] == [(3000, 4000, 10)]
    assert [span[:3] for span in way.limits(oncoming=True)] == [(1500, 2000, 20)]
    assert way.gradients() == [(0, 1000, 0, False), (1000, 4800, -5, True)]
    assert [(at.x_m, at.thing.name) for at in way.objects("signal")] == [(500, "A"), (3500, "B")]
    (run,) = way.labels()
    assert run.coordinate_m[[0, -1]] == pytest.approx([5000, 200], abs=0.1)
