"""Noise that differs from one vehicle or map to the next, and is learned on the way.

Each is the variance of a Gauss–Markov state, and follows that state's mean square, as in
expectation–maximisation. Each starts high and has a floor.
"""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import subkernel
from onboard.positioning import modes
from onboard.positioning import state as s
from onboard.positioning.aiding import gyro
from onboard.positioning.state import Filter, Shared

# One sigma of a gripping wheel's speed at first, at least and at most, and the least error of
# gravity on a mapped slope.
WHEEL_MPS, LEAST_WHEEL_MPS, MOST_WHEEL_MPS = 0.05, 0.003, 0.3
LEAST_GRADE_MPS2 = 0.008
# The wheels' speed is compared with the accelerometer's over windows of this length. A running
# median of their scatter moves by at least this share a window, and is this share of a sigma.
WINDOW_S, MEDIAN_STEP, MEDIAN_SIGMAS = 2.0, 0.04, 0.675
# The scatter is the wheel's own where it is this many times the variance that is expected.
BEYOND = 3.0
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
def _measure_scatter(f: Filter, shared: Shared, dt: float, usable: bool) -> None:
    """A floor for the wheels' noise, from second differences, which leave out bias and slope.

    The filters cannot learn it: they would take a coarse or mistimed speed for one slip after
    another. Only slips under full load are left out, and the rest hardly move a median.
    """
    c, wheel, force = shared.scatter, shared.signals[s.AXLE_A], shared.signals[s.FORCE]
    span_s = wheel.time - c.since
    if not usable:
        c.gaps_mps[0] = c.gaps_mps[1] = c.inertial_mps = math.nan
    else:
        gained = force.gain * force.change
        c.inertial_m += (c.inertial_mps + gained / 2) * dt
        c.inertial_mps, c.inertial_s = c.inertial_mps + gained, c.inertial_s + dt
        if c.inertial_s < WINDOW_S and not math.isnan(c.inertial_mps):
            return
        way = 1 if f.modes[s.COUNTING] == modes.FORWARDS else -1
        gap = way * (wheel.total - c.rolled_m) / max(span_s, dt) - c.inertial_m / c.inertial_s
        miss = abs(gap - 2 * c.gaps_mps[1] + c.gaps_mps[0])
        c.gaps_mps[0], c.gaps_mps[1] = c.gaps_mps[1], gap
        c.inertial_mps = 0.0 if math.isnan(c.inertial_mps) else c.inertial_mps
        if miss < 3 * MOST_WHEEL_MPS:
            c.samples += 1
            factor = 1 + max(MEDIAN_STEP, 2 / (c.samples + 4))
            c.median_mps *= factor if miss > c.median_mps else 1 / factor
            c.median_mps = max(c.median_mps, LEAST_WHEEL_MPS)
            # A third difference of counts has 20 times their variance.
            expected = 20 * shared.pulse_m**2 / 12 / WINDOW_S**2
            expected += force.gain**2 * force.variance * force.period_s * WINDOW_S
            own = (c.median_mps / MEDIAN_SIGMAS) ** 2 - BEYOND * expected
            shared.least_wheel_noise = min(max(own, LEAST_WHEEL_MPS**2), MOST_WHEEL_MPS**2)
    c.since, c.rolled_m, c.inertial_m, c.inertial_s = wheel.time, wheel.total, 0.0, 0.0


@subkernel
def adapt(f: Filter, shared: Shared, dt: float) -> None:
    speed, heard = abs(f.mean[s.SPEED]), shared.signals[s.AXLE_A].used_at > shared.time - 1
    gripping = f.modes[s.AXLE_A] == modes.GRIP
    rolling = shared.signals[s.AXLE_A].change != 0 and (gripping or shared.load < 1)
    _measure_scatter(f, shared, dt, shared.accelerometer_in_use and heard and rolling)
    shared.wheel_noise = max(shared.wheel_noise, shared.least_wheel_noise)
    if speed < 1 or not gripping or not heard:
        return
    wheel = shared.wheel_noise + (_square(f, s.SLIP) - shared.wheel_noise) * dt / WHEEL_S
    shared.wheel_noise = min(
        max(wheel, LEAST_WHEEL_MPS**2, shared.least_wheel_noise), MOST_WHEEL_MPS**2
    )
    # With nothing to check the wheels, a slip that builds up would be learned as a poor map.
    checked = shared.time <= shared.fresh_until or not shared.load
    if shared.accelerometer_in_use and checked and not math.isnan(shared.slope):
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
