"""Sensors that are sampled many times in a step: their integrals, their noise, and frozen ones."""

import math

from drivers.common.jit import subkernel
from onboard.positioning import state as s
from onboard.positioning.state import Shared, Signal

# At the slowest rate, 10 Hz, this is five samples lost in a row. A slower source gets three.
GAP_S, GAP_SAMPLES, SLOWEST_S = 0.6, 3.0, 1.0
# Another source takes over from one that has been silent for this long.
TAKE_OVER_S = 5.0
# The noise is measured over this time. No sample counts for more sigmas than this.
NOISE_S, LEAP_SIGMAS = 5.0, 4.0
# A noisy signal turns about at least this often, and is frozen if it then stands for this long.
NOISY_TURNS, TURNS_SHARE, FROZEN_S = 0.35, 0.05, 0.55
# One sigma of a sample, until it is measured: m/s twice, m/s², rad/s and m/s.
FIRST_SIGMAS = (0.5, 0.5, 0.1, 0.002, 0.1)


@subkernel
def is_live(signal: Signal, t: float) -> bool:
    return t - signal.time <= signal.patience_s and not signal.absent


@subkernel
def claim(shared: Shared, index: int, source: int, t: float) -> bool:
    """Whether this source feeds the signal. It takes over one that has none, or a silent one."""
    signal = shared.signals[index]
    if signal.source != source and t - signal.time > TAKE_OVER_S:
        signal.replaced, signal.source, signal.time = signal.source >= 0, source, -math.inf
        signal.variance, signal.value = FIRST_SIGMAS[index] ** 2, math.nan
        signal.absent = index in (s.FORCE, s.YAW)
    return signal.source == source


@subkernel
def claim_axle(shared: Shared, source: int, t: float) -> int:
    """Which of the two axles a source feeds, or -1. A source is twice its port, plus its axle.

    Axles of two units fail apart more often than two of one unit, and are preferred.
    """
    first, second = shared.signals[0], shared.signals[1]
    if second.source == source:
        return 1
    if claim(shared, 0, source, t):
        return 0
    if first.source // 2 == second.source // 2 != source // 2:
        second.time = -math.inf
    return 1 if claim(shared, 1, source, t) else -1


@subkernel
def add(signal: Signal, t: float, value: float, counted: bool) -> None:
    """Take a sample. A `counted` one is the mean since the last, so no gap breaks its integral."""
    step_s, leap = t - signal.time, value - signal.value
    if step_s <= 0:
        return
    if step_s < GAP_SAMPLES * SLOWEST_S:
        signal.period_s += (min(step_s, SLOWEST_S) - signal.period_s) / 8
    follows = step_s <= signal.patience_s and not math.isnan(leap)
    if counted:
        signal.total += value * step_s
    elif follows:
        signal.total += (value - leap / 2) * step_s
    else:
        signal.broken = True
    if follows:
        usual = LEAP_SIGMAS**2 * signal.variance + 1e-12
        signal.burst += max(leap * leap / 2 - usual, 0.0) * step_s * step_s
        share = step_s / (step_s + NOISE_S)
        signal.variance += share * (min(leap * leap / 2, usual) - signal.variance)
    signal.time, signal.value = t, value
    signal.patience_s = max(GAP_S, GAP_SAMPLES * signal.period_s)


@subkernel
def add_inertial(signal: Signal, t: float, value: float) -> None:
    """A value that has never changed, such as a 0 sent for none, is absent. So is a frozen one."""
    leap = value - signal.value
    if leap != 0 and not math.isnan(leap):
        signal.turns += TURNS_SHARE * ((leap * signal.last_leap < 0) - signal.turns)
        signal.broken = signal.broken or signal.absent
        signal.last_leap, signal.moved_at, signal.absent = leap, t, False
    elif t - signal.moved_at > FROZEN_S and signal.turns > NOISY_TURNS:
        signal.absent = True
    add(signal, t, value, False)


@subkernel
def consume(signal: Signal, t: float) -> None:
    """Set the change of the integral from the last step to one at `t`."""
    total = signal.total + (0.0 if math.isnan(signal.value) else signal.value) * (t - signal.time)
    live = is_live(signal, t)
    signal.change = total - signal.used_total if live and not signal.broken else math.nan
    signal.used_total, signal.broken = total, not live
