"""A unit's counters: wraps, repeats, restarts, and its clock put onto the ticks' clock."""

import math

from maps.jit import subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.odometry import slots as u

REPEATED, BROKEN, AFTER_GAP, CONTINUOUS = range(4)

MODULUS = 2.0**32
# At the slowest rate, 10 Hz, this is five sentences lost in a row.
GAP_S = 0.6
# A reading cannot have been taken after it arrived, though the last one may have been late.
EARLY_S, SETTLED_EARLY_S = 0.5, 0.15
# A backlog has drained long before this. Readings that stay late come from a stepped clock.
LATE_S, LATE_FOR_S = 0.5, 3.0
# The earliest arrivals set the clock. It is drawn towards later ones, enough for a drift of 1 %.
PULL_LIMIT_S, PULL_TIME_S = 0.05, 5.0
# Its rate is learned once it has settled, if it is beyond a crystal's and the arrivals' scatter.
SETTLING_S, CRYSTAL, ARRIVAL_SCATTER_S = 5.0, 2e-4, 0.02
# A link that delivers in batches is waited for, once it has done so a few times.
MAX_BATCH_S, BATCH_SHARE, BATCH_TIME_S, BATCH_MARGIN = 2.0, 0.25, 60.0, 1.4
# A unit speaks within this time of starting, and no train outruns this speed.
BOOT_S = 10.0
FASTEST_MPS = 170.0


@subkernel
def read_counters(
    unit: Floats, t: float, seq: float, clock_ms: float, count_a: float, count_b: float
) -> int:
    """Set the reading's time and each axle's step, and say how it follows on the last."""
    if (seq == unit[u.SEQ] or clock_ms == unit[u.CLOCK_MS]) and clock_ms >= unit[u.CLOCK_MS]:
        return REPEATED
    first = math.isnan(unit[u.SEQ])
    step_s = _wrapped(clock_ms - unit[u.CLOCK_MS]) / 1000
    fresh_start = clock_ms < unit[u.CLOCK_MS] and _just_started(unit, clock_ms, count_a)
    unit[u.SEQ], unit[u.CLOCK_MS] = seq, clock_ms
    furthest_m = max(_step(unit, u.AXLE_A, count_a), _step(unit, u.AXLE_B, count_b))
    impossible = step_s <= 0 or furthest_m > FASTEST_MPS * step_s + 1
    if first or fresh_start or impossible or not _follow_clock(unit, t, step_s):
        unit[u.TIME], unit[u.LATE_SINCE], unit[u.STEP_S] = t, math.inf, 0.0
        unit[u.CLOCK_S] = 0.0
        if not first:
            unit[u.RESTARTED_AT] = t
        return BROKEN
    unit[u.STEP_S] = step_s * (1 + unit[u.CLOCK_RATE])
    return CONTINUOUS if step_s <= GAP_S else AFTER_GAP


@subkernel
def _just_started(unit: Floats, clock_ms: float, count: float) -> bool:
    """Clock and count are both near zero. A wrap of both at once is bridged as a restart too."""
    travel_m = abs(_wrapped(count)) * unit[u.PULSE_M]
    return clock_ms < 1000 * BOOT_S and travel_m <= FASTEST_MPS * clock_ms / 1000 + 1


@subkernel
def _follow_clock(unit: Floats, t: float, step_s: float) -> bool:
    taken = unit[u.TIME] + step_s * (1 + unit[u.CLOCK_RATE])
    late_s = t - taken
    if unit[u.LATE_SINCE] == math.inf and late_s > LATE_S:
        unit[u.BATCH_S] += BATCH_SHARE * (min(late_s + 2 * step_s, MAX_BATCH_S) - unit[u.BATCH_S])
    unit[u.BATCH_S] *= 1 - min(step_s / BATCH_TIME_S, 1.0)
    unit[u.LATE_SINCE] = min(unit[u.LATE_SINCE], t) if late_s > LATE_S else math.inf
    pull_s = min(late_s, PULL_LIMIT_S) * min(step_s / PULL_TIME_S, 1.0) * (late_s <= LATE_S)
    settled = unit[u.CLOCK_S] > SETTLING_S and unit[u.BATCH_S] < PULL_LIMIT_S
    unit[u.TIME] = min(t, taken + pull_s)
    _learn_rate(unit, step_s, late_s)
    return (
        late_s > -(SETTLED_EARLY_S if settled else EARLY_S) and t - unit[u.LATE_SINCE] < LATE_FOR_S
    )


@subkernel
def _learn_rate(unit: Floats, step_s: float, late_s: float) -> None:
    """A clock that runs fast would make the wheels seem slow beside the fixes' speed."""
    unit[u.CLOCK_S] += step_s
    span_s = unit[u.CLOCK_S] - SETTLING_S
    if span_s <= 0:
        unit[u.CLOCK_FROM] = unit[u.TIME] - span_s
    elif late_s < PULL_LIMIT_S and span_s > SETTLING_S:
        rate = (unit[u.TIME] - unit[u.CLOCK_FROM]) / span_s - 1
        unit[u.CLOCK_RATE] = rate if abs(rate) > CRYSTAL + ARRIVAL_SCATTER_S / span_s else 0.0


@subkernel
def patience_s(unit: Floats) -> float:
    """For how long the unit may say nothing before it counts as silent."""
    return max(GAP_S, BATCH_MARGIN * unit[u.BATCH_S])


@subkernel
def _step(unit: Floats, axle: int, count: float) -> float:
    """Note the axle's step, which is NaN unless both counts are there, and return its size."""
    step_m = _wrapped(count - unit[axle + u.COUNT]) * unit[u.PULSE_M]
    unit[axle + u.COUNT], unit[axle + u.STEP_M] = count, step_m
    return 0.0 if math.isnan(step_m) else abs(step_m)


@subkernel
def _wrapped(difference: float) -> float:
    if difference >= MODULUS / 2:
        return difference - MODULUS
    return difference + MODULUS if difference < -MODULUS / 2 else difference
