"""Which signal and which loops are stops at this moment."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Mapping, Sequence

from onboard.braking.view import Sight, View
from onboard.braking.way import Body

# A loop has a length, and feels a vehicle before its end is over the mapped point.
LOOP_REACH_M = 10.0
# An aspect changes as the train passes a signal. The estimate may lag by this much then.
PASSING_M = 50.0


class Dangers:
    """Works the stops out afresh only when something has changed, or the train is near one."""

    def __init__(self) -> None:
        self._signals, self._loops = Signals(), Loops()
        self._rows: list[list[int]] = []
        self._told: tuple[str | None, Mapping[str, str] | None] = (None, None)
        # While the view is this one and the train within these bounds, the rows hold.
        self._view: View | None = None
        self._signal_behind_m = self._loop_behind_m = self._next_m = 0.0
        self.signal_not_mapped = False

    def rows(
        self,
        aspect: str | None,
        occupancy: Mapping[str, str] | None,
        moving: bool,
        sights: Sequence[Sight],
    ) -> list[list[int]]:
        """For each sight, the rows of the signals and loops that are stops."""
        body = sights[0].body
        if (
            sights[0].view is self._view
            and len(sights) == 1
            and (aspect, occupancy) == self._told
            and self._signal_behind_m < body.least_front_m
            and self._loop_behind_m < body.rear_m
            and body.front_m < self._next_m
        ):
            return self._rows
        rows = self._signals.at_danger(aspect, moving, sights)
        self._loops.add_stops(occupancy or {}, sights, rows)
        view = sights[0].view
        # Near a stop, one frame's result depends on the frame before.
        settled = all(view.targets[row].x_m > body.front_m + PASSING_M for row in rows[0])
        self._view = view if settled and len(sights) == 1 else None
        self._rows, self._told = rows, (aspect, occupancy and dict(occupancy))
        self.signal_not_mapped = self._signals.not_mapped
        if self._view is not None:
            self._bound(self._view, body, occupancy or {})
        return rows

    def _bound(self, view: View, body: Body, occupancy: Mapping[str, str]) -> None:
        signals_m = [view.targets[row].x_m for row in view.signals]
        taken = (name for name, state in occupancy.items() if state != "free")
        loops_m = [view.targets[row].x_m for name in taken for row in view.loops.get(name, ())]
        self._signal_behind_m = max(
            (x for x in signals_m if x <= body.least_front_m), default=-math.inf
        )
        loop_m = max((x for x in loops_m if x + LOOP_REACH_M < body.rear_m), default=-math.inf)
        ahead_m = [x for x in signals_m if x > self._signal_behind_m]
        ahead_m += [x - LOOP_REACH_M for x in loops_m if x > loop_m]
        self._loop_behind_m, self._next_m = loop_m + LOOP_REACH_M, min(ahead_m, default=math.inf)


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
            self._passed = {
                key for sight in sights for key in _being_passed(sight.view, sight.body)
            }
        self._aspect, self.not_mapped = aspect, False
        found: list[list[int]] = [[] for _ in sights]
        if aspect == "stop" or self._held:
            held: set[Hashable] = set()
            for sight, rows in zip(sights, found, strict=True):
                view, body = sight.view, sight.body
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
            for sight, rows in zip(sights, found, strict=True):
                view, body = sight.view, sight.body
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
