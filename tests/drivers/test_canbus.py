"""CAN frames through a DBC file of J1939's kind."""

import random

import cantools
import pytest

from drivers.canbus.dbc import used_part
from drivers.canbus.decoder import CanDecoder
from drivers.errors import InputError
from drivers.journey import Journey
from drivers.rig import Signal, SignalMap
from onboard.config import load_config

DBC = """VERSION ""
BU_: Unit
BO_ 2566844926 CCVS: 8 Unit
 SG_ Speed : 8|16@1+ (0.00390625,0) [0|250.996] "km/h" Unit
BO_ 512 Desk: 1 Unit
 SG_ Lever : 0|2@1+ (1,0) [0|3] "" Unit
VAL_ 512 Lever 0 "Neutral" 1 "Forward" 2 "Reverse" 3 "Error" ;
"""
SIGNALS = (Signal("CCVS.Speed", "wheel_speed", "km/h", 0.2), Signal("Desk.Lever", "reverser"))


@pytest.fixture
def decoder(tmp_path):
    (path := tmp_path / "loco.dbc").write_text(DBC)
    return CanDecoder(0, SignalMap(SIGNALS, used_part(path, SIGNALS)))


@pytest.mark.parametrize("identifier", [b"18FEF100", b"0CFEF131"])
def test_a_speed_is_read_whatever_the_priority_and_the_source(decoder, identifier):
    (reading,) = decoder.feed(b"can0 %b#FF0048FFFFFFFFFF\n" % identifier, 5.0)
    assert (reading.speed_mps, reading.age_s) == (pytest.approx(20), 0.2)


@pytest.mark.parametrize("raw", [b"FFFF", b"00FE", b"12FB"])
def test_not_available_and_error_are_never_a_speed(decoder, raw):
    assert decoder.feed(b"can0 18FEF100#FF%bFFFFFFFFFF\n" % raw, 5.0) == []


def test_a_reverser_is_read_by_the_dbcs_own_words(decoder):
    levers = [decoder.feed(b"200#0%d\n" % raw, 0.0)[0].reverser for raw in range(4)]
    assert levers == [0, 1, -1, None]


def test_no_bytes_raise(decoder):
    draw = random.Random(3)
    for _ in range(3000):
        line = bytearray(draw.choice((b"can0 18FEF100#FF0048FFFFFFFFFF\n", b"200#01\n")))
        line[draw.randrange(len(line))] = draw.choice((draw.randrange(256), ord("#"), ord("0")))
        decoder.feed(bytes(line[: draw.randrange(len(line) + 9)]), 0.0)
    assert min(decoder.counts.sentences, decoder.counts.torn) > 100


def test_a_signal_that_the_dbc_lacks_is_refused_by_its_key(tmp_path):
    (path := tmp_path / "loco.dbc").write_text(DBC)
    with pytest.raises(InputError, match=r"signal\[1\].name: .* Did you mean CCVS.Speed"):
        used_part(path, (SIGNALS[1], Signal("CCVS.Sped", "wheel_speed", "km/h")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            '[[signal]]\nname = "v"\nkind = "wheel_speed"\nunit = "furlongs"',
            r"signal\[0\].*furlongs",
        ),
        ('[imu]\nforward = "z"\nup = "-z"', "imu.*different axes"),
        ('[[port]]\ndevice = "udp://0.0.0.0:5000"', r"port\[0\].*senders"),
        ('[[port]]\ndevice = "tcp://127.0.0.1"', r"port\[0\].*HOST:PORT"),
    ],
)
def test_an_impossible_rig_is_refused_by_its_key(tmp_path, text, cause):
    (path := tmp_path / "chainage.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_config(path)


@pytest.mark.parametrize(
    ("values", "cause"), [({}, 'which value is "stop"'), ({"Rot": "stop"}, "there is no 'Rot'")]
)
def test_an_aspect_that_could_never_say_stop_is_refused(tmp_path, values, cause):
    (path := tmp_path / "loco.dbc").write_text(DBC)
    with pytest.raises(InputError, match=cause):
        used_part(path, (Signal("Desk.Lever", "aspect", values=values),))


def test_a_unit_that_the_dbc_contradicts_is_warned_of(tmp_path, caplog):
    (path := tmp_path / "loco.dbc").write_text(DBC)
    used_part(path, (Signal("CCVS.Speed", "wheel_speed", "m/s"),))
    assert "the DBC says 'km/h'" in caplog.text


def test_a_dbc_file_is_parsed_once_until_it_changes(tmp_path, monkeypatch):
    parsed, load = [], cantools.database.load_string
    monkeypatch.setattr(
        cantools.database, "load_string", lambda *a, **k: parsed.append(a) or load(*a, **k)
    )
    (path := tmp_path / "loco.dbc").write_text(DBC)
    assert (used_part(path, SIGNALS) == used_part(path, SIGNALS), len(parsed)) == (True, 1)
    path.write_text(DBC.replace("0.00390625", "0.5"))
    assert "(0.5,0)" in used_part(path, SIGNALS)


def test_a_candump_line_with_no_readable_time_is_counted(tmp_path, caplog):
    (dbc := tmp_path / "loco.dbc").write_text(DBC)
    text = "# trial\n(1.0) can0 200#01\n(1.\0) can0 200#01\n\ncan0 200#01\n(2.0) can0 200#02"
    (path := tmp_path / "candump.log").write_text(text)
    assert [r.t for r in Journey(path, SignalMap(SIGNALS, used_part(dbc, SIGNALS)))] == [1, 2]
    assert "log:3: no usable arrival time. Lines left out for this reason: 2." in caplog.text
