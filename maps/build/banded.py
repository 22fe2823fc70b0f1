"""Least squares in which each equation touches only a few neighbouring unknowns.

Time and memory are linear in the number of unknowns, so a line of any length is fitted whole.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbsv

from drivers.common.arrays import Floats, Ints
from drivers.common.jit import kernel

# Keeps a very long gap in the data solvable, by holding the unknowns there to their first guess.
RIDGE = 1e-11

_ROW, _ROWS = (f"Array(float64, {axes}, 'A', readonly=True)" for axes in (1, 2))


class Equations(NamedTuple):
    """Σₖ factors[i, k] · unknown[first[i] + k] = target[i], each with its variance."""

    first: Ints
    factors: Floats
    targets: Floats
    variances: Floats

    def values(self, unknowns: Floats) -> Floats:
        touched = unknowns[self.first[:, None] + np.arange(self.factors.shape[1])]
        return np.einsum("ik,ik...->i...", self.factors, touched)


def differences(stencil: list[float], targets: Floats, variances: Floats) -> Equations:
    """The same stencil at each place in turn."""
    count = len(targets)
    factors = np.full((count, len(stencil)), stencil)
    return Equations(np.arange(count), factors, targets, variances)


class Solution:
    """The best unknowns, with their uncertainty. Targets may have several columns."""

    def __init__(self, guess: Floats, *groups: Equations) -> None:
        count, width = len(guess), max(group.factors.shape[1] for group in groups)
        normal = np.zeros((width, count))
        normal[0] = RIDGE
        pull = np.zeros(guess.shape)
        for group in groups:
            _add_equations(*group, guess, normal, pull)
        factor, change, failed = dpbsv(normal, pull, lower=True)
        if failed or not np.isfinite(change).all():
            raise np.linalg.LinAlgError("the equations do not settle the unknowns")
        self._factor = np.ascontiguousarray(factor)
        self.unknowns: Floats = guess + change
        self._groups = groups

    def variances(self, first: Ints, factors: Floats) -> Floats:
        """The variance of each given sum of neighbouring unknowns."""
        inverse = np.zeros_like(self._factor)
        _invert_band(self._factor, inverse)
        total = np.zeros(len(first))
        for k, factor in enumerate(factors.T):
            for band, other in enumerate(factors.T[k:]):
                total += (2 if band else 1) * factor * other * inverse[band, first + k]
        return np.maximum(total, 0)

    def deviance(self) -> float:
        """Twice the negative log-likelihood of the variances, but for a constant."""
        total = 2 * np.log(self._factor[0]).sum()
        for group in self._groups:
            misfit = (group.targets - group.values(self.unknowns)).T
            total += (misfit**2 / group.variances).sum() + np.log(group.variances).sum()
        return float(total)


@kernel(f"void(intp[:], {_ROWS}, {_ROWS}, {_ROW}, {_ROWS}, float64[:, ::1], float64[:, ::1])")
def _add_equations(
    first: Ints,
    factors: Floats,
    targets: Floats,
    variances: Floats,
    guess: Floats,
    normal: Floats,
    pull: Floats,
) -> None:
    """Solving for the change from a guess keeps millimetres on a line of 10,000 km."""
    width = factors.shape[1]
    for i in range(len(first)):
        at = first[i]
        for column in range(guess.shape[1]):
            misfit = targets[i, column]
            for k in range(width):
                misfit -= factors[i, k] * guess[at + k, column]
            for k in range(width):
                pull[at + k, column] += factors[i, k] * misfit / variances[i]
        for k in range(width):
            for band in range(width - k):
                normal[band, at + k] += factors[i, k] * factors[i, k + band] / variances[i]


@kernel("void(float64[:, ::1], float64[:, ::1])")
def _invert_band(factor: Floats, inverse: Floats) -> None:
    """Takahashi's recurrence: Zᵢⱼ = δᵢⱼ / Lᵢᵢ² − Σₖ Lₖᵢ Zₖⱼ / Lᵢᵢ, for k > i within the band."""
    width, count = factor.shape
    for i in range(count - 1, -1, -1):
        reach = min(width, count - i)
        for band in range(reach - 1, -1, -1):
            total = 1 / factor[0, i] if band == 0 else 0.0
            for k in range(1, reach):
                total -= factor[k, i] * inverse[abs(k - band), i + min(k, band)]
            inverse[band, i] = total / factor[0, i]
