"""A Kalman filter's steps on one lane, as row operations: the transition is nearly the identity."""

import math

from maps.jit import inlined, subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.filter.state import (
    COVARIANCE,
    HEAD_SIZE,
    LANE_SIZE,
    SENSITIVITY,
    SPREAD,
    N,
)

# Likelihoods have Student's heavy tails, so that one wild reading cannot end a hypothesis.
TAIL_DEGREES = 8.0


@inlined
def lane_of(row: Floats, number: int) -> Floats:
    return row[HEAD_SIZE + number * LANE_SIZE :]


@subkernel
def variance(lane: Floats, state: int) -> float:
    return lane[COVARIANCE + state * (N + 1)]


@subkernel
def add_noise(lane: Floats, state: int, noise: float) -> None:
    lane[COVARIANCE + state * (N + 1)] += noise


@subkernel
def reset(lane: Floats, state: int, mean: float, noise: float) -> None:
    """Forget a state, and start it from a value that is independent of all others."""
    for other in range(N):
        lane[COVARIANCE + state * N + other] = lane[COVARIANCE + other * N + state] = 0.0
    lane[state], lane[COVARIANCE + state * (N + 1)] = mean, noise


@subkernel
def couple(lane: Floats, target: int, sources: tuple[int, ...], factors: tuple[float, ...]) -> None:
    """P ← F·P·Fᵀ for: target's error += Σ factor × source's error. The means stay."""
    row, own = COVARIANCE + target * N, 0.0
    for place in range(len(sources)):
        factor, source = factors[place], COVARIANCE + sources[place] * N
        if factor != 0.0:
            for other in range(N):
                lane[row + other] += factor * lane[source + other]
    for place in range(len(sources)):
        own += factors[place] * lane[row + sources[place]]
    lane[row + target] += own
    for other in range(N):
        lane[COVARIANCE + other * N + target] = lane[row + other]


@subkernel
def decay(lane: Floats, state: int, kept: float, settled: float) -> None:
    """A Gauss–Markov step: x ← kept · x, with the noise that holds its variance at `settled`."""
    own = variance(lane, state)
    for other in range(N):
        lane[COVARIANCE + state * N + other] *= kept
        lane[COVARIANCE + other * N + state] = lane[COVARIANCE + state * N + other]
    lane[state] *= kept
    lane[COVARIANCE + state * (N + 1)] = own * kept * kept + settled * (1 - kept * kept)


@subkernel
def begin(lane: Floats) -> None:
    """Start to describe a measurement, with `senses`. Then call `foresee`, and maybe `correct`."""
    for state in range(N):
        lane[SENSITIVITY + state] = 0.0


@subkernel
def senses(lane: Floats, state: int, factor: float) -> None:
    lane[SENSITIVITY + state] = factor


@subkernel
def foresee(lane: Floats) -> float:
    """h·P·hᵀ: the variance of the measurement's prediction."""
    for state in range(N):
        lane[SPREAD + state] = 0.0
    for state in range(N):
        factor = lane[SENSITIVITY + state]
        if factor != 0.0:
            for other in range(N):
                lane[SPREAD + other] += factor * lane[COVARIANCE + state * N + other]
    total = 0.0
    for state in range(N):
        total += lane[SENSITIVITY + state] * lane[SPREAD + state]
    return max(total, 0.0)


@subkernel
def correct(lane: Floats, miss: float, total: float) -> None:
    """x += P·hᵀ·miss / total and P −= P·hᵀ·h·P / total, where total = h·P·hᵀ + noise."""
    root = 1 / math.sqrt(total)
    for state in range(N):
        lane[SPREAD + state] *= root
    for state in range(N):
        spread = lane[SPREAD + state]
        lane[state] += spread * miss * root
        for other in range(N):
            lane[COVARIANCE + state * N + other] -= spread * lane[SPREAD + other]


@subkernel
def spare(lane: Floats, first: int, last: int, miss: float, total: float) -> None:
    """Undo the last `correct` for these states, as Schmidt's filter does: they are only heeded."""
    for state in range(first, last + 1):
        lane[state] -= lane[SPREAD + state] * miss / math.sqrt(total)
        for other in range(first, last + 1):
            lane[COVARIANCE + state * N + other] += lane[SPREAD + state] * lane[SPREAD + other]


@subkernel
def log_likelihood(sigmas_squared: float) -> float:
    """Without the term for the variance, by which a rough map would lose to a fine one."""
    return -0.5 * (TAIL_DEGREES + 1) * math.log1p(sigmas_squared / TAIL_DEGREES)


@subkernel
def wrapped(angle: float) -> float:
    return angle - math.tau * math.floor(angle / math.tau + 0.5)
