"""Gradients from heights, smoothed so that their noise is not read as slope.

A railway's profile is long even grades joined by short vertical curves. The heights are weighed
against the change of gradient, and their noise is the one that makes them likeliest.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from drivers.common.arrays import Floats
from maps.build.banded import Equations, Solution, differences

STEP_M = 50.0
# The variance that the gradient gains a metre: a usual line changes by 8 ‰ in a kilometre.
USUAL_WANDER = 0.008**2 / 1000
LEAST_WANDER = 0.03  # of the usual, however even the grade looks
ROUNDS = 5
# Candidates for the noise, from levelling to a coarse terrain model.
NOISES_M = np.geomspace(0.02, 20, 16)
# Fewer heights than this cannot show their noise. They are taken to be no better than the next.
FEWEST, UNKNOWN_NOISE_M = 10, 0.5
# A terrain model gives the valley under a bridge. A height this far out counts half.
STRAY_SIGMAS = 3.0
STEEPEST = 0.1  # holds a profile that has only one height


def gradients_from(
    along: Floats, heights: Floats, length_m: float
) -> tuple[Floats, Floats, Floats]:
    """Borders along a track, and the gradient between each two with its sigma."""
    spans = max(math.ceil(length_m / STEP_M), 2)
    step = length_m / spans
    borders = np.linspace(0, length_m, spans + 1)
    # Heights closer together than a step share their error, and count as one.
    group = np.unique(np.round(along / step), return_inverse=True)[1]
    along, heights = (np.bincount(group, each) / np.bincount(group) for each in (along, heights))
    first = np.clip((along / step).astype(np.intp), 0, spans - 1)
    shares = np.column_stack([first + 1 - along / step, along / step - first])
    guess = np.interp(borders, along, heights)[:, None]
    sloping = differences(
        [-1.0, 1.0], np.zeros((spans, 1)), np.full(spans, STEEPEST**2 * step * length_m)
    )

    def solved(noise: Floats, wander: Floats) -> Solution:
        even = differences([1.0, -2.0, 1.0], np.zeros((spans - 1, 1)), wander * step**3)
        return Solution(guess, Equations(first, shares, heights[:, None], noise**2), even, sloping)

    wander = usual = np.full(spans - 1, USUAL_WANDER)
    weight, noise_m = np.ones(len(along)), 0.0
    candidates = NOISES_M if len(along) >= FEWEST else NOISES_M[NOISES_M >= UNKNOWN_NOISE_M]
    for _ in range(ROUNDS):
        noise_m = min(candidates, key=lambda tried: solved(tried / weight, usual).deviance())
        profile = solved(noise_m / weight, wander).unknowns[:, 0]
        misfit = heights - np.interp(along, borders, profile)
        weight = 1 / np.hypot(1, (misfit / (STRAY_SIGMAS * noise_m)) ** 2)
        # Reweighting by the change seen makes the penalty its absolute value, which keeps grades.
        change = gaussian_filter1d(np.abs(np.diff(profile, 2)), 1) / step**1.5
        wander = np.maximum(change * math.sqrt(USUAL_WANDER), LEAST_WANDER * USUAL_WANDER)
    doubtful = solved(noise_m / weight, np.maximum(wander, usual))
    variance = doubtful.variances(np.arange(spans), np.tile([-1.0, 1.0], (spans, 1)))
    return borders, np.diff(profile) / step, np.sqrt(variance) / step
