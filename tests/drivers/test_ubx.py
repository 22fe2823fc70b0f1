"""UBX and gpsd's JSON."""

import csv
import json
import random
import struct

import pytest

from drivers import ubx
from drivers.decoder import Decoder
from drivers.encoders import as_gpsd, as_ubx
from drivers.gpsd import GpsdDecoder
from drivers.journey import open_journey
from drivers.readings import Fix, InertialReading, JammingReading, OdometryReading
from drivers.sentences import encode
from onboard.config import Config
from onboard.core import Core
from tests.support import shared

LOGS = [
    "navisys-gr8013",
    "ublox-glo",
    "ublox-lea-m8f",
    "ublox-neo-f9v",
    "ublox-neo-m8l",
    "ublox-neo-m8u",
    "ublox-zed-f9p-hp",
    "ublox-zed-f9r",
]
NOON_UTC = 1_780_315_200


def fix(second, **more):
    return Fix(0, 0, 43_200.0 + second, 50.1, 24.2, 12.5, 90.0, NOON_UTC + second, **more)


def decoded(data, decoder=None, sizes=(1 << 20,)):
    decoder, readings, draw = decoder or Decoder(), [], random.Random(1)
    while data:
        size = draw.choice(sizes)
        readings += decoder.feed(data[:size], 0.0)
        data = data[size:]
    return readings + decoder.epochs.finish()


def esf(ms, *values):
    fields = b"".join(struct.pack("<I", kind << 24 | value & 0xFFFFFF) for kind, value in values)
    return ubx.frame_of(ubx.ESF_MEAS, struct.pack("<IHH", ms, len(values) << 11, 0) + fields)


@pytest.mark.parametrize("name", LOGS)
def test_a_real_receivers_log_gives_the_fixes_that_gpsd_finds(name):
    fixes = list(open_journey(shared(f"data/ubx/{name}.ubx")).fixes())
    with shared(f"data/ubx/expected/{name}.csv").open() as file:
        expected = [[float(cell) for cell in row[:3]] for row in list(csv.reader(file))[1:]]
    found = {round(each.time_of_day_s, 2): (each.lat, each.lon) for each in fixes}
    assert len(found) == len(fixes)
    assert bool(fixes) == bool(expected)
    for time_s, *place in expected:
        assert found[round(time_s, 2)] == pytest.approx(place, abs=1e-6)


def test_a_real_receivers_inertial_values_are_gpsds():
    journey = open_journey(shared("data/ubx/ublox-neo-m8l.ubx"))
    found = [r for r in journey if isinstance(r, InertialReading) and None not in r.accel_mps2]
    with shared("data/ubx/expected/ublox-neo-m8l-imu.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["acc_z"]]
    expected = {round(float(row["acc_z"]), 2) for row in rows}
    assert len(found) > len(rows) / 2
    assert all(min(abs(r.accel_mps2[2] - z) for z in expected) < 0.006 for r in found)


def test_an_epoch_in_both_protocols_counts_once_with_its_stated_errors():
    stream = b"".join(b"".join(encode(fix(n))) + as_ubx(fix(n, sigma_m=7.5)) for n in range(5))
    fixes = decoded(stream, sizes=(1, 7, 64))
    assert [each.utc - NOON_UTC for each in fixes] == [0, 1, 2, 3, 4]
    assert (fixes[-1].sigma_m, fixes[-1].speed_sigma_mps) == (7.5, 0.05)


def test_wheel_ticks_rise_either_way_and_their_bit_gives_the_sign():
    ticks = [(10, 100), (10, 110), (10, 1 << 23 | 114)]
    readings = decoded(b"".join(esf(100 * n, each) for n, each in enumerate(ticks)))
    assert [r.count_a for r in readings if isinstance(r, OdometryReading)] == [10, 6]


@pytest.mark.parametrize(("state", "raised"), [(1, False), (2, True), (3, True)])
def test_jamming_is_an_alarm_for_some_seconds(state, raised):
    readings = decoded(ubx.frame_of(ubx.MON_RF, bytes([0, 1, 0, 0, 0, state]) + bytes(22)))
    assert [type(reading) for reading in readings] == [JammingReading] * raised
    core = Core(Config(), None)
    assert ("gnss_jamming" in core.step(1.0, readings)["alarms"]) == raised
    assert core.step(9.0, [])["alarms"] == []


@pytest.mark.parametrize("seed", range(20))
def test_noise_between_frames_and_any_cutting_lose_no_fix(seed):
    draw = random.Random(seed)

    def noise():
        bits = [ubx.SYNC, ubx.SYNC + b"\x01\x07\x5c\x00", b"$GP", b"\n", draw.randbytes(40)]
        return b"".join(draw.choices(bits, k=draw.randrange(4)))

    stream = b"".join(noise() + as_ubx(fix(second)) for second in range(30))
    assert len(decoded(stream, sizes=(1, 3, 50, 400))) == 30


@pytest.mark.parametrize("kind", ubx.USED)
def test_a_frame_with_a_good_checksum_and_any_payload_raises_nothing(kind):
    draw, decoder = random.Random(2), Decoder()
    for _ in range(300):
        decoder.feed(ubx.frame_of(kind, draw.randbytes(draw.choice((0, 3, 12, 28, 60, 92)))), 0.0)
    assert decoder.counts.sentences + decoder.counts.impossible == 300


@pytest.mark.parametrize("end", [b"\n", b"\r"])
def test_a_gpsd_log_keeps_its_last_fix_however_its_lines_end(tmp_path, end):
    (path := tmp_path / "gpsd.json").write_bytes(
        end.join(as_gpsd(fix(t)).strip() for t in range(4))
    )
    assert [f.t for f in open_journey(path)] == [0, 1, 2, 3]


def test_gpsds_reports_give_fixes_and_its_other_lines_do_not(tmp_path):
    others = [{"class": "VERSION"}, {"class": "TPV", "mode": 1}, {"class": "TPV", "lat": "x"}]
    text = "".join(json.dumps(report) + "\n" for report in others).encode() + b"{{[[\xff\n"
    (path := tmp_path / "gpsd.json").write_bytes(text + as_gpsd(fix(0)) + as_gpsd(fix(1)))
    assert [(f.t, f.lat, f.speed_mps) for f in open_journey(path)] == [
        (0, 50.1, 12.5),
        (1, 50.1, 12.5),
    ]
    assert len(decoded(path.read_bytes(), GpsdDecoder(), sizes=(1, 9))) == 2
