import os
import termios
import threading
import tty
from contextlib import ExitStack

import pytest

from drivers.links import open_serial
from drivers.readings import Fix, LoopReading, OdometryReading
from drivers.sentences import encode, nmea_sentence
from onboard.config import Config, Loops, Port
from onboard.offline.doctor import listening
from onboard.offline.doctor.ports import check_ports

LISTEN_S = 0.7


def receiver(n):
    return encode(Fix(0, 0, 36000 + n / 5, 50 + n * 1e-4, 30, 20, 0, satellites=11))


def odometry(n, step_ms=50):
    return encode(OdometryReading(0, 0, n, 2**32 - 200 + n * step_ms, 7, 9, None, 0.1))


@pytest.fixture
def plug_in(monkeypatch):
    """A pseudo-terminal that gives noise, as a wire does, unless it is read at the right rate."""
    monkeypatch.setattr(listening, "GLANCE_S", 0.4)
    stop = threading.Event()
    with ExitStack() as stack:

        def plug(sentences, baud):
            ours, theirs = os.openpty()
            tty.setraw(theirs)
            os.set_blocking(ours, False)

            def speak():
                n = 0
                while not stop.wait(0.02):
                    right = termios.tcgetattr(theirs)[4] == getattr(termios, f"B{baud}", None)
                    data, n = b"".join(sentences(n)), n + 1
                    os.write(ours, data if right else b"\xf8\x80\x1e"[: len(data)])

            thread = threading.Thread(target=speak)
            thread.start()
            for undo in (lambda: os.close(ours), lambda: os.close(theirs), thread.join, stop.set):
                stack.callback(undo)
            return os.ttyname(theirs)

        yield plug


def findings(config, *others):
    return "\n".join(map(str, check_ports(config, others, LISTEN_S)))


def test_each_port_is_named_with_its_baud_rate_and_what_it_carries(plug_in):
    gnss = plug_in(receiver, 9600)
    sensors = plug_in(
        lambda n: odometry(n) + encode(LoopReading(0, 0, n, n * 200, "L1", (0, 0))), 115200
    )
    said = findings(Config(port=(Port(gnss), Port(sensors)), loops=Loops(ids=("L1", "L2"))))
    assert f"ok    {gnss}: 9600 baud: GNSS at 5 Hz, 11 satellites" in said
    assert f"FAIL  {gnss}: is configured for 115200. Set baud = 9600." in said
    assert f"{sensors}: 115200 baud: odometry at 20 Hz (two axles, gyro); loop L1 at 5 Hz" in said
    assert "warn  loop L2: is not heard" in said and said.count("FAIL") == 1


def test_a_port_that_says_nothing_useful_fails_only_if_it_is_configured(plug_in, monkeypatch):
    monkeypatch.setattr(listening, "BAUD_RATES", (115200, 9600))
    silent, noisy = plug_in(lambda n: [], 9600), plug_in(receiver, "no usual rate")
    indoors = plug_in(lambda n: [nmea_sentence("GNRMC,,V,,,,,,,140325,,,N")], 115200)
    slow = plug_in(lambda n: odometry(n, step_ms=200), 115200)
    said = findings(Config(port=(Port(silent), Port(indoors), Port(slow))), noisy)
    assert f"FAIL  {silent}: silent" in said and f"warn  {noisy}: bytes, but no sentence" in said
    assert f"{indoors}: 115200 baud: GNSS with no fix" in said and "warn  GNSS: no fix" in said
    assert "FAIL  odometry: comes at 5 Hz" in said


def test_a_port_is_left_as_it_was_found_and_one_in_use_is_not_touched(plug_in):
    free, taken = plug_in(receiver, 9600), plug_in(receiver, 9600)
    descriptor = os.open(free, os.O_RDONLY | os.O_NOCTTY)
    before = termios.tcgetattr(descriptor)
    with open_serial(taken, 4800) as other:
        assert f"{taken}: is in use by another program" in findings(Config(), free, taken)
        assert termios.tcgetattr(other)[4] == termios.B4800
    assert termios.tcgetattr(descriptor) == before
    os.close(descriptor)


def test_what_is_no_port_is_named(tmp_path):
    (tmp_path / "file").touch()
    ports = (Port(str(tmp_path / name)) for name in ("file", "missing", "missing"))
    said = findings(Config(port=tuple(ports)))
    for cause in ("is not a serial port", "does not exist", "is configured twice"):
        assert cause in said
