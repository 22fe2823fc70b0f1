"""How far a train runs, and how fast it gets, between the emergency command and full braking.

ETCS takes the present acceleration to last. That is too little for a train that runs over a crest
meanwhile: it passes its stop by tens of metres. So the run is also followed over the gradients.
"""

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.jit import subkernel
from onboard.braking.curves import DECELERATION, FROM, row_before

# The most that a train is taken to gain once traction is cut, until the brakes act.
COASTING_MPS2 = 0.4
# Each of the two phases is followed in this many steps, of a second or two.
STEPS = 6

# `hills` is rows of (from x, what the gradient adds to A, the integral of that up to x).
INTEGRAL = 2

Motion = tuple[float, float, float]  # speed, its under-reading, acceleration


@subkernel
def by_etcs(
    motion: Motion, target_mps: float, t_traction: float, t_berem: float
) -> tuple[float, float, float]:
    """V_bec, D_bec, and the sum of the three V_deltas. With v the speed and a the acceleration:

    V_delta0 = speed_max_mps − speed_mps     T_berem = max(0, T_be − T_traction)
    V_delta1 = max(0, a) · T_traction        u = max(v + V_delta0 + V_delta1, V_target)
    V_delta2 = clamp(a, 0, 0.4) · T_berem    V_bec = u + V_delta2
    D_bec = max(v + V_delta0 + V_delta1/2, V_target) · T_traction + (u + V_delta2/2) · T_berem

    The emergency intervention, EBI, lies D_bec before the curve is down to V_bec.
    """
    speed, delta0, accel = motion
    delta1 = max(0.0, accel) * t_traction
    delta2 = min(max(0.0, accel), COASTING_MPS2) * t_berem
    cut_off = max(speed + delta0 + delta1, target_mps)
    run_m = max(speed + delta0 + delta1 / 2, target_mps) * t_traction
    run_m += (cut_off + delta2 / 2) * t_berem
    return cut_off + delta2, run_m, delta0 + delta1 + delta2


def with_integral(slopes: Floats) -> Floats:
    parts = np.diff(slopes[:, FROM]) * slopes[:-1, DECELERATION]
    return np.column_stack((slopes, np.cumsum(np.append(0.0, parts))))


@subkernel
def _integral(hills: Floats, x: float) -> float:
    row = row_before(hills, x)
    return hills[row, INTEGRAL] + (x - hills[row, FROM]) * hills[row, DECELERATION]


@subkernel
def _gravity(hills: Floats, front_m: float, length_m: float) -> float:
    """The acceleration of a uniform train that rolls freely."""
    return (_integral(hills, front_m - length_m) - _integral(hills, front_m)) / length_m


@subkernel
def over_the_hills(
    hills: Floats,
    front_m: float,
    length_m: float,
    motion: Motion,
    t_traction: float,
    t_berem: float,
) -> tuple[float, float]:
    """Speed and distance, if the effort lasts until traction is cut, and any braking beyond."""
    length_m = max(length_m, 1.0)
    speed, run_m = motion[0] + motion[1], 0.0
    effort = motion[2] - _gravity(hills, front_m, length_m)
    for phase_s in (t_traction, t_berem):
        step_s = phase_s / STEPS
        for _ in range(STEPS):
            # The worse end of a step, so that its length errs on the safe side.
            here = _gravity(hills, front_m + run_m, length_m)
            there = _gravity(hills, front_m + run_m + speed * step_s, length_m)
            faster = max(0.0, speed + (effort + max(here, there)) * step_s)
            run_m, speed = run_m + (speed + faster) / 2 * step_s, faster
        effort = min(effort, 0.0)
    return speed, run_m
