"""The model's worked example and its seven cases. The figures are worked out by hand."""

import numpy as np
import pytest
from pytest import approx

from maps.limits import LimitRow
from onboard.braking import judge
from onboard.braking.curves import run_on, trace
from onboard.train.percentage import emergency_deceleration, service_deceleration
from tests.maps.railways import line_with
from tests.onboard.braking.driving import Ride, in_kmh, train

LADDER = ("emergency_brake", "service_brake", "warning", "overspeed", "indication")


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("under_reading_kmh", "accel", "distances_m"),
    [
        (0, 0.0, (690.0, 801.1, 856.7, 912.3, 1162.3)),
        (3.489, 0.0, (734.0, 845.1, 900.7, 956.2, 1206.2)),
        (3.489, 0.3, (801.0, 912.1, 967.6, 1023.2, 1273.2)),
    ],
)
def test_worked_example(under_reading_kmh, accel, distances_m, way):
    ride = Ride(line_with(limits=[(3000, 3000, 0)]), error_m=7.0, accel_mps2=accel)
    most = (100 + under_reading_kmh) / 3.6
    onsets = ride.onsets(3000 - way * 1400, 3000 - way * 600, 100, speed_max_mps=most)
    found = [abs(3000 - onsets[status]) - 7 for status in LADDER]
    assert found == approx(distances_m, abs=0.35)


@pytest.mark.parametrize(("length_m", "clear_m"), [(600, 2620), (900, 2920)])
def test_a_limit_lasts_until_the_tail_clears(length_m, clear_m):
    railmap = line_with(limits=[(0, 2000, 40), (2000, 6000, 100)])
    ride = Ride(railmap, train(length_m=length_m), error_m=20.0)
    places = (2100, clear_m - 10, clear_m - 0.1, clear_m + 0.1)
    assert [in_kmh(ride(at_m, 38), "permitted") for at_m in places] == [40, 40, 40, 100]


def test_starting_a_braking_curve_never_raises_the_displayed_speed():
    ride = Ride(line_with(limits=[(0, 5000, 120), (5000, 6000, 80)]))
    frames = {5000 - at_m: ride(at_m, 120) for at_m in np.arange(3500.25, 5200, 0.5).tolist()}
    indicated = max(left for left, frame in frames.items() if frame["status"] != "normal")
    assert indicated == approx(1105, abs=0.6)
    assert in_kmh(frames[indicated], "target") == 80
    permitted = {left: in_kmh(frame, "permitted") for left, frame in frames.items()}
    assert max(left for left, kmh in permitted.items() if kmh < 120) == approx(805, abs=0.6)
    speeds = list(permitted.values())
    assert speeds == sorted(speeds, reverse=True)
    assert (speeds[0], speeds[-1]) == (120, 80)


@pytest.mark.parametrize("order", [1, -1])
def test_the_first_frame_shows_the_right_target(order):
    limits = [LimitRow(0, 6000, 100), LimitRow(3000, 6000, 80), LimitRow(3200, 3200, 0)][::order]
    for at_m in (0, 2040):
        first = Ride(line_with(), limits=limits)(at_m, 100)
        assert (first["target_mps"], first["target_distance_m"]) == approx(
            (0, 3200 - at_m), abs=0.1
        )
    both = Ride(line_with(), limits=limits).onsets(2000, 2300, 100)
    assert both["indication"] == approx(2037.7, abs=0.35)
    drop = Ride(line_with(), limits=[row for row in limits if row.limit_kmh])
    assert drop.onsets(2000, 2300, 100)["indication"] == approx(2259.7, abs=0.35)


def test_service_braking_caps_the_brake_percentage():
    percentages = (100, 135, 160)
    assert [emergency_deceleration(p)[0][1] for p in percentages] == approx([0.826, 1.0885, 1.276])
    assert [service_deceleration(p)[0][1] for p in percentages] == approx([0.826, 1.0885, 1.0885])
    assert emergency_deceleration(160)[1][0] == approx(147.9, abs=0.05)
    assert service_deceleration(160)[1][0] == approx(137.5, abs=0.05)


@pytest.mark.parametrize(("length_m", "rises_m"), [(0, 500), (200, 700)])
def test_a_curve_that_never_meets_the_ceiling(length_m, rises_m):
    railmap = line_with(limits=[(0, 500, 30), (500, 505, 160), (505, 6000, 80)])
    ride = Ride(railmap, train(length_m=length_m))
    for at_m in np.arange(200.5, 900).tolist():
        frame = ride(at_m, 30)
        assert frame["status"] == "normal"
        if length_m == 0 and 500 < at_m < 505:
            assert 80 <= in_kmh(frame, "permitted") <= 160
        else:
            assert in_kmh(frame, "permitted") == (30 if at_m < rises_m else 80)
            assert in_kmh(frame, "ceiling") == in_kmh(frame, "permitted")


def passes_m(slopes, speeds_kmh):
    """Where the emergency curve of a drop to 40 km/h at 3000 m passes each speed."""
    slopes, steps, curve = np.array(slopes, float), np.array([[0, 0.7]]), np.empty((16, 2))
    end = run_on(slopes, steps, 3000.0, judge.foot_speed(40 / 3.6) ** 2, (40 / 3.6) ** 2)
    x, square = curve[: trace(curve, slopes, steps, *end, 1e4)].T
    return np.interp((np.array(speeds_kmh) / 3.6) ** 2, square, x).tolist()


def test_the_emergency_curve_is_anchored_at_the_speed_drop():
    assert passes_m([(0, 0)], [47.5, 100, 40]) == approx([3000, 2573.2, 3036.2], abs=0.06)
    descent = -9.81 * 10 / 1020
    last_m = 3010 + (36.17 - 10) * 0.7 / (0.7 + descent)
    moved = passes_m([(0, 0), (3010, descent)], [47.5, 100, 40])
    assert moved == approx([3000, 2573.2, last_m], abs=0.06)
    assert passes_m([(2900, 0)], [47.5, 40, 100]) == approx([3000, 3036.2, 2900], abs=0.06)


@pytest.mark.parametrize("gradients", [[(0, 6000, 0)], [(0, 3010, 0), (3010, 6000, -10)]])
def test_the_emergency_brake_for_a_drop_follows_that_curve(gradients):
    railmap = line_with(limits=[(0, 3000, 100), (3000, 6000, 40)], gradients=gradients)
    onsets = Ride(railmap).onsets(2300, 2500, 100)
    assert onsets["emergency_brake"] == approx(2573.2 - 5 * 100 / 3.6, abs=0.35)


def test_dial_bar_and_planning_area_agree():
    railmap = line_with(limits=[(0, 4000, 160), (4000, 6000, 140, "Bridge")])
    frame = Ride(railmap, error_m=10.0)(2900, 160)
    assert (frame["monitoring"], frame["target_name"]) == ("target", "Bridge")
    assert frame["target_mps"] * 3.6 == approx(140, abs=1e-9)
    ahead = frame["ahead"]
    (_, _, now_mps, _), (from_m, _, then_mps, name) = ahead["limits"]
    assert (now_mps, then_mps, name) == (frame["ceiling_mps"], frame["target_mps"], "Bridge")
    assert from_m - ahead["front_m"] == frame["target_distance_m"] == approx(1090)
