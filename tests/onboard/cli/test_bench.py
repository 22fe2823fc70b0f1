"""The bench in real time, through pseudo-terminals and a loopback socket."""

import json
import os
import socket
import subprocess
import threading
import time
import tty
from contextlib import suppress
from xml.etree import ElementTree

import pytest

from onboard.frames.sender import Sender
from tests.onboard.offline.bench.device import Device, write_journey, write_posts
from tests.support import COMMAND, environment

# A loaded machine must not fail a sound device. These limits are tested in simulated time.
PATIENT = ["--max-gap", 30, "--max-latency", 30, "--wait", 600]


@pytest.fixture
def address():
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{free.getsockname()[1]}"


@pytest.fixture
def bad_device(address):
    """Its port. It is 100 m out and sends 20 frames a second."""
    device, stop = Device(ahead_m=100), threading.Event()
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)

    def work():
        with Sender([address]) as sender:
            while not stop.wait(0.05):
                with suppress(BlockingIOError):
                    device.hear(os.read(ours, 4096), time.monotonic())
                for frame in device.tick(time.monotonic()):
                    sender.send(frame)

    thread = threading.Thread(target=work)
    thread.start()
    yield os.ttyname(theirs)
    stop.set()
    thread.join()
    os.close(ours)
    os.close(theirs)


def results(report):
    return {check["name"]: check["result"] for check in json.loads(report.read_text())["checks"]}


def test_a_bad_device_fails_in_the_status_and_in_both_reports(
    chainage, tmp_path, address, bad_device
):
    journey, truth = write_journey(tmp_path, 2)
    journey = journey.rename(tmp_path / "<a & b>\x07.log")
    report, junit = tmp_path / "bench.json", tmp_path / "bench.xml"
    wiring = ["--port", bad_device, "--listen", address, "--truth", truth]
    outcome = chainage("bench", journey, *wiring, *PATIENT, "-o", report, "--junit", junit)
    assert outcome.status == 1 and "The device failed: rate, error, interval." in outcome.out
    failed = [name for name, result in results(report).items() if result == "fail"]
    assert failed == ["rate", "error", "interval"]
    assert json.loads(report.read_text())["passed"] is False
    suite = ElementTree.parse(junit).find("testsuite")
    assert [case.get("name") for case in suite.findall("testcase[failure]")] == failed
    assert suite.get("failures") == "3" and "<a & b>" in suite.get("name")


def test_the_real_daemon_is_found_right_through_a_replug(chainage, tmp_path, address):
    journey, truth = write_journey(tmp_path, 6)
    assert chainage("map", "build", write_posts(tmp_path), "-o", tmp_path / "line.map").status == 0
    key, config, report = (tmp_path / name for name in ("frames.key", "c.toml", "bench.json"))
    key.write_bytes(os.urandom(32))
    config.write_text(
        'map = "line.map"\n[[port]]\ndevice = "gnss"\n[[port]]\ndevice = "sensors"\n'
        f'[wheel]\ndiameter_mm = 1273\n[output]\nudp = ["{address}"]\nkey_file = "frames.key"\n'
    )
    wiring = [f"--port=pty:{tmp_path / name}" for name in ("gnss", "sensors")]
    wiring += ["--listen", address, "--key-file", key, "--truth", truth]
    with subprocess.Popen([*COMMAND, "run", "--config", config], env=environment()) as daemon:
        try:
            chainage("bench", journey, *wiring, *PATIENT, "--fault", "unplug@1.2+1", "-o", report)
        finally:
            daemon.terminate()
    found = results(report)
    # Load can slow the daemon's ticks and make the bench late, so those checks are left out.
    sound = ["played", "datagrams", "fixes", "error", "unplug@1.2 recovered"]
    assert {name: found[name] for name in sound} == dict.fromkeys(sound, "pass"), report.read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--port", "missing"], "missing: No such file"),
        (["--port", "truth.csv"], "truth.csv: is not a serial port"),
        (["--port", "pty:port", "--from", 50], "has nothing to play"),
        (["--port", "pty:port", "--junit", "bench.json"], "both -o and --junit"),
        (["--port", "pty:port", "--junit", "journey.log"], "is an input"),
        (["--port", "pty:port", "--rate", "nan"], "is not a number"),
        (["--port", "pty:port", "--truth", "truth.csv", "--from", 1.1, "--to", 1.4], "has no row"),
    ],
)
def test_bad_input_stops_it_before_anything_is_played(
    chainage, tmp_path, monkeypatch, words, cause
):
    monkeypatch.chdir(tmp_path)
    write_journey(tmp_path, 2)
    listen = ["--listen", "127.0.0.1:0"]
    outcome = chainage("bench", "journey.log", *listen, "-o", "bench.json", *words)
    assert outcome.status == 2 and cause in outcome.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["journey.log", "truth.csv"]
