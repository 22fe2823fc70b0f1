"""Switches, routes, rival tracks and jumps."""

import pytest
from pytest import approx

from maps.limits import LimitRow
from maps.route import RouteRow
from tests.maps.railways import furnished, jumping, junction
from tests.onboard.braking.driving import Ride, in_kmh, train

STRAIGHT_ON = [RouteRow("main", 0, 8000)]
TURNING_OFF = [RouteRow("main", 0, 3000), RouteRow("branch", 0, 3000)]


@pytest.fixture
def railmap():
    return furnished(
        junction(),
        main={"limits": [(0, 8000, 120), (6000, 8000, 100, "Town")]},
        branch={"limits": [(0, 500, 40, "Turnout")], "objects": [(900, "station", "Halt")]},
    )


def on(line, **keys):
    return {"line": line, "track": line} | keys


def rival(line, at_m, error_m=5.0, way=1):
    bounds = {"along_min_m": at_m - error_m, "along_max_m": at_m + error_m}
    return on(line, along_m=at_m, direction=way, facing=way, **bounds)


@pytest.mark.parametrize(
    ("route", "name", "distance_m", "alarms"),
    [
        (None, "Turnout", 2000, ["branches_ahead"]),
        (TURNING_OFF, "Turnout", 2000, []),
        (STRAIGHT_ON, "Town", 5000, []),
    ],
)
def test_with_no_route_the_most_restrictive_branch_counts(railmap, route, name, distance_m, alarms):
    frame = Ride(railmap, route=route)(1000, 100)
    assert (frame["target_name"], frame["alarms"]) == (name, alarms)
    assert frame["target_distance_m"] == approx(distance_m, abs=2)


def test_distances_run_on_across_a_switch(railmap):
    ahead = Ride(railmap, route=TURNING_OFF)(1000, 100)["ahead"]
    found = {name: at_m - ahead["front_m"] for at_m, _, name in ahead["objects"]}
    assert found["Halt"] == approx(2900, abs=2)
    assert ahead["end_m"] - ahead["front_m"] == approx(5000, abs=2)


def test_a_branch_counts_until_the_whole_interval_is_past_its_switch(railmap):
    ride = Ride(railmap, error_m=30.0)
    assert [in_kmh(ride(at_m, 35), "ceiling") for at_m in (2950, 2990, 3020, 3040)] == [
        *(120, 40, 40, 120)
    ]


def test_the_main_line_counts_while_the_interval_reaches_back_before_the_switch():
    railmap = furnished(junction(), main={"limits": [(3200, 3200, 0, "Works")]})
    ride = Ride(railmap, error_m=30.0, line="branch")
    assert ride(10, 20)["target_distance_m"] == approx(160, abs=2)
    assert ride(40, 20)["target_name"] is None


def test_the_tail_keeps_the_limit_of_the_branch_that_it_came_by(railmap):
    ride = Ride(railmap, train(length_m=400), direction=-1)
    for at_m in range(200, 0, -10):
        ride(at_m, 35, line="branch")
    assert [in_kmh(ride(at_m, 35), "ceiling") for at_m in (2990, 2610, 2590)] == [40, 40, 120]


def test_a_branch_that_trails_in_does_not_slow_the_main_line(railmap):
    ride = Ride(railmap, train(length_m=400))
    assert set(ride.onsets(3600, 2400, 110, step_m=10)) == {"normal"}


def test_a_train_first_seen_just_past_a_trailing_switch_may_have_come_by_either_way(railmap):
    long = train(length_m=400)
    assert in_kmh(Ride(railmap, long)(2800, 35, direction=-1), "ceiling") == 40
    routed = Ride(railmap, long, route=[RouteRow("main", 8000, 0)])
    assert in_kmh(routed(2800, 35, direction=-1), "ceiling") == 120


def test_wagons_pushed_into_a_branch_are_drawn_out_under_its_limit(railmap):
    ride = Ride(railmap, train(length_m=400), facing=-1)
    for at_m in range(3200, 2500, -10):
        ride(at_m, 20, direction=-1)
    for at_m in range(2500, 2900, 10):
        ride(at_m, 20, direction=1)
    assert in_kmh(ride(2890, 20, direction=-1), "ceiling") == 40


def test_a_rival_track_is_supervised_too(railmap):
    ride = Ride(railmap, route=STRAIGHT_ON, **on("main"))
    assert ride(3200, 44.5)["status"] == "normal"
    doubt = ride(3200, 44.5, alternatives=[rival("branch", 200)])
    assert (doubt["status"], in_kmh(doubt, "permitted")) == ("warning", 40)
    assert ride(3201, 44.5, alternatives=[])["status"] == "normal"


def test_a_stop_on_a_rival_track_is_the_target_shown():
    railmap = furnished(junction(), branch={"limits": [(1500, 1500, 0, "Buffer")]})
    frame = Ride(railmap)(3200, 60, alternatives=[rival("branch", 200)])
    assert (frame["target_name"], frame["target_distance_m"]) == ("Buffer", approx(1295))


def test_a_rival_that_is_not_on_the_map_leaves_nothing_known(railmap):
    frame = Ride(railmap)(3200, 60, alternatives=[rival("elsewhere", 200)])
    assert (frame["status"], frame["reason"]) == ("unknown", "off_map")


def test_a_train_that_leaves_its_route_is_supervised_where_it_is(railmap):
    frame = Ride(railmap, route=STRAIGHT_ON)(100, 30, line="branch")
    assert (in_kmh(frame, "ceiling"), frame["alarms"]) == (40, ["off_route"])


def test_beyond_the_routes_end_every_branch_counts(railmap):
    frame = Ride(railmap, route=[RouteRow("main", 0, 2500)])(1000, 100)
    assert frame["target_name"] == "Turnout"


def test_a_route_that_turns_back_is_not_laid_straight_on(railmap):
    route = [RouteRow("main", 0, 4000), RouteRow("main", 4000, 2000)]
    route += [RouteRow("main", 2000, 3000), RouteRow("branch", 0, 3000)]
    ride = Ride(railmap, route=route)
    assert ride(2500, 30)["target_name"] == "Town"
    ride(3900, 30, direction=-1)
    assert ride(2500, 30)["target_name"] == "Turnout"


@pytest.mark.parametrize("after_m", [2550, 1750])
def test_distances_are_metres_of_rail_across_a_jump(after_m):
    railmap = jumping(2050, after_m)
    frame = Ride(railmap, limits=[LimitRow(4000, 4000, 0)])(1000, 50)
    assert frame["target_distance_m"] == approx(3000 + 2050 - after_m, abs=0.5)


def test_metres_along_tell_apart_the_two_places_of_an_overlap():
    railmap, stop = jumping(2050, 1750), [LimitRow(4000, 4000, 0)]
    for along_m in (1900.0, 2200.0, 2203.0):
        bounds = dict.fromkeys(("along_m", "along_min_m", "along_max_m"), along_m)
        frame = Ride(railmap, limits=stop)(1900, 50, **bounds)
        assert frame["target_distance_m"] == approx(4300 - round(along_m, -1), abs=0.5)
    unsure = Ride(railmap, limits=stop)(1900, 50, **dict.fromkeys(bounds))
    assert unsure["target_distance_m"] == approx(2100, abs=0.5)
