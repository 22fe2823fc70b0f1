"""A Doppler radar: the speed over the ground with no sign, and with a scale error of its own."""

import math

from drivers.common.jit import subkernel
from onboard.positioning import state as s
from onboard.positioning.kalman import fuse, term
from onboard.positioning.state import Filter, Shared

# The scale follows the beam's angle, and changes with the ballast by this variance a metre.
SCALE_SIGMA, SCALE_NOISE_PER_M = 0.03, 4e-9
# A radar sees nothing at a crawl, nor over snow or water, and then says about 0.
BLIND_MPS = 1.0
# No step's mean is better than this, or than a speed that is this late.
LEAST_MPS, LATE_S = 0.03, 0.1


@subkernel
def sees(shared: Shared, dt: float) -> bool:
    signal = shared.signals[s.RADAR]
    return signal.gain * signal.change > BLIND_MPS * dt


@subkernel
def measure(f: Filter, shared: Shared, dt: float) -> None:
    signal, speed = shared.signals[s.RADAR], f.mean[s.SPEED]
    f.covariance[s.RADAR_SCALE, s.RADAR_SCALE] += SCALE_NOISE_PER_M * signal.change
    sign = math.copysign(1.0, speed)
    predicted = term(f, s.SPEED, sign) + term(f, s.ACCEL, -sign * dt / 2)
    predicted += term(f, s.RADAR_SCALE, abs(speed))
    noise = signal.variance * signal.period_s / dt + LEAST_MPS**2 + (LATE_S * f.mean[s.ACCEL]) ** 2
    f.log_weight += fuse(f, s.BY_RADAR, signal.change / dt - predicted, noise)
