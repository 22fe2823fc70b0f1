"""One reading of one odometry unit: its counters, the motion rules, slip, and speed."""

import math

import numpy as np

from maps.jit import kernel, subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.motion import CRAWL_MPS, motion
from onboard.positioning.odometry import axles, counters, grip, inertial, slip
from onboard.positioning.odometry import slots as u

# What the position filter tells the units: gravity on the slope (NaN if unknown) and the variance
# that its error gains in a metre, the track's curvature, and the wheels as learned, with one sigma.
SLOPE, SLOPE_NOISE, CURVATURE, WEAR, TRACTION, BRAKING, WEAR_DOUBT, CREEP_DOUBT = range(8)
HINTS_SIZE = 8


def new_unit(pulse_m: float) -> Floats:
    unit = np.zeros(u.UNIT_SIZE)
    _prepare(unit, pulse_m)
    return unit


@kernel("void(float64[::1], float64)")
def _prepare(unit: Floats, pulse_m: float) -> None:
    unit[u.PULSE_M], unit[u.GAIN], unit[u.TRUE_GAIN] = pulse_m, 1.0, 1.0
    unit[u.SEQ] = unit[u.CLOCK_MS] = math.nan
    unit[u.AXLE_A + u.COUNT] = unit[u.AXLE_B + u.COUNT] = math.nan
    unit[u.TIME] = unit[u.RESTARTED_AT] = unit[u.SLIPPED_AT] = unit[u.MOVED_AT] = -math.inf
    unit[u.WORKED_AT] = unit[u.LOCKED_AT] = unit[u.SLIPPERY_AT] = -math.inf
    unit[u.INERTIAL_DOUBT] = grip.FIRST_DOUBT
    inertial.prepare(unit)
    axles.forget_spread(unit)


@subkernel
def read_unit(
    unit: Floats, model: Floats, hints: Floats, reading: tuple[float, ...], force: float, yaw: float
) -> int:
    """Take in `(t, seq, clock, count a, count b)` and the inertial values; absence is NaN.

    Returns how the reading follows on the last, as `counters` names it.
    """
    had_axle_b, had_no_force = slip.has_two_axles(unit), math.isnan(unit[u.FORCE])
    order = counters.read_counters(unit, reading[0], reading[1], reading[2], reading[3], reading[4])
    if order == counters.REPEATED:
        return order
    inertial.read_sensors(unit, force, yaw)
    unit[u.REWIND_M] = unit[u.WHEEL_STEP_M] = unit[u.REVERSED] = 0.0
    if order == counters.BROKEN:
        grip.start_afresh(unit, grip.WARM_UP_S)
        return order
    _apply_rules(unit, model, hints)
    slope_noise = inertial.follow_slope(unit, hints[SLOPE], hints[SLOPE_NOISE])
    if slip.has_two_axles(unit):
        axles.even_out(unit, math.copysign(1.0, unit[u.LIVE + u.SPEED]) * unit[u.EFFORT])
        if not had_axle_b:
            unit[u.AXLE_B + u.AXLE_SPEED] = unit[u.AXLE_A + u.AXLE_SPEED]
            unit[u.AXLE_B + u.LAG_M] = 0.0
    if order == counters.AFTER_GAP or (had_no_force != math.isnan(unit[u.FORCE])):
        unit[u.WHEEL_STEP_M] = slip.gripping_mean(unit, u.STEP_M)
        grip.start_afresh(unit, grip.WARM_UP_S)
    elif unit[u.GRIP] == u.WARMING:
        grip.warm_up(unit)
    else:
        grip.run(unit, hints[WEAR_DOUBT], hints[CREEP_DOUBT], slope_noise)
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
