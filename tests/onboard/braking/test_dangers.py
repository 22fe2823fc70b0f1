"""Signals at danger and occupied loops."""

import random

import pytest
from pytest import approx

from tests.maps.railways import line_with
from tests.onboard.braking.driving import INTERVENTIONS, Ride, in_kmh, train

OBJECTS = [
    (1000, "signal", "S1"),
    (1500, "signal", "For the other way", -1),
    (3000, "signal", "S2", 1),
    (4000, "loop", "L1"),
    (5000, "signal", "S3"),
]
V100 = 100 / 3.6


@pytest.fixture
def railmap():
    return line_with(objects=OBJECTS)


@pytest.mark.parametrize("aspect", ["proceed", None])
def test_a_signal_that_is_not_at_danger_is_no_target(railmap, aspect):
    frame = Ride(railmap)(2900, 100, aspect=aspect)
    assert (frame["status"], frame["target_mps"], frame["release_mps"]) == ("normal", None, None)


def test_the_next_signal_for_this_direction_is_the_stop(railmap):
    frame = Ride(railmap, aspect="stop")(1200, 60, error_m=5.0)
    assert (frame["target_name"], frame["target_kind"]) == ("S2", "signal")
    assert (frame["target_distance_m"], in_kmh(frame, "release")) == approx((1795, 40))
    assert Ride(railmap)(3500, 60, direction=-1, aspect="stop")["target_name"] == OBJECTS[1][2]


def test_the_service_curve_ends_at_the_signal_for_the_estimated_front(railmap):
    weak = train({"service_deceleration_mps2": 0.4})
    onsets = Ride(railmap, weak, aspect="stop", error_m=10.0).onsets(1400, 2400, 100)
    assert 3000 - onsets["service_brake"] == approx(V100**2 / 0.8 + 4 * V100, abs=0.3)
    assert 3000 - onsets["emergency_brake"] == approx(690 + 10, abs=0.3)


def test_below_the_release_speed_a_train_may_close_up_to_the_signal(railmap):
    ride = Ride(railmap, aspect="stop")
    assert set(ride.onsets(2400, 2999, 39, step_m=1)) == {"normal", "indication"}
    near = ride(2999.5, 39)
    assert (near["monitoring"], near["permitted_mps"]) == ("release", 0)
    assert in_kmh(near, "intervention") == 40


def test_above_the_release_speed_near_the_signal_the_emergency_brake_comes(railmap):
    assert Ride(railmap)(2830, 40.5, aspect="stop")["status"] == "emergency_brake"


@pytest.mark.parametrize("error_m", [0.0, 30.0])
def test_passing_a_signal_at_danger_trips_the_train(railmap, error_m):
    onsets = Ride(railmap, aspect="stop", error_m=error_m).onsets(2900.1, 3100, 20, step_m=1)
    assert onsets["emergency_brake"] == approx(3000.1)


def test_with_no_release_speed_the_curves_hold_to_the_end(railmap):
    ride = Ride(railmap, train({"release_speed_kmh": 0}), aspect="stop")
    onsets = ride.onsets(2800, 3000, 18)
    assert 3000 - onsets["emergency_brake"] == approx(5**2 / 1.4 + 25, abs=0.3)
    assert ride(2999, 0)["release_mps"] is None


def test_a_signal_that_clears_ends_the_service_brake(railmap):
    ride = Ride(railmap)
    assert ride(2250, 100, aspect="stop")["status"] == "service_brake"
    assert ride(2251, 100, aspect="proceed")["status"] == "normal"


def test_a_signal_stays_at_danger_when_the_aspect_falls_silent(railmap):
    ride = Ride(railmap)
    ride(1200, 60, aspect="stop")
    assert {ride(at_m, 60)["target_name"] for at_m in (1300, 2400)} == {"S2"}


@pytest.mark.parametrize("lag_m", [-15, 15])
def test_the_aspect_that_comes_on_passing_a_signal_is_the_next_ones(railmap, lag_m):
    ride = Ride(railmap, error_m=20.0)
    for at_m in range(900, 1100):
        frame = ride(at_m, 80, aspect="stop" if at_m + lag_m >= 1000 else "caution")
        assert frame["status"] == "normal"
    assert frame["target_name"] == "S2"


@pytest.mark.parametrize(
    ("keys", "at_m"), [({"error_m": 20.0}, 970), ({"error_m": 300.0}, 900), ({"cab": None}, 700)]
)
def test_a_signal_that_drops_before_the_train_is_not_taken_as_passed(railmap, keys, at_m):
    ride = Ride(railmap, train(length_m=500), **keys)
    ride(at_m - 1, 80, aspect="proceed")
    frame = ride(at_m, 80, aspect="stop")
    assert (frame["target_name"], frame["status"]) == ("S1", "emergency_brake")


def test_a_signal_within_the_first_frames_interval_is_still_ahead(railmap):
    assert Ride(railmap)(1005, 0, error_m=20.0, aspect="stop")["target_name"] == "S1"


def test_a_stop_aspect_with_no_signal_on_the_map_is_named(railmap):
    assert Ride(railmap)(5100, 20, aspect="stop")["alarms"] == ["signal_not_mapped"]


@pytest.mark.parametrize("state", ["occupied", "fault"])
def test_an_occupied_loop_ahead_is_a_stop(railmap, state):
    ride = Ride(railmap, occupancy={"L1": state, "not mapped": "occupied"})
    assert 4000 - ride.onsets(3000, 3500, 100)["emergency_brake"] == approx(690, abs=0.3)
    frame = ride(3500, 0)
    assert (frame["target_name"], frame["target_kind"], frame["release_mps"]) == (
        "L1",
        "loop",
        None,
    )
    assert ride(3500, 0, occupancy={"L1": "free"})["target_name"] is None


def test_a_train_is_not_stopped_by_the_loop_that_it_occupies_itself(railmap):
    ride = Ride(railmap, train(length_m=300), error_m=15.0)
    for at_m in range(3900, 4500):
        # The true front is at the head of the interval, and the loop feels it 4 m early.
        state = "occupied" if 3996 <= at_m + 15 <= 4400 else "free"
        assert ride(at_m, 100, occupancy={"L1": state})["status"] == "normal"


def test_a_loop_that_was_occupied_from_afar_stays_a_stop_when_the_train_comes_near(railmap):
    ride = Ride(railmap, occupancy={"L1": "occupied"})
    ride(3900, 5)
    assert ride(3995, 0)["target_name"] == "L1"
    assert ride(3996, 5)["status"] in INTERVENTIONS


def test_stops_that_are_kept_from_frame_to_frame_are_those_worked_out_afresh(railmap):
    kept, afresh = (Ride(railmap, train(length_m=200), error_m=12.0) for _ in range(2))
    draw, at_m, keys = random.Random(6), 900.0, {}
    for step in range(4000):
        at_m = 900 + (at_m - 900 + draw.uniform(-4, 12)) % 4300
        if draw.random() < 0.02:
            keys["aspect"] = draw.choice(["stop", "stop", "proceed", None])
            keys["state"] = draw.choice(["free", "occupied"])
        occupancy = {"L1": keys.get("state", "free")}
        # A loop that is not on the map changes nothing, except that something has changed.
        changing = occupancy | {str(step): "free"}
        aspect = keys.get("aspect")
        expected = afresh(at_m, 30, aspect=aspect, occupancy=changing)
        assert kept(at_m, 30, aspect=aspect, occupancy=occupancy) == expected
