"""Lines whose geometry is known exactly, laid out with pyproj and none of the product's code."""

import numpy as np
from pyproj import Geod

GEOD = Geod(ellps="WGS84")
STEP_M = 2.0

# (length, curvature at its start, curvature at its end)
WINDING = [
    (430, 0, 0),
    (90, 0, 1 / 300),
    (370, 1 / 300, 1 / 300),
    (90, 1 / 300, 0),
    (240, 0, 0),
    (80, 0, -1 / 450),
    (520, -1 / 450, -1 / 450),
    (80, -1 / 450, 0),
    (660, 0, 0),
    (60, 0, 1 / 1200),
    (380, 1 / 1200, 1 / 1200),
]


def straight(length_m):
    return [(length_m, 0, 0)]


def arc(length_m, radius_m):
    """A left curve, or a right one with a negative radius."""
    return [(length_m, 1 / radius_m, 1 / radius_m)]


class Line:
    """Walks geodesic steps, turning by the curvature before and after each."""

    def __init__(self, parts=WINDING, lat=49.8, lon=24.0, azimuth=70.0):
        ends = np.cumsum([0] + [part[0] for part in parts])
        self.length_m = float(ends[-1])
        self.along = np.arange(0, self.length_m + STEP_M, STEP_M)
        self.curvature = np.interp(
            self.along + STEP_M / 2, np.repeat(ends, 2)[1:-1], np.ravel([p[1:] for p in parts])
        )
        rows = []
        for half_turn in np.degrees(self.curvature * STEP_M / 2):
            rows.append((lat, lon, azimuth))
            lon, lat, back = GEOD.fwd(lon, lat, azimuth - half_turn, STEP_M)
            azimuth = back + 180 - half_turn
        self._rows = np.array(rows)

    def at(self, along, left_m=0.0):
        """Latitude, longitude and the track's azimuth there."""
        step = np.clip(np.floor(np.asarray(along) / STEP_M).astype(int), 0, len(self.along) - 1)
        lat, lon, azimuth = self._rows[step].T
        rest = along - self.along[step]
        half_turn = np.degrees(self.curvature[step] * rest / 2)
        lon, lat, back = GEOD.fwd(lon, lat, azimuth - half_turn, rest)
        azimuth = back + 180 - half_turn
        lon, lat, _ = GEOD.fwd(lon, lat, azimuth - 90, left_m + 0 * rest)
        return lat, lon, azimuth
