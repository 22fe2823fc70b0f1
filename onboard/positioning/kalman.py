"""The Kalman filter's algebra, in place and for sparse rows.

A row of a Jacobian is put together with `term`. It is then used up by one of `assign`, which
predicts a state, `update`, which fuses a measurement, or `discard`.
"""

import math

from drivers.common.jit import subkernel
from onboard.positioning import state as s
from onboard.positioning.state import Filter, N

# A measurement whose normalised innovation squared (NIS) passes this is an outlier: 4.5 sigmas.
GATE = 20.0


@subkernel
def term(f: Filter, state: int, slope: float) -> float:
    """Add a state to the row. Returns its part in the prediction, if the row is linear."""
    if slope == 0:
        return 0.0
    f.form[state] += slope
    for i in range(N):
        f.gain[i] += slope * f.covariance[state, i]
    return slope * f.mean[state]


@subkernel
def spread(f: Filter) -> float:
    """The variance of the row's prediction."""
    total = 0.0
    for i in range(N):
        if f.form[i] != 0:
            total += f.form[i] * f.gain[i]
    return max(total, 0.0)


@subkernel
def discard(f: Filter) -> None:
    for i in range(N):
        f.form[i] = f.gain[i] = 0.0


@subkernel
def assign(f: Filter, state: int, value: float, noise: float) -> None:
    """Let a state become the row, plus noise. With no terms, it starts afresh."""
    variance = spread(f) + noise
    for i in range(N):
        f.covariance[state, i] = f.covariance[i, state] = f.gain[i]
    f.covariance[state, state], f.mean[state] = variance, value
    discard(f)


@subkernel
def fade(f: Filter, state: int, kept: float, noise: float) -> None:
    for i in range(N):
        f.covariance[state, i] *= kept
        f.covariance[i, state] *= kept
    f.mean[state] *= kept
    f.covariance[state, state] += noise


@subkernel
def widen(f: Filter) -> None:
    """Add one error that moves each state by its entry in `form`, as one sigma."""
    for i in range(N):
        for j in range(N):
            f.covariance[i, j] += f.form[i] * f.form[j]
    discard(f)


@subkernel
def markov(f: Filter, state: int, elapsed: float, variance: float) -> None:
    """A Gauss–Markov process with this variance, after `elapsed` of its correlation lengths."""
    kept = math.exp(-elapsed)
    fade(f, state, kept, variance * (1 - kept * kept))


@subkernel
def update(f: Filter, innovation: float, variance: float) -> None:
    """`variance` is the innovation's: the row's spread plus the measurement's noise."""
    root = 1 / math.sqrt(variance)
    for i in range(N):
        f.form[i] = f.gain[i] * root
    learns = f.learns and f.learns_delay
    for i in range(N):
        # A state that is not learned keeps its mean, and its covariance with others of its kind.
        fixed, step = not learns and _is_fixed(f, i), f.form[i]
        if fixed:
            for j in range(N):
                f.covariance[i, j] -= 0.0 if _is_fixed(f, j) else step * f.form[j]
        elif step != 0:
            f.mean[i] += step * root * innovation
            for j in range(N):
                f.covariance[i, j] -= step * f.form[j]
    discard(f)


@subkernel
def _is_fixed(f: Filter, state: int) -> bool:
    if state == s.DELAY:
        return not f.learns_delay
    return not f.learns and (state >= s.CREEP or state == s.WEAR)


@subkernel
def log_density(innovation: float, variance: float) -> float:
    return -0.5 * (innovation * innovation / variance + math.log(2 * math.pi * variance))


@subkernel
def fuse(f: Filter, source: int, innovation: float, noise: float) -> float:
    """Update, unless the measurement is an outlier. Returns its log likelihood.

    An outlier is as likely as a measurement at the gate, so that no one reading decides anything.
    """
    variance = spread(f) + noise
    ratio = f.test_ratios[source] = innovation * innovation / variance / GATE
    if ratio <= 1:
        update(f, innovation, variance)
        return log_density(innovation, variance)
    discard(f)
    return log_density(math.sqrt(GATE * variance), variance)


@subkernel
def sigma(f: Filter, state: int) -> float:
    return math.sqrt(max(f.covariance[state, state], 0.0))


@subkernel
def wrapped(angle: float) -> float:
    return (angle + math.pi) % (2 * math.pi) - math.pi
