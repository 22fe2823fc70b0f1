"""The coordinate at each metre of a track, from the posts that stand along it.

The work is done on a post's *shift*: its coordinate less its metres along. On a perfect line the
shift is constant. Survey noise scatters it, a stretched picket steps it a little, a jump steps it
a lot, and a typo throws one post far from both its neighbours. Noise is smoothed away, steps are
kept, and typos are named and ignored.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from drivers.errors import InputError
from maps.build.banded import Equations, Solution, differences
from maps.build.centreline import Centreline
from maps.build.geometry import Flags, Ints, robust_sigma
from maps.build.survey import Findings, JumpRow, Post, metres
from maps.layout import Floats
from maps.model import Along, Coordinate, Jump

# Neighbours' shifts agree within this, or within so many sigmas of the line's own scatter.
AGREEMENT_M = 30.0
AGREEMENT_SIGMAS = 4.0
# Beyond a usual spacing, unseen curves may add this share to the distance between two posts.
USUAL_SPACING_M = 200.0
UNSEEN_SHARE = 0.08
# A picket may be from half to one and a half times its length. A larger step is a jump.
STRETCH_SHARE = 0.55
STRETCH_M = 60.0
SAME_PLACE_M = 10.0
LONGEST_TYPO = 5  # posts in a row that are wrong alike, where those round them agree
SANE_RATES = (0.6, 1.5)  # of coordinate to distance, on most of a line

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


def from_start(length_m: float, sigma_m: float, start_m: float = 0.0) -> Labelling:
    """The coordinate of a track that has no posts runs with its metres."""
    ends = np.array([0, length_m])
    return Labelling(np.column_stack([ends, start_m + ends]), [], ends, np.full(2, sigma_m), [])


def label_track(
    posts: list[Post],
    along: Floats,
    accuracy: Floats,
    line: Centreline,
    jumps: list[JumpRow],
    findings: Findings,
) -> Labelling:
    """Label a track whose metres rise with the coordinate."""
    order = _in_order(along, np.array([post.coordinate_m for post in posts]) - along)
    posts, along, accuracy = [posts[number] for number in order], np.sort(along), accuracy[order]
    values = np.array([post.coordinate_m for post in posts], float)
    scatter = max(_scatter(along, values), SIGN_SIGMA_M * any(post.nominal for post in posts))
    shift, found = _without_declared_jumps(along, values, jumps, scatter)
    good = _agreeing(along, shift, scatter)
    kept = [post for post, agrees in zip(posts, good, strict=True) if agrees]
    noise = np.maximum(accuracy[good], _sign_noise(kept, along[good], shift[good]))
    shift, guessed = _without_undeclared_jumps(kept, along[good], shift[good], scatter, findings)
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


def wrong_scale(posts: list[Post], along: Floats) -> InputError | None:
    """What to tell the user if the posts' values are not metres along this track at all."""
    order = np.argsort(along)
    along, values = along[order], np.array([posts[number].coordinate_m for number in order])
    reach = max(min(len(along) // 4, 5), 1)
    distance, gain = along[reach:] - along[:-reach], values[reach:] - values[:-reach]
    rates = gain[distance > AGREEMENT_M] / distance[distance > AGREEMENT_M]
    # Among very few posts, a typo or a jump would pass for a scale.
    lowest, highest = SANE_RATES if len(rates) >= 3 else (SANE_RATES[0] / 10, SANE_RATES[1] * 10)
    if not len(rates) or lowest < (rate := float(np.median(rates))) < highest:
        return None
    return InputError(
        f"from here on, coordinates gain {rate:.3g} m for each metre between the posts. "
        "Check their unit, and that latitude and longitude are not swapped.",
        posts[order[0]].where,
    )


def _in_order(along: Floats, shift: Floats) -> Ints:
    """By place. Where both sides of a jump have a post at it, each stays with its own side."""
    order = np.argsort(along, kind="stable")
    tied = (np.diff(along[order]) < SAME_PLACE_M) & (np.abs(np.diff(shift[order])) > AGREEMENT_M)
    for at in np.flatnonzero(tied[1:-1]) + 1:
        before, one, other, after = shift[order[at - 1 : at + 3]]
        if max(abs(other - before), abs(one - after)) < AGREEMENT_M:
            order[[at, at + 1]] = order[[at + 1, at]]
    return order


def _scatter(along: Floats, values: Floats) -> float:
    """The usual difference between the shifts of neighbours that are not twins."""
    changes = np.diff(values - along)[np.diff(values) != 0]
    return robust_sigma(changes) if len(changes) >= 4 else 0.0


def _tolerance(distance: Floats, scatter: float) -> Floats:
    unseen = UNSEEN_SHARE * np.maximum(np.abs(distance) - USUAL_SPACING_M, 0)
    return max(AGREEMENT_M, AGREEMENT_SIGMAS * scatter) + unseen


def _without_declared_jumps(
    along: Floats, values: Floats, jumps: list[JumpRow], scatter: float
) -> tuple[Floats, list[tuple[float, JumpRow]]]:
    """Find each jump where the posts before it and those after it agree on its place."""
    shift, found = values - along, []
    tolerance = _tolerance(np.diff(along), scatter)
    # Each side speaks through its nearest two posts, since one may be a typo or the jump's twin.
    gap = np.arange(len(along) - 1)
    earlier = np.array([gap, gap, np.maximum(gap - 1, 0)])
    later = np.array([gap + 1, np.minimum(gap + 2, len(gap)), gap + 1])
    for jump in jumps:
        by_earlier = along[earlier] + jump.before_m - values[earlier]
        by_later = along[later] + jump.after_m - values[later]
        place = (by_earlier + by_later) / 2
        outside = np.maximum(np.maximum(along[:-1] - place, place - along[1:]), 0)
        misfit = (np.abs(by_earlier - by_later) + outside) / tolerance
        best = np.unravel_index(misfit.argmin(), misfit.shape) if len(gap) else None
        if best is None or misfit[best] > 1:
            continue
        at = float(place[best])
        beyond = along > at
        near = np.abs(along - at) < tolerance[best[1]]
        off_after = np.abs(values - jump.after_m - (along - at))
        beyond[near] = (off_after < np.abs(values - jump.before_m - (along - at)))[near]
        shift = shift - beyond * (jump.after_m - jump.before_m)
        found.append((at, jump))
    return shift, found


def _agreeing(along: Floats, shift: Floats, scatter: float) -> Flags:
    """Which posts are not typos: lone posts go first, then short runs between two that agree."""
    good = np.ones(len(along), bool)
    runs = _runs(along, shift, np.arange(len(along)), scatter)
    lone = [run for run in runs if np.ptp(along[run]) < AGREEMENT_M]
    if len(lone) == len(runs):
        return good
    for run in lone:
        good[run] = False
    runs = _runs(along, shift, np.flatnonzero(good), scatter)
    for before, run, after in zip(runs, runs[1:], runs[2:], strict=False):
        ends = np.array([before[-1], after[0]])
        if len(run) <= LONGEST_TYPO and len(_runs(along, shift, ends, scatter)) == 1:
            good[run] = False
    # A good post between two typos looked lone. So did one between two stretched pickets.
    kept = np.flatnonzero(good)
    for number in np.flatnonzero(~good):
        beside = kept[np.clip(np.searchsorted(kept, number) + np.array([-1, 0]), 0, len(kept) - 1)]
        tolerance = _tolerance(along[beside] - along[number], scatter)
        good[number] = np.any(np.abs(shift[beside] - shift[number]) <= tolerance)
    return good


def _runs(along: Floats, shift: Floats, numbers: Ints, scatter: float) -> list[Ints]:
    breaks = np.abs(np.diff(shift[numbers])) > _tolerance(np.diff(along[numbers]), scatter)
    return np.split(numbers, np.flatnonzero(breaks) + 1)


def _without_undeclared_jumps(
    posts: list[Post], along: Floats, shift: Floats, scatter: float, findings: Findings
) -> tuple[Floats, list[tuple[float, float, float, float]]]:
    """Each guessed jump is the gap that it lies in, and the coordinates before and after it."""
    guessed, steps = [], np.zeros(len(shift))
    for earlier, later in pairwise(_runs(along, shift, np.arange(len(along)), scatter)):
        one, other = posts[earlier[-1]], posts[later[0]]
        start, end = along[earlier[-1]], along[later[0]]
        step, expected = shift[later[0]] - shift[earlier[-1]], other.coordinate_m - one.coordinate_m
        cause = (
            f"post {metres(other.coordinate_m)} lies {end - start:.0f} m after "
            f"post {metres(one.coordinate_m)}, and the posts beyond agree with it"
        )
        if abs(step) <= min(STRETCH_M, STRETCH_SHARE * expected):
            findings.note(other.where, cause, "It is kept as a stretched picket")
            continue
        half = (end - start) / 2
        guessed.append((start, end, one.coordinate_m + half, one.coordinate_m + half + step))
        steps[later[0]] = step
        findings.note(
            other.where,
            cause,
            f"A jump of {step:+.0f} m is put halfway between them. "
            "If there is one, declare it in a table of before_m,after_m",
        )
    return shift - np.cumsum(steps), guessed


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
