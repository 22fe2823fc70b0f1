"""The distance run, whichever way: the integral of the speed, and a floor where that is unknown."""

import math

from pyproj import Geod

from drivers.common.units import KMH_PER_MPS
from onboard.frames.codec import Frame

# Widths of the speed's interval. From the first on, at which the cab shows no speed, an estimate is
# not taken as a top speed. From the second on, it is not known at all.
DOUBTFUL_MPS, UNKNOWN_MPS = 50 / KMH_PER_MPS, 100 / KMH_PER_MPS
# With fixes and no speed, steps are this long, so that the fixes' scatter adds little.
STEP_M = 50.0
# A speed that is missing for no longer than this is drawn straight across. Beyond it, in all, a
# distance is only a floor.
MISSED_S = 5.0

_GEOD = Geod(ellps="WGS84")


def known_speed(frame: Frame, width_mps: float = UNKNOWN_MPS) -> float | None:
    low, high = frame.get("speed_min_mps"), frame.get("speed_max_mps")
    is_wide = low is not None and high is not None and high - low >= width_mps
    return None if is_wide else frame.get("speed_mps")


class Distance:
    """Where speed or frames are missing, the train ran at least from one place to the next."""

    def __init__(self) -> None:
        self.run_m = 0.0
        # The last speed that was known, and when.
        self._speed_mps, self._speed_s = 0.0, -math.inf
        self._has_missed = False
        # The last frame with a place before anything was missed, and the distance run by then.
        self._from: Frame | None = None
        self._from_m = 0.0

    def add(self, frame: Frame, speed_mps: float | None, now_s: float, step_s: float) -> None:
        """`step_s` is the time since the last frame, and 0 after a gap."""
        since_s = now_s - self._speed_s
        if since_s > MISSED_S + step_s:
            self._has_missed = True
        elif speed_mps is None:
            return
        else:
            self.run_m += (speed_mps + self._speed_mps) / 2 * since_s
        if speed_mps is not None:
            self._speed_mps, self._speed_s = speed_mps, now_s
        if frame.get("lat") is None and frame.get("coordinate_m") is None:
            return
        if self._has_missed and self._from is not None:
            if speed_mps is None and frame["mode"] != "gnss":
                return
            apart_m = _apart_m(self._from, frame)
            if speed_mps is None and apart_m < STEP_M:
                return
            self.run_m = max(self.run_m, self._from_m + apart_m)
        self._from, self._from_m, self._has_missed = frame, self.run_m, False


def _apart_m(first: Frame, last: Frame) -> float:
    """Along the rail if both are on one track, and otherwise as the crow flies."""

    def both(key: str) -> bool:
        return first.get(key) is not None and last.get(key) is not None

    on_one_track = all(first.get(key) == last.get(key) for key in ("map", "line", "track"))
    if on_one_track and both("along_m"):
        apart_m = abs(last["along_m"] - first["along_m"])
    elif both("lat") and both("lon"):
        apart_m = _GEOD.inv(first["lon"], first["lat"], last["lon"], last["lat"])[2]
    elif on_one_track and both("coordinate_m"):
        apart_m = abs(last["coordinate_m"] - first["coordinate_m"])
    else:
        return 0.0
    return apart_m if math.isfinite(apart_m) else 0.0
