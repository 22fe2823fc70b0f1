"""One step of the whole bank: predict, branch, measure."""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import kernel, subkernel
from onboard.positioning import bank, modes, motion, noise, predict, signals
from onboard.positioning import state as s
from onboard.positioning.aiding import accelerometer, gyro, radar, wheel
from onboard.positioning.kalman import assign, sigma
from onboard.positioning.protection import bound_held_slip
from onboard.positioning.state import BANK, Filters, Shared

# Below the first load no wheel slips, and from the second on it is as likely as it gets.
SAFE_LOAD, FULL_LOAD = 0.4, 0.85
# A counter has shown that it has a sign once it has run this far each way.
SIGNED_M = 5.0
# A driver seldom moves against the reverser.
AGAINST_REVERSER_RATE = 2.0


@subkernel
def _apply_rules(f: s.Filter, shared: Shared, data: Floats, model: Floats, dt: float) -> None:
    """The motion rules, at the leader's speed and effort."""
    accel = noise.steady_accel(shared, f.mean[s.ACCEL], dt)
    shared.slope = predict.slope(f, data, 0.0)
    known, inertial = not math.isnan(shared.slope), shared.accelerometer_in_use
    shared.effort = accel + f.mean[s.GRADE_ERROR] + (shared.slope if known else 0.0)
    for rule in range(s.CREEP_STATES):
        shared.last_weights[rule] = shared.rule_weights[rule]
    shared.rule_gain, shared.aside_mps2, load = motion.apply(
        model, f.mean[s.SPEED], shared.turn, shared.effort, shared.rule_weights
    )
    shared.aside_mps2 *= math.copysign(1.0, f.mean[s.SPEED])
    # The climb may be steeper than the map says.
    hidden = (2 - known - inertial) * sigma(f, s.GRADE_ERROR)
    # An accelerometer's noise hides changes of the effort. That of wheels is mostly their pulses.
    noise_m2ps4 = shared.mean_variance if inertial else -shared.mean_variance
    shared.effort_noise = math.sqrt(max(shared.jolt**2 + noise_m2ps4, 0.0))
    shared.effort_sign = math.copysign(abs(shared.effort) > hidden, shared.effort)
    load *= abs(shared.effort) + hidden
    load *= abs(f.mean[s.SPEED]) > wheel.HALTED_MPS
    shared.load = min(max((load - SAFE_LOAD) / (FULL_LOAD - SAFE_LOAD), 0.0), 1.0)


@subkernel
def _take_wheels(filters: Filters, shared: Shared, dt: float) -> None:
    first, second = _read_axle(filters, shared, 0), _read_axle(filters, shared, 1)
    if not (first or second):
        return
    shared.heard_at[s.BY_WHEEL] = shared.time
    paired = shared.signals[1].source >= 0
    halted = (not first or wheel.is_still(shared, 0)) and (not second or wheel.is_still(shared, 1))
    # Counts that have run only one way may lack a sign. Until they have run at all, their sign
    # only says which cab is called A.
    forwards_m, backwards_m = shared.rolled_m[0], shared.rolled_m[1]
    turnable = shared.unsigned or (forwards_m < SIGNED_M) != (backwards_m < SIGNED_M)
    for i in range(shared.count):
        f = filters[i]
        cues = wheel.cues(f, shared, 0) if first else 0, wheel.cues(f, shared, 1) if second else 0
        either = (cues[0] | cues[1]) & ~modes.STILL
        either |= modes.size_cue(f, shared) | modes.unchecked_cue(f, shared)
        if f.modes[0] == f.modes[1]:
            bank.branch(filters, shared, i, 0, 1, dt, either | modes.BOTH | modes.STILL * halted)
        failed = either & modes.MISFIT
        for axle in range(2 if paired else 0):
            # Two axles in one mode part only once one of them misfits.
            if (first, second)[axle] and (f.modes[0] != f.modes[1] or failed):
                bank.branch(filters, shared, i, axle, axle, dt, cues[axle] | failed)
        if modes.GRIP in (f.modes[0], f.modes[1]):
            # Wheels that slip already say nothing against the accelerometer.
            tilted = wheel.tilt_cues(f, shared)
            bank.branch(filters, shared, i, s.CALIBRATION, s.CALIBRATION, dt, either | tilted)
        if turnable and abs(f.mean[s.SPEED]) < wheel.HALTED_MPS:
            bank.branch(filters, shared, i, s.COUNTING, s.COUNTING, dt, modes.STILL)
    for i in range(shared.count):
        f = filters[i]
        f.test_ratios[s.BY_WHEEL] = 0.0
        for axle in range(2):
            if (first, second)[axle]:
                wheel.measure(f, shared, axle, dt)
        wheel.weigh_modes(f, shared, dt, first, second)
        backwards = f.modes[s.COUNTING] == modes.BACKWARDS
        if shared.unsigned and halted and shared.reverser == (1 if backwards else -1):
            f.log_weight -= AGAINST_REVERSER_RATE * dt


@subkernel
def _read_axle(filters: Filters, shared: Shared, axle: int) -> bool:
    """Whether it has a new count that follows on its last."""
    signal = shared.signals[axle]
    if signal.time <= signal.used_at or not signals.is_live(signal, shared.time):
        return False
    signal.change, signal.used_total = signal.total - signal.used_total, signal.total
    signal.used_at, broken = signal.time, signal.broken
    for i in range(shared.count if broken else 0):
        if signal.replaced:
            assign(filters[i], s.WEAR + axle, 0.0, wheel.WEAR_SIGMA**2)
        wheel.rebase(filters[i], shared, axle)
    signal.broken = signal.replaced = False
    if signal.change:
        backwards = filters[0].modes[s.COUNTING] == modes.BACKWARDS
        signal.moved_at = shared.time
        shared.last_way = -1 if (signal.change < 0) != backwards else 1
    if axle == 0 and not broken:
        shared.rolled_m[1 if signal.change < 0 else 0] += abs(signal.change)
    return not broken


@subkernel
def _take_heading(filters: Filters, shared: Shared, data: Floats, dt: float) -> None:
    leader = filters[0]
    if not shared.gyro_in_use:
        shared.since_heading_m = 0.0
        return
    shared.heard_at[s.BY_GYRO] = shared.time
    shared.since_heading_m += abs(leader.mean[s.SPEED]) * dt
    if shared.since_heading_m < gyro.EVERY_M:
        return
    believed = modes.believes(leader) and shared.time <= shared.fresh_until
    for i in range(shared.count):
        if filters[i].track >= 0:
            gyro.measure(filters[i], shared, data, believed)
    if leader.track >= 0:
        noise.adapt_heading(leader, shared, data)
    shared.since_heading_m = 0.0


@kernel(f"void({BANK}, float64)", names=s.TYPES)
def step(filters: Filters, all_shared: Shared, data: Floats, model: Floats, t: float) -> None:
    shared = all_shared[0]
    dt = t - shared.time
    for index in range(s.FORCE, s.SIGNALS):
        signals.consume(shared.signals[index], t)
    force, yaw = shared.signals[s.FORCE], shared.signals[s.YAW]
    inertial = shared.accelerometer_in_use = not math.isnan(force.change) and force.gain != 0
    if inertial:
        shared.heard_at[s.BY_FORCE] = t
    shared.gyro_in_use = not math.isnan(yaw.change) and yaw.gain != 0
    shared.turn = yaw.gain * yaw.change / dt if shared.gyro_in_use else 0.0
    for i in range(shared.count):
        f = filters[i]
        if force.replaced:
            assign(f, s.FORCE_BIAS, 0.0, accelerometer.BIAS_SIGMA**2)
        if yaw.replaced:
            assign(f, s.GYRO_BIAS, 0.0, gyro.BIAS_SIGMA**2)
        predict.loosen(f, dt, inertial)
        if inertial:
            accelerometer.measure(f, shared, data, dt)
    _apply_rules(filters[0], shared, data, model, dt)
    predict.find_worst_survey(shared, data)
    for i in range(shared.count):
        f = filters[i]
        for axle in range(2):
            if shared.signals[axle].source >= 0:
                wheel.predict(f, shared, axle, dt)
        predict.advance(f, shared, data, dt)
        gyro.predict(f, shared, dt)
    shared.time = t
    _take_wheels(filters, shared, dt)
    _take_heading(filters, shared, data, dt)
    if radar.sees(shared, dt):
        shared.heard_at[s.BY_RADAR] = shared.aided_at = t
        for i in range(shared.count):
            radar.measure(filters[i], shared, dt)
    force.burst = yaw.burst = 0.0
    force.replaced = yaw.replaced = False
    leader = filters[bank.likeliest(filters, shared)]
    noise.adapt(leader, shared, dt)
    bound_held_slip(leader, shared, dt)
