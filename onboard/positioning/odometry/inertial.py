"""A unit's accelerometer and gyro: their noise, their faults, and the slope's part in the force."""

import math

from maps.jit import subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.odometry import slots as u

# The noise is measured over this time, from these values on.
NOISE_TIME_S = 5.0
FORCE_SIGMA_MPS2, YAW_SIGMA_RADPS = 0.1, math.radians(0.1)
# One sample that leaps by this much beyond the noise is a shock at a joint or a coupling.
SHOCK_MPS2, SHOCK_RADPS, SHOCK_SIGMAS = 1.5, 0.05, 6.0
# A noisy signal turns about at least this often, and is frozen if it then stands for this long.
NOISY_TURNS, TURNS_SHARE, FROZEN_S = 0.35, 0.05, 0.55
# A unit may send its inertial values in only some of its sentences.
HELD_S = 0.25
# Creep follows effort at once. Effort from the wheels alone is noisy, and needs longer.
EFFORT_TIME_S, WHEEL_EFFORT_TIME_S = 0.1, 0.2
# A slope cannot change by more in a metre: the map, or the place on it, has.
SLOPE_STEP_MPS2 = 0.02
# The slope's error is greatest where it changes: variance a metre, for a change of 1 m/s² a metre.
RAMP_NOISE = 8.0
# The accelerometer's own bias is a mean over this time, which leaves out the seconds after a slip.
BIAS_TIME_S, AFTER_SLIP_S = 60.0, 2.0


@subkernel
def prepare(unit: Floats) -> None:
    for sensor, sigma in ((u.FORCE, FORCE_SIGMA_MPS2), (u.YAW, YAW_SIGMA_RADPS)):
        unit[sensor] = unit[sensor + u.SENT] = math.nan
        unit[sensor + u.VARIANCE], unit[sensor + u.ABSENT] = sigma * sigma, True


@subkernel
def read_sensors(unit: Floats, force: float, yaw: float) -> None:
    _read(unit, u.FORCE, force, SHOCK_MPS2)
    _read(unit, u.YAW, yaw, SHOCK_RADPS)
    if not math.isnan(unit[u.FORCE]):
        effort = unit[u.FORCE] - unit[u.FORCE_BIAS]
        unit[u.EFFORT] += (effort - unit[u.EFFORT]) * smoothing(unit, EFFORT_TIME_S)
    elif unit[u.GRIP] == u.ROLLING:
        effort = unit[u.GRAVITY] - unit[u.LIVE + u.BIAS]
        unit[u.EFFORT] += (effort - unit[u.EFFORT]) * smoothing(unit, WHEEL_EFFORT_TIME_S)


@subkernel
def smoothing(unit: Floats, time_s: float) -> float:
    return unit[u.STEP_S] / (unit[u.STEP_S] + time_s)


@subkernel
def _read(unit: Floats, sensor: int, value: float, shock: float) -> None:
    """A value that has never changed, such as a 0 sent for none, is absent. So is a frozen one."""
    if not math.isnan(value):
        unit[sensor + u.SENT_AT] = unit[u.TIME]
    elif unit[u.TIME] - unit[sensor + u.SENT_AT] < HELD_S:
        return
    step, unit[sensor + u.SENT] = value - unit[sensor + u.SENT], value
    if math.isnan(step):
        unit[sensor + u.ABSENT] = unit[sensor + u.ABSENT] or math.isnan(value)
    elif step != 0:
        turned = step * unit[sensor + u.LAST_STEP] < 0
        unit[sensor + u.TURNS] += TURNS_SHARE * (turned - unit[sensor + u.TURNS])
        unit[sensor + u.LAST_STEP], unit[sensor + u.CHANGED_AT] = step, unit[u.TIME]
        unit[sensor + u.ABSENT] = False
    elif unit[u.TIME] - unit[sensor + u.CHANGED_AT] > FROZEN_S:
        unit[sensor + u.ABSENT] = unit[sensor + u.ABSENT] or unit[sensor + u.TURNS] > NOISY_TURNS
    variance, change = unit[sensor + u.VARIANCE], value - unit[sensor]
    if min(abs(step), abs(change)) > shock + SHOCK_SIGMAS * math.sqrt(variance):
        if not math.isnan(change):
            return
    elif not math.isnan(change):
        # A real step in the signal counts as no more than a large noise.
        noise = min(change * change / 2, 16 * variance + 1e-12)
        unit[sensor + u.VARIANCE] += smoothing(unit, NOISE_TIME_S) * (noise - variance)
    unit[sensor] = math.nan if unit[sensor + u.ABSENT] else value


@subkernel
def follow_slope(unit: Floats, gravity: float, noise_per_m: float) -> float:
    """Note gravity on the slope, NaN if unknown. Returns the variance that its error has gained."""
    known, dt = not math.isnan(gravity), unit[u.STEP_S]
    gravity, step_m = gravity if known else 0.0, abs(unit[u.LIVE + u.SPEED]) * dt
    step, unit[u.GRAVITY] = gravity - unit[u.GRAVITY], gravity
    unit[u.SLOPE_KNOWN] = known
    if math.isnan(unit[u.FORCE]):
        return 0.0
    if abs(step) > SLOPE_STEP_MPS2 * max(step_m, 1.0) or not known:
        for at in (u.LIVE, u.YOUNGER, u.OLDER):
            unit[at + u.BIAS] -= step
            unit[at + u.P_BB] += step * step
        return noise_per_m * step_m
    if unit[u.GRIP] == u.ROLLING and unit[u.TIME] - unit[u.SLIPPED_AT] > AFTER_SLIP_S:
        # Creep follows the true effort, and a bias would look like wear that turns with the train.
        unit[u.BIAS_AGE_S] = min(unit[u.BIAS_AGE_S] + dt, BIAS_TIME_S)
        share = smoothing(unit, unit[u.BIAS_AGE_S] + 1)
        unit[u.FORCE_BIAS] += share * (unit[u.OLDER + u.BIAS] - unit[u.FORCE_BIAS])
    return noise_per_m * step_m + RAMP_NOISE * step * step / max(step_m, 1.0)


@subkernel
def level_force(unit: Floats) -> float:
    """The force less the slope's part; 0 without an accelerometer."""
    return 0.0 if math.isnan(unit[u.FORCE]) else unit[u.FORCE] - unit[u.GRAVITY]
