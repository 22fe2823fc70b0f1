"""A unit's counters: wraps, repeats, restarts, and its clock put onto the ticks' clock."""

import math
from typing import Any

import numpy as np

from drivers.common.jit import subkernel
from onboard.positioning.signals import GAP_S
from onboard.positioning.state import record

REPEATED, BROKEN, CONTINUOUS = range(3)

UNIT = record(
    seq=float,
    clock_ms=float,
    pulse_m=float,
    count=(float, 2),
    step_m=(float, 2),  # of each axle since the last reading; NaN unless both had a count
    time=float,  # when the last reading was taken, on the ticks' clock
    late_since=float,
    restarted_at=float,
    clock_s=float,  # for how long the clock has been followed
    clock_from=float,
    clock_rate=float,
    batch_s=float,
)
Unit = Any

MODULUS = 2.0**32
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


def new_unit(pulse_m: float) -> np.ndarray:
    unit = np.zeros(1, UNIT)
    unit["seq"] = unit["clock_ms"] = unit["count"] = math.nan
    unit["pulse_m"], unit["restarted_at"] = pulse_m, -math.inf
    return unit


@subkernel
def read_counters(
    unit: Unit, t: float, seq: float, clock_ms: float, count_a: float, count_b: float
) -> int:
    """Set the reading's time and each axle's step, and say how it follows on the last."""
    if (seq == unit.seq or clock_ms == unit.clock_ms) and clock_ms >= unit.clock_ms:
        return REPEATED
    first = math.isnan(unit.seq)
    step_s = _wrapped(clock_ms - unit.clock_ms) / 1000
    fresh_start = clock_ms < unit.clock_ms and _just_started(unit, clock_ms, count_a)
    unit.seq, unit.clock_ms = seq, clock_ms
    furthest_m = max(_step(unit, 0, count_a), _step(unit, 1, count_b))
    impossible = step_s <= 0 or furthest_m > FASTEST_MPS * step_s + 1
    if first or fresh_start or impossible or not _follow_clock(unit, t, step_s):
        unit.time, unit.late_since, unit.clock_s = t, math.inf, 0.0
        if not first:
            unit.restarted_at = t
        return BROKEN
    return CONTINUOUS


@subkernel
def _just_started(unit: Unit, clock_ms: float, count: float) -> bool:
    """Clock and count are both near zero. A wrap of both at once is bridged as a restart too."""
    travel_m = 0.0 if math.isnan(count) else abs(_wrapped(count)) * unit.pulse_m
    return clock_ms < 1000 * BOOT_S and travel_m <= FASTEST_MPS * clock_ms / 1000 + 1


@subkernel
def _follow_clock(unit: Unit, t: float, step_s: float) -> bool:
    taken = unit.time + step_s * (1 + unit.clock_rate)
    late_s = t - taken
    if unit.late_since == math.inf and late_s > LATE_S:
        unit.batch_s += BATCH_SHARE * (min(late_s + 2 * step_s, MAX_BATCH_S) - unit.batch_s)
    unit.batch_s *= 1 - min(step_s / BATCH_TIME_S, 1.0)
    unit.late_since = min(unit.late_since, t) if late_s > LATE_S else math.inf
    pull_s = min(late_s, PULL_LIMIT_S) * min(step_s / PULL_TIME_S, 1.0) * (late_s <= LATE_S)
    settled = unit.clock_s > SETTLING_S and unit.batch_s < PULL_LIMIT_S
    unit.time = min(t, taken + pull_s)
    _learn_rate(unit, step_s, late_s)
    return late_s > -(SETTLED_EARLY_S if settled else EARLY_S) and t - unit.late_since < LATE_FOR_S


@subkernel
def _learn_rate(unit: Unit, step_s: float, late_s: float) -> None:
    """A clock that runs fast would make the wheels seem slow beside the fixes' speed."""
    unit.clock_s += step_s
    span_s = unit.clock_s - SETTLING_S
    if span_s <= 0:
        unit.clock_from = unit.time - span_s
    elif late_s < PULL_LIMIT_S and span_s > SETTLING_S:
        rate = (unit.time - unit.clock_from) / span_s - 1
        unit.clock_rate = rate if abs(rate) > CRYSTAL + ARRIVAL_SCATTER_S / span_s else 0.0


@subkernel
def patience_s(unit: Unit) -> float:
    """For how long the unit may say nothing before it counts as silent."""
    return max(GAP_S, BATCH_MARGIN * unit.batch_s)


@subkernel
def _step(unit: Unit, axle: int, count: float) -> float:
    """Note the axle's step, which is NaN unless both counts are there, and return its size."""
    step_m = _wrapped(count - unit.count[axle]) * unit.pulse_m
    unit.count[axle], unit.step_m[axle] = count, step_m
    return 0.0 if math.isnan(step_m) else abs(step_m)


@subkernel
def _wrapped(difference: float) -> float:
    if difference >= MODULUS / 2:
        return difference - MODULUS
    return difference + MODULUS if difference < -MODULUS / 2 else difference
