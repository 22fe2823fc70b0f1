"""The small Kalman filter that gives a unit's speed from its wheels and its accelerometer.

Without an accelerometer the force is zero, and the "bias" is the acceleration itself, negated.
"""

from maps.jit import subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.odometry import slots as u


@subkernel
def predict(
    unit: Floats, at: int, dt: float, force: float, speed_noise: float, bias_noise: float
) -> None:
    """gap += v·dt + ½a·dt² and v += a·dt, where a = force − bias. Noises are variances."""
    accel, half = force - unit[at + u.BIAS], dt * dt / 2
    unit[at + u.GAP_M] += unit[at + u.SPEED] * dt + accel * half
    unit[at + u.SPEED] += accel * dt
    gg, gs, gb = unit[at + u.P_GG], unit[at + u.P_GS], unit[at + u.P_GB]
    ss, sb, bb = unit[at + u.P_SS], unit[at + u.P_SB], unit[at + u.P_BB] + bias_noise
    new_gg, new_gs, new_gb = gg + dt * gs - half * gb, gs + dt * ss - half * sb, gb + dt * sb
    new_gb -= half * bb
    unit[at + u.P_GG] = new_gg + dt * new_gs - half * new_gb
    unit[at + u.P_GS] = new_gs - dt * new_gb
    unit[at + u.P_GB] = new_gb
    unit[at + u.P_SS] = ss - 2 * dt * sb + dt * dt * bb + speed_noise
    unit[at + u.P_SB] = sb - dt * bb
    unit[at + u.P_BB] = bb


@subkernel
def correct(unit: Floats, at: int, row: int, miss: float, noise: float) -> None:
    """Take in a measurement of the gap (`row` is GAP_M) or of the speed, which missed by `miss`."""
    if row == u.GAP_M:
        g, s, b = unit[at + u.P_GG], unit[at + u.P_GS], unit[at + u.P_GB]
        total = g + noise
    else:
        g, s, b = unit[at + u.P_GS], unit[at + u.P_SS], unit[at + u.P_SB]
        total = s + noise
    unit[at + u.GAP_M] += g * miss / total
    unit[at + u.SPEED] += s * miss / total
    unit[at + u.BIAS] += b * miss / total
    unit[at + u.P_GG] -= g * g / total
    unit[at + u.P_GS] -= g * s / total
    unit[at + u.P_GB] -= g * b / total
    unit[at + u.P_SS] -= s * s / total
    unit[at + u.P_SB] -= s * b / total
    unit[at + u.P_BB] -= b * b / total


@subkernel
def close_gap(unit: Floats, at: int, variance: float) -> None:
    """Count distance afresh from the wheels' present place."""
    unit[at + u.GAP_M] = unit[at + u.P_GS] = unit[at + u.P_GB] = 0.0
    unit[at + u.P_GG] = variance


@subkernel
def copy(unit: Floats, source: int, target: int) -> None:
    for slot in range(u.FILTER_SIZE):
        unit[target + slot] = unit[source + slot]


@subkernel
def fork(unit: Floats, target: int) -> None:
    """Start a copy of the live filter that will run on without the wheels."""
    copy(unit, u.LIVE, target)
    unit[target + u.BORN], unit[target + u.BORN_EFFORT] = unit[u.TIME], unit[u.EFFORT]
    unit[target + u.BORN_TRACTION] = unit[u.TRACTION_WEIGHT]
    unit[target + u.BORN_BRAKING] = unit[u.BRAKING_WEIGHT]
