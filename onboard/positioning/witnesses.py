"""When the witnesses are renewed, what they hold against the fixes, and going back to one.

Going back takes everything with it: the position, the receiver's delay, and what the rules learned.
"""

import math

from msgspec import Struct, field

from onboard.positioning.bank import Bank
from onboard.positioning.evidence import Evidence
from onboard.positioning.filter import state as s
from onboard.positioning.filter.fixes import GATE

# Each pair takes turns, so that one of them is always at least this old.
SHORT_PERIOD_S, RECENT_PERIOD_S, OLD_PERIOD_S = 7.0, 30.0, 300.0
# A witness that is this much less sure than the main lane has nothing to say.
USELESS_M = 12.0
# The main lane and a witness part by this much through their linearisations alone.
LEAD_FLOOR_M = 0.4
# A drag may have begun well before it showed, so an older witness is better if it is this sure.
SURE_M = 2.0
# A witness sides with fixes within the first, if the main lane has left it by the second.
BACKING_SIGMAS, PULLED_SIGMAS = 2.5, 2.0


class Testimony(Struct, frozen=True, gc=False):
    lane: int
    jump: float
    lead_m: float
    lead_sigma_m: float

    @property
    def pull(self) -> float:
        """By how many sigmas the fixes have drawn the main lane away from this witness."""
        return abs(self.lead_m) / math.hypot(self.lead_sigma_m, LEAD_FLOOR_M)


def hear(bank: Bank, rank: int) -> list[Testimony]:
    slots, size = bank.rows[rank][s.TESTIMONY : s.HEAD_SIZE].tolist(), s.TESTIMONY_SIZE
    return [Testimony(lane, *slots[lane * size : (lane + 1) * size]) for lane in range(1, s.LANES)]


class Witnesses(Struct):
    born: list[float] = field(default_factory=lambda: [0.0] * s.LANES)

    def renew_all(self, bank: Bank, t: float) -> None:
        for lane in range(1, s.LANES):
            self._renew(bank, lane, t)

    def renew_due(self, bank: Bank, t: float, heard: list[Testimony]) -> None:
        # While the wheels are little known, a witness soon loses its way, and is worth less.
        unsure = min(heard[lane - 1].lead_sigma_m for lane in s.RECENT_WITNESSES) > SURE_M / 2
        periods = SHORT_PERIOD_S if unsure else RECENT_PERIOD_S, OLD_PERIOD_S
        pairs = s.RECENT_WITNESSES, s.OLD_WITNESSES
        for (one, other), period_s in zip(pairs, periods, strict=True):
            if t - max(self.born[one], self.born[other]) >= period_s:
                self._renew(bank, one if self.born[one] <= self.born[other] else other, t)
        for witness in heard:
            if witness.lead_sigma_m > USELESS_M:
                self._renew(bank, witness.lane, t)

    def accuser(self, heard: list[Testimony]) -> int | None:
        """The witness from which the fixes have drifted furthest, if that is too far."""
        worst, lane = GATE, None
        for witness in heard:
            drift = max(abs(witness.jump), witness.pull)
            if drift > worst and witness.lead_sigma_m <= USELESS_M:
                worst, lane = drift, witness.lane
        return lane

    def before(self, t: float, heard: list[Testimony]) -> int:
        """The witness to go back to, for fixes that have been false since about `t`."""
        oldest_first = sorted(heard, key=lambda witness: self.born[witness.lane])
        clean = [witness for witness in oldest_first if self.born[witness.lane] < t - 1]
        sure = [w for w in clean if w.lane in s.RECENT_WITNESSES and w.lead_sigma_m < SURE_M]
        return (sure or clean[-1:] or oldest_first)[0].lane

    def backer(self, seen: Evidence, heard: list[Testimony], lately_misled: bool) -> int | None:
        """A witness that sides with rejected fixes, against a main lane that was drawn from it."""
        for witness in sorted(heard, key=lambda witness: abs(seen.along_m - witness.lead_m)):
            miss_m = abs(seen.along_m - witness.lead_m)
            near = miss_m < BACKING_SIGMAS * math.hypot(seen.along_sigma_m, witness.lead_sigma_m)
            pulled = lately_misled or witness.pull > PULLED_SIGMAS
            if near and pulled and miss_m < 0.6 * abs(seen.along_m):
                return witness.lane
        return None

    def go_back(self, bank: Bank, lane: int) -> None:
        bank.copy_lane(lane, s.MAIN)
        for younger in range(1, s.LANES):
            if self.born[younger] > self.born[lane]:
                self._renew(bank, younger, self.born[lane])

    def _renew(self, bank: Bank, lane: int, t: float) -> None:
        bank.copy_lane(s.MAIN, lane)
        self.born[lane] = t
