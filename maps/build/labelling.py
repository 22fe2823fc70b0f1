"""The coordinate at each metre of a track, from the posts that stand along it.

Typos and jumps are taken out of the posts' shifts (see `maps.build.shifts`). Of what remains, noise
is smoothed away and stretches are kept. Then the jumps are put back.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from drivers.common.arrays import Floats
from maps.build.banded import Equations, Solution, differences
from maps.build.centreline import Centreline
from maps.build.geometry import robust_sigma
from maps.build.shifts import (
    AGREEMENT_M,
    agreeing,
    in_order,
    usual_scatter,
    without_declared_jumps,
    without_undeclared_jumps,
)
from maps.build.survey import Findings, JumpRow, Post, metres
from maps.model import Along, Coordinate, Jump

# Scatter above this, that does not add up along the line, is of signs and not of pickets.
SIGN_SCATTER_M = 8.0
SIGN_SIGMA_M = 25.0  # of a value known to be a sign's: masts stand some 70 m apart
LEAST_POSTS_FOR_SCATTER = 20

# Candidates for the variance that the shift gains with each metre, from a laser to a guess.
DRIFTS_M = np.logspace(-7, 0, 15)
FEW_POSTS_DRIFT_M = 1e-2
STEP_SIGMAS = 3.5  # a change of shift this far beyond the noise is real, and is not smoothed
# Beyond the last post nothing shows a stretched picket or a jump.
UNPOSTED_DRIFT_M = 0.1
SIGMA_STEP_M = 25.0
LEVEL_M = 0.01
# A stretch of more than this is eased in, in so many straight parts.
EASED_M = 2.0
EASED_PARTS = 6


class Labelling(NamedTuple):
    rows: Floats  # along, coordinate
    jumps: list[Jump]
    sigma_along: Floats
    sigma: Floats
    declared: list[JumpRow]  # those that were found on this track

    def widened(self, along: Floats, sigma: Floats) -> "Labelling":
        more = np.interp(self.sigma_along, along, sigma)
        return self._replace(sigma=np.hypot(self.sigma, more))

    def at(self, along: Floats) -> Floats:
        return np.interp(along, self.rows[:, 0], self.rows[:, 1])


def from_start(length_m: float, sigma_m: float, jumps: Iterable[JumpRow] = ()) -> Labelling:
    """The coordinate of a track that has no posts runs with its metres, through any jumps."""
    steps, met, at, value = [], [], 0.0, 0.0
    waiting = sorted(jumps, key=lambda jump: jump.before_m)
    while jump := next((j for j in waiting if 0 < j.before_m - value < length_m - at), None):
        at, value = at + jump.before_m - value, jump.after_m
        steps.append((at, jump.before_m, jump.after_m))
        met.append(jump)
        waiting.remove(jump)
    ends = np.array([0, length_m])
    rows, placed = _with_jumps(np.column_stack([ends, ends]), steps)
    return Labelling(rows, placed, ends, np.full(2, sigma_m), met)


def through(along: Floats, values: Floats, line: Centreline) -> Labelling:
    """From values that need no smoothing and have no jump, at rising metres along."""
    samples = line.samples(SIGMA_STEP_M)
    unposted = UNPOSTED_DRIFT_M * np.abs(samples - np.clip(samples, along[0], along[-1]))
    rows = _with_ends(along, values - along, line.length_m)
    return Labelling(rows, [], samples, np.sqrt(unposted), [])


def label_track(
    posts: list[Post],
    along: Floats,
    accuracy: Floats,
    line: Centreline,
    jumps: list[JumpRow],
    findings: Findings,
) -> Labelling:
    """Label a track whose metres rise with the coordinate."""
    order = in_order(along, np.array([post.coordinate_m for post in posts]) - along)
    posts, along, accuracy = [posts[number] for number in order], np.sort(along), accuracy[order]
    values = np.array([post.coordinate_m for post in posts], float)
    scatter = max(usual_scatter(along, values), SIGN_SIGMA_M * any(post.nominal for post in posts))
    shift, found = without_declared_jumps(along, values, jumps, scatter)
    good = agreeing(along, shift, scatter)
    kept = [post for post, agrees in zip(posts, good, strict=True) if agrees]
    noise = np.maximum(accuracy[good], _sign_noise(kept, along[good], shift[good]))
    shift, guessed = without_undeclared_jumps(kept, along[good], shift[good], scatter, findings)
    places, smooth, sigma = _smoothed(along[good], shift, noise, line)
    samples = line.samples(SIGMA_STEP_M)
    rows = _with_ends(*_eased(places, smooth), line.length_m)
    steps = [(at, row.before_m, row.after_m) for at, row in found]
    for start, end, before_m, after_m in guessed:
        steps.append(((start + end) / 2, before_m, after_m))
        near = (samples > start - SIGMA_STEP_M) & (samples < end + SIGMA_STEP_M)
        sigma[near] = np.hypot(sigma[near], (after_m - before_m) / 2)
    rows, placed = _with_jumps(rows, sorted(steps))
    labelling = Labelling(rows, placed, samples, sigma, [row for _, row in found])
    for number in np.flatnonzero(~good):
        reads = labelling.at(along[number : number + 1])[0]
        findings.note(
            posts[number].where,
            f"post {metres(values[number])} (km {values[number] / 1000:.3f}) disagrees with the "
            "posts round it",
            f"Its value is ignored, and its place reads {reads:.0f}",
        )
    return labelling


def _sign_noise(posts: list[Post], along: Floats, shift: Floats) -> Floats:
    """The scatter of values that are only nominal, whether the source says so or it shows."""
    nominal = np.array([post.nominal for post in posts])
    if nominal.any():
        return nominal * SIGN_SIGMA_M
    shift = shift[np.diff(along, prepend=-np.inf) > AGREEMENT_M]
    if len(shift) >= LEAST_POSTS_FOR_SCATTER:
        near, far = robust_sigma(np.diff(shift)), robust_sigma(shift[4:] - shift[:-4])
        # Stretched pickets would add up, to twice as much over four of them.
        if near > SIGN_SCATTER_M * 2**0.5 and far < 1.6 * near:
            return np.full(len(posts), max(near, far) / 2**0.5)
    return np.zeros(len(posts))


def _smoothed(
    along: Floats, shift: Floats, noise: Floats, line: Centreline
) -> tuple[Floats, Floats, Floats]:
    """The likeliest shift at each post, as a random walk seen through noise, and its sigma."""
    places, shift, noise = _twins_merged(along, shift, noise)
    samples = line.samples(SIGMA_STEP_M)
    unposted = UNPOSTED_DRIFT_M * np.abs(samples - np.clip(samples, places[0], places[-1]))
    if len(places) == 1:
        return places, shift, np.sqrt(noise[0] ** 2 + unposted)
    distance, change = np.diff(places), np.diff(shift)
    real = np.abs(change) > STEP_SIGMAS * np.hypot(noise[1:], noise[:-1])
    seen = Equations(np.arange(len(places)), np.ones((len(places), 1)), shift[:, None], noise**2)

    def solved(drift_m: float) -> tuple[Solution, Floats]:
        walk = drift_m * distance + real * change**2
        steady = differences([-1.0, 1.0], np.zeros((len(walk), 1)), walk)
        return Solution(shift[:, None], seen, steady), walk

    drifts = DRIFTS_M if len(places) >= 5 else [FEW_POSTS_DRIFT_M]
    solution, walk = min(map(solved, drifts), key=lambda tried: tried[0].deviance())
    gap = np.clip(np.searchsorted(places, samples) - 1, 0, len(distance) - 1)
    share = np.clip((samples - places[gap]) / distance[gap], 0, 1)
    variance = solution.variances(gap, np.column_stack([1 - share, share]))
    variance += share * (1 - share) * walk[gap] + unposted
    return places, solution.unknowns[:, 0], np.sqrt(variance)


def _twins_merged(along: Floats, shift: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
    """Twins stand opposite each other and share their error, so they count as one post."""
    apart = (np.diff(along) > 1) & (np.abs(np.diff(along + shift)) > 1e-6)
    group = np.concatenate([[0], np.cumsum(apart)])
    weight = np.bincount(group, noise**-2)
    places, shift = (np.bincount(group, values * noise**-2) / weight for values in (along, shift))
    return places, shift, np.sqrt(np.bincount(group) / weight)


def _eased(places: Floats, shift: Floats) -> tuple[Floats, Floats]:
    """Spread each stretch along a monotone cubic, so that the scale has no step at a post.

    A stretched end picket is a parabola: no post beyond it confirms the end post.
    """
    stretched = np.abs(np.diff(shift)) > EASED_M
    if len(places) < 3 or not stretched.any():
        return places, shift
    rates = PchipInterpolator(places, shift)(places, 1)
    rates[[0, -1]] = 2 * (np.diff(shift) / np.diff(places))[[0, -1]] - rates[[1, -2]]
    shares = np.arange(1, EASED_PARTS) / EASED_PARTS
    inner = places[:-1][stretched, None] + np.diff(places)[stretched, None] * shares
    along = np.union1d(places, inner)
    return along, CubicHermiteSpline(places, shift, rates)(along)


def _with_ends(places: Floats, shift: Floats, length_m: float) -> Floats:
    """Rows from end to end, without any that would make the coordinate stand still or fall."""
    along = np.concatenate([[0], places[(places > 0.5) & (places < length_m - 0.5)], [length_m]])
    shift = np.interp(along, places, shift)
    # On a well-surveyed line most rows say nothing, and would fill megabytes.
    level = np.round(shift / LEVEL_M)
    needed = np.concatenate(
        [[True], (level[:-2] != level[1:-1]) | (level[2:] != level[1:-1]), [True]]
    )
    along, shift = along[needed], shift[needed]
    slowest = along * 0.9 + shift
    return np.column_stack([along, along + shift + np.maximum.accumulate(slowest) - slowest])


def _with_jumps(rows: Floats, steps: list[tuple[float, float, float]]) -> tuple[Floats, list[Jump]]:
    """Put each jump where the coordinate reaches its first value."""
    jumps: list[Jump] = []
    done = []
    for _, before_m, after_m in steps:
        at = float(np.interp(before_m, rows[:, 1], rows[:, 0]))
        # A jump at the very end leaves a sliver of track beyond it, to bear the other value.
        at = float(min(max(at, rows[0, 0] + 1e-3), rows[-1, 0] - 1e-3))
        reached = float(np.interp(at, rows[:, 0], rows[:, 1]))
        before_m, after_m = (value + round(reached - before_m, 6) for value in (before_m, after_m))
        done += [rows[rows[:, 0] < at], np.array([[at, before_m]])]
        rows = np.vstack([[at, after_m], rows[rows[:, 0] > at] + [0, after_m - before_m]])
        jumps.append(Jump(Along(at), Coordinate(float(before_m)), Coordinate(float(after_m))))
    return np.vstack([*done, rows]), jumps
