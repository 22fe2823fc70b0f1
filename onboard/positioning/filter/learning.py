"""What the filter learns about the vehicle: where it starts, how it drifts, and its bounds."""

import math

from maps.jit import kernel, subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning import motion
from onboard.positioning.filter import kalman as k
from onboard.positioning.filter import state as s
from onboard.positioning.odometry import slots as u

# One sigma before anything is learned. Creep is that of a rule which fires in full.
WEAR_SIGMA, CREEP_SIGMA = 0.04, 0.03
# A wheel that runs ahead under traction lags about as much under braking.
CREEP_MIRROR = 0.85
# A coned wheel's rolling size comes and goes with its place on the rail.
WANDER_SIGMA, WANDER_LENGTH_M = 3.3e-4, 2500.0
# With no accelerometer and no gradients, the creep on a slope of 8 ‰ looks like that too.
UNKNOWN_SLOPE_SIGMA = 1.7e-3
# Variances gained in a metre: wear is slow, and creep follows the weather.
WEAR_NOISE, CREEP_NOISE = 1e-12, 1e-10
# An error in the effort looks like wear that changes sign with the direction: one sigma of the
# change, where the accelerometer's bias is known and where it is not.
REVERSAL_SIGMA, BIASED_REVERSAL_SIGMA = 3e-4, 2.5e-3
# One sigma of a cheap gyro as it is switched on, and of its place as it is configured.
GYRO_BIAS_SIGMA_RADPS, GYRO_SCALE_SIGMA, GYRO_LEAD_SIGMA_M = math.radians(0.5), 0.01, 0.6


@subkernel
def forget_wheels(lane: Floats) -> None:
    k.reset(lane, s.WEAR, 0.0, WEAR_SIGMA**2)
    k.reset(lane, s.WANDER, 0.0, WANDER_SIGMA**2)
    k.reset(lane, s.TRACTION, 0.0, CREEP_SIGMA**2)
    k.reset(lane, s.BRAKING, 0.0, CREEP_SIGMA**2 * (1 - CREEP_MIRROR**2))
    k.couple(lane, s.BRAKING, (s.TRACTION,), (-CREEP_MIRROR,))


@kernel("void(float64[::1], boolean)")
def forget(lane: Floats, gyro_too: bool) -> None:
    forget_wheels(lane)
    if gyro_too:
        k.reset(lane, s.GYRO_BIAS, 0.0, GYRO_BIAS_SIGMA_RADPS**2)
        k.reset(lane, s.GYRO_SCALE, 0.0, GYRO_SCALE_SIGMA**2)
        k.reset(lane, s.GYRO_LEAD, 0.0, GYRO_LEAD_SIGMA_M**2)


@subkernel
def gain(lane: Floats, unit: Floats) -> float:
    """Metres for each metre of wheel: the rules' Δx, with their learned parts."""
    creep = unit[u.TRACTION_WEIGHT] * lane[s.TRACTION] + unit[u.BRAKING_WEIGHT] * lane[s.BRAKING]
    return unit[u.GAIN] + lane[s.WEAR] + lane[s.WANDER] + creep


@subkernel
def couple_gain(lane: Floats, target: int, weights: tuple[float, float], factor: float) -> None:
    """The target's error gains `factor` times the error of `gain`, at these weights of creep."""
    if factor != 0.0:
        factors = factor, factor, factor * weights[0], factor * weights[1]
        k.couple(lane, target, (s.WEAR, s.WANDER, s.TRACTION, s.BRAKING), factors)


@subkernel
def senses_gain(lane: Floats, unit: Floats, factor: float) -> None:
    k.senses(lane, s.WEAR, factor)
    k.senses(lane, s.WANDER, factor)
    k.senses(lane, s.TRACTION, factor * unit[u.TRACTION_WEIGHT])
    k.senses(lane, s.BRAKING, factor * unit[u.BRAKING_WEIGHT])


@subkernel
def age_wheels(lane: Floats, distance_m: float, effort_known: bool) -> None:
    sigma = WANDER_SIGMA if effort_known else UNKNOWN_SLOPE_SIGMA
    k.decay(lane, s.WANDER, 1 / (1 + distance_m / WANDER_LENGTH_M), sigma * sigma)
    k.add_noise(lane, s.WEAR, WEAR_NOISE * distance_m)
    k.add_noise(lane, s.TRACTION, CREEP_NOISE * distance_m)
    k.add_noise(lane, s.BRAKING, CREEP_NOISE * distance_m)


@subkernel
def reverse(lane: Floats, bias_known: bool) -> None:
    k.add_noise(lane, s.WEAR, (REVERSAL_SIGMA if bias_known else BIASED_REVERSAL_SIGMA) ** 2)


@subkernel
def keep_in_bounds(lane: Floats, model: Floats) -> None:
    """Call after each correction. With learning off, the wheels stay as unknown as they began."""
    max_wear, max_creep = model[motion.MAX_WEAR], model[motion.MAX_CREEP]
    if max_wear == 0:
        forget_wheels(lane)
    for state, bound in ((s.WEAR, max_wear), (s.TRACTION, max_creep), (s.BRAKING, max_creep)):
        excess = abs(lane[state]) - bound
        if excess > 0:
            lane[state] = math.copysign(bound, lane[state])
            k.add_noise(lane, state, excess * excess)
