"""The WGS 84 ellipsoid, for kernels.

A map holds Earth-centred Cartesian metres. They need no projection, so lengths are true
everywhere, and neither a pole nor the 180th meridian is a special case.
"""

import math

from drivers.common.jit import subkernel

Vector = tuple[float, float, float]

EQUATOR_RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_2 = FLATTENING * (2 - FLATTENING)


@subkernel
def cartesian(lat: float, lon: float) -> Vector:
    sin_lat, cos_lat = math.sin(math.radians(lat)), math.cos(math.radians(lat))
    radius = EQUATOR_RADIUS_M / math.sqrt(1 - ECCENTRICITY_2 * sin_lat * sin_lat)
    return (
        radius * cos_lat * math.cos(math.radians(lon)),
        radius * cos_lat * math.sin(math.radians(lon)),
        radius * (1 - ECCENTRICITY_2) * sin_lat,
    )


@subkernel
def geographic(point: Vector) -> tuple[float, float]:
    """Latitude and longitude of a point on the surface, for which the closed form is exact."""
    x, y, z = point
    lat = math.atan2(z, (1 - ECCENTRICITY_2) * math.sqrt(x * x + y * y))
    return math.degrees(lat), math.degrees(math.atan2(y, x))


@subkernel
def up_at(point: Vector) -> Vector:
    return unit((point[0], point[1], point[2] / (1 - ECCENTRICITY_2)))


@subkernel
def unit(a: Vector) -> Vector:
    scale = 1 / math.sqrt(dot(a, a))
    return a[0] * scale, a[1] * scale, a[2] * scale


@subkernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@subkernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@subkernel
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]
