"""Which signal and which loops are stops at this moment."""

from bisect import bisect_right
from collections.abc import Hashable, Mapping, Sequence

from onboard.braking.view import View
from onboard.braking.way import Body

# A loop has a length, and feels a vehicle before its end is over the mapped point.
LOOP_REACH_M = 10.0
# An aspect changes as the train passes a signal. The estimate may lag by this much then.
PASSING_M = 50.0

Sight = tuple[View, Body]


class Signals:
    """The aspect is that of the next signal. Near a signal, "next" needs some memory."""

    def __init__(self) -> None:
        self._aspect: str | None = None
        self._held: set[Hashable] = set()
        self._passed: set[Hashable] = set()
        self.not_mapped = False

    def at_danger(
        self, aspect: str | None, moving: bool, sights: Sequence[Sight]
    ) -> list[list[int]]:
        """For each sight, the rows of its signals at danger."""
        if aspect in ("proceed", "caution"):
            self._held, self._passed = set(), set()
        elif aspect == "stop" and self._aspect in ("proceed", "caution") and moving:
            self._passed = {key for sight in sights for key in _being_passed(*sight)}
        self._aspect, self.not_mapped = aspect, False
        found: list[list[int]] = [[] for _ in sights]
        if aspect == "stop" or self._held:
            held: set[Hashable] = set()
            for (view, body), rows in zip(sights, found, strict=True):
                # A signal stays at danger when the aspect falls silent, and for the frame in which
                # it is passed.
                rows += sorted(view.rows[key] for key in self._held if key in view.rows)
                row = self._next(view, body) if aspect == "stop" else None
                if row is not None and row not in rows:
                    rows.append(row)
                targets = (view.targets[row] for row in rows)
                held.update(target.key for target in targets if target.x_m > body.least_front_m)
                self.not_mapped |= aspect == "stop" and not rows
            self._held = held
        return found

    def _next(self, view: View, body: Body) -> int | None:
        first = bisect_right(view.signals, body.least_front_m, key=lambda r: view.targets[r].x_m)
        rows = view.signals[first:]
        return next((row for row in rows if view.targets[row].key not in self._passed), None)


def _being_passed(view: View, body: Body) -> list[Hashable]:
    """Signals within the front's interval, while they still allowed the train to pass."""
    # With the cab unknown the front may be a train's length away. The nearer front counts here.
    nearest_front_m = body.least_front_m + body.antenna_m - body.least_antenna_m
    reach_m = nearest_front_m + min(PASSING_M, body.front_m - body.estimated_front_m)
    signals = (view.targets[row] for row in view.signals)
    return [signal.key for signal in signals if body.least_front_m < signal.x_m <= reach_m]


class Loops:
    """A loop that something else occupies stays a stop when our own train comes near it."""

    def __init__(self) -> None:
        self._blocked: set[str] = set()

    def add_stops(
        self, occupancy: Mapping[str, str], sights: Sequence[Sight], found: list[list[int]]
    ) -> None:
        blocked = set()
        for name, state in occupancy.items():
            if state == "free":
                continue
            is_stop = may_be_us = False
            for (view, body), rows in zip(sights, found, strict=True):
                for row in view.loops.get(name, ()):
                    x_m = view.targets[row].x_m
                    reached = body.rear_m - LOOP_REACH_M <= x_m <= body.front_m + LOOP_REACH_M
                    may_be_us |= reached
                    if x_m >= body.least_front_m and (name in self._blocked or not reached):
                        rows.append(row)
                        is_stop = True
            if is_stop and (name in self._blocked or not may_be_us):
                blocked.add(name)
        self._blocked = blocked
