"""Noise that differs from one vehicle or map to the next, and is learned on the way.

Each is the variance of a Gauss–Markov state, and follows that state's mean square, as in
expectation–maximisation. Each starts high and has a floor.
"""

import math

from maps.jit import subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning import modes
from onboard.positioning import state as s
from onboard.positioning.aiding import gyro
from onboard.positioning.state import Filter, Shared

# One sigma at first and at least: of a gripping wheel's speed, and of gravity on a mapped slope.
WHEEL_MPS, LEAST_WHEEL_MPS, MOST_WHEEL_MPS = 0.05, 0.003, 0.3
LEAST_GRADE_MPS2 = 0.008
# Each is a mean over so many seconds or metres of running.
WHEEL_S, GRADE_M, HEADING_M = 4.0, 1000.0, 2000.0
# The map's error in heading, as a multiple of the variance that its survey suggests.
HEADING_MULTIPLES = (0.4, 100.0)
# A step's acceleration is at least this noisy, or the second from the wheels alone.
QUIET_MPS2, WHEELS_MPS2 = 0.015, 0.12
# A change of this many sigmas is real, in one step or in a mean over this time. A smaller one is
# followed over the third.
CHANGE_SIGMAS, MEAN_S, STEADY_S = 4.0, 0.7, 20.0


@subkernel
def _square(f: Filter, state: int) -> float:
    return f.mean[state] ** 2 + f.covariance[state, state]


@subkernel
def adapt(f: Filter, shared: Shared, dt: float, forced: bool) -> None:
    speed = abs(f.mean[s.SPEED])
    if speed < 1 or f.modes[s.AXLE_A] != modes.GRIP or shared.signals[0].used_at < shared.time - 1:
        return
    wheel = shared.wheel_noise + (_square(f, s.SLIP) - shared.wheel_noise) * dt / WHEEL_S
    shared.wheel_noise = min(max(wheel, LEAST_WHEEL_MPS**2), MOST_WHEEL_MPS**2)
    if forced and not math.isnan(shared.slope):
        share = min(speed * dt / GRADE_M, 1.0)
        grade = shared.grade_noise + (_square(f, s.GRADE_ERROR) - shared.grade_noise) * share
        shared.grade_noise = max(grade, LEAST_GRADE_MPS2**2)


@subkernel
def adapt_heading(f: Filter, shared: Shared, data: Floats) -> None:
    multiple = _square(f, s.MAP_HEADING) / gyro.map_variance(f, data)[0]
    share = min(shared.since_heading_m / HEADING_M, 1.0)
    multiple = shared.heading_noise + (multiple - shared.heading_noise) * share
    shared.heading_noise = min(max(multiple, HEADING_MULTIPLES[0]), HEADING_MULTIPLES[1])


@subkernel
def steady_accel(shared: Shared, accel: float, dt: float) -> float:
    """The acceleration, held as it was until a change is beyond its noise.

    Its noise goes with noise in the speed, and would pass for creep or for the fixes' delay.
    """
    variance, force = WHEELS_MPS2**2, shared.signals[s.FORCE]
    if shared.accelerometer_in_use:
        variance = force.variance * force.period_s / dt + force.burst / (dt * dt)
        variance = max(force.gain**2 * variance, QUIET_MPS2**2)
    share = dt / (dt + MEAN_S)
    shared.mean_accel += (accel - shared.mean_accel) * share
    shared.mean_variance += share * share * variance - share * (2 - share) * shared.mean_variance
    for value, doubt in ((shared.mean_accel, shared.mean_variance), (accel, variance)):
        change = value - shared.steady_accel
        sure = (change * change / (CHANGE_SIGMAS**2 * doubt)) ** 3
        shared.steady_accel = value - change / (1 + sure + dt / STEADY_S)
    shared.jolt = abs(shared.steady_accel - shared.mean_accel)
    return shared.steady_accel
