"""Faults of the sensors on the train. All journeys are simulated."""

import numpy as np
import pytest
from msgspec.structs import replace

from drivers.decoder import Decoder
from drivers.readings import Fix, OdometryReading
from onboard.config import Config
from onboard.core import Core
from onboard.offline.simulation.scenario import Fault, Odometer, Receiver
from tests.onboard.positioning.trips import ONE_WHEEL, Trip, alarms, play, values, width

SENSORS = pytest.mark.parametrize("sensors", [{}, ONE_WHEEL], ids=["all", "one-wheel"])
# In the tunnel, at full speed.
FAULT_S = 230


@SENSORS
@pytest.mark.parametrize("boot_s", [0, 3])
def test_restarted_unit_is_rebased_and_the_interval_widens(sensors, boot_s):
    fault = Fault("odometry-restart", at_s=FAULT_S, for_s=boot_s)
    trip, sound = (Trip(*f, tunnel=True, odometers=sensors).run() for f in ([fault], []))
    trip.assert_honest()
    after_s = FAULT_S + boot_s + 2
    assert "odometry_restart" in alarms(trip.between(FAULT_S, after_s))
    assert width(trip.at(after_s)) > width(sound.at(after_s)) - 0.2 * (not boot_s)
    assert trip.error_at(after_s + 5) < 5


def test_restart_that_looks_like_a_wrap_at_a_plausible_speed_is_not_one():
    trip = Trip(tunnel=True, drive={"facing": 1})
    odometry = [r for r in trip.readings if type(r) is OdometryReading]
    first = next(r for r in odometry if r.t >= FAULT_S + 2)

    def shifted(r):
        # Read as a wrap, the two silent seconds are 60 m, where the train has run 40 m.
        short = 0 if r.t >= first.t else round(20 / 0.0935)
        counts = [
            (c - z - short) % 2**32
            for c, z in ((r.count_a, first.count_a), (r.count_b, first.count_b))
        ]
        clock = (r.sensor_ms - first.sensor_ms) % 2**32
        return replace(r, sensor_ms=clock, count_a=counts[0], count_b=counts[1])

    trip.readings = [
        shifted(r) if type(r) is OdometryReading else r
        for r in trip.readings
        if not FAULT_S < r.t < first.t
    ]
    trip.run().assert_honest()
    assert "odometry_restart" in alarms(trip.between(FAULT_S, FAULT_S + 4))
    assert trip.error_at(FAULT_S + 6) < 3


@SENSORS
@pytest.mark.parametrize(
    ("kind", "alarm"),
    [
        ("locked-wheels", "wheels_implausible"),
        ("odometry-silent", "odometry_silent"),
        ("repeated-seq", "odometry_silent"),
    ],
)
def test_wheels_that_fail_in_a_tunnel_widen_alarm_and_go_lost(sensors, kind, alarm):
    trip = Trip(Fault(kind, at_s=FAULT_S), tunnels_m=[(3500, 6400)], odometers=sensors).run()
    trip.assert_honest()
    assert alarm in trip.at(FAULT_S + 2)["alarms"]
    assert width(trip.at(FAULT_S + 20)) > width(trip.at(FAULT_S)) + 5
    assert all(f["speed_mps"] is None or f["speed_mps"] > 10 for f in trip.between(FAULT_S, 320))
    # An accelerometer that still speaks carries the train for twice as long.
    lost = trip.at(FAULT_S + (92 if kind == "locked-wheels" and not sensors else 50))
    assert lost["mode"] == "lost"
    assert "position_lost" in lost["alarms"]
    assert [lost[key] for key in ("coordinate_m", "min_m", "lat", "speed_mps")] == [None] * 4
    # Out of the tunnel, the fixes alone find the train again.
    assert values(trip.between(trip.time_at(6400) + 15, 400), "mode") == {"gnss"}


def test_one_dead_axle_leaves_the_other_to_drive():
    trip = Trip(Fault("locked-wheels", at_s=FAULT_S, axle="a"), tunnel=True).run()
    trip.assert_honest()
    assert trip.score.unaided_max_m < 3
    assert "wheel_slip" in trip.at(FAULT_S + 30)["alarms"]


@SENSORS
def test_counts_that_ran_on_through_a_silence_give_the_distance_back(sensors):
    trip = Trip(
        Fault("odometry-silent", at_s=FAULT_S, for_s=8), tunnel=True, odometers=sensors
    ).run()
    trip.assert_honest()
    assert width(trip.at(FAULT_S + 10)) < width(trip.at(FAULT_S + 7.9)) / 2


def test_receiver_that_repeats_its_time_is_silent():
    trip = Trip(Fault("repeated-time", at_s=200, for_s=40)).run()
    trip.assert_honest()
    frozen = trip.between(204, 240)
    assert (values(frozen, "gnss"), values(frozen, "mode")) == ({"none"}, {"blind"})
    assert trip.at(255)["gnss"] == "ok"


@pytest.mark.parametrize("step_s", [-2, -1, 18])
def test_receiver_clock_step_costs_a_few_seconds(step_s):
    trip = Trip()
    trip.readings = [
        replace(r, time_of_day_s=r.time_of_day_s + step_s, utc=r.utc + step_s)
        if type(r) is Fix and r.t > 200
        else r
        for r in trip.readings
    ]
    trip.run().assert_honest()
    assert values(trip.between(206, 300), "gnss") == {"ok"}
    assert trip.at(210)["utc"] - trip.at(190)["utc"] == pytest.approx(20 + step_s, abs=0.1)


def test_towed_locomotive_is_not_placed_by_its_saved_position():
    trip = Trip(tunnel=True)
    before = Core(Config(), trip.map)
    play(before, trip.readings, 100)
    after = Core(Config(), trip.map)
    after.resume(before.learned())
    frames = play(after, trip.readings, from_s=FAULT_S)
    exit_s = trip.time_at(6000)
    assert {(f["mode"], f["coordinate_m"]) for f in frames if f["t"] < exit_s - 1} == {
        ("init", None)
    }
    assert frames[-1]["coordinate_m"] == pytest.approx(7500, abs=4)


def test_set_position_places_a_train_that_starts_in_a_tunnel():
    trip = Trip(tunnels_m=[(0, 3000)])
    core = Core(Config(), trip.map)
    core.set_position(None, 305, facing=trip.journey.world.facing, accuracy_m=10)
    trip.run(core).assert_honest()
    assert (trip.at(5)["mode"], trip.at(5)["coordinate_m"]) == (
        "blind",
        pytest.approx(305, abs=0.5),
    )
    assert len(trip.score.unplaced) == 0
    assert trip.error_at(300) < 3


def test_set_position_without_a_facing_covers_both_ways_until_a_curve_tells():
    trip = Trip(tunnels_m=[(0, 7000)], drive={"start_m": 3000})
    core = Core(Config(), trip.map)
    core.set_position(None, 3000)
    trip.run(core).assert_honest()
    assert trip.at(25)["facing"] is None
    assert trip.at(180)["facing"] == trip.journey.world.facing


@pytest.mark.parametrize("spoofed", [0, 1])
def test_receivers_that_disagree_widen_and_alarm(spoofed):
    pair = [Receiver(), Receiver()]
    trip = Trip(Fault("jump", at_s=200, for_s=60, size=60, unit=spoofed), receivers=pair).run()
    trip.assert_honest()
    assert "receivers_disagree" not in alarms(trip.between(0, 200) + trip.between(280, 400))
    assert all("receivers_disagree" in f["alarms"] for f in trip.between(203, 259))
    assert width(trip.at(230)) > width(trip.at(199)) + 30
    assert (trip.at(230)["gnss"], trip.error_at(230) < 3) == ("ok", True)


@pytest.mark.parametrize("silent", [0, 1])
def test_spare_receiver_takes_over(silent):
    trip = Trip(Fault("outage", at_s=150, for_s=500, unit=silent), receivers=[Receiver()] * 2).run()
    trip.assert_honest()
    assert values(trip.between(165, 400), "gnss") == {"ok"}


@pytest.mark.parametrize("faulty", [0, 1])
def test_odometry_units_that_disagree_alarm_and_the_steady_one_is_followed(faulty):
    pair = [Odometer(**ONE_WHEEL)] * 2
    slip = Fault("slip", at_s=FAULT_S, for_s=30, size=0.15, unit=faulty)
    trip = Trip(slip, tunnel=True, odometers=pair).run()
    assert list(trip.score.outside) == []
    assert "odometry_disagree" not in alarms(trip.between(0, FAULT_S))
    assert "odometry_disagree" in trip.at(FAULT_S + 15)["alarms"]
    assert trip.error_at(FAULT_S + 40) < 8


@pytest.mark.parametrize("kind", ["odometry-silent", "locked-wheels"])
@pytest.mark.parametrize("faulty", [0, 1])
def test_spare_odometry_unit_takes_over(kind, faulty):
    trip = Trip(
        Fault(kind, at_s=FAULT_S, unit=faulty), tunnel=True, odometers=[Odometer()] * 2
    ).run()
    trip.assert_honest()
    assert len(trip.score.unplaced) == 0
    assert trip.score.unaided_max_m < 15


@pytest.mark.parametrize("tunnel", [False, True])
def test_train_that_leaves_the_map_has_no_coordinate_and_keeps_its_place(tunnel):
    trip = Trip(tunnel=tunnel, line={"surveyed_m": 4000}).run()
    trip.assert_honest()
    beyond = trip.between(trip.time_at(4030), trip.truth.t[-1])
    assert values(beyond, "coordinate_m") == values(beyond, "line") == {None}
    assert all("off_map" in frame["alarms"] for frame in beyond)
    assert max(f["coordinate_m"] or 0 for f in trip.frames) <= 4001
    t = trip.time_at(5900)
    north = (trip.at(t)["lat"] - np.interp(t, trip.truth.t, trip.truth.lat)) * 111_200
    east = (trip.at(t)["lon"] - np.interp(t, trip.truth.t, trip.truth.lon)) * 73_100
    assert np.hypot(north, east) < (25 if tunnel else 6)


@pytest.mark.parametrize("tunnel", [False, True])
@pytest.mark.parametrize("held_s", [3, 15])
def test_backlog_is_drained_on_the_sensors_own_time(tunnel, held_s):
    trip = Trip(Fault("backlog", at_s=FAULT_S, for_s=held_s), tunnel=tunnel).run()
    trip.assert_honest()
    after_s = FAULT_S + held_s
    assert trip.error_at(after_s + 2) < 3
    assert trip.at(after_s + 2)["speed_mps"] == pytest.approx(20, abs=0.5)
    assert "odometry_restart" not in alarms(trip.frames)


def test_long_backlog_is_spread_over_ticks_and_teaches_nothing():
    trip = Trip(Fault("backlog", at_s=200, for_s=30))
    core = Core(Config(), trip.map)
    play(core, trip.readings, 229.9, rate_hz=50)
    before = core.snapshot(), core.learned()
    frames = play(core, trip.readings, 230.2, rate_hz=50, from_s=229.92)
    assert sum("backlog" in frame["alarms"] for frame in frames) >= 4
    assert core.learned()["wear"][0] == pytest.approx(before[1]["wear"][0], abs=2e-4)


def test_impossible_values_with_valid_checksums_are_dropped_or_gated():
    trip, decoder = Trip(Fault("bad-values", at_s=200)), Decoder(0)
    heard = [r for t, _, sentence in trip.journey.sentences() for r in decoder.feed(sentence, t)]
    trip.readings = sorted(heard, key=lambda reading: reading.t)
    trip.run().assert_honest()
    assert decoder.counts.impossible > 0
    assert "gnss_rejected" in alarms(trip.between(200, 209))
    assert trip.score.max_m < 4


@pytest.mark.parametrize("wear", [-0.25, 0.3])
def test_wheel_of_the_wrong_size_gives_way_to_the_fixes(wear):
    trip = Trip(odometers={"wear": wear}).run()
    assert list(trip.score.outside) == []
    assert "wheels_implausible" in trip.at(200)["alarms"]
    assert trip.error_at(200) < 6


def test_wheel_sensor_that_is_dead_from_the_start_does_not_hold_the_train():
    trip = Trip(Fault("locked-wheels", at_s=0), odometers=ONE_WHEEL).run()
    assert list(trip.score.outside) == []
    assert "wheels_implausible" in trip.at(100)["alarms"]
    assert trip.error_at(100) < 6
