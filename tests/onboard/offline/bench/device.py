"""A journey at a steady speed, and a model of a device that may be given defects."""

import math
from collections import Counter, deque
from dataclasses import dataclass

from drivers.decoder import Decoder
from drivers.readings import Fix, LoopReading, OdometryReading
from drivers.sentences import encode
from onboard.frames.codec import checked

SPEED_MPS = 20.0
METRES_A_DEGREE = 111_229.0  # of latitude, at 50° north


def write_posts(folder):
    """A line due north, from −200 m to 1100 m."""
    posts = [f"{100 * n},{50 + 100 * n / METRES_A_DEGREE},30\n" for n in range(-2, 12)]
    (folder / "posts.csv").write_text("coordinate_m,lat,lon\n" + "".join(posts))
    return folder / "posts.csv"


def write_journey(folder, seconds):
    """Fixes at 2 Hz, odometry at 10 Hz and a loop at 5 Hz. The truth is 20 m for each second."""
    lines = []
    for n in range(round(seconds * 10) + 1):
        t = n / 10
        readings = [OdometryReading(t, 0, n, 5000 + n * 100, 70_000 + n * 21, 2**32 - 50 + n * 21)]
        if n % 5 == 0:
            readings.append(Fix(t, 0, 36000 + t, 50 + SPEED_MPS * t / METRES_A_DEGREE, 30, 20, 0))
        if n % 2 == 0:
            readings.append(LoopReading(t, 0, n // 2, n * 100, "L1", (0.9, 0.1)))
        lines += [b"%.1f %b" % (t, text) for reading in readings for text in encode(reading)]
    (folder / "journey.log").write_bytes(b"".join(lines))
    rows = [f"{n / 2},{SPEED_MPS * n / 2},{SPEED_MPS}\n" for n in range(round(seconds * 2) + 1)]
    (folder / "truth.csv").write_text("t,coordinate_m,speed_mps\n" + "".join(rows))
    return folder / "journey.log", folder / "truth.csv"


@dataclass
class Device:
    """Places itself by its last fix. With the defaults it is sound."""

    rate_hz: float = 50
    delay_s: float = 0
    ahead_m: float = 0
    reach_m: float = 8
    clock_rate: float = 1
    clock_origin_s: float = 86400  # 0 is the bench's own clock
    hangs: tuple[float, float] = (0, 0)  # seconds since it was switched on
    restarts_at: float = math.inf
    loses_every: int = 0
    holds_fix_s: float = 1.5
    gate_m: float = 50
    stays_deaf: bool = False  # after a silence, like a port that is never opened again
    has_map: bool = True
    alarms: tuple[str, ...] = ()
    hears_loops_until: float = math.inf

    def __post_init__(self):
        self.decoder, self.fix, self.rejecting, self.loops = Decoder(), None, False, {}
        self.seq, self.queue = 0, deque()

    def hear(self, data, now):
        for reading in self.decoder.feed(data, now):
            if isinstance(reading, LoopReading) and now < self.hears_loops_until:
                self.loops[reading.loop_id] = reading
            elif isinstance(reading, Fix):
                self._take(reading)

    def _take(self, fix):
        if self.fix and self.stays_deaf and fix.t - self.fix.t > 2:
            return
        self.rejecting = bool(self.fix) and abs(_metres(fix) - self._at(fix.t)) > self.gate_m
        if not self.rejecting:
            self.fix = fix

    def _at(self, now):
        return _metres(self.fix) + SPEED_MPS * (now - self.fix.t)

    def tick(self, now):
        """The frames that leave at this tick."""
        if not self.hangs[0] <= now < self.hangs[1]:
            self.seq += 1
            if not (self.loses_every and self.seq % self.loses_every == 0):
                self.queue.append((now + self.delay_s, self._frame(now)))
        due = sum(at <= now for at, _ in self.queue)
        return [self.queue.popleft()[1] for _ in range(due)]

    def _frame(self, now):
        fresh = self.fix and now - self.fix.t < self.holds_fix_s
        frame = {
            "v": 1,
            "kind": "position",
            "run": int(now > self.restarts_at),
            "seq": self.seq,
            "t": self.clock_origin_s + now * self.clock_rate,
            "mode": "gnss" if fresh else "blind" if self.fix else "init",
            "gnss": "rejected" if self.rejecting else "ok" if fresh else "none",
            "alarms": list(self.alarms),
            "occupancy": {
                name: "occupied" if loop.change and now - loop.t < 1 else "fault"
                for name, loop in self.loops.items()
            },
        }
        if self.fix and self.has_map:
            at = self._at(now) + self.ahead_m
            frame |= {"coordinate_m": at, "min_m": at - self.reach_m, "max_m": at + self.reach_m}
            frame |= {"speed_mps": SPEED_MPS, "direction": 1}
        return checked(frame)


def _metres(fix):
    return (fix.lat - 50) * METRES_A_DEGREE


class Rig:
    """The bench's clock, wires and listener in one, so that a minute passes in a moment."""

    broken, address = None, "127.0.0.1:1"

    def __init__(self, device, wires=1, makes_terminals=False):
        self.wires, self.makes_terminals, self.sent = [None] * wires, makes_terminals, []
        self.device, self.now, self.ticks, self.dropped = device, 0.0, 0, Counter()

    def monotonic(self):
        return self.now

    def send(self, sensor, data):
        self.sent += [(self.now, data)] if data else []
        self.device.hear(data, self.now)

    def tend(self, plugged):
        pass

    def receive(self, timeout_s):
        tick_at = (self.ticks + 0.3) / self.device.rate_hz
        self.now = min(tick_at, self.now + max(timeout_s, 1e-6))
        if self.now < tick_at:
            return []
        self.ticks += 1
        return self.device.tick(self.now)
