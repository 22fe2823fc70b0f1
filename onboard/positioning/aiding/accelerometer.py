"""The accelerometer: it feels the acceleration, the slope, and a little of each curve."""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import subkernel
from maps.kernels import frame_at
from onboard.positioning import state as s
from onboard.positioning.kalman import spread, term, update
from onboard.positioning.predict import slope
from onboard.positioning.state import Filter, Shared

# Before they are learned. A unit that is 5° askew feels 0.85 m/s² of gravity, and 9 % of a curve.
BIAS_SIGMA, SCALE_SIGMA, CURVE_SIGMA = 0.5, 0.02, 0.06
# The bias drifts as the unit warms: variance a second.
BIAS_NOISE = 1e-6
# Cant grows with the curvature, and is full at this radius.
FULL_CANT_M = 500.0
# No step's mean is better than this: the body pitches on its springs.
LEAST_MPS2 = 0.015


@subkernel
def measure(f: Filter, shared: Shared, data: Floats, dt: float) -> None:
    """Of the step that is about to be taken. It sets the acceleration, and weighs nothing."""
    signal, speed = shared.signals[s.FORCE], f.mean[s.SPEED]
    f.covariance[s.FORCE_BIAS, s.FORCE_BIAS] += BIAS_NOISE * dt
    force, gravity = signal.gain * signal.change / dt, slope(f, data, speed * dt / 2)
    predicted = 0.0 if math.isnan(gravity) else gravity
    for state in (s.ACCEL, s.GRADE_ERROR, s.FORCE_BIAS):
        predicted += term(f, state, 1.0)
    # By the last step's effort: the reading's own noise would pull the scale towards 0.
    predicted += term(f, s.FORCE_SCALE, shared.effort)
    curvature = shared.turn * speed / (speed * speed + 1)
    if f.track >= 0:
        curvature = f.facing * frame_at(data, f.track, f.facing * f.mean[s.ALONG])[3]
    predicted += term(f, s.FORCE_LATERAL, speed * speed * curvature)
    predicted += term(f, s.FORCE_CANT, min(max(curvature * FULL_CANT_M, -1.0), 1.0))
    noise = signal.gain**2 * (signal.variance * signal.period_s / dt + signal.burst / (dt * dt))
    update(f, force - predicted, spread(f) + noise + LEAST_MPS2**2)
