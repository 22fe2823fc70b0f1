"""One reading of one odometry unit: its counters, the motion rules, slip, and speed."""

import math

import numpy as np

from maps.jit import kernel, subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.motion import CRAWL_MPS, motion
from onboard.positioning.odometry import axles, counters, slip, speed
from onboard.positioning.odometry import slots as u

# What the position filter tells the units: gravity on the slope (NaN if unknown) and the variance
# that its error gains in a metre, the track's curvature, and the wheels as learned, with one sigma.
SLOPE, SLOPE_NOISE, CURVATURE, WEAR, TRACTION, BRAKING, WEAR_DOUBT, CREEP_DOUBT = range(8)
HINTS_SIZE = 8

# The axles' speeds are fitted for this long before they are used.
WARM_UP_S = 0.5
# Without an accelerometer, wheels that did the impossible rest for longer.
REST_S = 2.0
# A slip is noticed within this time, so a copy of the speed that is older is free of it.
SPAN_S = 1.0
# After this, the accelerometer has drifted too far to judge the wheels.
MAX_BRIDGE_S = 30.0
# Beyond the grip of steel on steel, even with track brakes. Variance gained a second by an
# acceleration that nothing measures.
MAX_ACCEL_MPS2 = 3.5
JERK_NOISE = 0.3
# The same while the axle keeps to the filter's speed. More would let whole pulses show as speed.
STEADY_JERK_NOISE = 0.006
# The accelerometer: bias at the start, its drift in a second, and the tilt under effort.
BIAS_SIGMA_MPS2, BIAS_NOISE, TILT_SHARE = 0.25, 2e-6, 0.02
# The noise of the inertial sensors is measured over this time, from these values on.
NOISE_TIME_S = 5.0
FORCE_SIGMA_MPS2, YAW_SIGMA_RADPS = 0.1, math.radians(0.1)
# A slope cannot change by more between two readings: the map, or the place on it, has.
SLOPE_STEP_MPS2 = 0.02
# Creep follows effort at once. Effort from the wheels alone is noisy, and needs longer.
EFFORT_TIME_S, WHEEL_EFFORT_TIME_S, ACCEL_TIME_S = 0.1, 0.2, 0.25
# The slope's error is greatest where it changes: variance a metre, for a change of 1 m/s² a metre.
RAMP_NOISE = 8.0
# The allowance for the inertial speed's drift rises when a span strays by more than this many
# sigmas, and falls when one does not. Small steps keep a slip from teaching it to ignore slips.
STRAY_SIGMAS, DOUBT_RISE, DOUBT_FALL, FIRST_DOUBT, MAX_DOUBT = 1.5, 1.25, 0.95, 2.0, 100.0
# Nor does it rise for this long after a slip.
AFTER_SLIP_S = 60.0
BIAS_TIME_S = 60.0
# The rules' shape is never right to better than this share of speed for each m/s².
CREEP_FLOOR = 0.001


def new_unit(pulse_m: float) -> Floats:
    unit = np.zeros(u.UNIT_SIZE)
    _prepare(unit, pulse_m)
    return unit


@kernel("void(float64[::1], float64)")
def _prepare(unit: Floats, pulse_m: float) -> None:
    unit[u.PULSE_M], unit[u.GAIN], unit[u.TRUE_GAIN] = pulse_m, 1.0, 1.0
    unit[u.SEQ] = unit[u.CLOCK_MS] = unit[u.FORCE] = unit[u.YAW] = math.nan
    unit[u.AXLE_A + u.COUNT] = unit[u.AXLE_B + u.COUNT] = math.nan
    unit[u.TIME] = unit[u.RESTARTED_AT] = unit[u.SLIPPED_AT] = unit[u.MOVED_AT] = -math.inf
    unit[u.FORCE_VARIANCE], unit[u.YAW_VARIANCE] = FORCE_SIGMA_MPS2**2, YAW_SIGMA_RADPS**2
    unit[u.WORKED_AT] = unit[u.LOCKED_AT] = -math.inf
    unit[u.INERTIAL_DOUBT] = FIRST_DOUBT
    axles.forget_spread(unit)


@subkernel
def read_unit(
    unit: Floats, model: Floats, hints: Floats, reading: tuple[float, ...], force: float, yaw: float
) -> int:
    """Take in `(t, seq, clock, count a, count b)` and the inertial values; absence is NaN.

    Returns how the reading follows on the last, as `counters` names it.
    """
    had_axle_b = slip.has_two_axles(unit)
    order = counters.read_counters(unit, reading[0], reading[1], reading[2], reading[3], reading[4])
    if order == counters.REPEATED:
        return order
    changed = math.isnan(force) != math.isnan(unit[u.FORCE])
    _read_inertial(unit, force, yaw)
    unit[u.REWIND_M] = unit[u.WHEEL_STEP_M] = unit[u.REVERSED] = 0.0
    if order == counters.BROKEN:
        _start_afresh(unit, WARM_UP_S)
        return order
    _apply_rules(unit, model, hints)
    slope_noise = _follow_slope(unit, hints)
    if slip.has_two_axles(unit):
        axles.even_out(unit, math.copysign(1.0, unit[u.LIVE + u.SPEED]) * unit[u.EFFORT])
        if not had_axle_b:
            unit[u.AXLE_B + u.AXLE_SPEED] = unit[u.AXLE_A + u.AXLE_SPEED]
            unit[u.AXLE_B + u.LAG_M] = 0.0
    if order == counters.AFTER_GAP or changed:
        unit[u.WHEEL_STEP_M] = slip.gripping_mean(unit, u.STEP_M)
        _start_afresh(unit, WARM_UP_S)
    elif unit[u.GRIP] == u.WARMING:
        _warm_up(unit)
    else:
        _run(unit, hints, slope_noise)
    if math.isnan(unit[u.WHEEL_STEP_M]):
        unit[u.WHEEL_STEP_M] = unit[u.LIVE + u.SPEED] * unit[u.STEP_S] / unit[u.TRUE_GAIN]
    elif unit[u.WHEEL_STEP_M] != 0:
        _note_pulse(unit)
    unit[u.TRAVEL_M] += unit[u.WHEEL_STEP_M] * unit[u.GAIN] + unit[u.REWIND_M]
    return order


@subkernel
def _note_pulse(unit: Floats) -> None:
    unit[u.MOVED_AT], unit[u.SENSE] = unit[u.TIME], math.copysign(1.0, unit[u.WHEEL_STEP_M])
    if abs(unit[u.EFFORT]) > slip.EFFORT_MPS2:
        unit[u.WORKED_AT] = unit[u.TIME]
    if abs(unit[u.LIVE + u.SPEED]) > CRAWL_MPS:
        unit[u.REVERSED] = unit[u.RUN_SENSE] == -unit[u.SENSE]
        unit[u.RUN_SENSE] = unit[u.SENSE]


@subkernel
def _read_inertial(unit: Floats, force: float, yaw: float) -> None:
    share = min(unit[u.STEP_S] / NOISE_TIME_S, 1.0)
    for slot, variance, value in ((u.FORCE, u.FORCE_VARIANCE, force), (u.YAW, u.YAW_VARIANCE, yaw)):
        noise = (value - unit[slot]) ** 2 / 2
        if not math.isnan(noise):
            # A real step in the signal counts as no more than a large noise.
            unit[variance] += share * (min(noise, 16 * unit[variance] + 1e-12) - unit[variance])
        unit[slot] = value
    if not math.isnan(force):
        unit[u.EFFORT] += (force - unit[u.FORCE_BIAS] - unit[u.EFFORT]) * _share(
            unit, EFFORT_TIME_S
        )
    elif unit[u.GRIP] == u.ROLLING:
        effort = unit[u.GRAVITY] - unit[u.LIVE + u.BIAS]
        unit[u.EFFORT] += (effort - unit[u.EFFORT]) * _share(unit, WHEEL_EFFORT_TIME_S)


@subkernel
def _share(unit: Floats, time_s: float) -> float:
    return unit[u.STEP_S] / (unit[u.STEP_S] + time_s)


@subkernel
def _apply_rules(unit: Floats, model: Floats, hints: Floats) -> None:
    pace = unit[u.LIVE + u.SPEED]
    turn = pace * hints[CURVATURE] if math.isnan(unit[u.YAW]) else unit[u.YAW]
    gain, drift_m, traction, braking = motion(model, pace / unit[u.TRUE_GAIN], turn, unit[u.EFFORT])
    was = gain + unit[u.WEAR_USED] + traction * unit[u.TRACTION_USED]
    was += braking * unit[u.BRAKING_USED]
    now = gain + hints[WEAR] + traction * hints[TRACTION] + braking * hints[BRAKING]
    if now != was:
        # What has just been learned must not look like a slip.
        for slot in (u.LIVE + u.SPEED, u.YOUNGER + u.SPEED, u.OLDER + u.SPEED):
            unit[slot] *= now / was
        unit[u.AXLE_A + u.AXLE_SPEED] *= now / was
        unit[u.AXLE_B + u.AXLE_SPEED] *= now / was
    unit[u.WEAR_USED], unit[u.TRACTION_USED] = hints[WEAR], hints[TRACTION]
    unit[u.BRAKING_USED] = hints[BRAKING]
    unit[u.GAIN], unit[u.TRUE_GAIN], unit[u.DRIFT_M] = gain, now, drift_m
    unit[u.TRACTION_WEIGHT], unit[u.BRAKING_WEIGHT] = traction, braking


@subkernel
def _follow_slope(unit: Floats, hints: Floats) -> float:
    """Returns the variance that the slope's error has gained in this step."""
    known, dt = not math.isnan(hints[SLOPE]), unit[u.STEP_S]
    gravity, step_m = hints[SLOPE] if known else 0.0, abs(unit[u.LIVE + u.SPEED]) * dt
    step, unit[u.GRAVITY] = gravity - unit[u.GRAVITY], gravity
    unit[u.EFFORT_KNOWN] = known or not math.isnan(unit[u.FORCE])
    if math.isnan(unit[u.FORCE]):
        return 0.0
    if abs(step) > SLOPE_STEP_MPS2 * max(step_m, 1.0) or not known:
        for at in (u.LIVE, u.YOUNGER, u.OLDER):
            unit[at + u.BIAS] -= step
            unit[at + u.P_BB] += step * step
        return hints[SLOPE_NOISE] * step_m
    if unit[u.GRIP] == u.ROLLING and not unit[u.TIME] - unit[u.SLIPPED_AT] < REST_S:
        # Creep follows the true effort, and a bias would look like wear that turns with the train.
        unit[u.BIAS_AGE_S] = min(unit[u.BIAS_AGE_S] + dt, BIAS_TIME_S)
        share = dt / (unit[u.BIAS_AGE_S] + SPAN_S)
        unit[u.FORCE_BIAS] += share * (unit[u.LIVE + u.BIAS] - unit[u.FORCE_BIAS])
    return hints[SLOPE_NOISE] * step_m + RAMP_NOISE * step * step / max(step_m, 1.0)


@subkernel
def _force(unit: Floats) -> float:
    return 0.0 if math.isnan(unit[u.FORCE]) else unit[u.FORCE] - unit[u.GRAVITY]


@subkernel
def _start_afresh(unit: Floats, wait_s: float) -> None:
    unit[u.GRIP], unit[u.WARM_AT], unit[u.SAMPLES] = u.WARMING, unit[u.TIME] + wait_s, 0.0
    for axle in (u.AXLE_A, u.AXLE_B):
        unit[axle + u.LAG_M] = unit[axle + u.AXLE_SPEED] = unit[axle + u.SLIPPING] = 0.0
    axles.spoil_spans(unit)


@subkernel
def _follow_axles(unit: Floats, accel: float) -> None:
    unit[u.SAMPLES] += 1
    axles.follow(unit, u.AXLE_A, accel)
    if slip.has_two_axles(unit):
        axles.follow(unit, u.AXLE_B, accel)


@subkernel
def _warm_up(unit: Floats) -> None:
    _follow_axles(unit, _force(unit))
    if slip.has_two_axles(unit):
        # A dead sensor beside a live one would halve the speed.
        a, b = abs(unit[u.AXLE_A + u.AXLE_SPEED]), abs(unit[u.AXLE_B + u.AXLE_SPEED])
        unit[u.AXLE_A + u.SLIPPING], unit[u.AXLE_B + u.SLIPPING] = 2 * a + 1 < b, 2 * b + 1 < a
    unit[u.WHEEL_STEP_M] = slip.gripping_mean(unit, u.STEP_M)
    unit[u.LIVE + u.SPEED] = slip.gripping_mean(unit, u.AXLE_SPEED)
    if unit[u.TIME] < unit[u.WARM_AT]:
        return
    bias_sigma = 1.0 if math.isnan(unit[u.FORCE]) else BIAS_SIGMA_MPS2
    unit[u.LIVE + u.BIAS] = unit[u.LIVE + u.P_SB] = 0.0
    unit[u.LIVE + u.P_BB] = bias_sigma**2
    unit[u.LIVE + u.P_SS] = unit[u.PULSE_M] ** 2 + (bias_sigma * WARM_UP_S) ** 2
    unit[u.ACCEL] = unit[u.RAW_ACCEL] = _force(unit)
    _take_hold(unit)


@subkernel
def _take_hold(unit: Floats) -> None:
    speed.close_gap(unit, u.LIVE, unit[u.PULSE_M] ** 2 / 6)
    speed.fork(unit, u.YOUNGER)
    speed.fork(unit, u.OLDER)
    unit[u.GRIP] = u.ROLLING


@subkernel
def _run(unit: Floats, hints: Floats, slope_noise: float) -> None:
    inertial = not math.isnan(unit[u.FORCE])
    doubt_mps = _predict(unit, hints, slope_noise)
    _follow_axles(unit, _force(unit) - unit[(u.OLDER if inertial else u.LIVE) + u.BIAS])
    began = slip.judge_axles(unit, doubt_mps)
    if slip.has_two_axles(unit):
        axles.regauge(unit, u.AXLE_A)
        axles.regauge(unit, u.AXLE_B)
    step_m = slip.gripping_mean(unit, u.STEP_M)
    if unit[u.AXLE_A + u.SLIPPING] or unit[u.AXLE_B + u.SLIPPING]:
        unit[u.SLIPPED_AT] = unit[u.TIME]
        axles.spoil_spans(unit)
    if unit[u.GRIP] == u.BRIDGING:
        _bridge(unit, not math.isnan(step_m))
    elif began and inertial:
        _rewind(unit, not math.isnan(step_m))
    elif math.isnan(step_m) or not _roll(unit, step_m, doubt_mps):
        unit[u.SLIPPED_AT], unit[u.WHEEL_STEP_M] = unit[u.TIME], math.nan
        _start_afresh(unit, REST_S)
    unit[u.RAW_ACCEL] = _force(unit) - unit[u.LIVE + u.BIAS]
    unit[u.ACCEL] += (unit[u.RAW_ACCEL] - unit[u.ACCEL]) * _share(unit, ACCEL_TIME_S)


@subkernel
def _predict(unit: Floats, hints: Floats, slope_noise: float) -> float:
    """Move the three filters on. Returns one sigma of the wheels' doubt since the older began."""
    dt, pace = unit[u.STEP_S], abs(unit[u.LIVE + u.SPEED])
    effort_change = abs(unit[u.EFFORT] - unit[u.OLDER + u.BORN_EFFORT])
    doubt_mps = pace * effort_change * (hints[CREEP_DOUBT] + CREEP_FLOOR)
    doubt_mps += hints[WEAR_DOUBT] * abs(unit[u.ACCEL]) * 2 * SPAN_S
    speed_noise, bias_noise = 0.0, JERK_NOISE * dt
    if not math.isnan(unit[u.FORCE]):
        speed_noise = 2 * unit[u.FORCE_VARIANCE] * dt * dt
        bias_noise = unit[u.DRIFT_NOISE] = (BIAS_NOISE * dt + slope_noise) * unit[u.INERTIAL_DOUBT]
        if unit[u.GRIP] == u.ROLLING:
            bias_noise += (TILT_SHARE * effort_change) ** 2 * dt
    for at in (u.YOUNGER, u.OLDER):
        speed.predict(unit, at, dt, _force(unit), speed_noise, bias_noise)
    lead = slip.gripping_mean(unit, u.AXLE_SPEED) - unit[u.LIVE + u.SPEED]
    if math.isnan(unit[u.FORCE]) and abs(lead) < slip.swing_mps(unit):
        bias_noise = STEADY_JERK_NOISE * dt
    speed.predict(unit, u.LIVE, dt, _force(unit), speed_noise, bias_noise)
    if unit[u.GRIP] == u.ROLLING:
        unit[u.LIVE + u.P_SS] += doubt_mps**2 * dt
    return doubt_mps


@subkernel
def _roll(unit: Floats, step_m: float, doubt_mps: float) -> bool:
    """Correct the speed by the wheels. False if nothing checks them and they do the impossible."""
    inertial = not math.isnan(unit[u.FORCE])
    for at in (u.LIVE, u.YOUNGER, u.OLDER):
        unit[at + u.GAP_M] -= step_m * unit[u.TRUE_GAIN]
    # Whole pulses, and the millisecond to which the unit rounds its clock.
    noise = unit[u.PULSE_M] ** 2 / 8 + (5e-4 * unit[u.LIVE + u.SPEED]) ** 2 + 1e-4
    miss_m = -unit[u.LIVE + u.GAP_M]
    if not inertial and miss_m**2 > (2 * slip.SIGMAS) ** 2 * (unit[u.LIVE + u.P_GG] + noise):
        return False
    speed.correct(unit, u.LIVE, u.GAP_M, miss_m, noise)
    unit[u.WHEEL_STEP_M] = step_m
    if unit[u.TIME] - unit[u.YOUNGER + u.BORN] >= SPAN_S:
        if inertial:
            _learn_drift(unit, doubt_mps)
        speed.copy(unit, u.YOUNGER, u.OLDER)
        speed.fork(unit, u.YOUNGER)
        axles.close_span(unit)
    return inertial or abs(unit[u.LIVE + u.BIAS]) < MAX_ACCEL_MPS2


@subkernel
def _learn_drift(unit: Floats, doubt_mps: float) -> None:
    """On rough track, or with poor gradients, the older copy strays further than it should."""
    allowed = unit[u.OLDER + u.P_SS] + doubt_mps**2 + (unit[u.PULSE_M] / 3) ** 2
    doubt = unit[u.INERTIAL_DOUBT]
    if (unit[u.LIVE + u.SPEED] - unit[u.OLDER + u.SPEED]) ** 2 < STRAY_SIGMAS**2 * allowed:
        doubt *= DOUBT_FALL
    elif unit[u.TIME] - unit[u.SLIPPED_AT] > AFTER_SLIP_S:
        doubt *= DOUBT_RISE
    unit[u.INERTIAL_DOUBT] = min(max(doubt, 1.0), MAX_DOUBT)


@subkernel
def _rewind(unit: Floats, still_grips: bool) -> None:
    """Go back to the copy that never heard the slip, and take back the distance it had added."""
    unit[u.REWIND_M] = unit[u.OLDER + u.GAP_M]
    speed.copy(unit, u.OLDER, u.LIVE)
    _take_hold(unit)
    if not still_grips:
        unit[u.GRIP] = u.BRIDGING


@subkernel
def _bridge(unit: Floats, grips_again: bool) -> None:
    unit[u.WHEEL_STEP_M] = math.nan
    if grips_again:
        miss = slip.gripping_mean(unit, u.AXLE_SPEED) - unit[u.LIVE + u.SPEED]
        speed.correct(unit, u.LIVE, u.SPEED, miss, (unit[u.PULSE_M] / 2) ** 2 + 1e-3)
        _take_hold(unit)
    elif unit[u.TIME] - unit[u.OLDER + u.BORN] > MAX_BRIDGE_S:
        _start_afresh(unit, WARM_UP_S)
