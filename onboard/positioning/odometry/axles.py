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
SPREAD_GATE = 4.0


@subkernel
def forget_spread(unit: Floats) -> None:
    unit[u.SPREAD] = unit[u.SPREAD_PER_EFFORT] = unit[u.SPREAD_COVARIANCE] = 0.0
    unit[u.SPREAD_VARIANCE] = SPREAD_SIGMA**2
    unit[u.SPREAD_PER_EFFORT_VARIANCE] = SPREAD_PER_EFFORT_SIGMA**2
    unit[u.SPREAD_DOUBT] = SPREAD_SIGMA


@subkernel
def even_out(unit: Floats, effort: float) -> None:
    """Turn both axles' steps into those of one mean wheel. `effort` is in the way of travel."""
    a, b = unit[u.AXLE_A + u.STEP_M], unit[u.AXLE_B + u.STEP_M]
    unit[u.OPEN_SPAN + u.SPAN_MEAN_M] += (a + b) / 2
    unit[u.OPEN_SPAN + u.SPAN_HALF_DIFFERENCE_M] += (a - b) / 2
    unit[u.OPEN_SPAN + u.SPAN_EFFORT_M] += (a + b) / 2 * effort
    spread = unit[u.SPREAD] + unit[u.SPREAD_PER_EFFORT] * effort
    unit[u.AXLE_A + u.STEP_M], unit[u.AXLE_B + u.STEP_M] = a / (1 + spread), b / (1 - spread)
    variance = (
        unit[u.SPREAD_VARIANCE]
        + 2 * effort * unit[u.SPREAD_COVARIANCE]
        + effort * effort * unit[u.SPREAD_PER_EFFORT_VARIANCE]
    )
    # The axles' speeds lag behind what is learned, so the doubt fades no faster than they follow.
    faded = unit[u.SPREAD_DOUBT] * (1 - unit[u.STEP_S])
    unit[u.SPREAD_DOUBT] = max(math.sqrt(max(variance, 0.0)), faded)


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
