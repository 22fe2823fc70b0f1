"""Where the rail lies: one adjustment of all passes' fixes and gyros, and of the rough map.

The unknowns are how far each control point of the map's splines moves to the left, and each
pass's own errors: its receiver's wander, and its gyro's bias, scale and place on the vehicle.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.spatial import KDTree

from drivers.common.arrays import Floats
from maps.build.alignment import THIRD, USUAL_WANDER, WANDER_PER_CHANGE
from maps.build.geometry import Flags, Ints, dots
from maps.build.survey import Findings
from onboard.offline.surveying.adjustment import Adjustment, Term, spread, stencil
from onboard.offline.surveying.lines import Lines, Places
from onboard.offline.surveying.passes import WANDER_M, WANDER_S, Pass, heard, summed
from onboard.offline.surveying.screening import (
    CONVINCING,
    MOST_SIGMAS,
    REACH_M,
    screen_fixes,
    sound_gyros,
)

LAST_ROUNDS = 2  # after one with the fixes alone, and one that tries the gyros
# The rough map's error lasts for this far. Where no run passes, a move fades out more quickly.
ERROR_LASTS_M, FADE_M, FREE_M = 1000.0, 80.0, 300.0
# Its sigma is doubted where, over this length, runs are further off than so many of theirs.
JUDGED_OVER_M, EXPLAINED_SIGMAS = 2000.0, 1.5
DOUBTED_SIGMAS = 1.5
STEP_NOISE_M = 0.5  # of the runs' offset, from one control point to the next
LEAST_WANDER = 0.01  # of the usual change of curvature
LINK_SIGMA_M, LINK_SIGMA_RAD = 0.03, 0.003
# Tracks that lay this far apart or more stay so. Nearer ones are the branches of a switch.
SPACING_M, BESIDE_M, SPACING_SIGMA_M, PARALLEL = 3.5, 30.0, 0.1, 0.98
# A receiver's weight is judged over so many fixes.
JUDGED_FIXES = 41

GYRO_BIAS = (0.0, 0.01)  # rad/s
GYRO_BIAS_WALK, LEAST_GYRO_WALK = 1e-10, 1e-9  # variances a second
GYRO_SCALE_SIGMA, GYRO_LEAD_SIGMA_M = 0.02, 5.0
YAW_RAD = 1e-3  # of the body against the rail, as it hunts
SHARED_M = 0.15  # no number of runs removes this: the antenna's place, and the datum


class Plan(NamedTuple):
    """For each control point."""

    fixed: Ints  # the passes with a good fix there
    turned: Ints  # those with a good gyro
    sigma_m: Floats

    @property
    def covered(self) -> Flags:
        return self.fixed + self.turned > 0


def survey_plan(lines: Lines, passes: list[Pass], findings: Findings) -> Plan:
    """Move the lines. Each pass is left with its fixes screened and its samples placed."""
    for one in passes:
        one.find_feet(lines)
    fixed, agreed_m = screen_fixes(lines, passes, findings)
    if not fixed.any():
        return Plan(fixed, fixed, lines.rough_sigma)
    rounds = _Rounds(lines, passes, fixed, agreed_m)
    by_fixes = rounds.adjust([])
    by_fixes_m, gyros = lines.moved, sound_gyros(lines, fixed > 0, passes, findings)
    # A lone gyro under cover has no witness but the rough map.
    while True:
        plan = rounds.adjust(gyros)
        wild = np.abs(lines.moved - by_fixes_m) > MOST_SIGMAS * by_fixes.sigma_m
        wild &= plan.turned < CONVINCING
        if not (faulty := [one for one in gyros if (_turned(lines, [one]) * wild).any()]):
            break
        for one in faulty:
            gyros.remove(one)
            cause = "its gyro would move the line further than the map can be wrong"
            findings.note(str(one.run.path), cause, "It is left out")
        rounds.move(by_fixes_m)
    for _ in range(LAST_ROUNDS):
        plan = rounds.adjust(gyros)
    # Where a lone run contradicts the rough map, nothing shows which of the two is wrong.
    unexplained_m = np.abs(lines.moved) - DOUBTED_SIGMAS * lines.rough_sigma
    lone = np.maximum(plan.fixed, plan.turned) < CONVINCING
    return plan._replace(sigma_m=np.maximum(plan.sigma_m, unexplained_m * lone))


class _Rounds:
    """Each round starts from the lines as the one before left them."""

    def __init__(self, lines: Lines, passes: list[Pass], fixed: Ints, agreed_m: Floats) -> None:
        self._lines, self._passes, self._fixed = lines, passes, fixed
        self._error = _rough_error(lines, fixed, agreed_m)
        self._spacing = _Spacing(lines, lines.near(fixed > 0, BESIDE_M))
        self._done = 0

    def adjust(self, gyros: list[Pass]) -> Plan:
        lines, adjustment = self._lines, Adjustment()
        plan = Plan(self._fixed, _turned(lines, gyros), self._error[0].copy())
        covered = lines.widened(plan.covered, REACH_M / 2)
        free = lines.widened(lines.near(covered, BESIDE_M), FREE_M)
        moves = lines.unknowns(adjustment, free)
        _add_rough_map(adjustment, lines, moves, covered, self._error, refined=self._done > 0)
        self._spacing.add(adjustment, moves)
        for one in self._passes:
            _add_fixes(adjustment, lines, moves, one, judged=self._done > 0)
        for one in gyros:
            _add_gyro(adjustment, lines, moves, one)
        values, errors = adjustment.solve()
        self._done += 1
        self.move(np.where(free, values[moves], 0.0))
        plan.sigma_m[plan.covered] = np.hypot(spread(errors[moves[plan.covered]]), SHARED_M)
        return plan

    def move(self, moved_m: Floats) -> None:
        self._lines.move(moved_m)
        for one in self._passes:
            one.find_feet(self._lines)
            one.place_samples(self._lines)


def _turned(lines: Lines, gyros: list[Pass]) -> Ints:
    count = np.zeros(len(lines.track), np.intp)
    for one in gyros:
        if samples := one.samples:
            used = samples.placed & heard(one.run.turn, samples.t)
            count[one.controls(lines, samples.x_m[used], REACH_M)[0]] += 1
    return count


def _rough_error(lines: Lines, fixed: Ints, agreed_m: Floats) -> tuple[Floats, Floats]:
    """Its sigma and how far it lasts: as the map states, or else as the runs show.

    What they show goes for the rest of the track too.
    """
    sigma_m, lasts_m = lines.rough_sigma.copy(), np.full(len(fixed), ERROR_LASTS_M)
    for track in np.unique(lines.track[fixed > 0]).tolist():
        own, size = lines.of(track), round(JUDGED_OVER_M / lines.now[track].step_m)
        seen = fixed[own] > 0
        explained = (EXPLAINED_SIGMAS * WANDER_M) ** 2 / np.maximum(fixed[own], 1)
        # A lone run may be reflected for a while. It counts only for what it shows all along.
        sizes_m = np.pad(np.abs(agreed_m[own][seen]), (0, max(size - seen.sum(), 0)))
        most_m = np.where(fixed[own] < CONVINCING, MOST_SIGMAS * np.median(sizes_m), np.inf)
        off_m = np.clip(agreed_m[own], -most_m, most_m)
        excess = np.where(seen, off_m**2 - explained, 0)
        excess[~seen] = overall = excess[seen].mean()
        excess = np.maximum(uniform_filter1d(excess, min(size, len(excess))), overall)
        sigma_m[own] = np.sqrt(np.maximum(sigma_m[own] ** 2, excess))
        steps_m = np.diff(off_m)[seen[1:] & seen[:-1]]
        step_m2 = np.sum(steps_m**2 - STEP_NOISE_M**2) / max(len(steps_m), 1)
        if step_m2 > 0:
            shown_m = 2 * np.mean(sigma_m[own] ** 2) * lines.now[track].step_m / step_m2
            lasts_m[own] = np.clip(shown_m / 2, FADE_M, ERROR_LASTS_M)
    return sigma_m, lasts_m


def _add_rough_map(
    adjustment: Adjustment,
    lines: Lines,
    moves: Ints,
    covered: Flags,
    error: tuple[Floats, Floats],
    refined: bool,
) -> None:
    """It is right to within its sigma, its tracks stay joined, and a railway is smooth."""
    sigma_m, lasts_m = error
    for track in np.unique(lines.track[moves >= 0]).tolist():
        own, line = lines.of(track), lines.now[track]
        seen, scaled = covered[own], stencil(moves[own], [1]).times(1 / sigma_m[own])
        kept = np.exp(-line.step_m / np.where(seen[1:] & seen[:-1], lasts_m[own][1:], FADE_M))
        factors = np.column_stack([-kept / sigma_m[own][:-1], 1 / sigma_m[own][1:]])
        adjustment.add([Term(scaled.numbers[:1], scaled.factors[:1])], 0, 1)
        adjustment.add([stencil(moves[own], factors)], 0, np.sqrt(1 - kept**2))
        # Where runs pass, the line itself is smooth. Elsewhere it keeps its shape.
        third = dots(np.diff(line.controls, 3, axis=0), lines.rough.left[own][1:-2])
        wander = WANDER_PER_CHANGE * maximum_filter1d(np.abs(third), 3) / line.step_m**3
        is_seen = seen[:-3] & seen[3:]
        wander = np.maximum(wander, USUAL_WANDER * np.where(is_seen & refined, LEAST_WANDER, 1))
        wanted = is_seen * (np.diff(lines.moved[own], 3) - third)
        adjustment.add([stencil(moves[own], THIRD)], wanted, np.sqrt(wander * line.step_m**5))
    one, other = lines.links()
    sides = [lines.value(one, moves), lines.value(other, moves).times(-one.sense * other.sense)]
    adjustment.add(sides, 0, LINK_SIGMA_M)
    adjustment.add(
        [lines.slope(one, moves), lines.slope(other, moves).times(-1)], 0, LINK_SIGMA_RAD
    )


class _Spacing:
    """Holds parallel tracks apart wherever a round of the adjustment has brought them too near."""

    def __init__(self, lines: Lines, near: Flags) -> None:
        self._lines, rough, numbers = lines, lines.rough, np.flatnonzero(near)
        pairs = numbers[KDTree(rough.points[near]).query_pairs(BESIDE_M, output_type="ndarray")]
        one, other = pairs[lines.track[pairs[:, 0]] != lines.track[pairs[:, 1]]].T
        reach, sense = rough.points[other] - rough.points[one], dots(*rough.forward[[one, other]])
        ahead_m = dots(reach, rough.forward[other])
        # Each point is paired with its foot on the other track.
        places = Places(lines.track[other], lines.along[other] - ahead_m, np.ones(len(other)))
        gap_m = dots(lines.frames(places).points - rough.points[one], rough.left[one])
        lengths_m = np.array([line.length_m for line in lines.now])[places.track]
        kept = (np.abs(ahead_m) <= lines.step_m[other] / 2) & (np.abs(sense) > PARALLEL)
        kept &= (np.abs(gap_m) > SPACING_M / 2) & (places.along >= 0) & (places.along <= lengths_m)
        self._one, self._other = one[kept], places.some(kept)
        self._side, self._sense = np.sign(gap_m[kept]), np.sign(sense[kept])
        self._room_m = np.maximum(np.abs(gap_m[kept]) - SPACING_M, 0)
        self._held = np.zeros(kept.sum(), bool)

    def _closing(self, numbers: Ints, chosen: Flags) -> list[Term]:
        side, other = self._side[chosen], self._lines.value(self._other.some(chosen), numbers)
        one = stencil(numbers[self._one[chosen]], [1])
        return [one.times(side), other.times(-side * self._sense[chosen])]

    def add(self, adjustment: Adjustment, moves: Ints) -> None:
        moved, every = self._lines.moved, np.ones(len(self._held), bool)
        closed_m = sum(term.of(moved) for term in self._closing(np.arange(len(moved)), every))
        # A pair is let go once its tracks pull apart.
        self._held = closed_m > self._room_m + 1e-9
        adjustment.add(self._closing(moves, self._held), self._room_m[self._held], SPACING_SIGMA_M)


def _add_fixes(adjustment: Adjustment, lines: Lines, moves: Ints, one: Pass, judged: bool) -> None:
    if not one.good.any():
        return
    places, offset_m = one.places(one.x_m[one.good]), one.offset_m[one.good]
    wander_m = one.wander_m[one.good]
    if judged:
        wander_m = np.maximum(wander_m, np.sqrt(uniform_filter1d(offset_m**2, JUDGED_FIXES) + 1e-9))
    so_far = lines.value(places, np.arange(len(moves))).times(places.sense).of(lines.moved)
    terms = [
        lines.value(places, moves).times(places.sense),
        adjustment.markov(one.t[one.good], wander_m, WANDER_S),
    ]
    adjustment.add(terms, offset_m + so_far, one.noise_m, robust=True)


def _add_gyro(adjustment: Adjustment, lines: Lines, moves: Ints, one: Pass) -> None:
    if (samples := one.samples) is None:
        return
    t, places = samples.t, one.places(samples.x_m)
    turned, walked = summed(one.run.turn, t)
    used = samples.placed & heard(one.run.turn, t)
    drift = adjustment.drift(t, walked + LEAST_GYRO_WALK * t, GYRO_BIAS, GYRO_BIAS_WALK * t)
    heading, curvature = one.heading(lines, samples.x_m), lines.frames(places).curvature
    so_far = lines.slope(places, np.arange(len(moves))).of(lines.moved)
    terms = [
        lines.slope(places, moves),
        drift,
        adjustment.constant(heading, GYRO_SCALE_SIGMA),
        adjustment.constant(curvature, GYRO_LEAD_SIGMA_M),
    ]
    sigma = np.where(used, np.hypot(YAW_RAD, curvature * samples.sigma_m), np.pi * 1e3)
    adjustment.add(terms, turned - heading + so_far, sigma, robust=True)
