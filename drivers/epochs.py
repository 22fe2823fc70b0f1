"""The sentences of one instant merged into one fix, as soon as the last of them has come."""

import math
from operator import attrgetter

from msgspec import Struct, field

from drivers.nmea import GGA, GLL, GNS, GST, PVT, RMC, VTG, ZDA, Claim
from drivers.readings import Fix
from drivers.receiver_clock import Calendar, seconds_between
from drivers.sentences import ESTIMATED

# A receiver that pauses this long has finished: at 4800 baud the longest sentence takes 0.17 s.
QUIET_S = 0.2
# However slow the line, a fix leaves before the next second's begins.
LONGEST_EPOCH_S = 0.9
# One receiver's sentences differ by their rounding, at worst 19 m. This is 55 m of latitude.
SAME_PLACE_DEG = 5e-4
# 1 m of latitude: a sentence this close to an earlier epoch of its time is that epoch again.
REPEAT_DEG = 1e-5
REMEMBERED_EPOCHS = 8
# With fewer, a receiver can only carry its last position forward, whatever it calls the result.
FEWEST_SATELLITES = 3
# GST is often sent less often than the fixes. Its error stands for them for this long.
STATED_ERROR_S = 10.0
# NMEA gives hundredths of a second, rounded or cut, where UBX gives nanoseconds.
SAME_INSTANT_S = 0.0105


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
    contradictions: int = 0
    stated_error: tuple[float, float] | None = None  # time of day, standard deviation
    rmc_has_speed: bool = False
    heard_at: float = -math.inf
    early_vtg: Claim | None = None

    def add(self, claim: Claim, t: float) -> list[Fix]:
        if claim.kind == ZDA:
            self.calendar.utc(claim.time_of_day_s, claim.day)
            return []
        fixes: list[Fix] = []
        epoch = self.epoch
        after_pause, self.heard_at = t - self.heard_at > QUIET_S, t
        if claim.kind == VTG:
            # It has no time. After a pause it opens the next epoch, and else belongs to this one.
            if epoch is None or after_pause:
                self.early_vtg = claim if self.eager else None
                return fixes
            claim.time_of_day_s = epoch.time_of_day_s
        elif claim.kind == GST and claim.sigma_m is not None:
            self.stated_error = (claim.time_of_day_s, claim.sigma_m)
        early_vtg, self.early_vtg = self.early_vtg, None
        if epoch is None or not _is_of(epoch, claim):
            if self._is_stale(claim):
                return fixes
            if epoch is not None:
                fixes = self.finish()
                self._learn(epoch)
            epoch = self.epoch = Epoch(t, claim.time_of_day_s)
            if early_vtg is not None and not after_pause:
                epoch.claims[VTG], epoch.kinds = early_vtg, VTG
        epoch.kinds |= claim.kind
        if epoch.finished:
            # Too late for this fix, but the next ones can carry its date.
            if claim.day is not None:
                self.calendar.utc(claim.time_of_day_s, claim.day)
            return fixes
        # Of two sentences of a kind, one may be for a constellation that has no fix of its own.
        held = epoch.claims.get(claim.kind)
        # gpsd reports an epoch again as it learns more of it.
        fuller = claim.kind == PVT and claim.lat is not None
        if held is None or claim.made_up or fuller or (held.lat is None and not held.made_up):
            epoch.claims[claim.kind] = claim
        elif (claim.satellites or 0) > (held.satellites or 0):
            held.satellites = claim.satellites
        if self.eager:
            if self._is_complete(epoch):
                return fixes + self.finish()
            self.deadline = min(t + QUIET_S, epoch.t + LONGEST_EPOCH_S)
        return fixes

    def keep_waiting(self, t: float) -> None:
        """The receiver sent something else, so it has not finished."""
        self.heard_at = t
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
        self.fixes += not fix.estimated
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
        if self.rmc_has_speed:
            awaited &= ~VTG
        return bool(awaited) and not awaited & ~epoch.kinds and _claims_a_fix(epoch)

    def _merge(self, epoch: Epoch) -> Fix:
        # GGA first: it has the most digits, and its quality is the more exact.
        claims = sorted(epoch.claims.values(), key=attrgetter("kind"))
        placed = [claim for claim in claims if claim.lat is not None]
        best, whole = placed[0], epoch.claims.get(PVT, placed[0])
        assert best.lat is not None and best.lon is not None
        motion = next((claim for claim in claims if claim.speed_mps is not None), None)
        self.rmc_has_speed = motion is not None and motion.kind == RMC
        motion = motion or epoch.claims.get(RMC, best)
        sky = best if best.kind & (GGA | GNS) else whole
        estimated = (sky.satellites or FEWEST_SATELLITES) < FEWEST_SATELLITES or any(
            claim.quality == ESTIMATED for claim in placed
        )
        day = next((claim.day for claim in placed if claim.day is not None), None)
        return Fix(
            epoch.t,
            self.port,
            epoch.time_of_day_s,
            best.lat,
            best.lon,
            motion.speed_mps,
            motion.course_deg,
            self.calendar.utc(epoch.time_of_day_s, day),
            ESTIMATED if estimated else best.quality,
            sky.satellites,
            sky.hdop,
            max(self._stated_error_m(epoch), whole.sigma_m or 0.0) or None,
            sky.altitude_m,
            estimated=estimated,
            speed_sigma_mps=whole.speed_sigma_mps,
        )

    def _stated_error_m(self, epoch: Epoch) -> float:
        if GST in epoch.claims:
            return epoch.claims[GST].sigma_m or 0.0
        if self.stated_error is None:
            return 0.0
        stated_at_s, sigma_m = self.stated_error
        is_recent = abs(seconds_between(stated_at_s, epoch.time_of_day_s)) <= STATED_ERROR_S
        return sigma_m if is_recent else 0.0


def _is_of(epoch: Epoch, claim: Claim) -> bool:
    apart_s = abs(epoch.time_of_day_s - claim.time_of_day_s)
    across_protocols = bool((epoch.kinds ^ claim.kind) & PVT)
    return apart_s == 0 or (across_protocols and apart_s < SAME_INSTANT_S)


def _phase(epoch: Epoch) -> int:
    return round(epoch.time_of_day_s * 100) % 100


def _claims_a_fix(epoch: Epoch) -> bool:
    """A void GLL or GNS is no veto: some receivers send those for one constellation only.

    Nor is a void RMC beside an estimated GGA: before NMEA 2.3 it had no other way to say so.
    """
    placed = estimated = void_rmc = False
    for claim in epoch.claims.values():
        if claim.lat is not None:
            placed, estimated = True, estimated or claim.quality == ESTIMATED
        elif claim.made_up or claim.kind & (GGA | PVT):
            return False
        elif claim.kind == RMC:
            void_rmc = True
    return placed and (estimated or not void_rmc)


def _contradicts_itself(epoch: Epoch) -> bool:
    """NMEA's checksum cannot see swapped digits, but the epoch's other sentence can."""
    rmc, gga = epoch.claims.get(RMC), epoch.claims.get(GGA)
    if not (rmc and gga) or rmc.lat is None or rmc.lon is None:
        return False
    assert gga.lat is not None and gga.lon is not None
    east_deg = (rmc.lon - gga.lon + 180) % 360 - 180
    return max(abs(rmc.lat - gga.lat), abs(east_deg)) > SAME_PLACE_DEG
