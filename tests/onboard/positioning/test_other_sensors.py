"""A radar, tags, unsigned counts, a six-axis unit and miswired sensors. All is simulated."""

import pytest
from msgspec.structs import replace

from drivers.readings import Fix, InertialReading, OdometryReading, RadarReading
from maps.build.builder import build_survey
from onboard.config import Config, Imu, Wheel
from onboard.core import Core
from onboard.offline.scoring import score
from onboard.offline.simulation.journey import simulate
from onboard.offline.simulation.presets import HARD_KINDS, KINDS, harder
from onboard.offline.simulation.scenario import Fault, vary
from tests.onboard.positioning.test_modes import JOURNEYS
from tests.onboard.positioning.trips import ONE_WHEEL, Trip, alarms, play, values

TAGS = [(at_m, "tag", f"T{at_m}") for at_m in range(11_000, 18_001, 500)]


def run(scenario, config=None, seed=7):
    journey = simulate(scenario, seed)
    frames = play(Core(config or Config(), build_survey(journey.survey)), journey.readings)
    result = score(frames, journey.truth)
    assert [*result.outside, *result.speed_outside, *result.unplaced] == []
    return result, frames


def tagged(**reader):
    changes = {"odometers": ONE_WHEEL, "line": {"objects": TAGS}, "tag_reader": reader}
    return vary(HARD_KINDS["creep-tunnel-8"], **changes)


def test_radar_sees_through_a_held_slip_in_a_tunnel():
    result, frames = run(vary(HARD_KINDS["creep-tunnel-8"], radar={}))
    assert result.max_m < 6
    assert result.widest_m < 15
    assert frames[len(frames) * 3 // 4]["aiding"]["radar"]["used"]


@pytest.mark.parametrize("factor", [3.6, 1 / 3.6])
def test_radar_in_another_unit_is_named_and_set_aside(factor):
    journey = simulate(vary(KINDS["open-sky"], radar={}), 7)
    readings = [
        replace(r, speed_mps=r.speed_mps * factor) if isinstance(r, RadarReading) else r
        for r in journey.readings
    ]
    frames = play(Core(Config(), build_survey(journey.survey)), readings)
    result = score(frames, journey.truth)
    assert (list(result.outside), frames[-1]["alarms"]) == ([], ["radar_implausible"])
    assert result.max_m < 6


def test_tags_hold_one_slipping_wheel_though_one_is_missed():
    result, _ = run(tagged(missed=[6]))
    assert result.max_m < 40


def test_lone_wheel_allows_for_a_slip_that_is_held_through_every_climb():
    scenario = harder(HARD_KINDS["creep-tunnel-3"], 80625, "delay", "doubled", "one-wheel")
    result, _ = run(scenario, seed=80625)
    # The fixes are back by the end, and the allowance has gone.
    assert result.above_m[-1] - result.below_m[-1] < 20 < result.max_m


def test_misplaced_tag_is_named_and_does_not_move_the_train():
    scenario = vary(KINDS["tunnel"], line={"objects": [(20_000, "tag", "T")]})
    result, frames = run(vary(scenario, tag_reader={"misplaced_m": [(0, 80)]}))
    assert "tag_misplaced" in alarms(frames)
    assert result.max_m < 6


def test_shunting_with_unsigned_counts_and_a_unit_that_hangs_upside_down():
    scenario = vary(KINDS["shunting"], odometers={"signed": False, "imu_axes": ("y", "-z")})
    result, _ = run(scenario, Config(wheel=Wheel(signed=False), imu=Imu("y", "-z")))
    assert result.max_m < 8
    assert result.widest_m < 25


@pytest.mark.parametrize(
    ("fault", "alarm"),
    [
        ("accelerometer-inverted", "accelerometer_inverted"),
        ("gyro-unit", "gyro_wrong_unit"),
        ("speed-unit", "gnss_speed_implausible"),
    ],
)
def test_miswired_sensor_is_named_and_the_others_carry_on(fault, alarm):
    trip = Trip(Fault(fault, at_s=0), tunnel=True).run()
    trip.assert_honest()
    assert alarms(trip.frames[-1:]) == {alarm}
    assert trip.score.max_m < 10


def test_accelerometer_is_used_by_a_train_that_was_already_running():
    trip = Trip(tunnel=True, drive={"rolling_start": True}).run()
    assert trip.at(30)["aiding"]["accelerometer"]["used"]


def test_one_wrong_course_does_not_turn_the_train_round():
    trip = Trip(Fault("wrong-course", at_s=150), tunnel=True, odometers=ONE_WHEEL).run()
    trip.assert_honest()
    assert len(values(trip.between(60, 999), "facing")) == 1


def test_stated_error_of_any_size_is_heeded():
    trip = Trip()
    trip.readings = [
        replace(r, lat=r.lat + 32 / 111_200, lon=r.lon + 32 / 73_300, sigma_m=35.0)
        if type(r) is Fix
        else r
        for r in trip.readings
    ]
    trip.run().assert_honest()
    assert list(trip.score.unplaced) == []


def test_good_fixes_at_rest_are_taken_at_once_after_a_time_with_no_sensor():
    silent = Fault("odometry-silent", at_s=385)
    trip = Trip(silent, Fault("outage", at_s=385, for_s=42), drive={"rest_s": 20, "stop_s": 20})
    trip.run().assert_honest()
    assert trip.error_at(433) < 6


def test_wheel_speed_in_whole_kilometres_an_hour_once_a_second_is_no_slip():
    trip, metres, last = Trip(tunnel=True, odometers={"axles": 1}), 0.0, None
    for index, reading in enumerate(trip.readings):
        if type(reading) is OdometryReading:
            second = int(reading.t - 0.3)
            metres += round(3.6 * trip.truth.speed_mps[second]) / 3.6 * (reading.t - (last or 0))
            pulses, last = trip.journey.world.facing * round(metres / 0.0935), reading.t
            trip.readings[index] = replace(reading, count_a=pulses % 2**32)
    trip.run()
    assert list(trip.score.outside) == []
    assert sum(frame["slip"] for frame in trip.frames) < 0.03 * len(trip.frames)


def test_receiver_with_no_noise_is_not_taken_for_one_that_extrapolates():
    quiet = {"wander_m": 0, "noise_m": 0, "doppler_noise_mps": 0}
    trip = Trip(line={"straight": True}, receivers=quiet, odometers=[])
    trip.readings = [replace(r, course_deg=round(r.course_deg or 0)) for r in trip.readings]
    assert values(trip.run().between(30, 999), "gnss") == {"ok"}


def test_fixes_that_go_straight_on_do_not_take_the_train_off_a_curve_that_the_gyro_follows():
    trip = JOURNEYS["fix_adrift"]().run()
    assert "off_map" not in alarms(trip.frames)


def test_spare_receiver_that_is_dragged_too_does_not_take_over():
    trip = Trip(Fault("ramped-drag", at_s=200, for_s=150, size=0.5), receivers=[{}, {}]).run()
    trip.assert_honest()


def inertial_unit(reading, scale):
    force, yaw = (scale * reading.accel_mps2, None, None), (None, None, reading.yaw_dps)
    return InertialReading(reading.t, reading.port, reading.seq, reading.sensor_ms, force, yaw)


@pytest.mark.parametrize("facing", [1, -1])
@pytest.mark.parametrize(("scale", "named"), [(1, False), (1 / 9.81, True)])
def test_accelerometer_with_no_wheels_is_checked_by_the_fixes(scale, named, facing):
    trip = Trip(tunnel=True, drive={"facing": facing})
    trip.readings = [r if type(r) is Fix else inertial_unit(r, scale) for r in trip.readings]
    trip.run().assert_honest()
    assert ("accelerometer_wrong_unit" in alarms(trip.frames)) == named
    assert trip.error_at(270) < 30


def test_accelerometer_in_g_is_named_beside_unsigned_counts():
    trip = Trip(tunnel=True, odometers={"signed": False})
    trip.config = Config(wheel=Wheel(signed=False))
    trip.readings = [
        r if type(r) is Fix else replace(r, accel_mps2=r.accel_mps2 / 9.81) for r in trip.readings
    ]
    assert trip.run().score.max_m < 10
    assert "accelerometer_wrong_unit" in alarms(trip.between(30, 31))


def test_first_fix_with_a_large_stated_error_does_not_count_twice():
    trip = Trip(odometers=[])
    fixes = [replace(fix, sigma_m=200.0) for fix in trip.readings[:1]]
    frame = play(Core(trip.config, trip.map), fixes)[-1]
    assert frame["along_max_m"] - frame["along_m"] > 4.2 * 200
