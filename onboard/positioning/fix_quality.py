"""How good one receiver's fixes are, judged by themselves and by the track, not by the filters."""

import math

from msgspec import Struct

from drivers.readings import Fix
from onboard.positioning import plane

# One sigma of a plain receiver under open sky, and never less: RTK labels are not to be trusted.
WANDER_M, WANDER_S, WHITE_M, DOPPLER_MPS = 1.6, 60.0, 0.35, 0.05
# Before the noise is measured, and the most that is put down to noise.
FIRST_WANDER_M, FIRST_DOPPLER_MPS, WORST_WANDER_M, WORST_DOPPLER_MPS = 2.0, 0.1, 7.0, 0.5
# It takes about this many fixes to measure it.
FIRST_FIXES = 20
# The wander is judged by a stated HDOP, and by the offset from the track: by its steps from fix to
# fix, which tell soon, and by its size, which tells slowly.
WANDER_PER_HDOP_M, WANDER_PER_STEP, MOST_BY_STEPS_M = 1.2, 3.4, 5.5
# Each is a running mean over the second number of fixes, and starts with the weight of the first.
STEP_FIXES, OFFSET_FIXES = (2, 40), (60, 300)
# No sample counts for more sigmas than this.
OUTLIER_SIGMAS = 3.5
# This share of a stated error beyond the usual changes from fix to fix.
STATED_WHITE = 0.3
# At rest, multipath builds up over this time to this many times the wander.
STANDING_S, STANDING_TIMES = 200.0, 2.5
# A fix's time is good to the first. From the second on, the times are at fault.
TIMING_S, BAD_TIMING_S = 0.005, 0.1
# A running median moves by this factor a sample. It is this share of a normal sigma.
MEDIAN_STEP, MEDIAN_SIGMAS = 1.2, 0.675
# Speed and course are compared with the line between two fixes that lie this far apart.
CHORD_M, CHORD_S = 12.0, 10.0
# From one such chord to the next, a train turns by less than this.
ONWARDS_COS = math.cos(math.radians(45))
# A speed that is off by this factor is wrong. Until it is checked, it may be in km/h.
WRONG_SPEED, UNCHECKED_SHARE, MOST_VOTES = 1.4, 0.2, 5
# Above this speed, a receiver that seldom repeats itself has stopped measuring when it does. That
# holds once its course has wobbled this often: a test signal with no noise repeats itself too.
REPEATING_MPS, SELDOM, REPEAT_FIXES, WOBBLES = 0.5, 0.2, 50, 4
# No vehicle stops harder than this. Fixes that do are held, while they stay this close.
HARDEST_STOP_MPS2, HELD_M = 5.0, 3.0
# Below this speed, the steps from fix to fix are mostly noise.
MOVING_MPS = 2.0


class FixQuality(Struct):
    last: Fix | None = None
    velocities: list[tuple[float, float]] = []  # between the last fixes, east and north
    samples: int = 0
    # Mean squares: the offset from the track, its steps, and the steps of the speed's innovation.
    offset_m2: float = WANDER_M**2
    step_m2: float = 2 * WHITE_M**2
    doppler_m2ps2: float = FIRST_DOPPLER_MPS**2
    scatter_m: tuple[float, float] = (WHITE_M, WHITE_M)  # medians, along the way and across it
    timing_s: float = TIMING_S
    last_offset_m: float | None = None
    last_speed_miss: float | None = None
    stood_s: float = 0.0
    chord_from: Fix | None = None
    chord_s: float = 0.0
    chord_run_m: float = 0.0  # by the fixes' own speed
    chord_course: float = math.nan  # of a chord that ended at the last fix
    last_chord_course: float = math.nan
    speed_votes: int = 0  # for the stated speed, less those against
    last_ratio: float = 1.0
    held: bool = False
    moving_fixes: int = 0
    wobbles: int = 0  # how often the course has turned one way and at once the other
    last_turn: float = 0.0
    repeat_share: float = 0.0
    repeats: int = 0

    def is_invented(self, fix: Fix, elapsed_s: float) -> bool:
        """Take a fix. True if it only repeats the last one's place, or its speed and course."""
        last, self.chord_course = self.last, math.nan
        if last is None or not 0 < elapsed_s < CHORD_S:
            self.last, self.chord_from, self.velocities = fix, None, []
            return False
        east_m, north_m = plane.to_metres(last.lat, last.lon, fix.lat, fix.lon)
        self.held = self._is_held(math.hypot(east_m, north_m), elapsed_s, last)
        if self.held:
            self.last = fix
            self.repeats += 1
            return True
        repeated, self.last = self.repeats, fix
        if fix.course_deg is not None and (fix.speed_mps or 0) > REPEATING_MPS:
            same = (fix.speed_mps, fix.course_deg) == (last.speed_mps, last.course_deg)
            if same and self.repeat_share < SELDOM and self.wobbles > WOBBLES:
                self.repeats += 1
                # A receiver whose numbers are coarse repeats them for a fix or two.
                self.repeat_share += (self.repeats <= 2) / REPEAT_FIXES
                return True
            self.moving_fixes += 1
            turn = math.remainder(fix.course_deg - (last.course_deg or 0), 360)
            self.wobbles, self.last_turn = self.wobbles + (turn * self.last_turn < 0), turn
            self.repeat_share += (same - self.repeat_share) / min(self.moving_fixes, REPEAT_FIXES)
        self.repeats = 0
        if repeated:
            self.chord_from, self.velocities = None, []
            return False
        self.velocities = [*self.velocities[-2:], (east_m / elapsed_s, north_m / elapsed_s)]
        if fix.self_timed and len(self.velocities) == 3:
            self._check_timing(elapsed_s)
        self._check_speed(fix, last, elapsed_s)
        return False

    @property
    def speed_is_wrong(self) -> bool:
        return self.speed_votes < 0

    def errors(self, fix: Fix) -> tuple[float, float, float]:
        """The wander, for how long it lasts, and the white noise."""
        by_steps = min(WANDER_PER_STEP * (math.sqrt(self.step_m2) - WHITE_M / 6), MOST_BY_STEPS_M)
        seen = max(by_steps, math.sqrt(self.offset_m2), WANDER_PER_HDOP_M * (fix.hdop or 0.0))
        first = FIRST_WANDER_M if self.samples < FIRST_FIXES else WANDER_M
        usual = min(max(first, seen), WORST_WANDER_M)
        standing = 1 + (STANDING_TIMES - 1) * min(self.stood_s / STANDING_S, 1)
        stated = max(fix.sigma_m or 0.0, usual)
        wander_m = max(standing * usual, stated)
        white_m = max(WHITE_M, math.sqrt(0.4 * self.step_m2), STATED_WHITE * (stated - usual))
        # A larger error changes no faster, so it lasts longer.
        return wander_m, WANDER_S * (wander_m / usual) ** 2, white_m

    def doppler_mps(self, fix: Fix) -> float:
        seen = min(max(DOPPLER_MPS, math.sqrt(self.doppler_m2ps2)), WORST_DOPPLER_MPS)
        unchecked = 0.0 if self.speed_votes else UNCHECKED_SHARE * (fix.speed_mps or 0.0)
        return max(seen, unchecked, fix.speed_sigma_mps or 0.0)

    def learn(self, offset_m: float | None, survey_m: float, speed_miss: float | None) -> None:
        """From a believed fix. Each square is less what the survey may have put into it."""
        self.samples += 1
        if offset_m is not None:
            own_m2 = offset_m**2 - 2 * survey_m**2
            self.offset_m2 = self._blend(self.offset_m2, own_m2, OFFSET_FIXES, WANDER_M)
        if offset_m is not None and self.last_offset_m is not None:
            step_m2 = (offset_m - self.last_offset_m) ** 2 - survey_m**2 / 4
            self.step_m2 = self._blend(self.step_m2, step_m2, STEP_FIXES, WHITE_M)
        if speed_miss is not None and self.last_speed_miss is not None:
            noise = (speed_miss - self.last_speed_miss) ** 2 / 2
            self.doppler_m2ps2 = self._blend(self.doppler_m2ps2, noise, STEP_FIXES, DOPPLER_MPS)
        self.last_offset_m, self.last_speed_miss = offset_m, speed_miss

    def _blend(self, mean: float, square: float, fixes: tuple[int, int], floor: float) -> float:
        square = min(max(square, 0.0), OUTLIER_SIGMAS**2 * max(mean, floor**2))
        return mean + (square - mean) / min(self.samples + fixes[0], fixes[1])

    def _is_held(self, step_m: float, elapsed_s: float, last: Fix) -> bool:
        if step_m > HELD_M or self.held or len(self.velocities) < 3:
            return self.held and step_m <= min(MOVING_MPS * elapsed_s + 1, HELD_M)
        speed = min(math.hypot(*velocity) for velocity in self.velocities)
        speed = min(speed, speed if last.speed_mps is None else last.speed_mps)
        if step_m == 0:
            return speed > MOVING_MPS * max(elapsed_s, 1)
        return (speed - HARDEST_STOP_MPS2 * elapsed_s / 2) * elapsed_s > 2 * HELD_M

    def _check_timing(self, elapsed_s: float) -> None:
        """A logger's wrong times make the places scatter along the way, and not across it."""
        first, second, third = (complex(*velocity) for velocity in self.velocities)
        if (speed := abs(mean := (first + second + third) / 3)) < MOVING_MPS:
            return
        # A third difference has 20 times the variance of the places.
        scatter = (first - 2 * second + third) * elapsed_s / math.sqrt(20) * speed / mean
        along_m, across_m = self.scatter_m = (
            _toward(self.scatter_m[0], abs(scatter.real)),
            _toward(self.scatter_m[1], abs(scatter.imag)),
        )
        excess_m = max(along_m - 2 * max(across_m, WHITE_M / 2), 0.0)
        self.timing_s = max(excess_m and along_m / MEDIAN_SIGMAS / speed, TIMING_S)

    def _check_speed(self, fix: Fix, last: Fix, elapsed_s: float) -> None:
        if self.chord_from is None:
            self.chord_from, self.chord_s, self.chord_run_m = last, 0.0, 0.0
        start = self.chord_from
        self.chord_s += elapsed_s
        self.chord_run_m += ((fix.speed_mps or 0) + (last.speed_mps or 0)) / 2 * elapsed_s
        east_m, north_m = plane.to_metres(start.lat, start.lon, fix.lat, fix.lon)
        chord_m = math.hypot(east_m, north_m)
        if chord_m < CHORD_M + 3 * (fix.sigma_m or 0) and self.chord_s < CHORD_S:
            return
        self.chord_from = None
        if chord_m >= CHORD_M:
            self.chord_course = math.atan2(north_m, east_m)
        if fix.speed_mps is not None and max(chord_m, self.chord_run_m) >= CHORD_M:
            # A reflection spoils one chord. A wrong unit spoils each by the same factor.
            ratio, before = max(self.chord_run_m, 1) / max(chord_m, 1), self.last_ratio
            agrees, self.last_ratio = abs(math.log(ratio)) < math.log(WRONG_SPEED), ratio
            alike = abs(math.log(ratio / before)) < math.log(WRONG_SPEED) / 2
            # Reflections lead to and fro, and a train's fixes lead onwards.
            onwards = not math.cos(self.chord_course - self.last_chord_course) < ONWARDS_COS
            self.last_chord_course = self.chord_course
            votes = self.speed_votes + (1 if agrees else -(alike and onwards))
            self.speed_votes = min(max(votes, -MOST_VOTES), MOST_VOTES)


def _toward(median: float, sample: float) -> float:
    return max(median * (MEDIAN_STEP if sample > median else 1 / MEDIAN_STEP), WHITE_M / 10)
