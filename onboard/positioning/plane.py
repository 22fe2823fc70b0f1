"""Off the map: metres east and north of an anchor that stays within a kilometre of the train."""

import math

from drivers.common.jit import kernel, subkernel
from maps.earth import ECCENTRICITY_2, EQUATOR_RADIUS_M

# At the pole itself, a degree of longitude has no length to divide by.
POLE_DEGREES = 89.999


@subkernel
def _metres_per_degree(lat: float) -> tuple[float, float]:
    angle = math.radians(min(max(lat, -POLE_DEGREES), POLE_DEGREES))
    shrink = 1 - ECCENTRICITY_2 * math.sin(angle) ** 2
    east = math.radians(EQUATOR_RADIUS_M) / math.sqrt(shrink)
    return east * math.cos(angle), east * (1 - ECCENTRICITY_2) / shrink


@kernel("UniTuple(float64, 2)(float64, float64, float64, float64)")
def to_metres(anchor_lat: float, anchor_lon: float, lat: float, lon: float) -> tuple[float, float]:
    east, north = _metres_per_degree(anchor_lat)
    return ((lon - anchor_lon + 180) % 360 - 180) * east, (lat - anchor_lat) * north


@kernel("UniTuple(float64, 2)(float64, float64, float64, float64)")
def to_degrees(
    anchor_lat: float, anchor_lon: float, east_m: float, north_m: float
) -> tuple[float, float]:
    east, north = _metres_per_degree(anchor_lat)
    lat = min(max(anchor_lat + north_m / north, -90.0), 90.0)
    return lat, (anchor_lon + east_m / east + 180) % 360 - 180
