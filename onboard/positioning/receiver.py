"""What is known of one receiver: its clock, its rate, and how noisy it is."""

import math

from msgspec import Struct

from drivers.readings import Fix
from drivers.receiver_clock import seconds_between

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

# One sigma of a plain receiver under open sky, and never less: RTK labels are not to be trusted.
WANDER_M, WHITE_M, DOPPLER_MPS = 1.65, 0.35, 0.05
# Before the noise is measured, and at worst: a receiver beyond that is at fault.
FIRST_WANDER_M = 1.85
FIRST_DOPPLER_MPS, WORST_WANDER_M, WORST_DOPPLER_MPS = 0.1, 7.0, 0.5
# A stated HDOP may raise the wander, and never lowers it.
WANDER_PER_HDOP_M = 1.2
# The wander is judged by the offset from the track: by its steps from fix to fix, which tell
# soon; by its strides over some seconds, which tell better; and by its size, which tells slowly.
WANDER_PER_STEP, MOST_WANDER_BY_STEPS_M = 2.9, 4.5
WANDER_PER_STRIDE, STRIDE_S, WANDER_PER_OFFSET = 1.65, 8.0, 0.85
# Each is a running mean over the second number of fixes, and starts with the weight of the first.
STEP_FIXES, STRIDE_FIXES, OFFSET_FIXES = (8, 90), (40, 200), (100, 500)
# The first fix's offset fades over this many. No sample counts for more sigmas than the second.
FIRST_FIXES, OUTLIER_SIGMAS = 30, 3.5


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
    delay_s: tuple[float, float] | None = None  # as learned, with its sigma, while it is a spare
    # Mean squares of the offset from the track, its strides and steps, and the speed's steps.
    offset_m2: float = WANDER_M**2
    stride_m2: float = 0.75
    step_m2: float = 2 * WHITE_M**2
    doppler_m2ps2: float = FIRST_DOPPLER_MPS**2
    first_sigma_m: float = 0.0
    samples: int = 0
    offsets: list[tuple[float, float]] = []  # with their times, over the last stride
    last_speed_miss: float | None = None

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

    def wander_m(self, fix: Fix) -> float:
        by_steps = min(WANDER_PER_STEP * math.sqrt(self.step_m2), MOST_WANDER_BY_STEPS_M)
        stated = max(self.first_sigma_m, fix.sigma_m or 0.0, WANDER_PER_HDOP_M * (fix.hdop or 0.0))
        by_strides = WANDER_PER_STRIDE * math.sqrt(self.stride_m2)
        by_offset = WANDER_PER_OFFSET * math.sqrt(self.offset_m2)
        return min(max(WANDER_M, by_steps, by_strides, by_offset, stated), WORST_WANDER_M)

    @property
    def white_m(self) -> float:
        return max(WHITE_M, math.sqrt(0.4 * self.step_m2))

    @property
    def doppler_mps(self) -> float:
        return min(max(DOPPLER_MPS, math.sqrt(self.doppler_m2ps2)), WORST_DOPPLER_MPS)

    def expect_offset(self, offset_m: float) -> None:
        """For now, the receiver errs by at least a third of its first fix's offset."""
        self.first_sigma_m = max(abs(offset_m) / 3, FIRST_WANDER_M)

    def learn_noise(
        self, offset_m: float | None, survey_m: float, speed_miss: float | None
    ) -> None:
        """The offset from the track shows the receiver's error, whatever the filter believes."""
        self.samples += 1
        self.first_sigma_m *= 1 - 1 / FIRST_FIXES
        if offset_m is None:
            self.offsets = []
        else:
            self._learn_wander(offset_m, survey_m**2)
        if speed_miss is not None and self.last_speed_miss is not None:
            noise = (speed_miss - self.last_speed_miss) ** 2 / 2
            self.doppler_m2ps2 = self._blend(self.doppler_m2ps2, noise, STEP_FIXES, DOPPLER_MPS)
        self.last_speed_miss = speed_miss

    def _learn_wander(self, offset_m: float, survey_m2: float) -> None:
        """Each square is less what the survey's own error may have put into it."""
        offsets = self.offsets
        own_m2 = offset_m**2 - 2 * survey_m2
        self.offset_m2 = self._blend(self.offset_m2, own_m2, OFFSET_FIXES, WANDER_M)
        if offsets:
            step_m2 = (offset_m - offsets[-1][1]) ** 2 - survey_m2 / 4
            self.step_m2 = self._blend(self.step_m2, step_m2, STEP_FIXES, WHITE_M)
        if offsets and abs(self.taken_at - offsets[0][0]) >= STRIDE_S:
            stride_m2 = (offset_m - offsets.pop(0)[1]) ** 2 - 2 * survey_m2
            self.stride_m2 = self._blend(self.stride_m2, stride_m2, STRIDE_FIXES, WANDER_M / 2)
        offsets.append((self.taken_at, offset_m))
        del offsets[: -int(STRIDE_S / MIN_STEP_S) - 2]

    def _blend(self, mean: float, square: float, fixes: tuple[int, int], floor: float) -> float:
        square = min(max(square, 0.0), OUTLIER_SIGMAS**2 * max(mean, floor**2))
        return mean + (square - mean) / min(self.samples + fixes[0], fixes[1])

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
