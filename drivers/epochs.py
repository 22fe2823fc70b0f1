"""The sentences of one instant merged into one fix, as soon as the last of them has come."""

import math
from operator import attrgetter

from msgspec import Struct, field

from drivers.nmea import GGA, GLL, GNS, GST, RMC, ZDA, Claim
from drivers.readings import Fix
from drivers.receiver_clock import Calendar

# A receiver that pauses this long has finished: at 4800 baud the longest sentence takes 0.17 s.
QUIET_S = 0.2
# However slow the line, a fix leaves before the next second's begins.
LONGEST_EPOCH_S = 0.9
# One receiver's sentences differ by their rounding, at worst 19 m. This is 55 m of latitude.
SAME_PLACE_DEG = 5e-4
# 1 m of latitude: a sentence this close to an earlier epoch of its time is that epoch again.
REPEAT_DEG = 1e-5
REMEMBERED_EPOCHS = 8


class Epoch(Struct):
    t: float
    time_of_day_s: float
    claims: dict[int, Claim] = {}
    kinds: int = 0
    finished: bool = False


class EpochMerger(Struct):
    """Its fields are its whole state.

    No sentence says that it is an epoch's last. So an epoch is complete when it has the kinds
    that the two before it had, at the same fraction of the second: GGA may come at 10 Hz and RMC
    at 1 Hz. Failing that, it ends at `deadline`, or when the next one begins.
    """

    port: int
    eager: bool = True  # False for a file with no arrival times, where waiting costs nothing
    deadline: float = math.inf
    epoch: Epoch | None = None
    # Hundredths of the second -> the kinds of the last two epochs there.
    patterns: dict[int, tuple[int, int]] = {}
    latest_pattern: tuple[int, int] = (0, 0)
    earlier: list[tuple[float, float, float]] = []  # time of day, latitude, longitude
    calendar: Calendar = field(default_factory=Calendar)
    fixes: int = 0
    repeats: int = 0
    contradictions: int = 0

    def add(self, claim: Claim, t: float) -> list[Fix]:
        if claim.kind == ZDA:
            self.calendar.utc(claim.time_of_day_s, claim.day)
            return []
        fixes: list[Fix] = []
        epoch = self.epoch
        if epoch is None or epoch.time_of_day_s != claim.time_of_day_s:
            if self._is_stale(claim):
                self.repeats += 1
                return fixes
            if epoch is not None:
                fixes = self.finish()
                self._learn(epoch)
            epoch = self.epoch = Epoch(t, claim.time_of_day_s)
        elif epoch.finished and epoch.kinds & claim.kind:
            self.repeats += 1
        epoch.kinds |= claim.kind
        if epoch.finished:
            # Too late for this fix, but the next ones can carry its date.
            if claim.day is not None:
                self.calendar.utc(claim.time_of_day_s, claim.day)
            return fixes
        # Of two sentences of a kind, one may be for a constellation that has no fix of its own.
        held = epoch.claims.get(claim.kind)
        if held is None or claim.made_up or (held.lat is None and not held.made_up):
            epoch.claims[claim.kind] = claim
        if self.eager:
            if self._is_complete(epoch):
                return fixes + self.finish()
            self.deadline = min(t + QUIET_S, epoch.t + LONGEST_EPOCH_S)
        return fixes

    def keep_waiting(self, t: float) -> None:
        """The receiver sent something else, so it has not finished."""
        if self.epoch is not None and self.deadline != math.inf:
            self.deadline = min(t + QUIET_S, self.epoch.t + LONGEST_EPOCH_S)

    def finish(self) -> list[Fix]:
        """End the open epoch, and give its fix if it has one."""
        epoch, self.deadline = self.epoch, math.inf
        if epoch is None or epoch.finished:
            return []
        epoch.finished = True
        if not _claims_a_fix(epoch):
            return []
        if _contradicts_itself(epoch):
            self.contradictions += 1
            return []
        fix = self._merge(epoch)
        self.fixes += 1
        self.earlier.append((fix.time_of_day_s, fix.lat, fix.lon))
        del self.earlier[:-REMEMBERED_EPOCHS]
        return [fix]

    def has_date_from_rmc(self) -> bool:
        return bool(self.latest_pattern[0] & RMC) and self.calendar.latest_utc is not None

    def _is_stale(self, claim: Claim) -> bool:
        """The same time at another place is not stale: the receiver's clock has stepped back."""
        for time_of_day_s, lat, lon in self.earlier:
            if time_of_day_s == claim.time_of_day_s and (
                claim.lat is None
                or claim.lon is None
                or max(abs(claim.lat - lat), abs(claim.lon - lon)) < REPEAT_DEG
            ):
                return True
        return False

    def _learn(self, epoch: Epoch) -> None:
        # With no fix, a receiver leaves the time out of some sentences, which then seem absent.
        if not _claims_a_fix(epoch):
            return
        phase = _phase(epoch)
        self.patterns[phase] = (epoch.kinds, self.patterns.get(phase, (0, 0))[0])
        self.latest_pattern = (epoch.kinds, self.latest_pattern[0])

    def _is_complete(self, epoch: Epoch) -> bool:
        last, before = self.patterns.get(_phase(epoch), self.latest_pattern)
        awaited = last | before
        if awaited & GGA:
            awaited &= ~(GNS | GLL)  # they would add nothing
        return bool(awaited) and not awaited & ~epoch.kinds and _claims_a_fix(epoch)

    def _merge(self, epoch: Epoch) -> Fix:
        # GGA first: it has the most digits, and its quality is the more exact.
        placed = [claim for claim in epoch.claims.values() if claim.lat is not None]
        best = min(placed, key=attrgetter("kind"))
        assert best.lat is not None and best.lon is not None
        motion, errors = epoch.claims.get(RMC, best), epoch.claims.get(GST, best)
        return Fix(
            epoch.t,
            self.port,
            epoch.time_of_day_s,
            best.lat,
            best.lon,
            motion.speed_mps,
            motion.course_deg,
            self.calendar.utc(epoch.time_of_day_s, motion.day),
            best.quality,
            best.satellites,
            best.hdop,
            errors.sigma_m,
            best.altitude_m,
        )


def _phase(epoch: Epoch) -> int:
    return round(epoch.time_of_day_s * 100) % 100


def _claims_a_fix(epoch: Epoch) -> bool:
    """A void GLL or GNS is no veto: some receivers send those for one constellation only."""
    placed = False
    for claim in epoch.claims.values():
        if claim.made_up or (claim.lat is None and claim.kind & (RMC | GGA)):
            return False
        placed = placed or claim.lat is not None
    return placed


def _contradicts_itself(epoch: Epoch) -> bool:
    """NMEA's checksum cannot see swapped digits, but the epoch's other sentence can."""
    rmc, gga = epoch.claims.get(RMC), epoch.claims.get(GGA)
    if not (rmc and gga) or rmc.lat is None or rmc.lon is None:
        return False
    assert gga.lat is not None and gga.lon is not None
    east_deg = (rmc.lon - gga.lon + 180) % 360 - 180
    return max(abs(rmc.lat - gga.lat), abs(east_deg)) > SAME_PLACE_DEG
