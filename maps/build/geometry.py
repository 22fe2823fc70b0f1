"""Geometry on arrays of Earth-centred points, a row each."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.common.arrays import Floats, Ints
from drivers.common.jit import READ_ONLY, kernel
from maps.earth import ECCENTRICITY_2, EQUATOR_RADIUS_M, cross, dot, minus, up_at

Flags = NDArray[np.bool_]

# The median of the absolute value of a normal variable, in standard deviations.
MEDIAN_SIGMAS = 0.6745
NEXT, LAST = np.array([1, 2, 0]), np.array([2, 0, 1])
POLAR_STRETCH = np.array([1, 1, 1 / (1 - ECCENTRICITY_2)])


def cartesian_points(lat: ArrayLike, lon: ArrayLike) -> Floats:
    phi, lam = np.radians(lat), np.radians(lon)
    radius = EQUATOR_RADIUS_M / np.sqrt(1 - ECCENTRICITY_2 * np.sin(phi) ** 2)
    ring = radius * np.cos(phi)
    return np.column_stack(
        [ring * np.cos(lam), ring * np.sin(lam), radius * (1 - ECCENTRICITY_2) * np.sin(phi)]
    )


def onto_surface(points: Floats) -> Floats:
    """Move each point vertically onto the ellipsoid, from up to a few hundred metres off."""
    height = np.sqrt(dots(points, points * POLAR_STRETCH)) - EQUATOR_RADIUS_M
    return points - height[:, None] * ups(points)


def dots(a: Floats, b: Floats) -> Floats:
    return np.vecdot(a, b)


def norms(a: Floats) -> Floats:
    return np.sqrt(np.vecdot(a, a))


def units(a: Floats) -> Floats:
    return a / np.maximum(norms(a), 1e-12)[..., None]


def ups(points: Floats) -> Floats:
    return units(points * POLAR_STRETCH)


def lefts(points: Floats, forward: Floats) -> Floats:
    """Up × forward, written out: `np.cross` spends longer on its axes than on a short track."""
    up = ups(points)
    return up[..., NEXT] * forward[..., LAST] - up[..., LAST] * forward[..., NEXT]


def gaps(points: Floats) -> Floats:
    """The distance from each point to the next."""
    return norms(points[1:] - points[:-1])


def running(steps: Floats) -> Floats:
    """Running totals from zero: one more than there are steps."""
    return np.concatenate([[0.0], steps.cumsum()])


def evenly(length: float, steps: int) -> Floats:
    """From 0 to `length`. On a short track `np.linspace` takes five times as long."""
    return np.arange(steps + 1) / steps * length


def turns(points: Floats) -> Floats:
    """The angle through which a polyline turns at each inner point, left positive."""
    angles = np.empty(max(len(points) - 2, 0))
    _turns(np.ascontiguousarray(points).ravel(), angles)
    return angles


@kernel(f"void({READ_ONLY}, float64[::1])")
def _turns(points: Floats, angles: Floats) -> None:
    for n in range(len(angles)):
        first = points[3 * n], points[3 * n + 1], points[3 * n + 2]
        corner = points[3 * n + 3], points[3 * n + 4], points[3 * n + 5]
        last = points[3 * n + 6], points[3 * n + 7], points[3 * n + 8]
        before, after = minus(corner, first), minus(last, corner)
        angles[n] = math.atan2(dot(cross(up_at(corner), before), after), dot(before, after))


def thinned(points: Floats, least_m: float) -> Ints:
    """Numbers of points that lie at least this far from the one before, and of both ends."""
    if gaps(points).min() >= least_m:
        return np.arange(len(points))
    kept = [0]
    last_x, last_y, last_z = points[0].tolist()
    for number, (x, y, z) in enumerate(points.tolist()):
        if (x - last_x) ** 2 + (y - last_y) ** 2 + (z - last_z) ** 2 >= least_m**2:
            kept.append(number)
            last_x, last_y, last_z = x, y, z
    return np.array([*(kept[:-1] or kept), len(points) - 1])


def robust_sigma(errors: Floats) -> float:
    """The standard deviation about zero, as the better half of the errors shows it."""
    sizes, count = np.sort(np.abs(errors)), len(errors)
    return float(sizes[(count - 1) // 2] + sizes[count // 2]) / 2 / MEDIAN_SIGMAS if count else 0.0


def lateral_scatter(points: Floats) -> float:
    """The sideways noise of ordered points, or NaN if they are too few to tell.

    With its turns laid out along a straight axis, a straight, an arc or a transition curve is a
    polynomial of at most third degree. What a fourth divided difference leaves of it is noise.
    """
    if len(points) < 5:
        return np.nan
    steps = gaps(points)
    noise = np.empty(len(points) - 4)
    _fourth_differences(running(steps), running(steps * running(turns(points))), noise)
    return robust_sigma(noise)


@kernel(f"void({READ_ONLY}, {READ_ONLY}, float64[::1])")
def _fourth_differences(x: Floats, y: Floats, found: Floats) -> None:
    """Each is scaled so that it has the sigma of one `y`."""
    for n in range(len(found)):
        total = squares = 0.0
        for one in range(n, n + 5):
            product = 1.0
            for other in range(n, n + 5):
                product *= x[one] - x[other] if other != one else 1.0
            total += (y[one] - y[n + 2]) / product
            squares += 1 / product**2
        found[n] = total / max(math.sqrt(squares), 1e-12)
