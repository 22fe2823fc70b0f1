"""One lane's step forward: by the wheels, by the accelerometer, or by nothing but inertia.

`way` is the share of a step that goes into ALONG and into ASIDE: (1, 0) on a track.
"""

import math

from maps.jit import subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.filter import kalman as k
from onboard.positioning.filter import learning
from onboard.positioning.filter import state as s
from onboard.positioning.odometry import slots as u
from onboard.positioning.odometry.slip import has_two_axles

Way = tuple[float, float]

# An acceleration that nothing measures. These make the interval grow as it would for 1.2 m/s².
ACCEL_SIGMA_MPS2, ACCEL_TIME_S = 0.5, 6.0
# The smoothed acceleration is known no better than this.
ACCEL_FLOOR_MPS2 = 0.05
# As a share of the speed, for each m/s² of effort.
USUAL_CREEP = 0.02
# By how much a speed from the wheels alone lags a change of acceleration.
WHEEL_LAG_S = 0.2


@subkernel
def roll(lane: Floats, unit: Floats, way: Way) -> float:
    """Δ = gain · wheel step, and speed = gain · wheel speed. Returns Δ."""
    wheel_m = unit[u.WHEEL_STEP_M]
    step_m = learning.gain(lane, unit) * wheel_m + unit[u.REWIND_M]
    _shift(lane, way, step_m)
    weights = unit[u.TRACTION_WEIGHT], unit[u.BRAKING_WEIGHT]
    learning.couple_gain(lane, s.ALONG, weights, wheel_m * way[0])
    learning.couple_gain(lane, s.ASIDE, weights, wheel_m * way[1])
    effort_known = unit[u.SLOPE_KNOWN] != 0 or not math.isnan(unit[u.FORCE])
    learning.age_wheels(lane, abs(wheel_m), effort_known)
    take_speed(lane, unit, u.LIVE)
    changing = (unit[u.RAW_ACCEL] - unit[u.ACCEL]) ** 2
    k.reset(lane, s.ACCEL, unit[u.ACCEL], unit[u.LIVE + u.P_BB] + changing + ACCEL_FLOOR_MPS2**2)
    return step_m


@subkernel
def take_speed(lane: Floats, unit: Floats, at: int) -> None:
    wheel_mps = unit[at + u.SPEED] / unit[u.TRUE_GAIN]
    noise, weights = unit[at + u.P_SS], (unit[u.TRACTION_WEIGHT], unit[u.BRAKING_WEIGHT])
    if math.isnan(unit[u.FORCE]):
        # Effort from the wheels shares their speed's noise, and would teach a false creep. That
        # of a second ago does not, and is as good unless the effort is changing.
        weights = unit[u.OLDER + u.BORN_TRACTION], unit[u.OLDER + u.BORN_BRAKING]
        change = unit[u.EFFORT] - unit[u.OLDER + u.BORN_EFFORT]
        noise += ((USUAL_CREEP * abs(wheel_mps) + WHEEL_LAG_S) * change) ** 2
    if unit[u.AXLE_A + u.SLIPPING] or unit[u.AXLE_B + u.SLIPPING]:
        # One axle stands in for the mean of two.
        noise += (2 * unit[u.SPREAD_DOUBT] * wheel_mps) ** 2 * has_two_axles(unit)
    k.reset(lane, s.SPEED, learning.gain(lane, unit) * wheel_mps, noise)
    learning.couple_gain(lane, s.SPEED, weights, wheel_mps)


@subkernel
def let_go(lane: Floats, unit: Floats, way: Way) -> float:
    """The wheels have begun to slip: go on from the speed that never heard it. Returns the step."""
    _shift(lane, way, unit[u.REWIND_M])
    take_speed(lane, unit, u.LIVE)
    k.reset(lane, s.ACCEL, unit[u.RAW_ACCEL], unit[u.LIVE + u.P_BB])
    return unit[u.REWIND_M]


@subkernel
def bridge(lane: Floats, unit: Floats, way: Way, accel_change: float) -> float:
    """The acceleration follows the accelerometer, and its error drifts."""
    dt = unit[u.STEP_S]
    lane[s.ACCEL] += accel_change
    k.add_noise(lane, s.ACCEL, unit[u.DRIFT_NOISE])
    k.add_noise(lane, s.SPEED, 2 * unit[u.FORCE + u.VARIANCE] * dt * dt)
    return _run_on(lane, way, dt)


@subkernel
def coast(lane: Floats, way: Way, dt: float) -> float:
    """Singer's model: the acceleration fades, and is less and less known."""
    k.decay(lane, s.ACCEL, math.exp(-dt / ACCEL_TIME_S), ACCEL_SIGMA_MPS2**2)
    before = lane[s.SPEED]
    step_m = _run_on(lane, way, dt)
    if before * lane[s.SPEED] < 0:
        # Brakes stop a train, and do not send it back.
        lane[s.SPEED] = lane[s.ACCEL] = 0.0
    return step_m


@subkernel
def _run_on(lane: Floats, way: Way, dt: float) -> float:
    step_m = (lane[s.SPEED] + lane[s.ACCEL] * dt / 2) * dt
    _shift(lane, way, step_m)
    lane[s.TRAVEL] += step_m
    for state, share in ((s.ALONG, way[0]), (s.ASIDE, way[1]), (s.TRAVEL, 1.0)):
        k.couple(lane, state, (s.SPEED, s.ACCEL), (share * dt, share * dt * dt / 2))
    lane[s.SPEED] += lane[s.ACCEL] * dt
    k.couple(lane, s.SPEED, (s.ACCEL,), (dt,))
    return step_m


@subkernel
def _shift(lane: Floats, way: Way, step_m: float) -> None:
    lane[s.ALONG] += step_m * way[0]
    lane[s.ASIDE] += step_m * way[1]
