"""A unit's speed through its three states: warming up, rolling, and bridging a slip."""

import math

from maps.jit import subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.odometry import axles, inertial, slip, speed
from onboard.positioning.odometry import slots as u

# The axles' speeds are fitted for this long before they are used.
WARM_UP_S = 0.5
# Without an accelerometer, wheels that did the impossible rest for longer.
REST_S = 2.0
# A slip is noticed within this time, so a copy of the speed that is older is free of it.
SPAN_S = 1.0
# Unless it builds up slowly. So the copy is kept for up to this long while the wheels lead it by
# this much in the way of the effort, and a sigma.
HOLD_S, SUSPECT_MPS = 7.0, 0.06
# After this, the accelerometer has drifted too far to judge the wheels.
MAX_BRIDGE_S = 60.0
# A count that leaps by this much at once is the sensor's fault, and not the rail's.
GLITCH_M = 0.6
# Beyond the grip of steel on steel, even with track brakes.
MAX_ACCEL_MPS2 = 3.5
# Variance gained in a second by an acceleration that nothing measures, and the same while the axle
# keeps to the filter's speed: more would then let whole pulses show as speed.
JERK_NOISE, STEADY_JERK_NOISE = 0.3, 0.006
# The accelerometer: bias at the start, its drift in a second, and the tilt under effort.
BIAS_SIGMA_MPS2, BIAS_NOISE, TILT_SHARE = 0.25, 2e-6, 0.02
# The acceleration that is shown is smoothed over this time.
ACCEL_TIME_S = 0.25
# What a known slope leaves in the bias. More is a slip, absorbed for about this long.
USUAL_BIAS_MPS2, ABSORBED_S = 0.03, 2.0
# The allowance for the inertial speed's drift rises when a span strays by more than this many
# sigmas, and falls when one does not. Small steps keep a slip from teaching it to ignore slips.
STRAY_SIGMAS, DOUBT_RISE, DOUBT_FALL, FIRST_DOUBT, MAX_DOUBT = 1.5, 1.25, 0.95, 2.0, 100.0
# Nor does it rise for this long after a slip.
AFTER_SLIP_S = 60.0
# The rules' shape is never right to better than this share of speed for each m/s².
CREEP_FLOOR = 0.001


@subkernel
def start_afresh(unit: Floats, wait_s: float) -> None:
    unit[u.GRIP], unit[u.WARM_AT], unit[u.SAMPLES] = u.WARMING, unit[u.TIME] + wait_s, 0.0
    for axle in (u.AXLE_A, u.AXLE_B):
        unit[axle + u.LAG_M] = unit[axle + u.AXLE_SPEED] = unit[axle + u.SLIPPING] = 0.0
    axles.spoil_spans(unit)


@subkernel
def warm_up(unit: Floats) -> None:
    force = inertial.level_force(unit)
    _follow_axles(unit, force)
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
    unit[u.ACCEL] = unit[u.RAW_ACCEL] = force
    _take_hold(unit)


@subkernel
def run(unit: Floats, wear_doubt: float, creep_doubt: float, slope_noise: float) -> None:
    """One step of a warm unit. The doubts are one sigma of what is learned of its wheels."""
    checked, force = not math.isnan(unit[u.FORCE]), inertial.level_force(unit)
    effort_change = abs(unit[u.EFFORT] - unit[u.OLDER + u.BORN_EFFORT])
    doubt_mps = abs(unit[u.LIVE + u.SPEED]) * effort_change * (creep_doubt + CREEP_FLOOR)
    doubt_mps += wear_doubt * abs(unit[u.ACCEL]) * 2 * SPAN_S
    _predict(unit, slope_noise, effort_change, doubt_mps)
    _follow_axles(unit, force - unit[(u.OLDER if checked else u.LIVE) + u.BIAS])
    began = slip.judge_axles(unit, doubt_mps)
    if slip.has_two_axles(unit):
        axles.regauge(unit, u.AXLE_A)
        axles.regauge(unit, u.AXLE_B)
    step_m = slip.gripping_mean(unit, u.STEP_M)
    if unit[u.AXLE_A + u.SLIPPING] or unit[u.AXLE_B + u.SLIPPING]:
        unit[u.SLIPPED_AT] = unit[u.TIME]
        if abs(unit[u.AXLE_A + u.LAG_M]) < GLITCH_M:
            unit[u.SLIPPERY_AT] = unit[u.TIME]
        axles.spoil_spans(unit)
    if unit[u.GRIP] == u.BRIDGING:
        _bridge(unit, not math.isnan(step_m))
    elif began and checked:
        _rewind(unit, not math.isnan(step_m), doubt_mps)
    elif math.isnan(step_m) or not _roll(unit, step_m):
        unit[u.SLIPPED_AT], unit[u.WHEEL_STEP_M] = unit[u.TIME], math.nan
        start_afresh(unit, REST_S)
    elif unit[u.TIME] - unit[u.YOUNGER + u.BORN] >= SPAN_S:
        _end_span(unit, doubt_mps)
    unit[u.RAW_ACCEL] = force - unit[u.LIVE + u.BIAS]
    unit[u.ACCEL] += (unit[u.RAW_ACCEL] - unit[u.ACCEL]) * inertial.smoothing(unit, ACCEL_TIME_S)


@subkernel
def _follow_axles(unit: Floats, accel: float) -> None:
    unit[u.SAMPLES] += 1
    axles.follow(unit, u.AXLE_A, accel)
    if slip.has_two_axles(unit):
        axles.follow(unit, u.AXLE_B, accel)


@subkernel
def _take_hold(unit: Floats) -> None:
    speed.close_gap(unit, u.LIVE, unit[u.PULSE_M] ** 2 / 6)
    speed.fork(unit, u.YOUNGER)
    speed.fork(unit, u.OLDER)
    unit[u.GRIP] = u.ROLLING


@subkernel
def _predict(unit: Floats, slope_noise: float, effort_change: float, doubt_mps: float) -> None:
    dt, force, rolls = unit[u.STEP_S], inertial.level_force(unit), unit[u.GRIP] == u.ROLLING
    speed_noise, bias_noise = 0.0, JERK_NOISE * dt
    if not math.isnan(unit[u.FORCE]):
        speed_noise = 2 * unit[u.FORCE + u.VARIANCE] * dt * dt
        unit[u.DRIFT_NOISE] = (BIAS_NOISE * dt + slope_noise) * unit[u.INERTIAL_DOUBT]
        young = unit[u.TIME] - unit[u.OLDER + u.BORN] < 2 * SPAN_S
        tilt = (rolls and young) * TILT_SHARE * effort_change
        bias_noise = unit[u.DRIFT_NOISE] + tilt * tilt * dt
    for at in (u.YOUNGER, u.OLDER):
        speed.predict(unit, at, dt, force, speed_noise, bias_noise)
    lead = slip.gripping_mean(unit, u.AXLE_SPEED) - unit[u.LIVE + u.SPEED]
    if math.isnan(unit[u.FORCE]) and abs(lead) < slip.swing_mps(unit):
        bias_noise = STEADY_JERK_NOISE * dt
    speed.predict(unit, u.LIVE, dt, force, speed_noise, bias_noise)
    unit[u.LIVE + u.P_SS] += rolls * doubt_mps**2 * dt


@subkernel
def _roll(unit: Floats, step_m: float) -> bool:
    """Correct the speed by the wheels. False if nothing checks them and they do the impossible."""
    checked = not math.isnan(unit[u.FORCE])
    for at in (u.LIVE, u.YOUNGER, u.OLDER):
        unit[at + u.GAP_M] -= step_m * unit[u.TRUE_GAIN]
    # Whole pulses, and the millisecond to which the unit rounds its clock.
    noise = unit[u.PULSE_M] ** 2 / 8 + (5e-4 * unit[u.LIVE + u.SPEED]) ** 2 + 1e-4
    miss_m = -unit[u.LIVE + u.GAP_M]
    if not checked and miss_m**2 > (2 * slip.SIGMAS) ** 2 * (unit[u.LIVE + u.P_GG] + noise):
        return False
    speed.correct(unit, u.LIVE, u.GAP_M, miss_m, noise)
    unit[u.WHEEL_STEP_M] = step_m
    return checked or abs(unit[u.LIVE + u.BIAS]) < MAX_ACCEL_MPS2


@subkernel
def _end_span(unit: Floats, doubt_mps: float) -> None:
    """The younger copy becomes the older, unless the wheels look as if they had begun to slip."""
    lead = unit[u.LIVE + u.SPEED] - unit[u.OLDER + u.SPEED]
    age_s, suspect = unit[u.TIME] - unit[u.OLDER + u.BORN], False
    if not math.isnan(unit[u.FORCE]):
        suspect = slip.with_effort(unit, lead) > SUSPECT_MPS + math.sqrt(unit[u.OLDER + u.P_SS])
        _learn_drift(
            unit, lead * lead / (unit[u.OLDER + u.P_SS] + doubt_mps**2 + SUSPECT_MPS**2 / 4)
        )
    if not (suspect and age_s < HOLD_S):
        speed.copy(unit, u.YOUNGER, u.OLDER)
    speed.fork(unit, u.YOUNGER)
    axles.close_span(unit)


@subkernel
def _learn_drift(unit: Floats, sigmas_squared: float) -> None:
    """On rough track, or with poor gradients, the older copy strays further than it should."""
    doubt = unit[u.INERTIAL_DOUBT]
    if sigmas_squared < STRAY_SIGMAS**2:
        doubt *= DOUBT_FALL
    elif unit[u.TIME] - unit[u.SLIPPED_AT] > AFTER_SLIP_S:
        doubt *= DOUBT_RISE
    unit[u.INERTIAL_DOUBT] = min(max(doubt, 1.0), MAX_DOUBT)


@subkernel
def _rewind(unit: Floats, still_grips: bool, doubt_mps: float) -> None:
    """Go back to the copy that never heard the slip, and take back the distance it had added."""
    unit[u.REWIND_M], unit[u.REWIND_NOISE] = unit[u.OLDER + u.GAP_M], unit[u.OLDER + u.P_GG]
    speed.copy(unit, u.OLDER, u.LIVE)
    if not still_grips:
        _doubt_copy(unit, doubt_mps)
    _take_hold(unit)
    unit[u.GRIP] = u.ROLLING if still_grips else u.BRIDGING


@subkernel
def _doubt_copy(unit: Floats, doubt_mps: float) -> None:
    """A slip that built up slowly is in the copy too, as a bias that the sensor never had."""
    unusual = (unit[u.LIVE + u.BIAS] - unit[u.FORCE_BIAS]) * unit[u.SLOPE_KNOWN]
    share = unusual**2 / (unusual**2 + USUAL_BIAS_MPS2**2 * unit[u.INERTIAL_DOUBT])
    unit[u.LIVE + u.BIAS] -= share * unusual
    unit[u.LIVE + u.SPEED] += share * unusual * ABSORBED_S
    unit[u.LIVE + u.P_BB] += share * USUAL_BIAS_MPS2**2 * unit[u.INERTIAL_DOUBT]
    unit[u.LIVE + u.P_SS] += (doubt_mps / 2) ** 2 + (share * unusual * ABSORBED_S) ** 2


@subkernel
def _bridge(unit: Floats, grips_again: bool) -> None:
    unit[u.WHEEL_STEP_M] = math.nan
    if grips_again:
        miss = slip.gripping_mean(unit, u.AXLE_SPEED) - unit[u.LIVE + u.SPEED]
        speed.correct(unit, u.LIVE, u.SPEED, miss, (unit[u.PULSE_M] / 2) ** 2 + 1e-3)
        _take_hold(unit)
    elif unit[u.TIME] - unit[u.OLDER + u.BORN] > MAX_BRIDGE_S:
        start_afresh(unit, WARM_UP_S)
