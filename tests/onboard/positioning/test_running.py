"""Sound sensors, or fewer of them, on simulated journeys."""

from itertools import pairwise

import numpy as np
import pytest

from drivers.readings import Fix
from onboard.config import Config, Curves, Gnss, Gyro
from onboard.core import Core
from onboard.offline.simulation.scenario import Fault, Slippery
from tests.onboard.positioning.trips import ONE_WHEEL, Trip, alarms, values, width


@pytest.mark.parametrize("facing", [1, -1])
def test_tunnel_is_run_within_two_metres_whichever_way_cab_a_faces(facing):
    trip = Trip(tunnel=True, drive={"facing": facing}).run()
    trip.assert_honest()
    assert trip.score.unaided_max_m < 2
    assert trip.score.widest_m < 10
    assert trip.score.speed_p95_mps < 0.1
    assert (trip.at(10)["facing"], trip.at(10)["direction"]) == (None, 0)
    assert values(trip.between(30, 999), "facing") == {facing}
    assert (trip.at(250)["mode"], trip.at(250)["gnss"]) == ("blind", "none")
    assert alarms(trip.frames) <= {"gnss_rejected"}


@pytest.mark.parametrize("sensors", [{}, ONE_WHEEL], ids=["all", "one-wheel"])
def test_shunting_under_cover_keeps_facing_and_turns_direction(sensors):
    drive = {"stops_m": [4000, 3600, 4200, 3000], "speed_mps": 10}
    trip = Trip(tunnels_m=[(3500, 4500)], drive=drive, odometers=sensors).run()
    trip.assert_honest()
    assert trip.score.p95_m < 3
    directions = [frame["direction"] for frame in trip.between(30, 9999)]
    turns = [now for was, now in pairwise(directions) if now != was]
    assert [turn for turn in turns if turn] == [-1, 1, -1]
    assert values(trip.between(30, 9999), "facing") == {trip.journey.world.facing}
    last = trip.frames[-1]
    assert (last["speed_mps"], last["speed_min_mps"], last["accel_mps2"]) == (0, 0, 0)


@pytest.mark.parametrize("axle", ["a", "b", None])
@pytest.mark.parametrize("size", [0.3, -0.3, 0.06])
def test_slip_and_slide_in_a_tunnel_are_bridged(axle, size):
    # Unbridged, the deepest adds 38 m.
    trip = Trip(Fault("slip", at_s=230, for_s=10, size=size, axle=axle), tunnel=True).run()
    trip.assert_honest()
    assert trip.score.unaided_max_m < 3
    assert trip.at(235)["slip"]
    assert True not in values(trip.between(0, 230) + trip.between(244, 999), "slip")


def test_slippery_rail_with_a_stop_in_the_tunnel():
    trip = Trip(tunnel=True, slippery=Slippery(), drive={"stops_m": [4500, 7500]}).run()
    trip.assert_honest()
    assert trip.score.unaided_max_m < 3


def test_spin_that_lasts_into_braking_is_not_blamed_on_the_accelerometer():
    drive = {"stops_m": [1000, 7500]}
    truth = Trip(drive=drive).truth
    braking_s = float(truth.t[truth.speed_mps[:120].argmax()])
    trip = Trip(Fault("slip", at_s=braking_s - 4, for_s=10, size=0.3), drive=drive).run()
    trip.assert_honest()
    assert trip.at(braking_s + 3)["slip"]
    assert trip.score.widest_m < 10


@pytest.mark.parametrize("size", [0.05, 0.07, 0.1])
def test_slip_as_the_train_first_moves_off_is_not_kept_as_the_axles_size(size):
    trip = Trip(Fault("slip", at_s=26, for_s=10, size=size, axle="a"), tunnel=True).run()
    trip.assert_honest()
    assert True not in values(trip.between(120, 999), "slip")


def test_unchecked_wheel_that_slips_under_open_sky_gives_way_to_the_fixes():
    trip = Trip(Fault("slip", at_s=200, for_s=10, size=0.15), odometers=ONE_WHEEL).run()
    assert list(trip.score.outside) == []
    noticed_s = next(frame["t"] for frame in trip.frames if frame["slip"])
    assert [t for t in trip.score.speed_outside if t >= noticed_s] == []
    assert trip.score.max_m < 6


@pytest.mark.parametrize("size", [-0.08, -0.12])
def test_first_slide_of_an_unchecked_wheel_is_covered_by_the_fixes_speed(size):
    trip = Trip(Fault("slip", at_m=7250, for_s=7, size=size), odometers=ONE_WHEEL).run()
    trip.assert_honest()


@pytest.mark.parametrize("seed", range(4))
def test_reflections_at_the_portal_do_not_mislead_a_train_that_started_in_the_tunnel(seed):
    trip = Trip(seed=seed, tunnels_m=[(0, 1500)]).run()
    trip.assert_honest()
    assert trip.at(60)["mode"] == "init"
    assert trip.at(60)["speed_mps"] == pytest.approx(trip.truth.speed_mps[60], rel=0.1)
    # At a steady speed the fixes' delay cannot be learned, and takes up much of this.
    assert width(trip.at(trip.time_at(2200))) < 35


def test_gyro_matched_to_curves_narrows_the_interval():
    with_gyro, without = (
        Trip(tunnels_m=[(1500, 6000)], odometers={"gyro": has}).run() for has in (True, False)
    )
    exit_s = with_gyro.time_at(5950)
    assert width(with_gyro.at(exit_s)) < 0.8 * width(without.at(exit_s))


def test_gyro_far_from_the_antenna_is_learned_or_told_by_configuration():
    trip = Trip(tunnels_m=[(1000, 6000)], odometers={"lead_m": 8})
    learned = trip.run().score
    told = trip.run(Core(Config(gyro=Gyro(lead_m=8)), trip.map)).score
    assert [*learned.outside, *told.outside] == []
    assert told.p95_m < learned.p95_m - 1


def test_receivers_delay_is_learned_and_gives_utc():
    trip = Trip(receivers={"delay_s": 0.7}, drive={"stops_m": [3000, 7500]})
    trip.run(Core(Config(gnss=Gnss(delay_s=0.5)), trip.map)).assert_honest()
    assert trip.error_at(400) < 2
    fix = next(reading for reading in trip.readings if type(reading) is Fix)
    assert trip.at(400)["utc"] == pytest.approx(fix.utc + 400 - (fix.t - 0.7), abs=0.08)


@pytest.mark.parametrize("sensors", [{}, ONE_WHEEL], ids=["all", "one-wheel"])
def test_configured_delay_is_given_up_when_the_fixes_refute_it(sensors):
    trip = Trip(receivers={"delay_s": 0.65}, odometers=sensors).run()
    trip.assert_honest()
    assert trip.error_at(150) < 3


def test_reflections_do_not_move_a_train_with_no_wheels():
    trip = Trip(Fault("reflection", at_s=200, for_s=6, size=40), odometers=[]).run()
    trip.assert_honest()
    assert values(trip.between(201.5, 206), "gnss") == {"rejected"}
    assert (trip.at(212)["gnss"], trip.score.max_m < 5) == ("ok", True)


@pytest.mark.parametrize(
    "harder",
    [{"line": {"survey_error_m": 3}}, {"receivers": {"wander_m": 4.5, "noise_m": 0.9}}],
    ids=["survey", "receiver"],
)
def test_interval_grows_with_a_harder_world(harder):
    trip = Trip(**harder).run()
    # It takes some fixes to see how noisy they are.
    assert max(trip.score.outside, default=0) < 10
    assert width(trip.at(300)) > 1.2 * width(Trip().run().at(300))


@pytest.mark.parametrize("doppler", [True, False])
def test_gnss_alone_gives_coordinate_and_speed_and_no_facing(doppler):
    trip = Trip(odometers=[], receivers={"doppler": doppler}, tunnel=True).run()
    trip.assert_honest()
    assert (trip.error_at(150) < 5, trip.at(150)["direction"]) == (True, 1)
    assert trip.at(150)["speed_mps"] == pytest.approx(20, abs=1)
    assert values(trip.frames, "facing") == {None}
    assert [trip.at(t)["mode"] for t in (215, 280, 360)] == ["blind", "lost", "gnss"]


@pytest.mark.parametrize("facing", [1, -1])
@pytest.mark.parametrize(
    "changes",
    [{"tunnel": True}, {"odometers": []}, {"odometers": [], "receivers": {"doppler": False}}],
    ids=["tunnel", "gnss-alone", "bare-positions"],
)
def test_without_a_map_there_is_position_and_speed_and_no_coordinate(changes, facing):
    trip = Trip(drive={"facing": facing}, **changes).run(Core(Config(), None))
    assert values(trip.frames, "coordinate_m") == values(trip.frames, "map") == {None}
    assert alarms(trip.frames) <= {"gnss_rejected"}
    assert list(trip.score.speed_outside) == []
    frames = [trip.at(t) for t in trip.truth.t[5:]]
    north = (np.array([f["lat"] for f in frames]) - trip.truth.lat[5:]) * 111_200
    east = (np.array([f["lon"] for f in frames]) - trip.truth.lon[5:]) * 73_100
    assert np.hypot(north, east).max() < (30 if "tunnel" in changes else 15)


def test_curve_overspeed_comes_before_the_curve():
    trip = Trip(line={"radius_m": 400}).run()
    assert "curve_overspeed" not in alarms(trip.frames)
    # 20 m/s in a curve of 400 m is 1 m/s².
    trip.run(Core(Config(curves=Curves(max_lateral_mps2=0.7)), trip.map))
    placed = [f for f in trip.frames if (f["speed_mps"] or 0) > 19.5]
    in_curve = [abs(trip.map.rail(0, f["along_m"])[3]) > 1 / 500 for f in placed]
    entries = [
        f for f, now, was in zip(placed[1:], in_curve[1:], in_curve, strict=False) if now > was
    ]
    assert entries
    assert all("curve_overspeed" in trip.at(f["t"] - 4)["alarms"] for f in entries)
    assert any("curve_overspeed" not in f["alarms"] for f in placed)


def test_fixes_alone_cannot_show_their_delay_so_the_interval_keeps_covering_it():
    Trip(odometers=[], receivers={"delay_s": (0.4, 0.4)}, seed=5).run().assert_honest()
