"""Sparse least squares that give outliers little weight, and the sensors' errors as unknowns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from drivers.common.arrays import Floats
from maps.build.geometry import Ints

# A robust equation counts half at this many sigmas. The first rounds are lenient, since an outlier
# still spoils the misfit of its neighbours.
HALF_AT_SIGMAS = (30.0, 10.0, 4.0, 3.0, 3.0)
# Sigmas come from solving for this many sets of random errors, and are good to 9 %.
DRAWS = 64
# A sensor's error is an unknown at every so many readings, and linear in between.
READINGS_PER_KNOT = 5
HELD = -1  # in place of an unknown's number: it stays 0


class Term(NamedTuple):
    """For each equation, a sum of unknowns: a row of their numbers, and a row of factors."""

    numbers: Ints
    factors: Floats

    def times(self, factor: ArrayLike) -> "Term":
        return Term(self.numbers, self.factors * np.reshape(factor, (-1, 1)))

    def of(self, values: Floats) -> Floats:
        """With a column of `values` for each solution, a column for each."""
        factors = self.factors * (self.numbers != HELD)
        return np.einsum("ik,ik...->i...", factors, values[self.numbers])


def stencil(numbers: Ints, factors: ArrayLike) -> Term:
    """The same factors on each run of consecutive unknowns."""
    rows = np.arange(len(numbers) + 1 - np.shape(factors)[-1])
    runs = numbers[rows[:, None] + np.arange(np.shape(factors)[-1])]
    return Term(runs, np.broadcast_to(np.asarray(factors, float), runs.shape))


class Adjustment:
    def __init__(self) -> None:
        self._count = self._rows = 0
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._constants: list[int] = []
        self._targets: list[Floats] = []
        self._robust: list[Floats] = []

    def unknowns(self, count: int) -> Ints:
        self._count += count
        return np.arange(self._count - count, self._count)

    def add(
        self, terms: list[Term], targets: ArrayLike, sigma: ArrayLike, robust: bool = False
    ) -> None:
        """Equations that say that the terms add up to the targets."""
        count = len(terms[0].numbers)
        weight = np.broadcast_to(1 / np.asarray(sigma, float), count)
        for numbers, factors in terms:
            rows, columns = np.nonzero(numbers != HELD)
            entries = factors[rows, columns] * weight[rows]
            self._entries.append((self._rows + rows, numbers[rows, columns], entries))
        self._targets.append(weight * np.asarray(targets))
        self._robust.append(np.full(count, float(robust)))
        self._rows += count

    def constant(self, factors: Floats, sigma: float) -> Term:
        """One unknown, expected to be 0, with a factor in each equation."""
        number = self.unknowns(1)
        self._constants.append(number[0])
        self.add([stencil(number, [1])], 0, sigma)
        return Term(np.full((len(factors), 1), number), factors[:, None])

    def markov(self, t: Floats, sigma: Floats, lasts_s: float) -> Term:
        """An error at each of rising times, which is forgotten over a time."""
        numbers, kept = self.unknowns(len(t)), np.exp(-np.maximum(np.diff(t), 0.01) / lasts_s)
        self.add([stencil(numbers[:1], [1])], 0, 1)
        self.add([stencil(numbers, np.column_stack([-kept, kept**0]))], 0, np.sqrt(1 - kept**2))
        return stencil(numbers, [1]).times(sigma)

    def drift(
        self, lever: Floats, walked: Floats, bias: tuple[float, float], bias_walked: Floats
    ) -> Term:
        """The error of a sum of readings: any start, a bias times a rising `lever`, and noise.

        `bias` is the bias that is expected, and its sigma. `walked` and `bias_walked` are the
        variances that the sum and the bias have gained by each reading.
        """
        knots = np.unique(np.append(np.arange(0, len(lever), READINGS_PER_KNOT), len(lever) - 1))
        errors, biases = self.unknowns(len(knots)), self.unknowns(len(knots) - 1)
        levers = np.maximum(np.diff(lever[knots]), 1e-6)
        gained = [stencil(errors, [-1, 1]), stencil(biases, [-1]).times(levers)]
        self.add(gained, 0, np.sqrt(np.diff(walked[knots])), robust=True)
        self.add([stencil(biases, [-1, 1])], 0, np.sqrt(np.diff(bias_walked[knots]))[1:])
        self.add([stencil(biases[:1], [1])], *bias, robust=True)
        before = np.minimum(np.arange(len(lever)) // READINGS_PER_KNOT, len(biases) - 1)
        share = (lever - lever[knots[before]]) / levers[before]
        return Term(errors[before[:, None] + [0, 1]], np.column_stack([1 - share, share]))

    def solve(self) -> tuple[Floats, Floats]:
        """The unknowns, and a column of errors that they might have for each of `DRAWS`."""
        rows, columns, entries = map(np.concatenate, zip(*self._entries, strict=True))
        design = sparse.csr_array((entries, (rows, columns)), (self._rows, self._count))
        targets, robust = np.concatenate(self._targets), np.concatenate(self._robust)
        order = _narrow_order(design, self._constants)
        design, weight = design[:, order], np.ones(self._rows)
        # An unknown that nothing settles stays at 0, give or take a thousand kilometres.
        ridge = 1e-12 * sparse.eye_array(self._count)
        for half_at in (*HALF_AT_SIGMAS, None):
            weighted = sparse.diags_array(weight) @ design
            normal = (weighted.T @ weighted + ridge).tocsc()
            factor = splu(normal, "NATURAL", 0.0, options={"SymmetricMode": True})
            values = factor.solve(weighted.T @ (weight * targets))
            if half_at:
                weight = 1 / np.hypot(1, robust * (design @ values - targets) / half_at)
        random = np.random.default_rng(0)
        pulls = [weighted.T @ random.standard_normal(self._rows) for _ in range(DRAWS)]
        back = np.argsort(order)
        return values[back], factor.solve(np.column_stack(pulls))[back]


def _narrow_order(design: sparse.csr_array, constants: list[int]) -> Ints:
    """An order of unknowns that keeps the factors sparse, with the constants last.

    SuperLU would find one itself, but at each round anew, and slowly with those among them.
    """
    wide = np.isin(np.arange(design.shape[1]), constants)
    local = abs(design[:, np.flatnonzero(~wide)])
    pattern = local.T @ local + sparse.eye_array(local.shape[1]) * (1 + local.max() ** 2)
    order = np.argsort(spilu(pattern.tocsc(), 1e30, 1, permc_spec="MMD_AT_PLUS_A").perm_c)
    return np.append(np.flatnonzero(~wide)[order], np.flatnonzero(wide))


def spread(errors: Floats) -> Floats:
    """The sigma of each row of drawn errors."""
    return np.sqrt(np.mean(errors**2, axis=1))
