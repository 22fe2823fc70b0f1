"""A run's passes: each goes one way over the map. Its readings are placed along that way."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from drivers.common.arrays import Floats
from drivers.readings import Fix
from maps.ahead.pieces import Piece, laid
from maps.build.geometry import (
    Flags,
    Ints,
    cartesian_points,
    dots,
    gaps,
    lateral_scatter,
    robust_sigma,
    running,
    thinned,
)
from maps.routing.matching import Matched
from onboard.offline.surveying.adjustment import Adjustment, Term, spread
from onboard.offline.surveying.lines import Lines, Places
from onboard.offline.surveying.runs import Run

SHORTEST_M = 100.0
FEWEST_FIXES, FEWEST_SAMPLES = 5, 20
FIX_STEP_M = 10.0  # closer fixes add nothing, and at rest they would outweigh all others
AXIS_STEP_M = 10.0
FOOT_STEPS = 4

# A plain receiver's error wanders by this much over this time. One that states less is still no
# better than the antenna's place on a swaying vehicle.
WANDER_M, WANDER_S, LEAST_WANDER_M = 1.5, 60.0, 0.3
RTK_FIXED = 4
LEAST_NOISE_M = 0.1
DELAY_SIGMA_S = 0.1

# Inertial readings are summed over this distance, or at rest this time.
SAMPLE_M, SAMPLE_S = 20.0, 5.0
# The speed's error is about this share of its interval's width, and lasts this long.
SPEED_SHARE, SPEED_LASTS_S = 0.05, 5.0
SCALE_SIGMA, SCALE_WALK = 0.01, 1e-10  # of the speed; the second is a variance a second
# Between two fixes, the distance run may differ from the rail's by so much and such a share. With
# more, the fixes are spoofed, the train has turned back unseen, or the wheels have failed.
SAME_WAY_M, SAME_WAY_SHARE = 10.0, 0.03
PLACED_SIGMA_M = 10.0


class Samples(NamedTuple):
    """Moments of a pass, evenly spread, at which inertial readings are used."""

    t: Floats
    x_m: Floats
    sigma_m: Floats
    speed_mps: Floats
    speed_sigma: Floats
    placed: Flags  # whether `x_m` is good enough


class Pass:
    """`x_m` is the distance along the pass, in the rough map's metres."""

    def __init__(self, run: Run, pieces: list[Piece], t: Floats, x_m: Floats) -> None:
        """`t` and `x_m` are those of the fixes that were matched."""
        self.run, self._pieces = run, np.array(pieces)
        self.length_m = pieces[-1].end_x_m
        self.axis_m = np.linspace(0, self.length_m, int(self.length_m / AXIS_STEP_M) + 2)
        numbers = np.flatnonzero(run.believed & (run.taken_t >= t[0]) & (run.taken_t <= t[-1]))
        fixes = [run.fixes[number] for number in numbers]
        points = cartesian_points([fix.lat for fix in fixes], [fix.lon for fix in fixes])
        kept = thinned(points, FIX_STEP_M) if len(numbers) > 1 else np.arange(len(numbers))
        self.fixes, self.points = [fixes[number] for number in kept], points[kept]
        self.t = run.taken_t[numbers[kept]]
        self.x_m = np.interp(self.t, t, x_m)
        self.offset_m, self.good = np.zeros(len(kept)), np.ones(len(kept), bool)
        self.noise_m = float(np.fmax(lateral_scatter(self.points), LEAST_NOISE_M))
        self.wander_m = np.maximum([_wander_m(fix) for fix in self.fixes], 2 * self.noise_m)
        self.samples: Samples | None = None

    def places(self, x_m: Floats) -> Places:
        x_m = np.clip(x_m, 0, self.length_m)
        piece = np.searchsorted(self._pieces[1:, 4], x_m, side="right")
        track, from_m, _, sense, start_m = self._pieces[piece].T
        return Places(track.astype(np.intp), from_m + sense * (x_m - start_m), sense)

    def find_feet(self, lines: Lines) -> None:
        """Each fix's place along the lines as they now lie, and its offset to the train's left."""
        for _ in range(FOOT_STEPS):
            frames = lines.frames(self.places(self.x_m))
            reach = self.points - frames.points
            self.x_m = np.clip(self.x_m + dots(reach, frames.forward), 0, self.length_m)
        self.offset_m = dots(reach, frames.left)

    def heading(self, lines: Lines, x_m: Floats) -> Floats:
        """The angle that the lines have turned through, to the left."""
        frames = lines.frames(self.places(x_m))
        ahead = frames.forward[1:]
        return running(np.arctan2(dots(ahead, frames.left[:-1]), dots(ahead, frames.forward[:-1])))

    def controls(self, lines: Lines, x_m: Floats, reach_m: float) -> tuple[Ints, Floats]:
        """The control points that are passed within reach of these places, and their `x_m`."""
        places = self.places(dense_m := np.arange(0, self.length_m, AXIS_STEP_M / 2))
        numbers, first = np.unique(lines.nearest(places), return_index=True)
        at_m = (dense_m + places.sense * (lines.along[lines.nearest(places)] - places.along))[first]
        around_m = np.concatenate([[-np.inf], np.sort(x_m), [np.inf]])
        after = np.searchsorted(around_m, at_m)
        near = np.minimum(around_m[after] - at_m, at_m - around_m[after - 1]) <= reach_m
        return numbers[near], at_m[near]

    def place_samples(self, lines: Lines) -> None:
        """Smooth the distance run onto the fixes, from both ends of each tunnel."""
        run, t = self.run, self.t[self.good]
        self.samples = None
        if len(t) < FEWEST_FIXES or len(run.speed) < 2 or not len(run.turn) + len(run.force):
            return
        clock, speed, width = run.speed.T
        run_m = running(np.diff(clock) * (speed[1:] + speed[:-1]) / 2)
        true_m = running(gaps(lines.frames(self.places(self.axis_m)).points))
        ahead_m = np.interp(self.x_m[self.good], self.axis_m, true_m) - np.interp(t, clock, run_m)
        kept = _in_step(ahead_m, np.interp(t, clock, run_m))
        t, ahead_m, wander_m = t[kept], ahead_m[kept], self.wander_m[self.good][kept]
        steps = run_m / SAMPLE_M + clock / SAMPLE_S
        first, last = np.interp(t[[0, -1]], clock, steps)
        if last - first < FEWEST_SAMPLES:
            return
        at = np.interp(np.linspace(first, last, int(last - first) + 2), steps, clock)
        at_m = np.interp(at, clock, run_m)
        walked = running(np.diff(clock) * SPEED_LASTS_S * (SPEED_SHARE * width[1:] + 1e-3) ** 2)

        adjustment = Adjustment()
        walked = np.interp(at, clock, walked)
        error = adjustment.drift(at_m, walked, (0, SCALE_SIGMA), SCALE_WALK * at)
        before = np.clip(np.searchsorted(at, t), 0, len(at) - 1)
        terms = [
            Term(error.numbers[before], error.factors[before]),
            adjustment.markov(t, wander_m, WANDER_S),
            adjustment.constant(np.interp(t, clock, speed), DELAY_SIGMA_S),
        ]
        adjustment.add(terms, ahead_m, 2 * max(self.noise_m, LEAST_WANDER_M), robust=True)
        values, errors = adjustment.solve()
        sigma_m = spread(error.of(errors))
        self.samples = Samples(
            at,
            np.interp(at_m + error.of(values), true_m, self.axis_m),
            sigma_m,
            np.interp(at, clock, speed),
            SPEED_SHARE * np.interp(at, clock, width),
            sigma_m < PLACED_SIGMA_M,
        )


def _in_step(ahead_m: Floats, run_m: Floats) -> Flags:
    """The largest set of fixes between which the wheels have run the rail's length."""
    leaps_m = np.diff(median_filter(ahead_m, 3, mode="nearest"))
    leaps_m *= np.abs(leaps_m) > SAME_WAY_M + SAME_WAY_SHARE * np.diff(run_m)
    level_m = running(leaps_m)
    return np.abs(level_m - np.quantile(level_m, 0.5, method="nearest")) < 2 * SAME_WAY_M


def _wander_m(fix: Fix) -> float:
    usual_m = LEAST_WANDER_M if fix.quality == RTK_FIXED else WANDER_M * max(fix.hdop or 1, 1)
    return max(fix.sigma_m or usual_m, LEAST_WANDER_M)


def passes_of(run: Run, matched: Matched) -> Iterator[Pass]:
    for stretch in matched.one_way:
        pieces = list(laid(stretch.legs))
        if pieces and pieces[-1].end_x_m >= SHORTEST_M:
            one = Pass(run, pieces, run.taken_t[stretch.fixes], np.array(stretch.x_m))
            if len(one.t) >= FEWEST_FIXES:
                yield one


def summed(readings: Floats, t: Floats, factor: Floats | float = 1.0) -> tuple[Floats, Floats]:
    """The integral of a sensor's readings up to each time, and the variance of that.

    `factor` multiplies each reading.
    """
    clock, values = readings.T
    steps_s = np.diff(clock)
    usual_s = float(np.median(steps_s[steps_s > 0]))
    noise = robust_sigma(np.diff(values)) / 2**0.5
    products, factors = values * factor, np.broadcast_to(factor, len(values))[1:]
    # In a silence the value may have been any that the sensor has shown.
    unseen = np.std(values) * np.maximum(steps_s - 5 * usual_s, 0)
    variance = (noise**2 * usual_s * steps_s + unseen**2) * factors**2
    integral = running(steps_s * (products[1:] + products[:-1]) / 2)
    return np.interp(t, clock, integral), np.interp(t, clock, running(variance))


def heard(readings: Floats, t: Floats) -> Flags:
    """Whether a sensor was sending at each time."""
    if len(readings) < 2 or not np.ptp(readings[:, 0]):
        return np.zeros(len(t), bool)
    before, after = np.searchsorted(readings[:, 0], [t - 1, t + 1])
    return after > before
