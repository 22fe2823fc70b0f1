"""The real process, on loopback ports of the test's own."""

import json
import math
import os
import re
import select
import signal
import socket
import subprocess
import time
from types import SimpleNamespace

import msgpack
import pytest

from drivers.recording.reader import Recording
from maps.file import map_from_bytes, save_map
from onboard.braking.live import Live
from onboard.braking.supervisor import Supervisor
from onboard.frames.codec import decode_frame
from onboard.frames.consumer import Outlet
from onboard.frames.listener import Listener
from onboard.frames.sender import Sender
from onboard.frames.signing import sign, verified
from tests.maps.railways import line_with
from tests.onboard.braking.driving import in_kmh, position, train, train_text
from tests.support import COMMAND, environment

KEY = b"a key of thirty-two bytes or so."
PATIENCE_S = 60


def udp_socket():
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    link.bind(("127.0.0.1", 0))
    link.settimeout(PATIENCE_S)
    return link


class Process:
    """The test is the daemon, the cab and systemd."""

    def __init__(self, folder, *flags, key=None):
        self.railmap, self.key = line_with(limits=[(0, 6000, 100)]), key
        self.run, self.seq = "first", 0
        save_map(self.railmap, folder / "line.map")
        (folder / "train.toml").write_text(train_text())
        if key:
            (folder / "key").write_bytes(key)
            flags += ("--key-file", "key")
        self.link = udp_socket()
        self.systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.systemd.bind("")
        self.systemd.settimeout(PATIENCE_S)
        notify = "@" + self.systemd.getsockname()[1:].decode()
        words = ["--map", "line.map", "--train", "train.toml", "--listen", "127.0.0.1:0", *flags]
        self.process = subprocess.Popen(
            [*COMMAND, "brake", *words, "--send", f"127.0.0.1:{self.link.getsockname()[1]}"],
            cwd=folder,
            env=environment(NOTIFY_SOCKET=notify, WATCHDOG_USEC="400000"),
            stderr=subprocess.PIPE,
            text=True,
        )

    def __enter__(self):
        said = next(line for line in self.process.stderr if line.startswith("Listening"))
        self.address = ("127.0.0.1", int(re.search(r":(\d+),", said)[1]))
        assert self.systemd.recv(99) == b"READY=1"
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()
        self.link.close()
        self.systemd.close()

    def datagram(self, kmh=50, **keys):
        self.seq += 1
        frame = position(self.railmap, 1000, kmh, seq=self.seq, run=self.run, t=time.monotonic())
        return sign(msgpack.packb(frame | keys), self.key)

    def send(self, datagram):
        self.link.sendto(datagram, self.address)

    def receive(self):
        return msgpack.unpackb(verified(self.link.recv(65_536), self.key))

    def until(self, wanted):
        deadline = time.monotonic() + PATIENCE_S
        while not wanted(frame := self.receive()):
            assert time.monotonic() < deadline
        return frame

    def ask(self, kmh=50, **keys):
        """The answer to a frame. A loaded machine may stall the process, which then drops it."""
        self.answers = []
        for _ in range(50):
            self.send(self.datagram(kmh, **keys))
            sent_at = time.monotonic()
            while True:
                frame = self.receive()
                if frame["reason"] != "no_frames":
                    self.answers.append(frame)
                    if (frame["run"], frame["seq"]) == (self.run, self.seq):
                        return frame
                elif frame["t"] > sent_at + 0.3:
                    break
        raise AssertionError("no answer")

    def refuses(self, datagram, why):
        """Whether the datagram is counted for that reason, and not answered."""
        for _ in range(10):
            before = self.ask()["dropped"].get(why, 0)
            self.send(datagram)
            counted = self.ask()["dropped"].get(why, 0) - before
            if len(self.answers) != 1:
                return False
            if counted:
                return counted == 1
        return False


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Process(tmp_path_factory.mktemp("brake"), key=KEY) as process:
        yield process


@pytest.fixture
def brake(running):
    """A standstill ends whatever the test before has left in force."""
    assert running.ask(0)["status"] == "normal"
    return running


def test_when_frames_stop_the_status_is_unknown_and_keeps_being_sent(brake):
    last = brake.ask()
    first, second = brake.receive(), brake.receive()
    assert [frame["status"] for frame in (last, first, second)] == ["normal", "unknown", "unknown"]
    assert (first["reason"], first["permitted_mps"], first["seq"]) == (
        "no_frames",
        None,
        last["seq"],
    )
    assert last["t"] < first["t"] < second["t"]
    assert brake.ask()["status"] == "normal"


def test_unknown_comes_within_half_a_second(monkeypatch):
    """On a clock that the test turns, so that no load can break it."""
    now, railmap = [100.0], line_with()
    monkeypatch.setattr("onboard.braking.live.time", SimpleNamespace(monotonic=lambda: now[0]))
    with udp_socket() as link, Listener("127.0.0.1:0", clock=lambda: now[0]) as listener:
        receive = listener.receive

        def wait(timeout_s):
            frames = receive(0)
            now[0] += 0 if frames else timeout_s
            return frames

        monkeypatch.setattr(listener, "receive", wait)
        with (
            Sender([f"127.0.0.1:{link.getsockname()[1]}"]) as sender,
            Sender([listener.address]) as daemon,
        ):
            daemon.send(position(railmap, 1000, 50))
            select.select([listener], [], [], PATIENCE_S)
            live = Live(Supervisor(railmap, train()), listener, Outlet(listener, sender, None))
            while now[0] < 101:
                live.turn()
        answer, silence = (msgpack.unpackb(link.recv(65_536)) for _ in range(2))
    assert (answer["status"], silence["status"]) == ("normal", "unknown")
    assert 0.3 < silence["t"] - answer["t"] < 0.5


def test_an_intervention_stays_in_force_when_frames_stop(brake):
    assert brake.ask(110)["status"] == "emergency_brake"
    silent = brake.until(lambda frame: frame["reason"] == "no_frames")
    assert (silent["status"], silent["permitted_mps"]) == ("emergency_brake", None)


@pytest.mark.parametrize("keys", [{"map": "another"}, {"mode": "init"}, {"mode": "lost"}])
def test_a_frame_with_no_place_on_our_map_is_unknown_and_ends_no_intervention(brake, keys):
    assert brake.ask(**keys)["status"] == "unknown"
    assert brake.ask(106)["status"] == "service_brake"
    assert brake.ask(0, **keys)["status"] == "service_brake"
    assert brake.ask(99)["status"] == "normal"


def test_after_a_stall_the_backlog_is_dropped(brake):
    before = brake.ask()["dropped"].get("backlog", 0)
    brake.process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, brake.process.pid, os.WSTOPPED)
    for _ in range(30):
        brake.send(brake.datagram(150))
        time.sleep(0.02)
    brake.process.send_signal(signal.SIGCONT)
    woken = brake.until(lambda frame: frame["reason"] or frame["status"] != "normal")
    assert woken["reason"] == "no_frames"
    fresh = brake.ask()
    assert fresh["status"] == "normal"
    assert fresh["dropped"]["backlog"] - before >= 30


def test_a_restarted_daemon_is_followed_and_the_old_run_refused(brake):
    late = brake.datagram(150, seq=10**6)
    brake.run, brake.seq = "second", 0
    assert brake.ask()["run"] == "second"
    assert brake.refuses(late, "old_run")


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda brake: sign(brake.datagram(150, seq=10**6)[:60], KEY), "unfit"),
        (lambda brake: brake.datagram(seq=10**6, speed_mps=math.nan), "unfit"),
        (lambda brake: sign(brake.datagram(150, seq=10**6)[:-16], KEY[::-1]), "signature"),
        (lambda brake: brake.datagram(150, seq=10**6)[:-16], "signature"),
        (lambda brake: b"", "signature"),
    ],
    ids=["torn", "nan", "wrong key", "no key", "empty"],
)
def test_an_unfit_datagram_is_dropped_and_counted(brake, spoil, why):
    assert brake.refuses(spoil(brake), why)


def test_a_datagram_played_again_is_dropped_and_counted(brake):
    brake.send(standstill := brake.datagram(0))
    assert brake.ask(110)["status"] == "emergency_brake"
    assert brake.refuses(standstill, "played_again")
    assert brake.ask()["status"] == "emergency_brake"


def test_what_is_set_at_the_daemon_applies_at_once(brake):
    trip = {"train": train_text(max_speed_kmh=90), "limits": [[1500, 1600, 60, "Works"]]}
    frame = brake.ask(trip_id="a", trip=trip)
    assert (in_kmh(frame, "ceiling"), frame["target_name"]) == (90, "Works")
    assert brake.ask(trip_id="a")["target_name"] == "Works"
    assert brake.ask(trip_id="b")["reason"] == "trip_pending"


def test_what_is_sent_is_recorded_and_systemd_hears_the_loop(tmp_path):
    with Process(tmp_path, "--record", "recordings") as brake:
        assert [brake.systemd.recv(99) for _ in range(2)] == [b"WATCHDOG=1"] * 2
        brake.process.send_signal(signal.SIGHUP)
        sent = [brake.ask(kmh) for kmh in (50, 103, 110)]
        brake.process.terminate()
        while (said := brake.systemd.recv(99)) == b"WATCHDOG=1":
            pass
        assert (said, brake.process.wait(PATIENCE_S)) == (b"STOPPING=1", 0)
    frames = []
    for part in Recording(tmp_path / "recordings", "supervision").parts():
        frames += [json.loads(data) for topic, _, data in part.entries if topic == "/supervision"]
    assert [frame for frame in frames if frame in sent] == sent
    assert map_from_bytes(part.attachments["map"]).id == brake.railmap.id
    assert part.attachments["train"].decode() == train_text()


def test_a_recording_that_fails_is_an_alarm_and_supervision_goes_on(tmp_path):
    (tmp_path / "taken").write_text("a file, where the folder should be")
    with Process(tmp_path, "--record", "taken") as brake:
        brake.until(lambda frame: "not_recording" in frame["alarms"])
        assert brake.ask(110)["status"] == "emergency_brake"


def test_a_restart_does_not_release_the_emergency_brake(tmp_path):
    with Process(tmp_path, "--state-dir", "state") as brake:
        assert [brake.ask(kmh)["status"] for kmh in (110, 50)] == ["emergency_brake"] * 2
    with Process(tmp_path, "--state-dir", "state") as brake:
        unheard = decode_frame(brake.link.recv(65_536))
        assert (unheard["status"], unheard["reason"]) == ("emergency_brake", "no_frames")
        statuses = [brake.ask(kmh)["status"] for kmh in (50, 0, 50)]
        assert statuses == ["emergency_brake", "normal", "normal"]
        assert not list((tmp_path / "state").iterdir())

        (tmp_path / "state").rmdir()
        assert [brake.ask(kmh)["status"] for kmh in (110, 50)] == ["emergency_brake"] * 2
