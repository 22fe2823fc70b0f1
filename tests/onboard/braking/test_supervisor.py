"""Frames that are sparse, unfit or from another trip."""

import math

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from maps.limits import LimitRow
from maps.route import RouteRow
from onboard.braking.supervisor import Supervisor
from onboard.frames.codec import MAX_DATAGRAM_BYTES, decode_frame, encode_frame, encode_quickly
from tests.maps.railways import furnished, junction, line_with
from tests.onboard.braking.driving import Ride, in_kmh, position, train, train_text

LIMITS = [(0, 6000, 100), (4000, 4000, 0, "Buffer")]
NOT_KNOWN = [
    ({"map": "another"}, "other_map"),
    ({"mode": "init"}, "no_position"),
    ({"mode": "lost"}, "no_position"),
    ({"error_m": 1e6}, "no_position"),
    ({"coordinate_m": None, "along_m": None}, "off_map"),
    ({"coordinate_m": 9000.0, "along_m": 9000.0}, "off_map"),
    ({"speed_mps": None}, "no_speed"),
    ({"speed_mps": math.nan}, "bad_frame"),
    ({"along_max_m": math.inf}, "bad_frame"),
    ({"alternatives": "main"}, "bad_frame"),
    ({"trip_id": "new"}, "trip_pending"),
    ({"trip_id": "new", "trip": {"train": "length_m = 5"}}, "bad_trip"),
    ({"trip_id": "new", "trip": {"limits": [[9000, 9500, 40]]}}, "bad_trip"),
    ({"trip_id": "new", "trip": 7}, "bad_trip"),
]


@pytest.fixture
def ride():
    return Ride(line_with(limits=LIMITS))


def test_a_frame_is_answered_under_its_own_run_count_and_time(ride):
    frame = ride(1000, 50, run="abc", t=12.5)
    header = [frame[key] for key in ("v", "kind", "run", "seq", "t", "map")]
    assert header == [1, "supervision", "abc", 1, 12.5, ride.railmap.id]


@pytest.mark.parametrize(("keys", "reason"), NOT_KNOWN)
def test_what_cannot_be_supervised_is_unknown_and_shows_no_old_value(ride, keys, reason):
    known = ride(1000, 104.5)
    frame = ride(1000, 100, **keys)
    assert (frame["status"], frame["reason"], list(frame)) == ("unknown", reason, list(known))
    assert all(frame[key] is None for key in frame if key.endswith(("_mps", "_m", "ahead")))
    assert ride(1000, 100)["status"] == "normal"


@pytest.mark.parametrize(("keys", "reason"), NOT_KNOWN)
@pytest.mark.parametrize(("kmh", "status"), [(106, "service_brake"), (110, "emergency_brake")])
def test_an_intervention_in_force_stays_in_force(ride, keys, reason, kmh, status):
    ride(1000, kmh)
    frame = ride(1000, 0, **keys)
    assert (frame["status"], frame["reason"], frame["permitted_mps"]) == (status, reason, None)
    assert ride.supervisor.silence(9.0)["status"] == status
    assert ride(1000, 101, run="second")["status"] == status


@pytest.mark.parametrize(
    "place",
    [
        {"coordinate_m": 2000, "min_m": 1990, "max_m": 2010},
        {"along_m": 2000, "along_min_m": 1990, "along_max_m": 2010},
        {"coordinate_m": 2010.0},
        # Its maker measured the rail on a sphere, or from another origin.
        {"coordinate_m": 2000, "along_m": 7000, "along_min_m": 6990, "along_max_m": 7010},
    ],
)
def test_a_frame_with_few_keys_is_supervised(place):
    supervisor = Supervisor(line_with(limits=LIMITS), train())
    frame = supervisor.step(place | {"speed_mps": 20, "direction": 1})
    assert (frame["status"], frame["target_distance_m"]) == ("normal", approx(1990, abs=0.1))


@pytest.mark.parametrize(
    ("missing", "alarms"),
    [
        (["min_m", "max_m"], []),
        (["along_min_m", "along_max_m"], []),
        (["max_m", "along_max_m"], ["bounds_missing"]),
        (["coordinate_m", "along_min_m"], ["bounds_missing"]),
        (["speed_max_mps"], ["bounds_missing"]),
    ],
)
def test_an_estimate_that_stands_in_for_a_bound_is_an_alarm(ride, missing, alarms):
    assert ride(1000, 50, **dict.fromkeys(missing))["alarms"] == alarms


def test_an_acceleration_that_is_not_given_is_taken_from_the_speeds(ride):
    for step in range(40):
        frame = ride(1000, 50 + 0.3 * 3.6 * 0.02 * step, accel_mps2=None)
    told = Ride(ride.railmap)(1000, frame["speed_mps"] * 3.6, accel_mps2=0.3)
    assert frame["indication_distance_m"] == approx(told["indication_distance_m"])


def trip(**parts):
    return {"trip_id": repr(parts), "trip": msgspec.to_builtins(parts)}


def test_limits_that_are_set_come_on_top_of_the_files_and_can_be_lifted():
    ride = Ride(line_with(limits=LIMITS), limits=[LimitRow(0, 1500, 60)])
    works = trip(limits=[LimitRow(1800, 2200, 25, "Works")])
    assert in_kmh(ride(1000, 20, **works), "ceiling") == 60
    assert in_kmh(ride(2000, 20, trip_id=works["trip_id"]), "ceiling") == 25
    assert in_kmh(ride(2000, 20, **trip(limits=[])), "ceiling") == 100


def test_a_train_and_a_route_that_are_set_replace_the_files():
    ride = Ride(furnished(junction(), branch={"limits": [(0, 500, 40)]}))
    assert in_kmh(ride(1000, 50), "target") == 40
    frame = ride(
        1000, 50, **trip(train=train_text(max_speed_kmh=80), route=[RouteRow("main", 0, 8000)])
    )
    assert (in_kmh(frame, "ceiling"), frame["target_mps"]) == (80, None)


def test_what_a_train_that_is_set_leaves_out_is_said_once(ride, caplog):
    for _ in range(3):
        ride(1000, 50, **trip(train=train_text(max_speed_kmh=80)))
    (said,) = caplog.messages
    assert said.startswith("the train that was set: not given, so taken as: brake.release_speed")


def test_a_new_run_must_bring_its_trip_again(ride):
    ride(1000, 20, trip_id=1, trip={"limits": [[0, 2000, 25]]})
    assert ride(1000, 20, trip_id=1, run="second")["reason"] == "trip_pending"
    assert in_kmh(ride(1000, 20, trip_id=1, trip={}, run="second"), "ceiling") == 100


def test_with_no_train_nothing_is_supervised_until_one_is_set():
    railmap = line_with(limits=LIMITS)
    supervisor = Supervisor(railmap, None)
    assert supervisor.step(position(railmap, 1000, 50))["reason"] == "no_train"
    frame = supervisor.step(position(railmap, 1000, 50, **trip(train=train_text())))
    assert frame["status"] == "normal"


def test_a_crowded_line_with_long_names_fits_a_datagram():
    name = "🚂" * 5000
    railmap = line_with(
        limits=[(10 * n, 10 * n + 10, 60 + n % 2, name) for n in range(600)],
        objects=[(10 * n, "station", name) for n in range(600)],
    )
    assert len(encode_frame(Ride(railmap)(100, 50))) < MAX_DATAGRAM_BYTES


@pytest.mark.parametrize("at_m", [3090, 4785])
def test_a_train_that_is_reported_far_beyond_the_end_of_its_track_is_told_so(at_m):
    ride = Ride(furnished(junction()), train(length_m=300))
    assert "map_ends" in ride(at_m, 60, track="branch", cab="b")["alarms"]


METRES = st.none() | st.floats(-500, 8500) | st.floats()
SPEEDS = st.none() | st.floats(0, 90) | st.floats()
ODD_KEYS = st.fixed_dictionaries(
    {},
    optional={
        **dict.fromkeys(("along_m", "along_min_m", "along_max_m", "coordinate_m", "min_m"), METRES),
        **dict.fromkeys(("speed_mps", "speed_max_mps", "accel_mps2"), SPEEDS),
        **dict.fromkeys(("direction", "facing"), st.sampled_from([None, -1, 0, 1])),
        **dict.fromkeys(("line", "track"), st.sampled_from([None, "main", "branch", "x"])),
        "cab": st.sampled_from([None, "a", "b"]),
        "aspect": st.sampled_from([None, "stop", "proceed"]),
        "occupancy": st.sampled_from([None, {"L": "fault"}]),
    },
)


@given(st.lists(st.tuples(st.floats(0, 8000), ODD_KEYS), max_size=8), st.booleans())
def test_any_frames_give_frames_that_the_cab_accepts(states, routed):
    features = {"limits": LIMITS[1:], "objects": [(1000, "signal", "S"), (2000, "loop", "L")]}
    railmap = furnished(junction(), main=features, branch={"gradients": [(0, 900, -90)]})
    route = [RouteRow("main", 500, 3000), RouteRow("branch", 0, 2000)] if routed else None
    ride = Ride(railmap, train(length_m=300), route=route)
    for at_m, keys in states:
        frame = ride(at_m, 60, **keys)
        assert encode_quickly(frame) == encode_frame(frame)
        assert decode_frame(encode_frame(frame)) == frame
