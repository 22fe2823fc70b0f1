"""Ceilings, latching, gradients and the ends of the train."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from maps.limits import LimitRow
from tests.maps.railways import line_with
from tests.onboard.braking.driving import BY_PERCENTAGE, Ride, in_kmh, train

STOP = [(4000, 4000, 0, "Buffer")]
V100 = 100 / 3.6


def emergency_m(railmap, described=None, kmh=100, from_m=2000, to_m=4000, **keys):
    """How far before 4000 m the emergency brake comes."""
    onsets = Ride(railmap, described).onsets(from_m, to_m, kmh, step_m=0.5, **keys)
    return abs(4000 - onsets["emergency_brake"])


@pytest.mark.parametrize(
    ("limit", "margins"),
    [(60, (4, 5.5, 7.5)), (125, (4.5, 6.175, 8.625)), (160, (5, 7.75, 11.25)), (250, (5, 10, 15))],
)
def test_ceiling_margins_widen_with_the_limit(limit, margins):
    railmap = line_with(limits=[(0, 6000, limit)])
    statuses = ["normal", "overspeed", "warning", "service_brake", "emergency_brake"]
    for step, margin in enumerate((0, *margins)):
        for change, status in ((0, statuses[step]), (0.05, statuses[step + 1])):
            frame = Ride(railmap, train(max_speed_kmh=300))(1000, limit + margin + change)
            assert frame["status"] == status
    shown = [in_kmh(frame, key) - limit for key in ("warning", "intervention", "emergency")]
    assert shown == approx(margins)


def test_the_trains_own_top_speed_is_a_ceiling():
    frame = Ride(line_with(limits=[(0, 6000, 160)]), train(max_speed_kmh=90))(1000, 91)
    assert (in_kmh(frame, "ceiling"), frame["status"]) == (90, "overspeed")


def test_a_limit_rounded_in_metres_a_second_is_not_exceeded():
    assert Ride(line_with(limits=[(0, 6000, 100)]))(900, 0, speed_mps=27.78)["status"] == "normal"


@pytest.mark.parametrize(("kmh", "status"), [(104.5, "warning"), (106, "service_brake")])
def test_a_status_lasts_until_the_speed_is_permitted(kmh, status):
    ride = Ride(line_with(limits=[(0, 6000, 100)]))
    assert [ride(900, v)["status"] for v in (kmh, 100.5, 100)] == [status, status, "normal"]


def test_the_emergency_brake_holds_until_standstill_and_locked_wheels_are_none():
    ride = Ride(line_with(limits=[(0, 6000, 100)]))
    assert {ride(900, kmh)["status"] for kmh in (108, 90, 1)} == {"emergency_brake"}
    assert ride(900, 0, speed_max_mps=8.0)["status"] == "emergency_brake"
    assert ride(900, 0, speed_max_mps=0.1)["status"] == "normal"


def test_indication_lasts_until_the_target_is_reached():
    ride = Ride(line_with(limits=[(0, 4000, 100), (4000, 6000, 40)]))
    run = [(2800, 100), (3000, 100), (3220, 100), (3300, 60), (3500, 30), (4001, 30)]
    statuses = ["normal", "indication", "overspeed", "indication", "indication", "normal"]
    assert [ride(*state)["status"] for state in run] == statuses


def test_just_above_a_drops_speed_there_is_no_intervention():
    railmap = line_with(limits=[(0, 4000, 100), (4000, 6000, 40)])
    assert set(Ride(railmap).onsets(3600, 4100, 43.9, 1)) == {"normal", "indication", "overspeed"}


@pytest.mark.parametrize(
    ("permille", "factor", "mass"), [(-10, None, 1.02), (10, None, 1.15), (-10, 1.06, 1.06)]
)
@pytest.mark.parametrize("way", [1, -1])
def test_a_gradient_changes_the_deceleration(permille, factor, mass, way):
    railmap = line_with(limits=STOP, gradients=[(0, 6000, way * permille)])
    expected_m = V100**2 / 2 / (0.7 + 9.81 * permille / 1000 / mass) + 5 * V100
    found_m = emergency_m(railmap, train(rotating_mass_factor=factor), from_m=4000 - way * 900)
    assert found_m == approx(expected_m, abs=0.6)


def test_the_lowest_gradient_under_the_train_counts_and_not_the_mean():
    railmap = line_with(limits=STOP, gradients=[(0, 3300, 0), (3300, 3310, -20), (3310, 6000, 0)])
    # With 400 m of train, the dip counts until the front is at 3710 m.
    weak = 0.7 - 9.81 * 20 / 1020
    expected_m = 290 + (V100**2 / 2 - 0.7 * 290) / weak + 5 * V100
    assert emergency_m(railmap, train(length_m=400), from_m=3000) == approx(expected_m, abs=0.6)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("given_permille", "permille"), [(None, 25), (8, 8)])
def test_an_unknown_gradient_is_a_descent_both_ways_and_is_named(way, given_permille, permille):
    railmap = line_with(limits=STOP, gradients=[])
    described = train({"unknown_descent_permille": given_permille})
    expected_m = V100**2 / 2 / (0.7 - 9.81 * permille / 1020) + 5 * V100
    assert emergency_m(railmap, described, from_m=4000 - way * 1100) == approx(expected_m, abs=0.6)
    frame = Ride(railmap, described)(2000, 50)
    assert frame["alarms"] == ["gradient_assumed"]
    assert [row[2] for row in frame["ahead"]["gradients"]] == [None]


def test_a_descent_that_the_brakes_cannot_hold_is_not_entered():
    # 0.2 m/s² against 0.385: even from rest at 3000 m the train would pass the stop.
    railmap = line_with(limits=STOP, gradients=[(0, 3000, 0), (3000, 3900, -40), (3900, 6000, 0)])
    weak = train({"safe_deceleration_mps2": 0.2})
    assert emergency_m(railmap, weak, kmh=36) == approx(1000 + 10**2 / 0.4 + 50, abs=0.6)
    within = Ride(railmap, weak)(3200, 5)
    assert (within["status"], within["permitted_mps"]) == ("emergency_brake", 0)
    assert within["alarms"] == ["brakes_too_weak"]


def test_deceleration_is_stepped_by_speed():
    stepped = train({"safe_deceleration_mps2": [[0, 0.9], [72, 0.5]]})
    expected_m = 20**2 / 1.8 + (V100**2 - 20**2) / 1.0 + 5 * V100
    assert emergency_m(line_with(limits=STOP), stepped, from_m=3100) == approx(expected_m, abs=0.6)


def test_a_brake_percentage_gives_the_curve_and_the_delays():
    brake = BY_PERCENTAGE | {"percentage": 100, "position": "passenger_p"}
    expected_m = V100**2 / (2 * 0.826 * 0.7 * 0.9) + V100 * 1.1 * (2.3 + 0.17 * 16)
    found_m = emergency_m(line_with(limits=STOP), train(brake, length_m=200), from_m=3000)
    assert found_m == approx(expected_m, abs=0.6)


def test_cutting_traction_at_the_warning_leaves_only_coasting():
    described = train({"cutoff_at_warning": True})
    # 0.8 m/s² for no time, then 0.4 for all five seconds.
    expected_m = (V100 + 2) ** 2 / 1.4 + (V100 + 1) * 5
    found_m = emergency_m(line_with(limits=STOP), described, from_m=3100, accel_mps2=0.8)
    assert found_m == approx(expected_m, abs=0.6)


@pytest.mark.parametrize(
    ("cab", "facing", "ahead_m", "behind_m"),
    [
        ("a", 1, 5, 495),
        ("b", -1, 25, 475),
        ("a", -1, 495, 5),  # the train is pushed
        ("b", 1, 475, 25),
        (None, 1, 475, 495),
        ("a", None, 495, 495),
    ],
)
def test_the_train_trails_behind_the_cab_in_use(cab, facing, ahead_m, behind_m):
    railmap = line_with(limits=[(0, 1000, 40), *STOP])
    ride = Ride(railmap, train(length_m=500, antenna_to_end_m=[5, 25]), cab=cab, facing=facing)
    assert in_kmh(ride(1000 + behind_m - 1, 30), "ceiling") == 40
    assert in_kmh(ride(1000 + behind_m + 1, 30), "ceiling") == 200
    assert ride(2000, 30)["target_distance_m"] == approx(2000 - ahead_m)


def test_at_rest_the_way_that_the_driver_looks_is_supervised():
    ride = Ride(line_with(limits=[(1000, 1000, 0, "West"), (4000, 4000, 0, "East")]))
    assert [ride(2000, 0, cab=cab)["target_name"] for cab in "ab"] == ["East", "West"]
    unsure = ride(2000, 0, cab=None)
    assert (unsure["target_name"], unsure["alarms"]) == ("West", ["direction_unknown"])
    ride(2000, 10, cab=None)
    assert ride(2001, 0, cab=None)["target_name"] == "East"


def test_a_limit_for_one_direction_leaves_the_other_free():
    ride = Ride(line_with(), limits=[LimitRow(1000, 3000, 40, direction=-1)])
    assert [in_kmh(ride(2000, 30, direction=way), "ceiling") for way in (1, -1)] == [200, 40]


def test_a_train_that_may_have_passed_a_stop_must_not_move_on():
    ride = Ride(line_with(limits=STOP), error_m=20.0)
    standing = ride(3990, 0)
    assert (standing["status"], standing["permitted_mps"]) == ("indication", 0)
    assert (standing["target_distance_m"], standing["alarms"]) == (0, ["stop_passed"])
    assert ride(3990, 1)["status"] == "emergency_brake"


def test_the_end_of_the_map_is_named_but_is_no_stop():
    ride = Ride(line_with())
    assert [ride(at_m, 100)["alarms"] for at_m in (3000, 5500)] == [[], ["map_ends"]]
    assert ride(5999, 100)["status"] == "normal"


def test_a_stop_beyond_the_first_views_horizon_is_met_in_time():
    ride = Ride(line_with(40_000, limits=[(39_000, 39_000, 0)]))
    assert ride.onsets(0, 39_000, 100, step_m=10)["emergency_brake"] == approx(38_310, abs=10)


def stops_after_m(speed, at_m, gradients, steps, length_m):
    """Small steps of distance, with none of the product's code."""
    places = np.arange(at_m, 6000, 0.25)
    lowest = np.full(len(places), math.inf)
    for from_m, to_m, permille in gradients:
        under = (places >= from_m) & (places - length_m < to_m)
        lowest[under] = np.minimum(lowest[under], permille)
    square = speed**2
    for place, permille in zip(places.tolist(), lowest.tolist(), strict=True):
        brake = [figure for kmh, figure in steps if (kmh / 3.6) ** 2 <= square][-1]
        square -= 0.5 * (brake + 9.81 * permille / 1060)
        if square <= 0:
            return place
    return math.inf


@given(
    permilles=st.lists(st.integers(-30, 30), min_size=20, max_size=20),
    figures=st.lists(st.floats(0.55, 1.3), min_size=3, max_size=3),
    kmh=st.integers(10, 130),
    length_m=st.sampled_from([0, 150, 700]),
)
def test_braking_from_the_emergency_limit_ends_at_the_stop(permilles, figures, kmh, length_m):
    gradients = [(300 * n, 300 * n + 300, permille) for n, permille in enumerate(permilles)]
    steps = list(zip((0, 50, 95), figures, strict=True))
    railmap = line_with(limits=[(5000, 5000, 0)], gradients=gradients)
    brake = {"safe_deceleration_mps2": steps}
    frame = Ride(railmap, train(brake, length_m=length_m, rotating_mass_factor=1.06))(800, kmh)
    speed = kmh / 3.6
    # From Indication: 9 s to P, 4 s to SBI, 4 s to EBI, and 5 s of build-up.
    braked_m = 800 + frame["indication_distance_m"] + 22 * speed
    assert stops_after_m(speed, braked_m, gradients, steps, length_m) == approx(5000, abs=1.5)


@given(
    at_m=st.floats(2500, 3999), kmh=st.floats(1, 130), accel=st.floats(-1, 1), drop=st.booleans()
)
def test_the_status_is_what_the_shown_speeds_say(at_m, kmh, accel, drop):
    railmap = line_with(limits=[(0, 6000, 120), (4000, 5000, 50 * drop)])
    frame = Ride(railmap)(at_m, kmh, accel_mps2=accel, error_m=0.5)
    speeds = [frame[f"{key}_mps"] for key in ("permitted", "warning", "intervention", "emergency")]
    assert speeds == sorted(speeds)
    if min(abs(kmh / 3.6 - speed) for speed in speeds) > 0.01:
        exceeded = sum(kmh / 3.6 > speed for speed in speeds)
        ladder = [
            ("normal", "indication"),
            "overspeed",
            "warning",
            "service_brake",
            "emergency_brake",
        ]
        assert frame["status"] in ladder[exceeded]


def test_a_train_that_runs_over_a_crest_while_its_brakes_build_up_still_stops():
    railmap = line_with(limits=STOP, gradients=[(0, 3100, 20), (3100, 6000, -20)])
    described, pull = train(rotating_mass_factor=1), 9.81 * 0.02
    onsets = Ride(railmap, described).onsets(2500, 3300, 100)
    at_m, speed = onsets["emergency_brake"], V100
    for step in range(5000):
        speed += 0.001 * ((pull if step < 1000 else 0) + (pull if at_m > 3100 else -pull))
        at_m += 0.001 * speed
    assert 3985 < at_m + speed**2 / 2 / (0.7 - pull) <= 4000.3
    # The limits that the driver meets first are those of ETCS.
    by_etcs_m = V100**2 / 2 / (0.7 - pull) + 9 * V100
    assert 4000 - onsets["service_brake"] == approx(by_etcs_m, abs=0.3)
    assert 4000 - onsets["emergency_brake"] > by_etcs_m - 4 * V100 + 20
