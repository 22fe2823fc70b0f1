import pytest

from drivers.decoder import Decoder
from drivers.errors import InputError
from drivers.readings import Fix, LoopReading, OdometryReading
from drivers.sentences import sensor_sentence
from onboard.offline.bench.faults import parse_fault
from onboard.offline.bench.script import Script
from tests.onboard.offline.bench.device import METRES_A_DEGREE, write_journey


@pytest.fixture
def journey(tmp_path):
    return write_journey(tmp_path, 10)[0]


def heard(journey, kind, *faults):
    """Time → reading, as a device would decode them."""
    decoder = Decoder()
    script = Script(journey, [parse_fault(fault) for fault in faults], None, None)
    readings = [r for burst in script.bursts() for r in decoder.feed(burst.data, burst.t)]
    return {reading.t: reading for reading in readings if isinstance(reading, kind)}


def test_with_no_fault_the_chosen_part_is_played_byte_for_byte(journey):
    lines = [line.split(b" ", 1) for line in journey.read_bytes().splitlines(keepends=True)]
    bursts = Script(journey, [], 2, 4).bursts()
    assert [(b.t, b.data) for b in bursts] == [
        (float(t), s) for t, s in lines if 2 <= float(t) <= 4
    ]


def test_an_earlier_runs_probe_and_stray_line_ends_do_no_harm(journey):
    with journey.open("ab") as log:
        log.write(b"10.1 " + sensor_sentence("LOOP,1,1,bench,1,1") + b"10.2 \r\r\n" * 3)
    loops = heard(journey, LoopReading, "bit-errors@10.15", "noise@1+1")
    assert {reading.loop_id for reading in loops.values()} == {"L1"}


def test_a_jump_moves_the_fixes_150_m_along_the_course_while_it_lasts(journey):
    true, jumped = heard(journey, Fix), heard(journey, Fix, "gnss-jump@3+2")
    moved_m = {t: round((jumped[t].lat - true[t].lat) * METRES_A_DEGREE) for t in true}
    assert moved_m == {t: 150 if 3 <= t < 5 else 0 for t in true}


def test_a_restarted_odometer_counts_on_from_zero(journey):
    after = heard(journey, OdometryReading, "odometry-restart@3")[9.0]
    assert (after.seq, after.sensor_ms, after.count_a, after.count_b) == (60, 6000, 1260, 1260)


def test_locked_wheels_never_make_up_the_pulses_that_they_missed(journey):
    true = heard(journey, OdometryReading)
    locked = heard(journey, OdometryReading, "wheel-lock@3+2")
    assert locked[4.9].count_a == true[2.9].count_a and locked[4.9].seq == true[4.9].seq
    assert true[9.0].count_b - locked[9.0].count_b == 20 * 21


def test_a_backlog_loses_nothing_and_comes_in_order(journey):
    plain = list(Script(journey, [], None, None).bursts())
    held = list(Script(journey, [parse_fault("backlog@3+2")], None, None).bursts())
    assert held == [burst._replace(t=5) if 3 <= burst.t < 5 else burst for burst in plain]


def test_bit_errors_spoil_about_a_third_of_the_sentences(journey):
    assert 55 < len(heard(journey, OdometryReading, "bit-errors@0+11")) < 80


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("earthquake@3", "the kinds are gnss-outage"),
        ("noise", "write noise@60"),
        ("noise@nan", "write noise@60"),
        ("noise@3+0", "write noise@60"),
        ("noise@11", "would change nothing"),
        ("gnss-outage@3.1+0.2", "no gnss sentence then"),
    ],
)
def test_a_fault_that_could_test_nothing_is_refused(journey, fault, cause):
    with pytest.raises(InputError, match=cause):
        Script(journey, [parse_fault(fault)], None, None)
