"""The core as a function of its state, a tick's readings and the tick's time."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.readings import CabReading, Fix, LoopReading, OdometryReading
from onboard.config import Config, Loops
from onboard.core import Core
from onboard.frames.codec import decode_frame, encode_frame
from onboard.offline.simulation.scenario import Fault, Odometer, Receiver
from tests.onboard.positioning.trips import Trip, play

BUSY = {
    "receivers": [Receiver()] * 2,
    "odometers": [Odometer()] * 2,
    "loops_m": [1000],
    "cab": True,
    "tunnel": True,
}


def test_first_frame_knows_nothing_and_says_so():
    frame = Core(Config(loops=Loops(ids=("L1",))), None, run="r").step(5.0, [])
    assert set(frame.pop("modes").values()) == {0}
    known = {key: value for key, value in frame.items() if value not in (None, [], {})}
    assert known == {
        "v": 1,
        "kind": "position",
        "run": "r",
        "seq": 0,
        "t": 5.0,
        "mode": "init",
        "gnss": "none",
        "slip": False,
        "occupancy": {"L1": "fault"},
        "alarms": ["loop_fault"],
    }


def test_cutting_a_journey_short_changes_no_earlier_frame():
    trip = Trip(Fault("drag", at_s=100), **BUSY).run()
    cut = [reading for reading in trip.readings if reading.t <= 150]
    assert play(Core(Config(), trip.map), cut, 150) == trip.between(0, 150.1)


@pytest.mark.parametrize("at_s", [0.3, 10, 102, 150.1, 250])
def test_snapshot_goes_on_to_the_very_same_frames(at_s):
    trip = Trip(
        Fault("drag", at_s=100, for_s=20), Fault("backlog", at_s=130, for_s=20), **BUSY
    ).run()
    first, second = Core(Config(), trip.map), Core(Config(), trip.map)
    play(first, trip.readings, at_s)
    second.restore(first.snapshot())
    assert play(second, trip.readings, 350, from_s=at_s + 0.1) == trip.between(at_s + 0.1, 350.1)


@pytest.mark.parametrize("snapshot", [b"", b"\x80", "text", None])
def test_what_is_no_snapshot_is_refused(snapshot):
    with pytest.raises(ValueError, match="not a snapshot"):
        Core(Config(), None).restore(snapshot)


def test_tick_rate_does_not_change_the_estimate():
    trip = Trip(tunnel=True)
    slow, fast = (play(Core(Config(), trip.map), trip.readings, 300, rate)[-1] for rate in (1, 50))
    assert slow["coordinate_m"] == pytest.approx(fast["coordinate_m"], abs=0.01)


def test_kilometre_and_picket_follow_the_railways_custom():
    trip = Trip()
    for numbering, expected in (("completed", (4, 8)), ("current", (5, 8))):
        core = Core(Config(km_numbering=numbering), trip.map)
        core.set_position(None, 4750)
        frame = core.step(0.0, [])
        assert (frame["km"], frame["picket"]) == expected


def test_position_that_is_not_on_the_map_is_refused_and_changes_nothing():
    trip = Trip().run()
    before = trip.core.snapshot()
    with pytest.raises(InputError, match="no coordinate 90000 m"):
        trip.core.set_position(None, 90_000)
    assert trip.core.snapshot() == before


def test_cab_and_aspect_go_stale_and_the_chosen_cab_stays():
    core = Core(Config(), None)
    core.set_cab("b")
    heard = CabReading(1.0, 0, 7, 1000, cab="a", aspect="stop")
    repeated = CabReading(3.9, 0, 7, 1000, cab="a", aspect="stop")
    frames = [core.step(0.0, []), core.step(1.0, [heard]), core.step(4.1, [repeated])]
    assert [(f["cab"], f["aspect"]) for f in frames] == [("b", None), ("a", "stop"), ("b", None)]


def maybe(low, high):
    return st.none() | st.floats(low, high)


@st.composite
def wild_readings(draw, t):
    """Anything that the drivers let through."""
    port, counter, near = draw(st.integers(0, 1)), st.integers(0, 2**32 - 1), st.floats(-0.02, 0.02)
    seq, clock = draw(st.integers(0, 2**16 - 1)), draw(counter | st.just(int(t * 1000)))
    kind = draw(st.sampled_from("fffooool"))
    if kind == "l":
        return LoopReading(t, port, seq, clock, "L", draw(st.none() | st.just((0.0, 0.9))))
    if kind == "o":
        count = counter | st.integers(0, 30)
        inertial = draw(maybe(-100, 100)), draw(maybe(-500, 500))
        return OdometryReading(t, port, seq, clock, draw(count), draw(st.none() | count), *inertial)
    lat, lon = draw(
        st.tuples(st.floats(-90, 90), st.floats(-180, 180))
        | st.tuples(near.map((48.9).__add__), near.map((23.2).__add__))
    )
    time_of_day_s = draw(st.just(t) | st.floats(0, 86_400))
    return Fix(
        t,
        port,
        time_of_day_s,
        lat,
        lon,
        draw(maybe(0, 500)),
        draw(maybe(0, 360)),
        hdop=draw(maybe(0, 99)),
    )


@pytest.fixture(scope="module")
def under_way():
    trip = Trip()
    core = Core(Config(), trip.map)
    play(core, trip.readings, 100)
    return trip.map, core.snapshot()


@settings(max_examples=120)
@given(data=st.data(), running=st.booleans())
def test_no_readings_break_the_core_or_its_frames(under_way, data, running):
    railmap, snapshot = under_way
    core, t = Core(Config(), railmap), 100.0
    if running:
        core.restore(snapshot)
    for _ in range(25):
        t += data.draw(st.sampled_from([0.0, 0.05, 0.05, 0.4, 1.0, 60.0]))
        frame = core.step(t, [data.draw(wild_readings(t))])
        assert decode_frame(encode_frame(frame)) == frame
        assert all(math.isfinite(value) for value in frame.values() if isinstance(value, float))
