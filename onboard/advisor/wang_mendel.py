"""Rules from samples, by the method of Wang and Mendel."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from drivers.common.arrays import Floats
from onboard.advisor.rules import Rule, Term, Terms

# Columns of a sample.
DISTANCE, MASS, TIME, SPEED, NOTCH = range(5)

POSITION_STEP_M = 200.0
# A short way between stops still gets this many terms, and a long run no more than the most.
FEWEST_POSITIONS, MOST_POSITIONS = 60, 1000

# The published terms of mass. They are scaled so that the last peak lies at the span asked for.
# The paper's example puts 80 t in the term at 0. Its table, which is taken, puts it in that at 100.
MASS_PEAKS_T = (-320, -258, -200, -150, -100, -50, 0, 50, 100, 150, 200, 250, 300)
MASS_HALF_WIDTH_T = 100
# Close together where a second, or a km/h, decides the notch.
TIME_PEAKS_S = (-150, -100, -70, -50, -36, -25, -16, -9, -4, 0, 4, 9, 16, 25, 36, 50, 70, 100, 150)
SPEED_PEAKS_KMH = (-45, -32, -22, -15, -10, -6, -3, 0, 3, 6, 10, 15, 22, 32, 45)


def position_peaks(stops_m: Sequence[float], nodes_m: Floats) -> Floats:
    """On nodes, evenly spaced. Each stop has a peak, and so has the last node before it."""
    step_m = max(POSITION_STEP_M, stops_m[-1] / MOST_POSITIONS)
    fewest = max(min(FEWEST_POSITIONS, MOST_POSITIONS // (len(stops_m) - 1)), 2)
    peaks = []
    for start_m, end_m in pairwise(stops_m):
        nodes = nodes_m[(nodes_m >= start_m) & (nodes_m < end_m)]
        count = max(round((end_m - start_m) / step_m), fewest)
        wanted = np.linspace(start_m, end_m, count + 1)
        peaks.append(nodes[np.rint(np.interp(wanted, nodes, np.arange(len(nodes)))).astype(int)])
    return np.unique(np.concatenate(peaks))


def make_terms(position_peaks_m: Floats, mass_span_t: float | None) -> Terms:
    """With no span there is one term of mass, which holds for any."""
    scale = (mass_span_t or MASS_PEAKS_T[-1]) / MASS_PEAKS_T[-1]
    masses = [
        Term(*(round(scale * (peak + side * MASS_HALF_WIDTH_T), 4) for side in (-1, 0, 1)))
        for peak in (MASS_PEAKS_T if mass_span_t else (0,))
    ]
    return Terms(
        _partition(position_peaks_m.tolist()),
        masses,
        _partition(TIME_PEAKS_S),
        _partition(SPEED_PEAKS_KMH),
    )


def _partition(peaks: Sequence[float]) -> list[Term]:
    """Each triangle reaches to its neighbours' peaks, so memberships add up to 1."""
    points = [2 * peaks[0] - peaks[1], *peaks, 2 * peaks[-1] - peaks[-2]]
    return [Term(*map(float, points[place : place + 3])) for place in range(len(peaks))]


class RuleMaker:
    """Each sample gives one rule, from the terms that it belongs to most.

    The rule's degree is the product of those memberships. Of rules with the same terms, the one
    with the highest degree stays.
    """

    def __init__(self, terms: Terms, reference_notches: np.ndarray) -> None:
        self._terms = [np.array(rows) for rows in terms.inputs()]
        self._shape, self._reference_notches = terms.shape(), reference_notches
        self._degrees = np.zeros(np.prod(self._shape))
        self._notches = np.zeros(len(self._degrees), np.int8)

    def add(self, samples: Floats) -> None:
        found = [_best_term(terms, samples[:, axis]) for axis, terms in enumerate(self._terms)]
        cells = np.ravel_multi_index([places for places, _ in found], self._shape)
        degrees = np.prod([grades for _, grades in found], axis=0)
        np.maximum.at(self._degrees, cells, degrees)
        winners = degrees == self._degrees[cells]
        self._notches[cells[winners]] = samples[winners, NOTCH]

    def rules(self) -> list[Rule]:
        cells = np.flatnonzero(self._degrees)
        places = np.unravel_index(cells, self._shape)
        changes = self._notches[cells] - self._reference_notches[places[0]]
        columns = *places, changes, self._degrees[cells].round(2)
        return [Rule(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def _best_term(terms: Floats, values: Floats) -> tuple[np.ndarray, Floats]:
    """The better of the two terms whose peaks lie on either side, and its membership.

    A value beyond the outermost peak belongs to that term fully. Its grade here falls off all the
    same, so that the rule comes from a sample near the peak, and not from the wildest.
    """
    left, peak, right = terms.T
    if len(peak) == 1:
        return np.zeros(len(values), int), np.ones(len(values))
    below = np.clip(np.searchsorted(peak, values) - 1, 0, len(peak) - 2)
    falling = (right[below] - values) / (right - peak)[below]
    rising = (values - left[below + 1]) / (peak - left)[below + 1]
    grades = np.maximum(falling, rising)
    return below + (rising > falling), np.where(grades > 1, 1 / np.maximum(grades, 1), grades)
