"""The frame's `ahead`: what the planning area shows.

The rows stand still and only the front moves. So a frame costs little, and a recording of
many frames compresses well.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from typing import Any

from maps.ahead.features import LimitSpan, Placed, Span, lowest

# The nearest of each are sent: more than a display can tell apart, and a small datagram.
MAX_LIMITS, MAX_GRADIENTS, MAX_OBJECTS = 32, 48, 24
# With names no longer than this, a frame always fits a datagram.
MAX_NAME = 120


def shown(name: str | None) -> str | None:
    return name and name[:MAX_NAME]


class Planning:
    def __init__(
        self,
        ceiling: Iterable[LimitSpan],
        gradients: Iterable[Span[bool]],
        objects: Sequence[Placed],
        end_m: float,
    ) -> None:
        self._end_m = end_m
        self._limits: list[list[Any]] = [
            [from_m, min(to_m, end_m), speed, source and shown(source[1].name)]
            for from_m, to_m, speed, source in ceiling
            if from_m < end_m
        ]
        # As on an ETCS display, a gradient is rounded towards the steeper descent.
        whole = (span._replace(value=math.floor(round(span.value, 6))) for span in gradients)
        self._gradients: list[list[Any]] = [
            [from_m, to_m, permille if known else None]
            for from_m, to_m, permille, known in lowest(whole)
        ]
        self._objects = [[x_m, thing.kind, shown(thing.name)] for x_m, _, _, thing in objects]
        self._limit_ends = [row[1] for row in self._limits]
        self._gradient_ends = [row[1] for row in self._gradients]
        self._object_places = [placed.x_m for placed in objects]
        changes_m = (*self._limit_ends, *self._gradient_ends, *self._object_places)
        self._changes_m = [-math.inf, *sorted(changes_m), math.inf]
        self._valid_m = (math.inf, -math.inf)
        self._ahead: dict[str, Any] = {}

    def ahead(self, front_m: float) -> dict[str, Any]:
        if not self._valid_m[0] < front_m < self._valid_m[1]:
            self._move_to(front_m)
        ahead = self._ahead.copy()
        ahead["front_m"] = front_m
        return ahead

    def _move_to(self, front_m: float) -> None:
        """Choose the rows. They serve until the front passes the end of one."""
        limit = bisect_right(self._limit_ends, front_m)
        gradient = bisect_right(self._gradient_ends, front_m)
        thing = bisect_left(self._object_places, front_m)
        self._ahead = {
            "front_m": front_m,
            "end_m": self._end_m,
            "limits": self._limits[limit : limit + MAX_LIMITS],
            "gradients": self._gradients[gradient : gradient + MAX_GRADIENTS],
            "objects": self._objects[thing : thing + MAX_OBJECTS],
        }
        place = bisect_left(self._changes_m, front_m)
        self._valid_m = (self._changes_m[place - 1], self._changes_m[place])
