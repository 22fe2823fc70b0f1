"""Each fault does what it says. The train runs at 20 m/s from t = 80 s to 170 s."""

import numpy as np
import pytest
from pyproj import Geod

from drivers.decoder import Decoder
from drivers.errors import InputError
from drivers.readings import Fix, LoopReading, OdometryReading
from onboard.offline.simulation.faults import parse_fault
from onboard.offline.simulation.scenario import Fault, Odometer, Receiver
from tests.onboard.offline.simulation.short import FLAWLESS, column, of_type, rolled_m, short


def faulty(text, **changes):
    return short(faults=[parse_fault(text)], **changes)


def between(readings, from_s, to_s):
    return [reading for reading in readings if from_s <= reading.t < to_s]


def fix_ahead_m(journey, port=None):
    """On a straight line, how much further from the start each fix lies than the train does."""
    fixes, truth = of_type(journey, Fix, port), journey.truth
    start = np.full(len(fixes), truth.lon[0]), np.full(len(fixes), truth.lat[0])
    gone_m = Geod(ellps="WGS84").inv(*start, column(fixes, "lon"), column(fixes, "lat"))[2]
    return gone_m - (truth.coordinate_m - 300)


@pytest.mark.parametrize(
    ("text", "ahead_m", "faster_mps"),
    [
        ("jump@90+70=-150", lambda s: -150 + 0 * s, lambda s: 0 * s),
        ("drag@90+70=-0.25", lambda s: -0.25 * s, lambda s: -0.25 + 0 * s),
        ("ramped-drag@90+60=0.6", lambda s: 0.005 * s**2, lambda s: 0.01 * s),
        ("false-wear@90+70=0.02", lambda s: 0.4 * s, lambda s: 0.4 + 0 * s),
    ],
)
def test_a_spoof_moves_fixes_along_the_track_with_a_matching_speed(text, ahead_m, faster_mps):
    journey = faulty(text, line={"straight": True})
    truth, spoofed = journey.truth, np.array(journey.truth.gnss) == "spoofed"
    assert spoofed.sum() >= 60
    since_s = truth.t - 90
    assert fix_ahead_m(journey) == pytest.approx(spoofed * ahead_m(since_s), abs=0.02)
    faster = column(of_type(journey, Fix), "speed_mps") - truth.speed_mps
    assert faster == pytest.approx(spoofed * faster_mps(since_s), abs=0.002)


def test_one_of_two_receivers_can_be_spoofed_alone():
    fault = Fault("jump", at_m=1500, for_m=500, unit=1)
    journey = short(line={"straight": True}, receivers=2 * FLAWLESS.receivers, faults=[fault])
    assert fix_ahead_m(journey, 0) == pytest.approx(0, abs=0.01)
    moved = journey.truth.coordinate_m[fix_ahead_m(journey, 1) > 149]
    assert moved[[0, -1]] == pytest.approx([1510, 1990], abs=11)


def test_a_restart_takes_the_counts_and_the_clock_to_zero():
    first, second = between(of_type(faulty("odometry-restart@100+2"), OdometryReading), 100, 200)[
        :2
    ]
    assert first.t == pytest.approx(102, abs=0.06)
    assert (first.seq, first.sensor_ms, first.count_a, first.count_b) == (0, 0, 0, 0)
    assert (second.seq, second.sensor_ms, second.count_a) == (1, 50, pytest.approx(10.5, abs=1))


def test_locked_wheels_freeze_the_counts_while_the_clock_runs():
    locked = between(of_type(faulty("locked-wheels@100+10"), OdometryReading), 100.1, 109.9)
    assert len({(r.count_a, r.count_b) for r in locked}) == 1
    assert len({r.sensor_ms for r in locked}) == len(locked) > 190


def test_a_half_sine_of_slip_gains_two_over_pi_of_its_peak_on_one_axle():
    odometry = of_type(short(faults=[Fault("slip", 100, for_s=10, axle="b")]), OdometryReading)
    ends_m = rolled_m(odometry)[-1], rolled_m(odometry, "count_b")[-1]
    assert ends_m == pytest.approx((3200, 3200 + 0.3 * 200 * 2 / np.pi), abs=0.2)


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("odometry-silent@100+20", {Fix, LoopReading}),
        ("outage@100+20", {OdometryReading, LoopReading}),
        ("loop-silent@100+20", {Fix, OdometryReading}),
        ("power-off@100+20", set()),
        ("backlog@100+20", set()),
    ],
)
def test_a_silence_stops_its_own_sensors_and_ends(text, kinds):
    readings = faulty(text, loops_m=[1000]).readings
    assert set(map(type, between(readings, 100.2, 120))) == kinds
    assert len(set(map(type, between(readings, 120, 122)))) == 3


def test_a_backlog_loses_nothing_and_comes_at_once():
    late, timely = (of_type(j, OdometryReading) for j in (faulty("backlog@100+5"), short()))
    assert [r.sensor_ms for r in late] == [r.sensor_ms for r in timely]
    assert len(between(late, 105, 105.001)) >= 100


def test_stuck_sensors_go_on_sending_their_last_word():
    odometry = between(of_type(faulty("repeated-seq@100+10"), OdometryReading), 100.1, 110)
    assert len(odometry) > 190 and len({(r.seq, r.count_a) for r in odometry}) == 1
    fixes = between(of_type(faulty("repeated-time@100+10"), Fix), 100.2, 110)
    assert len(fixes) > 8 and len({(fix.time_of_day_s, fix.lat) for fix in fixes}) == 1


def test_bad_values_pass_the_checksum():
    journey, decoder = faulty("bad-values@100+8"), Decoder()
    for t, _, sentence in journey.sentences():
        decoder.feed(sentence, t)
    assert (decoder.counts.bad_check, decoder.counts.impossible) == (0, 6)
    assert len(set(of_type(journey, Fix)) - set(of_type(short(), Fix))) == 2


def test_a_faulty_loop_sends_empty_fields():
    loop = of_type(faulty("loop-fault@100+10", loops_m=[1000]), LoopReading)
    assert sum(reading.change is None for reading in loop) == 50


def test_a_fault_changes_nothing_before_it_starts():
    noisy = {"odometers": [Odometer()], "receivers": [Receiver()]}
    faults = [parse_fault(text) for text in ("drag@100", "slip@100", "reflection@100")]
    plain, spoilt = short(**noisy).readings, short(**noisy, faults=faults).readings
    assert between(plain, 0, 99.9) == between(spoilt, 0, 99.9)
    assert plain != spoilt


def test_the_survey_can_end_before_the_journey_does():
    assert short(line={"surveyed_m": 2000}).survey.posts[-1].coordinate_m == 2000


def test_a_fault_is_spelt_with_times_or_distances():
    assert parse_fault("drag@13km+400m=-0.25") == Fault("drag", at_m=13e3, for_m=400, size=-0.25)
    assert parse_fault("backlog@600s+5") == Fault("backlog", at_s=600, for_s=5)
    for text in ("drag", "dragg@5", "drag@-5", "drag@5h", "drag@99999999km"):
        with pytest.raises(InputError, match=text):
            parse_fault(text)
