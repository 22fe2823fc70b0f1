"""What the bench notes of the frames. It keeps totals and changes, not the frames themselves."""

import math
from bisect import bisect_right
from typing import NamedTuple

from onboard.frames.codec import Frame
from onboard.offline.bench.probe import LOOP_ID
from onboard.offline.scoring import Scorer, Truth

# Two crystals may differ by this much.
CLOCK_DRIFT = 2e-4


class Change(NamedTuple):
    t: float
    signs: frozenset[str]


class Watch:
    """All its times are the journey's."""

    def __init__(self, from_s: float, truth: Truth | None) -> None:
        self.from_s = self.last_at = from_s
        self.frames = self.lost = self.restarts = 0
        self.longest_gap_s, self.longest_gap_at = 0.0, from_s
        self.changes = [Change(-math.inf, frozenset())]
        self.scorer = None if truth is None else Scorer(truth)
        self._last: Frame | None = None
        self._offset_s = math.inf

    def add(self, frame: Frame, now: float) -> None:
        last, self._last = self._last, frame
        if last is not None and frame["run"] != last["run"]:
            self.restarts += 1
            self._offset_s = math.inf
        elif last is not None:
            self.lost += frame["seq"] - last["seq"] - 1
        # The quickest recent frame ties the device's clock to ours, which leaves out the jitter
        # of the network. A delay that every frame has stays in: the driver would see it too.
        drift_s = CLOCK_DRIFT * (now - self.last_at)
        self._offset_s = min(self._offset_s + drift_s, now - frame["t"])
        if self.scorer is not None:
            self.scorer.add(frame | {"t": frame["t"] + self._offset_s})
        self.frames += 1
        self.wait_until(now)
        self.last_at = now
        if (signs := _signs(frame)) != self.changes[-1].signs:
            self.changes.append(Change(now, signs))

    def wait_until(self, now: float) -> None:
        if now - self.last_at > self.longest_gap_s:
            self.longest_gap_s, self.longest_gap_at = now - self.last_at, self.last_at

    def first(self, signs: tuple[str, ...], from_s: float, to_s: float = math.inf) -> float | None:
        """When, within these times, the frames first showed one of the signs."""
        start = bisect_right(self.changes, from_s, key=lambda change: change.t) - 1
        for t, shown in self.changes[start:]:
            if t <= to_s and not shown.isdisjoint(signs):
                return max(t, from_s)
        return None


def _signs(frame: Frame) -> frozenset[str]:
    """The probe's own loop, and the alarm that it raises, are left out."""
    states = {state for name, state in frame["occupancy"].items() if name != LOOP_ID}
    alarms = set(frame["alarms"]) - {"loop_fault"}
    gnss = frame["gnss"] or ("ok" if frame["mode"] == "gnss" else "none")
    signs = {f"mode {frame['mode']}", f"gnss {gnss}"}
    return frozenset(signs | alarms | {f"loop {state}" for state in states})
