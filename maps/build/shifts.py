"""Typos and jumps among a track's posts.

The work is done on a post's *shift*: its coordinate less its metres along. On a perfect line the
shift is constant. Survey noise scatters it, a stretched picket steps it a little, a jump steps it
a lot, and a typo throws one post far from both its neighbours.
"""

from itertools import pairwise

import numpy as np

from drivers.common.arrays import Floats, Ints
from drivers.errors import InputError
from maps.build.geometry import Flags, robust_sigma
from maps.build.survey import Findings, JumpRow, Post, metres

# Neighbours' shifts agree within this, or within so many sigmas of the line's own scatter.
AGREEMENT_M = 30.0
AGREEMENT_SIGMAS = 4.0
# Beyond a usual spacing, unseen curves may add this share to the distance between two posts.
USUAL_SPACING_M = 200.0
UNSEEN_SHARE = 0.08
WINDING_SHARE = 0.25  # on a mountain line they may add this: it is named, but is no jump
# A picket may be from half to one and a half times its length. A larger step is a jump.
STRETCH_SHARE = 0.55
STRETCH_M = 60.0
SAME_PLACE_M = 10.0
LONGEST_TYPO = 5  # posts in a row that are wrong alike, where those round them agree
SANE_RATES = (0.6, 1.5)  # of coordinate to distance, on most of a line
USUAL_RATES = (0.9, 1.1)  # with latitude and longitude swapped, a rate may be sane and no more
FEWEST_RATES = 3  # among fewer, a typo or a jump would pass for a scale
SCALE_ADVICE = "Check their unit, and that latitude and longitude are not swapped"


def wrong_scale(posts: list[Post], along: Floats) -> InputError | None:
    """What to tell the user if the posts' values are not metres along this track at all."""
    cause = _odd_scale(posts, along, *SANE_RATES)
    return InputError(f"{cause}. {SCALE_ADVICE}.", posts[along.argmin()].where) if cause else None


def note_odd_scale(posts: list[Post], along: Floats, findings: Findings) -> None:
    if cause := _odd_scale(posts, along, *USUAL_RATES):
        findings.note(posts[along.argmin()].where, cause, f"They are kept. {SCALE_ADVICE}")


def _odd_scale(posts: list[Post], along: Floats, lowest: float, highest: float) -> str | None:
    """Noise hides the scale between neighbours, and frequent jumps hide it over several posts."""
    order = np.argsort(along)
    along, values = along[order], np.array([posts[number].coordinate_m for number in order])
    near = 1 + int(2 * AGREEMENT_M * (len(along) - 1) / max(np.ptp(along), 2 * AGREEMENT_M))
    for reach in (near, max(min(len(along) // 4, 5 * near), near)):
        distance, gain = along[reach:] - along[:-reach], values[reach:] - values[:-reach]
        rates = gain[distance > AGREEMENT_M] / distance[distance > AGREEMENT_M]
        slack = 1 if len(rates) >= FEWEST_RATES else 10
        if len(rates) and lowest / slack < (rate := np.median(rates)) < highest * slack:
            return None
    if not len(rates):
        return None
    return f"from here on, coordinates gain {rate:.3g} m for each metre between the posts"


def in_order(along: Floats, shift: Floats) -> Ints:
    """By place. Where both sides of a jump have a post at it, each stays with its own side."""
    order = np.argsort(along, kind="stable")
    tied = (np.diff(along[order]) < SAME_PLACE_M) & (np.abs(np.diff(shift[order])) > AGREEMENT_M)
    for at in np.flatnonzero(tied[1:-1]) + 1:
        before, one, other, after = shift[order[at - 1 : at + 3]]
        if max(abs(other - before), abs(one - after)) < AGREEMENT_M:
            order[[at, at + 1]] = order[[at + 1, at]]
    return order


def usual_scatter(along: Floats, values: Floats) -> float:
    """The usual difference between the shifts of neighbours that are not twins."""
    changes = np.diff(values - along)[np.diff(values) != 0]
    return robust_sigma(changes) if len(changes) >= 4 else 0.0


def _tolerance(distance: Floats, scatter: float) -> Floats:
    unseen = UNSEEN_SHARE * np.maximum(np.abs(distance) - USUAL_SPACING_M, 0)
    return max(AGREEMENT_M, AGREEMENT_SIGMAS * scatter) + unseen


def without_declared_jumps(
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


def agreeing(along: Floats, shift: Floats, scatter: float) -> Flags:
    """Which posts are not typos: lone posts go first, then short runs between two that agree."""
    good = np.ones(len(along), bool)
    runs = _runs(along, shift, np.arange(len(along)), scatter)
    lone = [run for run in runs if np.ptp(along[run]) < AGREEMENT_M]
    for run in lone if len(lone) < len(runs) else ():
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


def without_undeclared_jumps(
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
        winding = 0 < step < WINDING_SHARE * (end - start - USUAL_SPACING_M)
        if winding or abs(step) <= min(STRETCH_M, STRETCH_SHARE * expected):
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
