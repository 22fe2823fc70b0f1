"""Faults of the board, each against the real process. Frames keep coming through all of them."""

import fcntl
import hashlib
import hmac
import os
import resource
import shutil
import signal
import socket
import statistics
import subprocess
import time
from itertools import pairwise
from pathlib import Path

import pytest

from drivers.common import jit
from drivers.recording.reader import Recording
from tests.onboard.daemon.rig import GNSS, SENSORS, assert_replays_as_sent, is_located, sentences
from tests.support import COMMAND, environment

# A busy machine can hold a process up, but a loop that waits for a fault stands far longer.
PAUSE_S = 1.5

EXTRAS = """
import atexit
extras = {"can", "cantools", "pyubx2"}
atexit.register(lambda: print("extras loaded:", extras & set(sys.modules), file=sys.stderr))
"""


def test_fifty_signed_frames_a_second_from_silent_ports_to_a_clean_stop(rigged, tmp_path):
    key = bytes(range(32))
    (tmp_path / "frames.key").write_bytes(key)
    rig = rigged(output='key_file = "frames.key"')
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0chainage-test-{os.getpid()}")
        systemd.settimeout(30)
        watched = {"NOTIFY_SOCKET": f"@chainage-test-{os.getpid()}", "WATCHDOG_USEC": "5000000"}
        first = rig.start(EXTRAS, **watched)
        assert (first["seq"], first["mode"], first["occupancy"]) == (0, "init", {"L1": "fault"})
        rig.drive()
        rig.until(is_located)
        last = rig.run_for(1.5)
        loaded = Path(f"/proc/{rig.process.pid}/maps").read_text()
        assert rig.stop() == 0
        told = list(iter(lambda: systemd.recv(100), b"STOPPING=1"))

    assert not {"scipy", "pyproj", "matplotlib"} & set(loaded.split("/"))
    assert rig.logged("extras loaded: set()") == 1
    assert told[0] == b"READY=1"
    assert set(told[1:]) == {b"WATCHDOG=1"}
    assert last["coordinate_m"] == pytest.approx(rig.truth_m(last), abs=15)
    assert last["occupancy"] == {"L1": "occupied"}
    steps = [later["t"] - frame["t"] for frame, later in pairwise(rig.frames)]
    assert statistics.median(steps) == pytest.approx(0.02, abs=0.002)
    assert [frame["seq"] for frame in rig.frames] == list(range(len(rig.frames)))
    for datagram in rig.datagrams:
        assert datagram[-16:] == hmac.new(key, datagram[:-16], hashlib.sha256).digest()[:16]
    # Nothing listens at the first address.
    assert not any("send_failed" in frame["alarms"] for frame in rig.frames)
    assert assert_replays_as_sent(rig) == rig.frames


def test_noise_a_flood_and_an_unplug_each_raise_one_alarm_and_are_survived(rig):
    rig.start()
    rig.drive()
    rig.until(is_located)
    receiver, sensors = rig.cables[GNSS], rig.cables[SENSORS]
    receiver.garble = lambda data: bytes(byte | 0x80 for byte in data)
    rig.alarm("port_noise")
    receiver.garble = None
    rig.alarm("port_noise", raised=False)

    receiver.write(sentences(0)[1][1][:25])
    receiver.unplug()
    gone, cpu_s = rig.alarm("port_lost"), rig.cpu_s()
    still = rig.run_for(1.2)
    assert rig.cpu_s() - cpu_s < 0.5 * (still["t"] - gone["t"])
    assert (still["occupancy"], still["speed_mps"] > 15) == ({"L1": "occupied"}, True)
    receiver.plug()
    rig.alarm("port_lost", raised=False)
    rig.until(is_located)

    deadline = time.monotonic() + 30
    while "port_flood" not in rig.frames[-1]["alarms"]:
        assert time.monotonic() < deadline
        sensors.write(b"$GPGSV,1,1,00*79\r\n" * 4000)
        time.sleep(0.002)
    assert rig.stop() == 0
    assert [rig.logged(f"port_{fault}") for fault in ("noise", "lost", "flood")] == [1, 1, 1]
    assert rig.longest_pause_s() < PAUSE_S
    assert_replays_as_sent(rig)


def test_after_a_power_cut_the_recording_replays_and_damaged_state_is_a_fresh_start(rig, chainage):
    rig.start()
    rig.drive()
    rig.until(is_located)
    assert chainage("set", "--config", rig.config, "--cab", "b").status == 0
    rig.run_for(2.2)
    rig.kill()
    replayed = assert_replays_as_sent(rig)
    # How little is lost is a matter of time, which the benchmark measures.
    assert replayed == rig.frames[: len(replayed)]
    assert replayed[-1]["cab"] == "b"

    (rig.state / "learned.json").write_bytes(b"")
    trip = rig.state / "trip.json"
    trip.write_text(trip.read_text().replace('"b"', '"a"'))
    first = rig.start()
    assert (first["mode"], first["cab"]) == ("init", None)
    assert "state_damaged" in rig.until(is_located)["alarms"]
    assert rig.stop() == 0
    assert (rig.logged("learned.json: is damaged"), rig.logged("trip.json: fails its")) == (1, 1)
    assert chainage("replay", rig.recordings, "--verify").status == 0


def test_a_compile_cache_emptied_by_a_power_cut_is_rebuilt(rig, tmp_path):
    installation = hashlib.sha256(bytes(jit.SOURCE_ROOT)).hexdigest()[:12]
    cache = shutil.copytree(jit.cache_root() / installation, tmp_path / "cache" / installation)
    # One small kernel stands for all: to compile the others again would take a minute.
    files = list(cache.glob("maps.railmap._coordinate/**/*.nb[ic]"))
    for file in files:
        file.write_bytes(b"")
    rig.drive()
    rig.start(NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert "cache_damaged" in rig.until(is_located)["alarms"]
    assert rig.logged("Compiling the kernels") == 1
    assert files
    assert all(file.stat().st_size for file in files)


def test_a_disk_that_takes_no_more_raises_an_alarm_and_leaves_a_marked_gap(rig, chainage):
    reading, writing = os.pipe()
    rig.start(stderr=writing)
    os.close(writing)
    rig.drive()
    while not any(file.stat().st_size for file in rig.recordings.glob("*")):
        rig.run_for(0.2)
    rig.run_for(0.3)
    _, most = resource.prlimit(rig.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(rig.process.pid, resource.RLIMIT_FSIZE, (0, most))
    unsaved = chainage("set", "--config", rig.config, "--cab", "a")
    assert (unsaved.status, "not saved" in unsaved.err) == (1, True)
    rig.until(lambda frame: {"recording_gap", "state_unsaved"} <= set(frame["alarms"]))
    resource.prlimit(rig.process.pid, resource.RLIMIT_FSIZE, (most, most))
    rig.until(lambda frame: not {"recording_gap", "state_unsaved"} & set(frame["alarms"]))
    assert rig.stop() == 0

    with os.fdopen(reading) as log:
        assert log.read().count("recording_gap: File too large") == 1
    assert '"cab":"a"' in (rig.state / "trip.json").read_text()
    assert rig.longest_pause_s() < PAUSE_S
    assert len(assert_replays_as_sent(rig)) < len(rig.frames)
    assert "follows a gap from t = " in chainage("replay", rig.recordings, "--verify").err


SLOW_DISK = """
import os, time
def fsync(descriptor, real=os.fsync):
    while os.path.exists({flag!r}):
        time.sleep(0.05)
    real(descriptor)
os.fsync = fsync
"""


def test_a_disk_and_a_log_that_block_hold_up_no_frame(rig, tmp_path):
    flag = tmp_path / "blocked"
    flag.touch()
    reading, writing = os.pipe()
    os.write(writing, bytes(fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ)))
    rig.start(SLOW_DISK.format(flag=str(flag)), stderr=writing)
    os.close(writing)
    rig.until(lambda frame: {"recording_gap", "log_blocked"} <= set(frame["alarms"]))
    flag.unlink()
    os.read(reading, 1 << 20)
    rig.until(lambda frame: not {"recording_gap", "log_blocked"} & set(frame["alarms"]))
    assert rig.stop() == 0
    os.close(reading)
    assert rig.longest_pause_s() < PAUSE_S


NO_BATTERY = """
import os, time
time.time = lambda real=time.time: real() - 1.7e9 * os.path.exists({flag!r})
"""


def test_a_clock_that_steps_moves_no_tick_and_no_recording(rigged, tmp_path):
    rig, flag = rigged(record="max_mb = 1"), tmp_path / "stepped"
    rig.recordings.mkdir()
    old = [rig.recordings / f"position-0000000{number}.mcap" for number in (7, 8)]
    for file, written in zip(old, (4e9, 0), strict=True):
        file.write_bytes(bytes(600_000))
        os.utime(file, (written, written))
    rig.start(NO_BATTERY.format(flag=str(flag)))
    flag.touch()
    rig.alarm("clock_stepped")
    rig.run_for(0.2)
    assert rig.stop() == 0
    assert all(0 < later["t"] - frame["t"] < PAUSE_S for frame, later in pairwise(rig.frames))
    assert [file.name[-6] for file in Recording(rig.recordings).files] == ["8", "9"]
    assert rig.logged("clock_stepped") == 1


def test_ticks_missed_in_a_stall_are_skipped_and_not_made_up(rig):
    rig.start()
    rig.process.send_signal(signal.SIGSTOP)
    time.sleep(0.6)
    rig.process.send_signal(signal.SIGCONT)
    rig.alarm("ticks_late")
    last = rig.run_for(0.3)
    assert last["seq"] < (last["t"] - rig.frames[0]["t"] - 0.5) * 50


BUG = """
import os
from onboard.core import Core
def step(self, now, readings, real=Core.step):
    return 1 / 0 if os.path.exists({flag!r}) else real(self, now, readings)
Core.step = step
"""


def test_an_exception_in_the_core_sends_lost_and_starts_it_afresh(rig, tmp_path):
    flag = tmp_path / "bug"
    rig.start(BUG.format(flag=str(flag)))
    rig.drive()
    rig.until(is_located)
    flag.touch()
    lost = rig.alarm("core_restarted")
    rig.run_for(0.2)
    flag.unlink()
    rig.until(is_located)
    assert (lost["mode"], lost["coordinate_m"], lost["occupancy"]) == (
        "lost",
        None,
        {"L1": "fault"},
    )
    assert [frame["seq"] for frame in rig.frames] == list(range(len(rig.frames)))
    assert rig.stop() == 0
    assert (rig.logged("ZeroDivisionError"), rig.logged("Traceback")) == (1, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("[[port]]", "[[prot]]"), "chainage.toml:3: prot: unknown key"),
        (('"sensors"', '"gnss"'), "names one device in two ports"),
        (("127.0.0.1:", "127.0.0.1;"), "chainage.toml: '127.0.0.1;"),
        (("line.map", "flipped.map"), "flipped.map: is damaged"),
    ],
)
def test_a_bad_configuration_or_a_flipped_bit_in_the_map_is_named(rig, line_map, change, message):
    flipped = bytearray(line_map.read_bytes())
    flipped[len(flipped) // 2] ^= 4
    line_map.with_name("flipped.map").write_bytes(flipped)
    rig.config.write_text(rig.config.read_text().replace(*change))
    command = [*COMMAND, "run", "--config", rig.config]
    ended = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=600)
    assert (ended.returncode, rig.frames) == (2, [])
    assert message in ended.stderr
    assert "Traceback" not in ended.stderr
