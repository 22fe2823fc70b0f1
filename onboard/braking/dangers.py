"""Which signals and which loops are stops at this moment."""

import math
from collections.abc import Sequence

from onboard.braking.loops import Loops
from onboard.braking.placing import Position
from onboard.braking.signals import Signals
from onboard.braking.targets import Key
from onboard.braking.view import Sight, View


class Dangers:
    """Works the stops out afresh only when something has changed, or the train is near one."""

    def __init__(self) -> None:
        self.signals, self.loops = Signals(), Loops()
        self._rows: list[list[int]] = []
        self._told: tuple[object, ...] = ()
        # While the view is this one and the train within these bounds, the rows hold.
        self._view: View | None = None
        self._signal_behind_m = self._loop_behind_m = self._next_m = 0.0

    def hear_unplaced(self, aspect: str | None) -> None:
        self._view = None
        self.signals.hear_unplaced(aspect)

    def rows(
        self,
        position: Position,
        t: float,
        sights: Sequence[Sight],
        moving: bool,
        setting_back: bool,
        excused: frozenset[Key],
    ) -> list[list[int]]:
        """For each sight, the rows of the signals and loops that are stops."""
        body, occupancy = sights[0].body, position.occupancy or {}
        told = (position.aspect, occupancy, setting_back, excused)
        if (
            sights[0].view is self._view
            and len(sights) == 1
            and told == self._told
            and self._signal_behind_m < body.least_front_m
            and self._loop_behind_m < body.rear_m
            and body.front_m < self._next_m
        ):
            return self._rows
        known, blocked = self.signals.known, self.loops.blocked
        self._rows = self.signals.at_stop(
            position.aspect, t, sights, moving=moving, setting_back=setting_back, excused=excused
        )
        self.loops.add_stops(occupancy, sights, self._rows, excused)
        unchanged = known is self.signals.known and blocked is self.loops.blocked
        self._view, self._told = None, told
        if unchanged and self.signals.is_settled and len(sights) == 1:
            self._view = view = sights[0].view
            self._loop_behind_m, self._next_m = self.loops.quiet_stretch(occupancy, sights[0])
            self._signal_behind_m = -math.inf
            for signal in (view.targets[row] for row in view.signals):
                if signal.last_m <= body.least_front_m:
                    self._signal_behind_m = max(self._signal_behind_m, signal.last_m)
                else:
                    self._next_m = min(self._next_m, signal.x_m)
            if body.front_m >= self._next_m:
                self._view = None
        return self._rows
