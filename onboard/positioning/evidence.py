"""What one fix, and a run of them, say against the filter."""

import math

from msgspec import Struct

from onboard.positioning.bank import Bank
from onboard.positioning.filter import state as s
from onboard.positioning.filter.fixes import GATE, JUMP_GATE

# The test for a drag is tuned to half of the slowest that it must catch at once, 0.25 m/s.
DRAG_MPS = 0.11
# In log-likelihood. One fix adds no more than the cap, so it takes at least three.
DRAG_ALARM, DRAG_CAP = 14.0, 6.0
# Speeds are compared over this many seconds of a run.
WINDOW_S = 8.0
# A receiver's error stays within this for half a minute, and a drag does not.
HELD_M = 3.0


class Evidence(Struct, frozen=True, gc=False):
    """The slots of a head from ALONG_MISS on. The speed's miss is NaN if the fix has no speed."""

    along_m: float
    along_sigma_m: float
    along_jump: float
    aside_m: float
    aside_sigma_m: float
    aside_jump: float
    speed_mps: float
    speed_sigma_mps: float
    speed_doubt_mps: float
    map_sigma_m: float

    @property
    def on_track(self) -> bool:
        return abs(self.aside_m) <= GATE * self.aside_sigma_m

    def objection(self, along_gate: float = GATE) -> str | None:
        """Why the fix cannot be of this hypothesis, whatever came before it."""
        if not self.on_track:
            return "off_track"
        if not abs(self.along_m) <= along_gate * self.along_sigma_m:
            return "position"
        return "speed" if self.wrong_speed else None

    @property
    def wrong_speed(self) -> bool:
        return abs(self.speed_mps) > JUMP_GATE * self.speed_sigma_mps

    @property
    def jump(self) -> float:
        return max(abs(self.along_jump), abs(self.aside_jump))


def all_evidence(bank: Bank) -> list[Evidence]:
    heads = bank.table[: len(bank.rows), s.ALONG_MISS : s.MAP_SIGMA + 1].tolist()
    return [Evidence(*head) for head in heads]


def most_lenient(evidence: list[Evidence]) -> int:
    """The rank of the best hypothesis that has least against the fix."""
    if len(evidence) == 1:
        return 0
    return min(
        range(len(evidence)),
        key=lambda rank: (
            0.0 if evidence[rank].on_track else abs(evidence[rank].aside_m),
            evidence[rank].objection() is not None,
            evidence[rank].wrong_speed,
            evidence[rank].jump > JUMP_GATE,
        ),
    )


class Run(Struct):
    """Fixes in a row that are not in use, and that agree with each other."""

    since: float
    until: float
    along_m: float
    aside_m: float
    held: tuple[float, float]  # since when the miss has stayed near which value
    count: int = 1
    votes: float = 0.0  # of the curves, for these fixes' place against the filter's
    speeds: list[tuple[float, float]] = []  # the last seconds' times and misses

    @property
    def span_s(self) -> float:
        return self.until - self.since

    @property
    def held_s(self) -> float:
        return self.until - self.held[0]

    def extend(self, t: float, seen: Evidence, step_m: float) -> bool:
        """Add a fix, unless it has moved by more than `step_m` against the last."""
        moved_m = max(abs(seen.along_m - self.along_m), abs(seen.aside_m - self.aside_m))
        if not moved_m <= step_m:
            return False
        self.until, self.along_m, self.aside_m = t, seen.along_m, seen.aside_m
        self.count += 1
        if abs(seen.along_m - self.held[1]) > HELD_M:
            self.held = t, seen.along_m
        self.speeds = [pair for pair in self.speeds if pair[0] > t - WINDOW_S]
        if not math.isnan(seen.speed_mps):
            self.speeds.append((t, seen.speed_mps))
        return True

    def speeds_agree(self, noise_mps: float, doubt_mps: float) -> bool:
        if not self.speeds:
            return True
        mean = sum(miss for _, miss in self.speeds) / len(self.speeds)
        unsure = 2 * noise_mps / math.sqrt(len(self.speeds)) + 1.5 * doubt_mps
        return abs(mean) <= max(DRAG_MPS, unsure)


class DragTest(Struct):
    """Page's cumulative sums, for a speed that is steadily above the wheels' or below."""

    above: float = 0.0
    below: float = 0.0
    since: float = 0.0

    def fires(self, t: float, seen: Evidence, step_s: float) -> bool:
        if math.isnan(seen.speed_mps):
            return False
        if max(self.above, self.below) < 1:
            self.since = t
        half = max(DRAG_MPS, 1.5 * seen.speed_doubt_mps)
        slope, weight = 2 * half / seen.speed_sigma_mps**2, min(step_s, 1.0)
        self.above = max(self.above + weight * min(slope * (seen.speed_mps - half), DRAG_CAP), 0)
        self.below = max(self.below + weight * min(slope * (-seen.speed_mps - half), DRAG_CAP), 0)
        return max(self.above, self.below) > DRAG_ALARM
