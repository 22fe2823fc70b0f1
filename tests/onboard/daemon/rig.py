"""The real daemon on pseudo-terminals, with a made-up train in real time and its own consumer."""

import fcntl
import math
import os
import socket
import subprocess
import sys
import termios
import threading
import time
import tty
from contextlib import suppress
from itertools import count, pairwise
from pathlib import Path

import msgpack
from pyproj import Geod

from drivers.readings import Fix, LoopReading, OdometryReading
from drivers.sentences import encode
from maps.build.builder import build_map
from maps.file import save_map
from onboard.daemon.replay import replay_frames
from tests.support import environment

SPEED_MPS = 20.0
START_M = 1000.0
LINE_M = 30_000
METRES_A_PULSE = math.pi * 1.25 / 42
NOON = 1_780_315_200
GNSS, SENSORS = 0, 1
# Only a test that fails waits this long. A cold start on a loaded machine compiles for most of it.
PATIENCE_S = 30.0
COMPILE_S = 600.0

LAUNCH = "import sys\n{fault}\nfrom onboard.cli import main\nsys.exit(main())"


def place(coordinate_m):
    """The line runs due north."""
    lon, lat, _ = Geod(ellps="WGS84").fwd(30.5, 50.0, 0, coordinate_m)
    return lat, lon


def write_map(folder, length_m=LINE_M):
    rows = ("{},{:.9f},{:.9f}\n".format(m, *place(m)) for m in range(0, length_m + 1, 100))
    (folder / "posts.csv").write_text("coordinate_m,lat,lon\n" + "".join(rows))
    save_map(build_map([folder / "posts.csv"]), folder / "line.map")
    return folder / "line.map"


def sentences(step):
    """Port and bytes for the train's `step`th twentieth of a second."""
    t = step / 20
    pulses = int(SPEED_MPS * t / METRES_A_PULSE)
    readings = [(SENSORS, OdometryReading(t, 0, step, step * 50, pulses, pulses, 0.0, 0.0))]
    if step % 4 == 0:
        lat, lon = place(START_M + SPEED_MPS * t)
        fix = Fix(t, 0, 43200 + t, lat, lon, SPEED_MPS, 0.0, NOON + t, 1, 12, 0.9)
        readings += [
            (GNSS, fix),
            (SENSORS, LoopReading(t, 0, step // 4, step * 50, "L1", (0.9, 0))),
        ]
    return [(port, b"".join(encode(reading))) for port, reading in readings]


def is_located(frame):
    return frame["mode"] == "gnss" and frame["gnss"] == "ok" and frame["coordinate_m"] is not None


def assert_replays_as_sent(rig):
    replayed = list(replay_frames(rig.recordings))
    sent = {(frame["run"], frame["seq"]): frame for frame in rig.frames}
    assert replayed
    assert replayed == [sent[frame["run"], frame["seq"]] for frame in replayed]
    return replayed


class Cable:
    """A pseudo-terminal behind a symbolic link, as udev gives a USB adapter."""

    def __init__(self, link):
        self.link, self._ends, self._lock = link, (), threading.Lock()
        self.garble = None
        self.plug()

    def plug(self):
        ends = os.openpty()
        tty.setraw(ends[1])
        os.set_blocking(ends[0], False)
        self.link.symlink_to(os.ttyname(ends[1]))
        self._ends = ends

    def unplug(self):
        with self._lock:
            self.link.unlink(missing_ok=True)
            for end in self._ends:
                os.close(end)
            self._ends = ()

    def release(self):
        """A real port is free again once its reader has died. This one is still open here."""
        for end in self._ends[1:]:
            fcntl.ioctl(end, termios.TIOCNXCL)

    def write(self, data):
        with self._lock, suppress(BlockingIOError):
            if self._ends:
                os.write(self._ends[0], self.garble(data) if self.garble else data)


class Rig:
    def __init__(self, folder, railmap, *, top="", output="", record="max_mb = 50"):
        self.folder, self.config, self.log = folder, folder / "chainage.toml", folder / "log"
        self.recordings, self.state = folder / "recordings", folder / "state"
        self.cables = [Cable(folder / "gnss"), Cable(folder / "sensors")]
        self.frames, self.datagrams, self.heard_at = [], [], []
        self.process = self.train_started_at = None
        self._done = threading.Event()
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.05)
        # A port of our own at which nothing ever arrives, as it talks only to itself.
        self._deaf = socket.socket(type=socket.SOCK_DGRAM)
        self._deaf.bind(("127.0.0.1", 0))
        self._deaf.connect(self._deaf.getsockname())
        udp = ["{}:{}".format(*each.getsockname()) for each in (self._deaf, self._socket)]
        self.config.write_text(
            f'map = "{railmap}"\n{top}\n[[port]]\ndevice = "gnss"\n[[port]]\ndevice = "sensors"\n'
            f'[loops]\nids = ["L1"]\n[output]\nudp = {udp}\n{output}\n[record]\n{record}\n'
        )
        self._threads = []
        self._spawn(self._listen)

    def start(self, fault="", stderr=None, **variables):
        """`fault` is Python that runs first in the daemon's process. Gives the first frame."""
        runs = {frame["run"] for frame in self.frames}
        command = [sys.executable, "-c", LAUNCH.format(fault=fault), "run", "--config", self.config]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                command, stderr=stderr or log, env=environment(**variables)
            )
        return self.until(lambda frame: frame["run"] not in runs, COMPILE_S)

    def drive(self):
        self.train_started_at = time.monotonic()
        self._spawn(self._feed)

    def truth_m(self, frame):
        return START_M + SPEED_MPS * (frame["t"] - self.train_started_at)

    def until(self, condition, patience_s=PATIENCE_S):
        """The first frame from now on that meets the condition."""
        seen, deadline = len(self.frames), time.monotonic() + patience_s
        while time.monotonic() < deadline and self.process.poll() is None:
            for frame in self.frames[seen:]:
                seen += 1
                if condition(frame):
                    return frame
            time.sleep(0.005)
        raise AssertionError(f"no such frame. The last: {self.frames[-1:]}\n{self.log.read_text()}")

    def alarm(self, name, raised=True):
        return self.until(lambda frame: (name in frame["alarms"]) == raised)

    def run_for(self, seconds):
        end = time.monotonic() + seconds
        return self.until(lambda frame: frame["t"] >= end, seconds + PATIENCE_S)

    def stop(self):
        self.process.terminate()
        return self._ended()

    def kill(self):
        self.process.kill()
        self._ended()
        for cable in self.cables:
            cable.release()

    def logged(self, words):
        return sum(words in line for line in self.log.read_text().splitlines())

    def longest_pause_s(self):
        return max(later["t"] - frame["t"] for frame, later in pairwise(self.frames))

    def cpu_s(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process is not None:
            self.kill()
        self._done.set()
        for thread in self._threads:
            thread.join()
        for cable in self.cables:
            cable.unplug()
        self._socket.close()
        self._deaf.close()

    def _ended(self):
        status = self.process.wait(PATIENCE_S)
        # The listener has had every frame once it has had this mark.
        self._caught_up = threading.Event()
        self._socket.sendto(b"", self._socket.getsockname())
        self._caught_up.wait(PATIENCE_S)
        return status

    def _spawn(self, work):
        self._threads.append(threading.Thread(target=work, daemon=True))
        self._threads[-1].start()

    def _listen(self):
        while not self._done.is_set():
            with suppress(TimeoutError):
                if not (datagram := self._socket.recv(65536)):
                    self._caught_up.set()
                    continue
                self.heard_at.append(time.monotonic())
                unpacker = msgpack.Unpacker()
                unpacker.feed(datagram)
                self.datagrams.append(datagram)
                self.frames.append(unpacker.unpack())

    def _feed(self):
        for step in count():
            due = sentences(step)
            if self._done.wait(self.train_started_at + step / 20 - time.monotonic()):
                return
            for port, data in due:
                self.cables[port].write(data)
