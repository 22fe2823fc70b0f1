"""Each effect of a real railway shows in the readings, at the size that was asked for."""

import numpy as np
import pytest

from drivers.readings import Fix, InertialReading, OdometryReading, RadarReading, TagReading
from onboard.offline.simulation.journey import simulate
from onboard.offline.simulation.presets import HARD_KINDS, fitted
from onboard.offline.simulation.scenario import Drive, Fault, Line, Scenario, vary
from onboard.offline.simulation.way import GEOD

PULSE_M = np.pi * 1.25 / 42
# Sensors with no error but the one under test.
EXACT = vary(
    Scenario(
        line=Line(length_m=4000, first_post_m=0, gradient_permille=0),
        drive=Drive(stops_m=(3500,), speed_mps=(20, 20), facing=1),
    ),
    odometers=dict.fromkeys(
        [
            "wear",
            "size_wander",
            "creep_per_mps2",
            "loss",
            "latency_s",
            "accel_noise_mps2",
            "accel_bias_mps2",
            "accel_drift_mps2",
            "gyro_noise_dps",
            "gyro_bias_dps",
            "gyro_drift_dps",
        ],
        0,
    ),
    receivers={"wander_m": 0, "noise_m": 0, "doppler_noise_mps": 0, "reflection_m": 0},
)


def columns(kind, *keys, **changes):
    journey = simulate(vary(EXACT, **changes), 1)
    readings = [reading for reading in journey.readings if type(reading) is kind]
    return journey, *(np.array([getattr(r, key) for r in readings]) for key in ("t", *keys))


def slip(**changes):
    """The place, and the wheel's gain on the ground, in each second of running."""
    journey, t, counts = columns(OdometryReading, "count_a", **changes)
    way_m = journey.world.motion.at(t[::20])[0]
    rolled_m = ((np.diff(counts[::20]) + 2**31) % 2**32 - 2**31) * PULSE_M
    running = np.abs(np.diff(way_m)) > 5
    return way_m[1:][running], rolled_m[running] / np.diff(way_m)[running] - 1


def fix_errors(**changes):
    journey, t, lat, lon = columns(Fix, "lat", "lon", **changes)
    truth = journey.world.truth_at(t - journey.drawn["receiver 0"]["delay_s"])
    return truth, GEOD.inv(lon, lat, truth.lon, truth.lat)[2]


def test_slip_is_held_for_the_whole_climb_and_nowhere_else():
    held = {"held_slip": 0.05, "held_m": (1000, 3000)}
    way_m, ratio = slip(line={"climbs": [(1500, 2500, 20)]}, adhesion=held)
    assert ratio[(way_m > 1700) & (way_m < 2400)] == pytest.approx(0.05, abs=0.006)
    assert ratio[(way_m < 1400) | (way_m > 2700)] == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("depth", [0.15, 1])
def test_wheels_slide_or_lock_before_the_stop(depth):
    way_m, ratio = slip(adhesion={"slide": depth, "slide_s": 25})
    assert ratio[(way_m > 3350) & (way_m < 3470)].mean() == pytest.approx(-depth, abs=0.02)
    assert ratio[way_m < 3200] == pytest.approx(0, abs=0.02)


def test_unsigned_counts_rise_in_reverse():
    _, ratio = slip(odometers={"signed": False}, drive={"start_m": 3500, "stops_m": [500]})
    assert ratio == pytest.approx(-2, abs=0.02)


def test_unit_askew_feels_gravity():
    _, _, force = columns(OdometryReading, "accel_mps2", odometers={"askew_deg": 5})
    assert abs(force[0]) == pytest.approx(9.807 * np.sin(np.radians(5)), abs=0.005)


def test_gyro_feels_the_curve_ahead_of_the_antenna():
    journey, t, yaw = columns(OdometryReading, "yaw_dps", odometers={"lead_m": 8})
    way_m, speed, _ = journey.world.motion.at(t)
    rail = journey.world.way.rail
    assert yaw == pytest.approx(np.degrees(speed * rail.at(rail.curvature, way_m + 8)), abs=0.002)


def test_shocks_leave_the_speed_as_it_was():
    rough = {"shocks_per_minute": 2, "rate_hz": 200}
    _, _, jolted = columns(OdometryReading, "accel_mps2", odometers=rough)
    _, _, calm = columns(OdometryReading, "accel_mps2", odometers={"rate_hz": 200})
    assert np.abs(jolted - calm).max() > 1
    assert abs((jolted - calm).sum() / 200) < 0.05


def test_unit_upside_down_turns_the_other_way():
    _, _, force, turn = columns(
        InertialReading, "accel_mps2", "gyro_dps", odometers={"imu_axes": ("y", "-z")}
    )
    _, _, forward, yaw = columns(OdometryReading, "accel_mps2", "yaw_dps")
    assert (list(force[:, 1]), list(-turn[:, 2])) == (list(forward), list(yaw))
    assert force[0, 2] == -9.807


def test_smoothed_speed_lags():
    _, _, late = columns(Fix, "speed_mps", receivers={"speed_lag_s": 1})
    _, _, prompt = columns(Fix, "speed_mps")
    assert late[1:] == pytest.approx(prompt[:-1], abs=1e-6)


def test_receiver_goes_straight_on_under_cover_for_as_long_as_it_is_told():
    cover = {"tunnels_m": [(1000, 3000)], "line": {"straight": True}}
    truth, error_m = fix_errors(receivers={"extrapolates_s": 10}, **cover)
    assert sum((truth.coordinate_m > 1000) & (truth.coordinate_m < 3000)) == 10
    assert error_m.max() < 1
    cover["line"] = {"radius_m": 500}
    assert fix_errors(receivers={"extrapolates_s": 1000}, **cover)[1].max() > 100


def test_multipath_comes_in_spells_and_builds_up_at_rest():
    _, error_m = fix_errors(receivers={"urban_m": 20})
    assert set(np.round(error_m)) == {0, 20}
    truth, error_m = fix_errors(receivers={"standing_m": 5}, drive={"rest_s": 900})
    assert error_m[truth.speed_mps > 1].max() < 0.5 < 2 < error_m.max()


def test_radar_and_tags_see_the_ground():
    ground = {
        "radar": {"scale_error": (0.02, 0.02), "scale_wander": 0},
        "tag_reader": {"missed": [1], "misplaced_m": [(2, 30)], "scatter_m": 0},
        "line": {"objects": [(m, "tag", f"T{m}") for m in (1000, 2000, 3000)]},
    }
    journey, t, speed = columns(RadarReading, "speed_mps", **ground)
    assert abs(speed.sum() / journey.world.motion.at(t)[1].sum() - 1) == pytest.approx(0.02, 0.05)
    journey, t, names = columns(TagReading, "tag_id", **ground)
    assert list(names) == ["T1000", "T3000"]
    assert journey.world.motion.at(t)[0] == pytest.approx([1000, 3030], abs=0.3)


@pytest.mark.parametrize(
    ("fault", "kind", "key", "expected"),
    [
        ("accelerometer-inverted", OdometryReading, "accel_mps2", np.negative),
        ("gyro-unit", OdometryReading, "yaw_dps", np.radians),
        ("speed-unit", Fix, "speed_mps", lambda speed: 3.6 * speed),
        ("held-fix", Fix, "lat", lambda lat: np.full(len(lat), lat[0])),
    ],
)
def test_miswired_sensor(fault, kind, key, expected):
    wrong = columns(kind, key, faults=[Fault(fault, at_s=0, for_s=1000)])[2]
    assert wrong == pytest.approx(expected(columns(kind, key)[2]), abs=1e-3)


@pytest.mark.parametrize("kind", sorted(set(HARD_KINDS) - {"standing"}))
def test_hard_kind_can_be_fitted_to_a_short_line(kind):
    journey = simulate(fitted(HARD_KINDS[kind], 2000), 0)
    assert journey.world.motion.way_m[-1] == pytest.approx(1950, abs=1)
