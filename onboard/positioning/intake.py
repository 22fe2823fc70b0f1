"""The kernels that take a sensor's sample, and say when the bank's next step is due."""

import math

import numba

from drivers.common.jit import kernel, subkernel
from onboard.positioning import counters, signals
from onboard.positioning import state as s
from onboard.positioning.counters import Unit
from onboard.positioning.state import STEP_S, Shared

_TYPES = s.TYPES | {"Unit": numba.from_dtype(counters.UNIT)[::1]}


@subkernel
def _due(shared: Shared, port: int, t: float) -> float:
    """`t` if a step is due and this port has the first live signal, or else NaN."""
    for index in range(s.SIGNALS):
        signal = shared.signals[index]
        if signals.is_live(signal, t):
            due = signal.source // 2 == port and signal.time == t and t - shared.time >= STEP_S
            return t if due else math.nan
    return math.nan


@subkernel
def _inertial(shared: Shared, port: int, t: float, force: float, yaw: float, wait_s: float) -> None:
    for index, value in ((s.FORCE, force), (s.YAW, yaw)):
        if not math.isnan(value) and signals.claim(shared, index, 2 * port, t):
            signal = shared.signals[index]
            signals.add_inertial(signal, t, value)
            signal.patience_s = max(signal.patience_s, wait_s)


@kernel(f"float64(Shared, Unit, int64, {', '.join(['float64'] * 7)})", names=_TYPES)
def take_counts(
    all_shared: Shared,
    units: Unit,
    port: int,
    arrival: float,
    seq: float,
    clock_ms: float,
    count_a: float,
    count_b: float,
    force: float,
    yaw: float,
) -> float:
    """A reading of a unit with a clock. What it lacks is NaN. Returns the time of a due step."""
    shared, unit = all_shared[0], units[0]
    follows = counters.read_counters(unit, arrival, seq, clock_ms, count_a, count_b)
    if follows == counters.REPEATED:
        return math.nan
    for axle, count in ((0, count_a), (1, count_b)):
        index = -1 if math.isnan(count) else signals.claim_axle(shared, 2 * port + axle, unit.time)
        if index < 0:
            continue
        signal, step_m = shared.signals[index], unit.step_m[axle]
        if follows == counters.BROKEN or math.isnan(step_m) or signal.time == -math.inf:
            signal.broken, signal.time, signal.value = True, unit.time, math.nan
        elif unit.time > signal.time:
            signals.add(signal, unit.time, step_m / (unit.time - signal.time), True)
        else:
            signal.total += step_m
        signal.patience_s = max(signal.patience_s, counters.patience_s(unit))
    if follows == counters.BROKEN and unit.restarted_at == arrival:
        shared.restarted_at = arrival
    _inertial(shared, port, unit.time, force, yaw, counters.patience_s(unit))
    return _due(shared, port, unit.time)


@kernel("float64(Shared, int64, int64, float64, float64)", names=_TYPES)
def take_value(all_shared: Shared, index: int, port: int, t: float, value: float) -> float:
    """A sample of one signal, or the speed of axle 0 or 1. Returns the time of a due step."""
    shared = all_shared[0]
    if index in (s.FORCE, s.YAW):
        force, yaw = (value, math.nan) if index == s.FORCE else (math.nan, value)
        _inertial(shared, port, t, force, yaw, 0.0)
        return _due(shared, port, t)
    if index == s.RADAR:
        taken = index if signals.claim(shared, index, 2 * port, t) else -1
    else:
        taken = signals.claim_axle(shared, 2 * port + index, t)
    if taken >= 0:
        signals.add(shared.signals[taken], t, value, False)
    return _due(shared, port, t)


@kernel("float64(Unit, float64, float64, float64)", names=_TYPES)
def taken_at(units: Unit, arrival: float, seq: float, clock_ms: float) -> float:
    """When a reading with no counts was taken, by its unit's clock. NaN for a repeat."""
    follows = counters.read_counters(units[0], arrival, seq, clock_ms, math.nan, math.nan)
    return math.nan if follows == counters.REPEATED else units[0].time
