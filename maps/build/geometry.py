"""Geometry on arrays of Earth-centred points, a row each."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.common.arrays import Floats, Ints
from maps.earth import ECCENTRICITY_2, EQUATOR_RADIUS_M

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


def turns(points: Floats) -> Floats:
    """The angle through which a polyline turns at each inner point, left positive."""
    forward = units(points[1:] - points[:-1])
    sine = dots(lefts(points[1:-1], forward[:-1]), forward[1:])
    return np.arctan2(sine, dots(forward[:-1], forward[1:]))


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
    return float(np.median(np.abs(errors))) / MEDIAN_SIGMAS if len(errors) else 0.0


def lateral_scatter(points: Floats) -> float:
    """The sideways noise of ordered points, or NaN if they are too few to tell.

    With its turns laid out along a straight axis, a straight, an arc or a transition curve is a
    polynomial of at most third degree. What a fourth divided difference leaves of it is noise.
    """
    if len(points) < 5:
        return np.nan
    steps = gaps(points)
    windows = np.arange(len(points) - 4)[:, None] + np.arange(5)
    x, y = running(steps)[windows], running(steps * running(turns(points)))[windows]
    weights = 1 / (x[:, :, None] - x[:, None, :] + np.eye(5)).prod(axis=2)
    return robust_sigma(dots(units(weights), y - y[:, 2:3]))
