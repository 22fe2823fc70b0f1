"""What is known of one receiver: its clock and its rate."""

from msgspec import Struct, field

from drivers.readings import Fix
from drivers.receiver_clock import seconds_between
from onboard.positioning.fix_quality import FixQuality

# Fixes closer together than this err alike, and add cost and no knowledge.
MIN_STEP_S = 0.3
# Arrivals scatter by less than this, and set the clock until this many have agreed on it.
JITTER_S, SETTLED_FIXES, CLOCK_SHARE = 0.25, 10, 0.05
# After that, a clock steps by whole seconds. A smaller change is the link's delay.
CLOCK_STEP_S = 0.75
# An older fix comes from a backlog.
MAX_AGE_S = 1.0
# Fixes further apart than this are an outage, and no rate.
SLOWEST_PERIOD_S = 30.0
# UTC is given again after this many fixes that agree on it.
UTC_FIXES, UTC_STEP_S = 3, 0.5


class Receiver(Struct):
    heard_at: float | None = None
    time_of_day_s: float = 0.0
    taken_at: float = 0.0  # the last fix's time on the ticks' clock, but for the usual delay
    late_s: float = 0.0
    arrivals: int = 0
    period_s: float | None = None
    used_at: float | None = None
    utc_offset_s: float | None = None
    utc_fixes: int = 0
    quality: FixQuality = field(default_factory=FixQuality)

    def hear(self, fix: Fix) -> bool:
        """Set the fix's time by the receiver's own clock. False if that clock stands still."""
        if self.heard_at is None:
            self._set_clock(fix.t)
        elif (step_s := seconds_between(self.time_of_day_s, fix.time_of_day_s)) == 0:
            return False
        else:
            self._follow_clock(fix, step_s)
            self._follow_period(abs(step_s))
        self.heard_at, self.time_of_day_s = fix.t, fix.time_of_day_s
        return True

    def is_due(self) -> bool:
        return self.used_at is None or abs(self.taken_at - self.used_at) >= MIN_STEP_S

    def is_late(self, now: float) -> bool:
        return now - self.taken_at > MAX_AGE_S

    @property
    def silent_after_s(self) -> float:
        return 1.5 * (self.period_s or 1.0) + 1.0

    def vouch_for_utc(self, fix: Fix, delay_s: float) -> None:
        if fix.utc is None:
            return
        offset_s = fix.utc - self.taken_at + delay_s
        if self.utc_offset_s is None:
            self.utc_fixes = UTC_FIXES
        elif abs(offset_s - self.utc_offset_s) > UTC_STEP_S:
            self.utc_fixes = 0
        self.utc_offset_s, self.utc_fixes = offset_s, min(self.utc_fixes + 1, UTC_FIXES)

    def trusted_utc_offset_s(self) -> float | None:
        return self.utc_offset_s if self.utc_fixes >= UTC_FIXES else None

    def _set_clock(self, t: float) -> None:
        self.taken_at, self.late_s, self.arrivals = t, 0.0, 1

    def _follow_clock(self, fix: Fix, step_s: float) -> None:
        self.taken_at += step_s
        late_s = fix.t - self.taken_at
        steady = abs(late_s - self.late_s) < JITTER_S / 2
        if fix.self_timed or (self.arrivals < SETTLED_FIXES and _is_off(late_s, steady, JITTER_S)):
            self._set_clock(fix.t)
            return
        if _is_off(late_s, steady, CLOCK_STEP_S):
            self.taken_at += round(late_s)
            late_s -= round(late_s)
        self.late_s = late_s
        if abs(late_s) <= JITTER_S:
            self.arrivals += 1
            self.taken_at += late_s * max(1 / self.arrivals, CLOCK_SHARE)

    def _follow_period(self, step_s: float) -> None:
        period_s = self.period_s or step_s
        self.period_s = min(period_s + (min(step_s, 2 * period_s) - period_s) / 4, SLOWEST_PERIOD_S)


def _is_off(late_s: float, steady: bool, by_s: float) -> bool:
    """One fix may be late by chance, but none is early."""
    return late_s < -by_s or (steady and late_s > by_s)
