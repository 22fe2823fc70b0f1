"""Sensors that send well-formed sentences and are wrong, in a tunnel. All is simulated."""

from itertools import pairwise

import pytest
from msgspec.structs import replace

from drivers.readings import Fix, OdometryReading
from onboard.config import Config, Gnss
from onboard.core import Core
from onboard.offline.simulation.scenario import Fault, Odometer
from tests.onboard.positioning.trips import ONE_WHEEL, Trip, alarms, values, width

FAULT_S = 230


def changed(kind, change, from_s=0.0, to_s=1e9, **scenario):
    trip = Trip(tunnel=True, **scenario)
    trip.readings = [
        replace(r, **change(r)) if type(r) is kind and from_s <= r.t < to_s else r
        for r in trip.readings
    ]
    return trip


ODD_UNITS = {
    "shock": (lambda r: {"accel_mps2": 50.0, "yaw_dps": 150.0}, FAULT_S, FAULT_S + 0.05),
    "frozen-gyro": (lambda r: {"yaw_dps": 0.0}, FAULT_S),
    "frozen-accelerometer": (lambda r: {"accel_mps2": 0.1}, FAULT_S),
    "zeros-for-none": (lambda r: {"accel_mps2": 0.0, "yaw_dps": 0.0},),
    "every-other-sentence": (lambda r: {"accel_mps2": None, "yaw_dps": None} if r.seq % 2 else {},),
    "gyro-upside-down": (lambda r: {"yaw_dps": -r.yaw_dps},),
    "clock-step": (lambda r: {"sensor_ms": (r.sensor_ms + 300) % 2**32}, FAULT_S),
    "one-second-batches": (lambda r: {"t": r.t // 1 + 1},),
}


@pytest.mark.parametrize("fault", ODD_UNITS)
def test_odd_odometry_unit_still_carries_the_train_through(fault):
    trip = changed(OdometryReading, *ODD_UNITS[fault])
    trip.readings.sort(key=lambda reading: reading.t)
    trip.run().assert_honest()
    assert len(trip.score.unplaced) == 0
    assert trip.score.unaided_max_m < 6


def test_unit_whose_clock_runs_fast_is_timed_by_the_ticks():
    trip = Trip(tunnel=True, odometers={"clock_ppm": 3000}).run()
    trip.assert_honest()
    assert trip.score.unaided_max_m < 4


def test_accelerometer_that_shifts_on_its_mount_gives_way_to_the_wheels():
    trip = changed(OdometryReading, lambda r: {"accel_mps2": r.accel_mps2 + 0.5}, FAULT_S).run()
    assert list(trip.score.outside) == []
    assert trip.at(FAULT_S + 30)["speed_mps"] == pytest.approx(20, abs=0.5)
    assert trip.error_at(FAULT_S + 60) < 25


def test_one_wild_count_does_not_make_the_rail_slippery():
    def leap(reading):
        return {"count_a": (reading.count_a + 60) % 2**32}

    trip = changed(OdometryReading, leap, 100, odometers=ONE_WHEEL, drive={"stops_m": [4500, 7500]})
    assert width(trip.run().at(trip.time_at(5900))) < 50


def test_long_slide_of_both_axles_stays_inside_the_interval():
    slide = Fault("slip", at_s=FAULT_S, for_s=30, size=-0.15)
    trip = Trip(slide, tunnel=True, drive={"stops_m": [4450, 7500]}).run()
    assert list(trip.score.outside) == []


def test_dead_spare_unit_alarms_and_does_not_lose_the_train():
    trip = Trip(Fault("locked-wheels", at_s=100, unit=0), tunnel=True, odometers=[Odometer()] * 2)
    trip.run().assert_honest()
    assert "odometry_disagree" in alarms(trip.between(170, 300))
    assert trip.score.widest_m < 150


def test_receiver_that_always_says_zero_has_no_speed():
    trip = changed(Fix, lambda r: {"speed_mps": 0.0}).run()
    trip.assert_honest()
    assert values(trip.between(60, 190), "gnss") == {"ok"}


def test_link_that_grows_slower_is_not_a_clock_step():
    trip = changed(Fix, lambda r: {"t": r.t + 0.5}, 100)
    trip.readings.sort(key=lambda reading: reading.t)
    trip.run().assert_honest()
    assert values(trip.between(105, 190), "gnss") == {"ok"}


def test_receiver_that_smooths_its_speed_is_told_by_configuration():
    trip = Trip(drive={"stops_m": [3000, 7500]})
    fixes = [reading for reading in trip.readings if type(reading) is Fix]
    late = {b: (a.speed_mps + b.speed_mps) / 2 for a, b in pairwise(fixes)}
    trip.readings = [replace(r, speed_mps=late[r]) if r in late else r for r in trip.readings]
    trip.run(Core(Config(gnss=Gnss(speed_lag_s=0.5)), trip.map)).assert_honest()
    assert "gnss_rejected" not in alarms(trip.frames)
