"""Generated drives past signals, judged by a model that shares nothing with the braking module.

A signal is red or clear. The cab hears the one ahead of the true front, a little late, unless it is
silent: `stop` if that is red, `caution` if the one after it is, and else `proceed`.
"""

import math
import random
from collections import deque
from dataclasses import dataclass, field
from functools import cache

import msgspec

from onboard.braking.memory import Remembered
from onboard.braking.supervisor import Supervisor
from tests.maps.railways import line_with
from tests.onboard.braking.driving import INTERVENTIONS, position, train

STEP_S, LONGEST_S = 0.25, 420.0
SIGNALS_M, END_M = (1500, 2600, 3700, 4800), 5200
LIMIT_MPS, RELEASE_MPS, INTERVAL_M = 90 / 3.6, 40 / 3.6, 6.0
# A train that passes a red signal slowly must be tripped by the time its interval is this far past.
TRIPPED_WITHIN_M = 2 * INTERVAL_M + 10


@cache
def railway():
    signals = [(at_m, "signal", f"S{at_m}", 1) for at_m in SIGNALS_M]
    return line_with(7000, objects=signals, limits=[(0, 7000, 90)]), train()


@dataclass
class Verdict:
    faults: list = field(default_factory=list)
    reds_met: int = 0
    interventions: int = 0
    happenings: set = field(default_factory=set)


class Drive:
    def __init__(self, seed, obedient):
        self.draw, self.obedient, self.verdict = random.Random(seed), obedient, Verdict()
        self.map, self.train = railway()
        self.supervisor = Supervisor(self.map, self.train)
        self.t, self.at_m, self.speed, self.way = 0.0, 100.0, self.draw.uniform(0, 20), 1
        self.error_m = self.draw.uniform(-0.8, 0.8) * INTERVAL_M
        # When each signal clears. A signal whose redness the cab has heard of is `known`.
        self.red_until = {at: self.draw.choice((0, self.draw.uniform(50, 500))) for at in SIGNALS_M}
        self.known, self.untripped = set(), None
        self.aspects = deque(maxlen=self.draw.randint(1, 4))
        self.shown = deque(maxlen=4)
        self.run, self.seq = 0, 0
        self.silent_until = self.paused_until = self.stand_until = self.back_to_m = None
        self.frame = None

    def is_red(self, signal_m):
        return self.t < self.red_until.get(signal_m, 0)

    def ahead(self):
        return [at for at in SIGNALS_M if at > self.at_m][:2]

    def play(self):
        while self.t < LONGEST_S and self.at_m < END_M and not self.verdict.faults:
            self.happen()
            self.supervise(self.hear())
            self.move(self.accel())
            self.t += STEP_S
        return self.verdict

    def happen(self):
        draw, roll = self.draw, self.draw.random() / STEP_S
        kinds = ("silence", "pause", "daemon restart", "brake restart", "stand", "put back")
        if roll >= 0.008 * len(kinds):
            return
        kind, ahead = kinds[int(roll / 0.008)], self.ahead()
        if kind == "silence":
            self.silent_until = self.t + draw.uniform(2, 60)
        elif kind in ("pause", "daemon restart"):
            self.paused_until = self.t + draw.uniform(0.5, 2)
            self.run += kind == "daemon restart"
        elif kind == "brake restart":
            kept = msgspec.json.encode(self.supervisor.remembered())
            status = self.frame and self.frame["status"]
            self.supervisor = Supervisor(self.map, self.train)
            status = status if status in INTERVENTIONS else None
            self.supervisor.resume(status, msgspec.json.decode(kept, type=Remembered))
        elif kind == "stand" and self.way > 0:
            self.stand_until = self.t + draw.uniform(30, 70)
            self.back_to_m = draw.choice((None, 2, 30, 400))
        elif kind == "put back" and ahead and not self.speed and not self.silent():
            self.red_until[ahead[0]] = self.t + draw.uniform(20, 100)
            self.stand_until = max(self.stand_until or 0, self.t + 4)
        else:
            return
        self.verdict.happenings.add(kind)

    def silent(self):
        return self.t < (self.silent_until or 0)

    def hear(self):
        reds = [at for at in self.ahead() if self.is_red(at)]
        aspect = "proceed" if not reds else "stop" if reds[0] == self.ahead()[0] else "caution"
        self.aspects.append((aspect, reds[:1]))
        aspect, meant = self.aspects[0]
        if self.silent():
            return None
        if self.t >= (self.paused_until or 0) and self.way > 0:
            self.known.update(meant)
        return aspect

    def supervise(self, aspect):
        if self.t < (self.paused_until or 0):
            self.frame = self.supervisor.silence(self.t)
        else:
            self.seq += 1
            keys = {"run": self.run, "t": self.t, "aspect": aspect, "facing": 1}
            at_m, kmh = self.at_m + self.error_m, 3.6 * self.speed
            frame = position(self.map, at_m, kmh, INTERVAL_M, self.seq, self.way, **keys)
            self.frame = self.supervisor.step(frame)
            self.shown.append(self.frame)
        self.known = {at for at in self.known if self.is_red(at)}
        if self.frame["status"] in INTERVENTIONS:
            self.verdict.interventions += 1
            self.untripped = None
            if self.obedient:
                self.fault(f"an obedient driver got {self.frame['status']}: {self.frame['cause']}")

    def accel(self):
        if self.frame["status"] in INTERVENTIONS:
            return -0.7
        if self.way < 0:
            return 0.3 if self.at_m > self.back_to_m and self.speed < 3 else -0.3
        if self.t < (self.stand_until or 0):
            return -0.6
        if not self.obedient:
            return 0.4 if self.speed < LIMIT_MPS - 1 else 0.0
        if not self.shown:
            return 0.0
        shown = self.shown[0]
        wanted = shown["permitted_mps"] - 2.5
        if shown["target_kind"] == "signal" and shown["target_distance_m"] < 25:
            wanted = 0.0
        if shown["target_kind"] == "signal" or self.silent():
            wanted = min(wanted, self.speed if self.speed > 4 else 4)
        if self.silent() and not self.known:
            # With no aspect in the cab, the driver goes by the lineside signals.
            reds = (at - self.at_m for at in self.ahead() if self.is_red(at))
            wanted = min(wanted, 0.4 * math.sqrt(max(min(reds, default=math.inf) - 150, 0)))
        return max(-0.6, min(0.3, wanted - self.speed))

    def move(self, accel):
        was_m, before = self.at_m, self.speed
        self.speed = max(0.0, self.speed + accel * STEP_S)
        self.at_m += self.way * (before + self.speed) / 2 * STEP_S
        if not self.speed and self.way < 0 and self.at_m <= self.back_to_m:
            self.way, self.back_to_m, self.stand_until = 1, None, self.t + 5
        elif not self.speed and self.way > 0 and self.back_to_m and self.at_m > 500:
            self.way, self.back_to_m = -1, self.at_m - self.back_to_m
            self.verdict.happenings.add("set back")
        for at in self.known:
            if was_m < at <= self.at_m:
                self.verdict.reds_met += 1
                if self.frame["status"] not in INTERVENTIONS:
                    self.untripped = at
                    if self.speed > RELEASE_MPS + 0.5 and self.frame["status"] != "unknown":
                        self.fault("a red signal was passed above the release speed")
        allowed_m = TRIPPED_WITHIN_M + 2.5 * self.speed
        if self.untripped and self.is_red(self.untripped):
            if self.at_m > self.untripped + allowed_m:
                self.fault("a red signal was passed with no trip")
        else:
            self.untripped = None

    def fault(self, what):
        self.verdict.faults.append(f"{what}, at {self.at_m:.0f} m and {self.t:.1f} s")


def drive(seed):
    """Even seeds have a driver who obeys the display, and odd ones a driver who ignores it."""
    return Drive(seed, obedient=seed % 2 == 0).play()
