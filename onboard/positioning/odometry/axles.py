"""Each axle's own speed, and how the two axles' sizes differ."""

import math

from maps.jit import subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.odometry import slots as u

# An axle's speed follows its counts within half a second, and is steady to two pulses a second.
BANDWIDTH_RADPS = 4.0
# Axles of one vehicle differ by a few per cent in size, and in creep for each m/s².
SPREAD_SIGMA, SPREAD_PER_EFFORT_SIGMA = 0.02, 0.01
# Wheels are coned, so the difference changes a little all the time.
SPREAD_DRIFT_PER_M = 1e-10
# A span that misses by more sigmas counts as if it missed by this many.
SPREAD_GATE = 4.0
# No slip holds its share of the speed this well for this long. No two axles differ by more.
STEADY_SHARE, STEADY_S, MAX_SPREAD = 0.005, 10.0, 0.12


@subkernel
def forget_spread(unit: Floats) -> None:
    unit[u.SPREAD] = unit[u.SPREAD_PER_EFFORT] = unit[u.SPREAD_COVARIANCE] = 0.0
    unit[u.SPREAD_VARIANCE] = SPREAD_SIGMA**2
    unit[u.SPREAD_PER_EFFORT_VARIANCE] = SPREAD_PER_EFFORT_SIGMA**2
    unit[u.SPREAD_DOUBT], unit[u.GAUGE] = SPREAD_SIGMA, 1.0


@subkernel
def even_out(unit: Floats, effort: float) -> None:
    """Turn both axles' steps into those of one mean wheel. `effort` is in the way of travel."""
    a, b = unit[u.AXLE_A + u.STEP_M], unit[u.AXLE_B + u.STEP_M]
    unit[u.OPEN_SPAN + u.SPAN_MEAN_M] += (a + b) / 2
    unit[u.OPEN_SPAN + u.SPAN_HALF_DIFFERENCE_M] += (a - b) / 2
    unit[u.OPEN_SPAN + u.SPAN_EFFORT_M] += (a + b) / 2 * effort
    spread = unit[u.SPREAD] + unit[u.SPREAD_PER_EFFORT] * effort
    unit[u.AXLE_A + u.STEP_M], unit[u.AXLE_B + u.STEP_M] = a / (1 + spread), b / (1 - spread)
    unit[u.AXLE_A + u.STEP_M] *= unit[u.GAUGE]
    unit[u.AXLE_B + u.STEP_M] *= unit[u.GAUGE]
    variance = (
        unit[u.SPREAD_VARIANCE]
        + 2 * effort * unit[u.SPREAD_COVARIANCE]
        + effort * effort * unit[u.SPREAD_PER_EFFORT_VARIANCE]
    )
    # The axles' speeds lag behind what is learned, so the doubt fades no faster than they follow.
    faded = unit[u.SPREAD_DOUBT] * (1 - unit[u.STEP_S])
    unit[u.SPREAD_DOUBT] = max(math.sqrt(max(variance, 0.0)), faded)


@subkernel
def regauge(unit: Floats, axle: int) -> None:
    """An axle that keeps a steady share ahead of the gripping one, or behind it, does not slip.

    Their sizes were learned wrong, maybe from a slip. Mend that, and keep the gripping axle's.
    """
    other = u.AXLE_A + u.AXLE_B - axle
    if not unit[axle + u.SLIPPING] or unit[other + u.SLIPPING]:
        unit[axle + u.STEADY_SINCE] = unit[u.TIME]
        return
    share = unit[axle + u.AXLE_SPEED] / unit[other + u.AXLE_SPEED]
    swing = STEADY_SHARE + 2 * unit[u.PULSE_M] / abs(unit[other + u.AXLE_SPEED])
    if not (abs(share - unit[axle + u.STEADY_SHARE]) < swing < MAX_SPREAD > abs(share - 1)):
        unit[axle + u.STEADY_SINCE], unit[axle + u.STEADY_SHARE] = unit[u.TIME], share
    elif unit[u.TIME] - unit[axle + u.STEADY_SINCE] > STEADY_S:
        old, side = unit[u.SPREAD], 1.0 if axle == u.AXLE_A else -1.0
        ratio = (1 + old) / (1 - old) * share**side
        unit[u.SPREAD] = (ratio - 1) / (ratio + 1)
        unit[u.GAUGE] *= (1 - side * unit[u.SPREAD]) / (1 - side * old)
        unit[u.SPREAD_VARIANCE] += (swing / 2) ** 2
        unit[u.SPREAD_PER_EFFORT_VARIANCE] += (SPREAD_PER_EFFORT_SIGMA / 2) ** 2
        unit[axle + u.STEADY_SINCE] = unit[u.TIME]


@subkernel
def spoil_spans(unit: Floats) -> None:
    """Nothing is learned from a span with slip in it, or just after it."""
    unit[u.OPEN_SPAN + u.SPAN_MEAN_M] = unit[u.CLOSED_SPAN + u.SPAN_MEAN_M] = math.nan


@subkernel
def close_span(unit: Floats) -> None:
    """Learn from the span before this one, which is now known to have been clean."""
    mean_m = unit[u.CLOSED_SPAN + u.SPAN_MEAN_M]
    if abs(mean_m) > 0:
        _learn_spread(unit, mean_m, unit[u.CLOSED_SPAN + u.SPAN_EFFORT_M])
    for slot in range(u.SPAN_SIZE):
        unit[u.CLOSED_SPAN + slot], unit[u.OPEN_SPAN + slot] = unit[u.OPEN_SPAN + slot], 0.0


@subkernel
def _learn_spread(unit: Floats, mean_m: float, effort_m: float) -> None:
    """Recursive least squares on ½(a − b) = spread · mean + spread per effort · Σ effort · mean."""
    unit[u.SPREAD_VARIANCE] += SPREAD_DRIFT_PER_M * abs(mean_m)
    first = unit[u.SPREAD_VARIANCE] * mean_m + unit[u.SPREAD_COVARIANCE] * effort_m
    second = unit[u.SPREAD_COVARIANCE] * mean_m + unit[u.SPREAD_PER_EFFORT_VARIANCE] * effort_m
    total = first * mean_m + second * effort_m + unit[u.PULSE_M] ** 2 / 6 + (1e-3 * mean_m) ** 2
    miss = unit[u.CLOSED_SPAN + u.SPAN_HALF_DIFFERENCE_M]
    miss -= unit[u.SPREAD] * mean_m + unit[u.SPREAD_PER_EFFORT] * effort_m
    total = max(total, (miss / SPREAD_GATE) ** 2)
    unit[u.SPREAD] += first * miss / total
    unit[u.SPREAD_PER_EFFORT] += second * miss / total
    unit[u.SPREAD_VARIANCE] -= first * first / total
    unit[u.SPREAD_COVARIANCE] -= first * second / total
    unit[u.SPREAD_PER_EFFORT_VARIANCE] -= second * second / total


@subkernel
def follow(unit: Floats, axle: int, accel: float) -> None:
    """An α–β tracker, which starts as a straight-line fit and settles at critical damping."""
    dt, samples = unit[u.STEP_S], unit[u.SAMPLES] + 1
    pole = math.exp(-BANDWIDTH_RADPS * dt)
    alpha = max(1 - pole * pole, 2 * (2 * samples - 1) / (samples * (samples + 1)))
    beta = max((1 - pole) ** 2, 6 / (samples * (samples + 1)))
    miss_m = unit[axle + u.LAG_M] + unit[axle + u.STEP_M] * unit[u.TRUE_GAIN]
    miss_m -= (unit[axle + u.AXLE_SPEED] + accel * dt / 2) * dt
    unit[axle + u.LAG_M] = (1 - alpha) * miss_m
    unit[axle + u.AXLE_SPEED] += accel * dt + beta * miss_m / dt
