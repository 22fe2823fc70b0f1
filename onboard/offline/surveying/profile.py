"""How the rail rises: one adjustment of all passes' heights and accelerometers.

An accelerometer's work along the rail, less the gain of kinetic energy, is the height gained. That
gives the profile's shape. The fixes' heights, which are poor but do not drift, give its tilt.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from drivers.common.arrays import Floats
from drivers.common.units import GRAVITY_MPS2
from maps.build.alignment import SECOND
from maps.build.geometry import Flags, Ints, robust_sigma, running
from maps.build.heights import LEAST_WANDER, USUAL_WANDER
from maps.build.survey import Findings
from onboard.offline.surveying.adjustment import Adjustment, Term, spread
from onboard.offline.surveying.lines import Lines
from onboard.offline.surveying.passes import FEWEST_FIXES, WANDER_S, Pass, heard, summed
from onboard.offline.surveying.screening import REACH_M, accelerometer_sense

ROUNDS = 3
# With nothing else known, a gradient has this spread and lasts for this far.
USUAL_GRADIENT, GRADE_M = 0.015, 2000.0
LINK_SIGMA_M, LINK_SIGMA = 0.02, 0.001
# A fix's height errs by so many times more than its place. Receivers' datums differ by the geoid.
HEIGHT_TIMES, DATUM_SIGMA_M = 2.0, 100.0
# A height that stays the same for so many fixes, and so far, is a receiver's or a logger's filler.
FROZEN_FIXES = 30

# The accelerometer's bias, as a gradient: what all runs share if the vehicle faces the same way,
# each run's own, and the variance that it gains a second.
MOUNTING_SIGMA, BIAS_SIGMA, BIAS_WALK = 0.003, 0.004, 5e-9
SCALE_SIGMA, LEAST_WALK_M2_S = 0.03, 1e-5
# A unit that is askew feels a share of the sideways pull in a curve, and of the cant.
ASKEW_SIGMA, CANT_SIGMA_M = 0.03, 1.5
BOUNCE_M = 0.05


class Profile(NamedTuple):
    """From each control point to the next. Where no run shows the gradient, its sigma is inf."""

    gradient: Floats
    sigma: Floats


def survey_profile(lines: Lines, passes: list[Pass], findings: Findings) -> Profile:
    senses = [accelerometer_sense(one, findings) for one in passes]
    heights = [_heights(one) for one in passes]
    covered = np.zeros(len(lines.track), bool)
    for one, sense, height_m in zip(passes, senses, heights, strict=True):
        x_m = one.x_m[~np.isnan(height_m)]
        if sense and one.samples:
            x_m = np.append(x_m, one.samples.x_m[_felt(one)])
        covered[one.controls(lines, x_m, REACH_M)[0]] = True
    gradient, sigma = np.zeros(len(covered)), np.full(len(covered), np.inf)
    if not covered.any():
        return Profile(gradient, sigma)
    free = np.zeros_like(covered)
    for one in passes:
        free[one.controls(lines, one.axis_m, REACH_M)[0]] = True
    free = lines.widened(free, 2 * REACH_M)
    wander = np.full(len(free), USUAL_WANDER)
    within = free & np.roll(free, -1) & np.append(np.diff(lines.track) == 0, False)
    for number in range(ROUNDS):
        adjustment = Adjustment()
        numbers = lines.unknowns(adjustment, free)
        _add_railway(adjustment, lines, numbers, within, wander)
        mounting = adjustment.constant(np.ones(1), MOUNTING_SIGMA).numbers[0, 0]
        for one, sense, height_m in zip(passes, senses, heights, strict=True):
            _add_heights(adjustment, lines, numbers, one, height_m)
            if sense:
                _add_accelerometer(adjustment, lines, numbers, one, sense, mounting)
        values, errors = adjustment.solve()
        rise = _rises(lines, numbers, within)
        gradient[within] = rise.of(values)
        if number == 0:
            # The later rounds find the simplest profile, and would be too sure of it.
            sigma[within] = spread(rise.of(errors))
        # Reweighting by the change seen makes the penalty its absolute value, which keeps grades.
        change = np.abs(np.diff(gradient, prepend=0)) / np.sqrt(lines.step_m)
        wander = gaussian_filter1d(change, 1) * USUAL_WANDER**0.5
        wander = np.maximum(wander, LEAST_WANDER * USUAL_WANDER)
    return Profile(gradient, np.where(lines.widened(covered, REACH_M / 2), sigma, np.inf))


def _rises(lines: Lines, numbers: Ints, within: Flags) -> Term:
    first = np.flatnonzero(within)
    return Term(numbers[np.add.outer(first, [0, 1])], [-1, 1] / lines.step_m[first, None])


def _add_railway(
    adjustment: Adjustment, lines: Lines, numbers: Ints, within: Flags, wander: Floats
) -> None:
    """Gradients are gentle and seldom change, and linked tracks meet."""
    step_m = lines.step_m
    sigma = USUAL_GRADIENT * np.sqrt(GRADE_M / step_m[within])
    adjustment.add([_rises(lines, numbers, within)], 0, sigma)
    middle = np.flatnonzero(within & np.roll(within, 1))
    bends = Term(numbers[np.add.outer(middle, [-1, 0, 1])], np.tile(SECOND, (len(middle), 1)))
    adjustment.add([bends], 0, np.sqrt(wander * step_m**3)[middle])
    sides = lines.links()
    both = np.all([lines.value(side, numbers).numbers >= 0 for side in sides], axis=(0, 2))
    one, other = (side.some(both) for side in sides)
    meeting = [lines.value(one, numbers), lines.value(other, numbers).times(-1)]
    adjustment.add(meeting, 0, LINK_SIGMA_M)
    slopes = [
        lines.slope(one, numbers).times(one.sense),
        lines.slope(other, numbers).times(-other.sense),
    ]
    adjustment.add(slopes, 0, LINK_SIGMA)


def _heights(one: Pass) -> Floats:
    """Of each fix, or NaN."""
    height_m = np.array([fix.altitude_m for fix in one.fixes], float)
    spell = np.append(0, np.cumsum(height_m[1:] != height_m[:-1]))
    height_m[~one.good | (np.bincount(spell)[spell] >= min(FROZEN_FIXES, len(spell)))] = np.nan
    return height_m if np.sum(~np.isnan(height_m)) >= FEWEST_FIXES else height_m * np.nan


def _add_heights(
    adjustment: Adjustment, lines: Lines, numbers: Ints, one: Pass, height_m: Floats
) -> None:
    if not (known := ~np.isnan(height_m)).any():
        return
    terms = [
        lines.value(one.places(one.x_m[known]), numbers),
        adjustment.markov(one.t[known], HEIGHT_TIMES * one.wander_m[known], WANDER_S),
        adjustment.constant(np.ones(known.sum()), DATUM_SIGMA_M),
    ]
    noise_m = robust_sigma(np.diff(height_m[known], 2)) / 6**0.5
    adjustment.add(terms, height_m[known], max(noise_m, HEIGHT_TIMES * one.noise_m), robust=True)


def _felt(one: Pass) -> Flags:
    assert one.samples is not None
    return one.samples.placed & heard(one.run.force, one.samples.t)


def _add_accelerometer(
    adjustment: Adjustment, lines: Lines, numbers: Ints, one: Pass, sense: int, mounting: int
) -> None:
    assert one.samples is not None
    t, x_m, _, speed, speed_sigma, _ = one.samples
    force = one.run.force
    pace = np.interp(force[:, 0], *one.run.speed.T[:2]) / GRAVITY_MPS2
    work_m, walked = summed(force, t, sense * pace)
    kinetic_m = speed**2 / (2 * GRAVITY_MPS2)
    run_m = GRAVITY_MPS2 * summed(force * [1, 0] + [0, 1], t, pace)[0]
    heading = one.heading(lines, x_m)
    terms = [
        lines.value(one.places(x_m), numbers),
        adjustment.drift(run_m, walked + LEAST_WALK_M2_S * t, (0, BIAS_SIGMA), BIAS_WALK * t),
        Term(np.full((len(t), 1), mounting), sense * (run_m - run_m[0])[:, None]),
        adjustment.constant(kinetic_m, SCALE_SIGMA),
        adjustment.constant(running(np.diff(heading) * 2 * kinetic_m[1:]), ASKEW_SIGMA),
        adjustment.constant(heading, CANT_SIGMA_M),
    ]
    sigma_m = np.where(_felt(one), np.hypot(BOUNCE_M, 2 * speed * speed_sigma / GRAVITY_MPS2), 1e4)
    adjustment.add(terms, work_m - work_m[0] - kinetic_m, sigma_m, robust=True)
