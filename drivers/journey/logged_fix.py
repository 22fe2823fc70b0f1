"""Fixes that a logger has already decoded (GPX, tables), held to the same rules as NMEA's."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TypeVar

from drivers.errors import InputError, located
from drivers.readings import Fix
from drivers.receiver_clock import trusted
from drivers.sentences import DAY_S, ESTIMATED, MAX_SPEED_MPS

log = logging.getLogger(__name__)

T = TypeVar("T")

STRAY_S = 365 * DAY_S
# A receiver's clock steps back now and then. Twice within this many points is a file out of order.
DISORDER_POINTS = 20
# Loggers write -1 or 999 for "not known", so a value out of range is absent and no error.
RANGES = {
    "speed_mps": (0, MAX_SPEED_MPS),
    "course_deg": (0, 360),
    "satellites": (1, 999),
    "hdop": (0.01, 1e4),
    "altitude_m": (-1e4, 1e5),
}


class LoggedFixes:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._count = self._left_out = self._first_left_out = 0
        self._latest_s = self._fell_at = -math.inf

    def fix(
        self,
        line: int,
        time_s: float,
        lat: float,
        lon: float,
        more: dict[str, float | None],
        quality: int | None = None,
    ) -> list[Fix]:
        """The point as a fix with no `t` yet, unless it is a placeholder or repeats its time."""
        if not (abs(lat) <= 90 and abs(lon) <= 180):
            raise InputError(f"{lat}, {lon} is not a latitude and longitude.", self._path, line)
        if lat == lon == 0 or time_s == self._latest_s:
            self.leave_out(line)
            return []
        if time_s < self._latest_s:
            if self._count - self._fell_at < DISORDER_POINTS:
                raise InputError("the time keeps falling. Sort by time.", self._path, line)
            self._fell_at = self._count
        self._latest_s = time_s
        self._count += 1
        speed, course, satellites, hdop, altitude = (
            value if (value := more.get(name)) is not None and low <= value <= high else None
            for name, (low, high) in RANGES.items()
        )
        fix = Fix(
            t=0.0,
            port=0,
            time_of_day_s=round(time_s % DAY_S, 6),
            lat=lat,
            lon=lon,
            speed_mps=speed,
            course_deg=None if course is None else course % 360,
            utc=trusted(time_s),
            quality=quality,
            satellites=None if satellites is None else int(satellites),
            hdop=hdop,
            altitude_m=altitude,
            estimated=quality == ESTIMATED,
        )
        return [fix]

    def without_strays(
        self,
        points: Iterable[tuple[int, T]],
        time_of: Callable[[T], float | None],
        far: float = STRAY_S,
    ) -> Iterator[tuple[int, T]]:
        """Leave out a lone point that is dated over `far` from two others that agree."""
        earlier: list[float] = []
        ahead: deque[tuple[int, T]] = deque(islice(points := iter(points), 2))
        while ahead:
            ahead.extend(islice(points, 1))
            line, point = ahead.popleft()
            if (time_s := time_of(point)) is not None:
                later = [t for _, each in ahead if (t := time_of(each)) is not None]
                near = (earlier[-1:] + later)[:2] if later else earlier
                if len(near) == 2 and abs(near[0] - near[1]) < far < abs(time_s - near[0]):
                    log.warning(located("has a stray date, and is left out.", self._path, line))
                    continue
                earlier = [*earlier[-1:], time_s]
            yield line, point

    def leave_out(self, line: int) -> None:
        self._left_out += 1
        self._first_left_out = self._first_left_out or line

    def account(self, if_none: str | None) -> None:
        if if_none and not self._count:
            raise InputError(if_none, self._path)
        if self._left_out:
            cause = f"no fix, or no new time. Points left out for this reason: {self._left_out}."
            log.warning(located(cause, self._path, self._first_left_out))
