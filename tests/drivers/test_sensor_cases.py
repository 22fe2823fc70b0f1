"""Faults met on serial sensors. The vehicle runs east at 20 m/s, a fix a second."""

import tracemalloc
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.decoder import Decoder
from drivers.journey import open_journey
from drivers.readings import (
    CabReading,
    Fix,
    InertialReading,
    LoopReading,
    OdometryReading,
    RadarReading,
    TagReading,
)
from drivers.sentences import encode, nmea_sentence, sensor_sentence


def place(step):
    return f"5027.0000,N,030{31 + step * 0.0169:07.4f},E"


def rmc(clock, step=0, date="070625", talker="GP", motion="38.9,90.0", end="A", at=None):
    return nmea_sentence(f"{talker}RMC,{clock},A,{at or place(step)},{motion},{date},,,{end}")


def gga(clock, step=0, talker="GP", quality=1, at=None):
    return nmea_sentence(f"{talker}GGA,{clock},{at or place(step)},{quality},11,0.8,170.0,M,,M,,")


def utc(*moment):
    return datetime(*moment, tzinfo=UTC).timestamp()


def heard(*seconds, decoder=None):
    """The readings of a port that gives each argument in a second of its own."""
    decoder, readings = decoder or Decoder(), []
    for t, data in enumerate(seconds):
        readings += decoder.feed(data, float(t)) + decoder.poll(t + 0.95)
    return readings


def test_a_date_1024_weeks_behind_is_not_trusted_and_its_fixes_are_used():
    fixes = heard(rmc("081000", 0, "221005"), rmc("081001", 1, "221005"))
    assert [(fix.time_of_day_s, fix.utc) for fix in fixes] == [(29400, None), (29401, None)]
    assert heard(rmc("081000"))[0].utc == utc(2025, 6, 7, 8, 10)


@pytest.mark.parametrize("date_at_midnight", ["010126", "311225"])
def test_the_day_advances_once_at_midnight_with_gga_ahead_of_rmc(date_at_midnight):
    fixes = heard(
        gga("235959") + rmc("235959", 0, "311225"),
        gga("000000", 1) + rmc("000000", 1, date_at_midnight),
        gga("000001", 2),
    )
    assert [fix.utc - utc(2026, 1, 1) for fix in fixes] == [-1, 0, 1]


def test_the_talker_does_not_decide_whether_a_sentence_is_read():
    talkers = ["GN", "GB", "GA", "GL", "BD", "II"]
    assert len(heard(*(gga(f"08100{n}", n, talker) for n, talker in enumerate(talkers)))) == 6


def test_navigational_status_does_not_void_a_fix():
    ends = ["A,V", "D,C", "A,S"]
    assert len(heard(*(rmc(f"08100{n}", n, end=end) for n, end in enumerate(ends)))) == 3


def test_empty_fields_are_unknown_and_not_zero():
    decoder = Decoder()
    (fix,) = heard(
        nmea_sentence("GNRMC,,V,,,,,,,070625,,,N"),
        nmea_sentence("GNGGA,080959.00,,,,,0,01,,,M,,M,,"),
        rmc("081000", motion="0.02,"),
        decoder=decoder,
    )
    assert (fix.speed_mps, fix.course_deg) == (pytest.approx(0.0103, abs=1e-4), None)
    assert decoder.counts.dropped == 0


@pytest.mark.parametrize(
    "unfit",
    [
        rmc("081001", at="0000.0000,N,00000.0000,E", motion="0.0,0.0"),
        rmc("081001", motion="nan,90.0"),
        rmc("081001", at="10027.0000,N,03031.0000,E"),
        rmc("081001", at="5027.0000,,03031.0000,E"),
        rmc("081001", at="5072.0000,N,03031.0000,E"),
        rmc("081001", at="50.4500,N,30.5167,E"),
        rmc("251001"),
        sensor_sentence("RDR,1,2,-1"),
        sensor_sentence("IMU,1,2,0,0,9.8"),
        sensor_sentence("TAG,1,2,"),
        rmc("081001").replace(b"5027", b"5037"),
        rmc("081001")[:-5] + b"\r\n",
        rmc("081001")[:30],
    ],
)
def test_an_impossible_or_damaged_sentence_is_dropped_and_counted(unfit):
    decoder = Decoder()
    fixes = heard(unfit, rmc("081000"), unfit, rmc("081002", 2), decoder=decoder)
    assert [fix.time_of_day_s for fix in fixes] == [29400, 29402]
    assert decoder.counts.dropped == 2


def test_swapped_digits_pass_the_checksum_but_not_the_epochs_other_sentence(tmp_path, caplog):
    epoch = gga("081000") + rmc("081000").replace(b"03031", b"03013")
    assert heard(epoch) == []
    (path := tmp_path / "run.nmea").write_bytes(epoch)
    assert list(open_journey(path)) == []
    assert "GGA and RMC give different places: 1." in caplog.text


@pytest.mark.parametrize(
    "made_up", [*(rmc("081000", end=mode) for mode in "SMNUV"), gga("081000", quality=8)]
)
def test_a_simulated_void_or_unsafe_position_is_no_fix(made_up):
    assert heard(made_up) == []


def test_the_newer_mode_letters_are_fixes_of_their_quality():
    fixes = heard(*(rmc(f"08100{n}", n, end=mode) for n, mode in enumerate("RFPC")))
    assert [(fix.quality, fix.estimated) for fix in fixes] == [(q, False) for q in (4, 5, 3, 1)]


def sky(satellites, talker="GP"):
    return nmea_sentence(f"{talker}GGA,081000,{place(0)},1,{satellites},0.8,170.0,M,,M,,")


@pytest.mark.parametrize(
    ("epoch", "estimated"),
    [
        (rmc("081000", end="E"), True),
        (nmea_sentence(f"GPRMC,081000,V,{place(0)},38.9,90.0,070625,,,E"), True),
        (nmea_sentence("GPRMC,081000,V,,,,,,,070625,,") + gga("081000", quality=6), True),
        (nmea_sentence(f"GNGNS,081000,{place(0)},EN,00,,,,,"), True),
        (sky("02") + rmc("081000"), True),
        (sky("02") + sky("07", "GL") + rmc("081000"), False),
        (sky("03"), False),
        (sky("00"), False),
    ],
    ids=range(8),
)
def test_a_receivers_own_dead_reckoning_comes_marked(epoch, estimated):
    assert [(f.estimated, f.quality == 6) for f in heard(epoch)] == [(estimated, estimated)]


def gst(clock, sigma):
    return nmea_sentence(f"GPGST,{clock},,,,,{sigma},0.5,")


@pytest.mark.parametrize("sigma", [0.6, 35, 3_750_000])
def test_a_stated_error_of_any_size_comes_with_the_fix(sigma):
    assert heard(gga("081000") + gst("081000", sigma))[0].sigma_m == sigma


def test_an_error_that_is_stated_seldom_stands_for_the_fixes_after_it():
    seconds = [gga(f"0810{n:02d}", n) + (gst("081004", 35) if n == 4 else b"") for n in range(17)]
    assert [fix.sigma_m for fix in heard(*seconds)] == [None] * 5 + [35] * 10 + [None] * 2


@pytest.mark.parametrize(
    "epoch",
    [
        lambda n, vtg: gga(f"08100{n}", n) + vtg,
        lambda n, vtg: vtg + gga(f"08100{n}", n),
        lambda n, vtg: rmc(f"08100{n}", n, motion=",") + vtg + gga(f"08100{n}", n),
    ],
)
@pytest.mark.parametrize(
    "form", ["90.0,T,,M,,N,{kmh},K,A", "90.0,T,,,{kn},N,,", "90,88,{kn},{kmh}"]
)
def test_vtg_gives_the_speed_of_its_own_epoch_where_rmc_has_none(epoch, form):
    vtgs = [nmea_sentence("GPVTG," + form.format(kmh=1.852 * kn, kn=kn)) for kn in range(30, 35)]
    fixes = heard(*(epoch(n, vtg) for n, vtg in enumerate(vtgs)))
    assert [fix.speed_mps * 3600 / 1852 for fix in fixes] == pytest.approx(range(30, 35))
    assert {fix.course_deg for fix in fixes} == {90}


def test_a_void_vtg_is_not_a_speed_of_zero():
    (fix,) = heard(gga("081000") + nmea_sentence("GPVTG,000.0,T,,M,000.0,N,000.0,K,N"))
    assert fix.speed_mps is None


@pytest.mark.parametrize(("written", "lon"), [("24.0000", 0.4), ("6.0", 0.1), ("106.0", 1.1)])
def test_an_angle_needs_no_leading_zeros(written, lon):
    assert heard(rmc("081000", at=f"5130.0,N,{written},E"))[0].lon == pytest.approx(lon)


def test_a_sentence_right_behind_a_binary_frame_is_read():
    frame = b"\xb5\x62\x05\x01\x03\x00*\n$\x9c\xe1"
    assert len(heard(rmc("081000"), frame + rmc("081001", 1), rmc("081002", 2))) == 3


@pytest.mark.parametrize("noise", [b"\xfc\x80\x06\x00\x9e\x60", b"$GPRMC,0", b"1,"])
def test_a_minute_at_the_wrong_baud_rate_fills_no_buffer(noise):
    decoder, second = Decoder(), noise * 400
    assert heard(b"$GPRMC,", *[second] * 60, decoder=decoder) == []
    assert len(decoder.snapshot()) < 1000
    assert decoder.counts.noise_bytes > 59 * len(second)
    assert len(heard(rmc("081000"), decoder=decoder)) == 1


def test_a_fragment_from_before_an_unplug_is_not_joined_to_what_follows():
    decoder, sentence = Decoder(), rmc("081001")
    decoder.feed(sentence[:20], 0.0)
    decoder.break_off()
    assert [f.time_of_day_s for f in heard(sentence[20:], rmc("081006"), decoder=decoder)] == [
        29406
    ]


def test_time_may_have_any_number_of_decimals():
    fixes = heard(gga("081000"), gga("081000.5", 0.5), gga("081001.000", 1))
    assert [fix.time_of_day_s for fix in fixes] == [29400, 29400.5, 29401]


def test_a_receiver_whose_clock_steps_back_gives_no_backward_step(tmp_path):
    sentences = [rmc(clock, n) for n, clock in enumerate(["081002", "081003"] * 2)]
    assert [fix.t for fix in heard(*sentences)] == [0, 1, 2, 3]
    (tmp_path / "log").write_bytes(b"".join(sentences))
    assert [fix.t for fix in open_journey(tmp_path / "log")] == [0, 1, 2, 3]


def test_a_receiver_that_repeats_its_time_is_silent():
    assert len(heard(*[gga("081000") + rmc("081000")] * 5)) == 1


def test_the_sixtieth_second_does_not_turn_time_back(tmp_path):
    (tmp_path / "log").write_bytes(
        rmc("235959", 0, "300615") + rmc("235960", 1, "300615") + rmc("000000", 2, "010715")
    )
    fixes = list(open_journey(tmp_path / "log"))
    assert [fix.t for fix in fixes] == [0, 1, 2]
    assert fixes[-1].utc == utc(2015, 7, 1)


def test_a_sentence_longer_than_the_standard_keeps_its_precision():
    sentence = gga("081000.000", quality=4, at="5027.000000600000,N,03030.000001200000,E")
    (fix,) = heard(sentence)
    assert len(sentence) > 82
    assert (fix.lat, fix.lon, fix.quality) == pytest.approx(
        (50.45000001, 30.50000002, 4), abs=1e-11
    )


def test_once_a_receiver_is_known_its_fix_leaves_with_the_last_sentence():
    decoder = Decoder()
    heard(gga("081000") + rmc("081000"), decoder=decoder)
    assert decoder.feed(gga("081001", 1), 1.0) == []
    (fix,) = decoder.feed(rmc("081001", 1), 1.05)
    assert (fix.t, fix.satellites, round(fix.speed_mps, 1)) == (1.0, 11, 20.0)


def test_the_check_of_sensor_sentences_is_ccitt_false():
    assert sensor_sentence("123456789") == b"$123456789*29B1\r\n"


@pytest.mark.parametrize(
    "reading",
    [
        OdometryReading(0.0, 0, 65535, 2**32 - 1, 2**32 - 1, 0, -0.125, 1.5),
        OdometryReading(0.0, 0, 0, 0, 7),
        LoopReading(0.0, 0, 1, 2, "Вхід 1", (0.0, 1.0)),
        LoopReading(0.0, 0, 1, 2, "L1", None),
        CabReading(0.0, 0, 1, 2, "b", -3, 27500.0, "caution"),
        CabReading(0.0, 0, 1, 2),
        CabReading(0.0, 0, 1, 2, reverser=-1),
        InertialReading(0.0, 0, 1, 2, (0.125, None, -9.75), (0.0, -0.5, 1.25)),
        RadarReading(0.0, 0, 1, 2, 33.125),
        TagReading(0.0, 0, 1, 2, "B-17/2"),
        Fix(0.0, 0, 3600.0, 50.5, 30.25, quality=6, estimated=True),
        Fix(0.0, 0, 3600.25, -33.5, -179.75, None, 12.5, 1767229200.25, 4, 9, 0.7, 0.02, -5.0),
    ],
)
def test_a_reading_survives_its_sentences_however_they_are_cut_up(reading):
    decoder, data = Decoder(), b"".join(encode(reading))
    byte_by_byte = [found for byte in data for found in decoder.feed(bytes([byte]), 0.0)]
    assert byte_by_byte + decoder.poll(1.0) == heard(data) == [reading]


def test_a_broken_value_costs_no_more_than_it_must_and_never_frees_a_loop():
    wheels, loop = heard(sensor_sentence("ODO,1,2,3,4,nan,0") + sensor_sentence("LOOP,1,2,L,-1,0"))
    assert (wheels.count_a, wheels.accel_mps2, loop.change) == (3, None, None)
    (inertial,) = heard(sensor_sentence("IMU,1,2,inf,0,9.8,0,x,1") + sensor_sentence("RDR,1,2,"))
    assert (inertial.accel_mps2, inertial.gyro_dps) == ((None, 0, 9.8), (0, None, 1))


FIELDS = st.sampled_from(
    [*"ANEWSVa0 ", "", "1", "-1", "nan", "inf", "1e999", "9" * 40, "081000", "5027.5", "070625"]
)
NAMES = ["GPRMC", "GNGGA", "GPGLL", "GNGNS", "GPGST", "GPZDA", "GPVTG"]
NAMES += ["ODO", "LOOP", "CAB", "IMU", "RDR", "TAG"]


@st.composite
def well_checked_nonsense(draw):
    fields = draw(st.sampled_from([rmc("081000"), gga("081000")]))[1:-5].decode().split(",")
    fields[0] = draw(st.sampled_from([fields[0], *NAMES]))
    for _ in range(draw(st.integers(0, 8))):
        fields[draw(st.integers(1, len(fields) - 1))] = draw(FIELDS)
    seal = nmea_sentence if len(fields[0]) == 5 else sensor_sentence
    return seal(",".join(fields[: draw(st.integers(2, 30))]))


@given(st.lists(st.binary(max_size=40) | well_checked_nonsense(), max_size=30))
def test_no_bytes_on_a_port_crash_the_decoder_or_give_an_unfit_reading(chunks):
    decoder = Decoder()
    for reading in heard(*chunks, decoder=decoder):
        assert "nan" not in repr(reading).replace("'nan'", "")
        assert "=inf" not in repr(reading)
        assert not isinstance(reading, Fix) or (abs(reading.lat) <= 90 and abs(reading.lon) <= 180)
    assert len(decoder.snapshot()) < 4000


def test_a_receiver_that_never_repeats_anything_does_not_grow_the_decoder():
    def feed(numbers):
        for n in numbers:
            clock = f"08{n // 600:02d}{n % 600 / 10 + n % 97 / 1000:06.3f}"
            decoder.feed(rmc(clock, date=f"0101{n % 100:02d}") + b"$GP%d" % n, n / 10)
        return tracemalloc.get_traced_memory()[0]

    decoder = Decoder()
    tracemalloc.start()
    try:
        early, late = feed(range(600)), feed(range(600, 2400))
    finally:
        tracemalloc.stop()
    assert late - early < 10_000
