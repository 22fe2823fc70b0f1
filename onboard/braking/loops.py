"""Which loops are stops, and which of those have not yet had the time to prove free."""

import math
from collections.abc import Collection, Mapping, Sequence

from onboard.braking.targets import Key
from onboard.braking.view import Sight

# A loop has a length, and feels a vehicle before its end is over the mapped point.
LOOP_REACH_M = 10.0
# After a start or a pause, the daemon calls a loop occupied until it has been free for `clear_s`,
# which is 2 s by default. This leaves room for a first reading, and for a longer setting.
PROVING_S = 5.0


class Loops:
    """A loop that something else occupies stays a stop when our own train comes near it."""

    def __init__(self) -> None:
        # Replaced at each change, never altered.
        self.blocked: frozenset[str] = frozenset()
        # Until when each of these may still prove free.
        self.unproved: dict[str, float] = {}
        self._taken: Mapping[str, str] = {}

    def prove(self, occupancy: Mapping[str, str], t: float, after_gap: bool) -> None:
        """Call it for each frame, with or without a place."""
        if after_gap:
            # A loop that was not free before the gap is no doubt of the gap's making.
            new = (name for name in occupancy if self._taken.get(name, "free") == "free")
            self.unproved = dict.fromkeys(new, t + PROVING_S) | self.unproved
        if self.unproved:
            self.unproved = {
                name: until
                for name, until in self.unproved.items()
                if occupancy.get(name, "free") != "free" and 0 < until - t <= PROVING_S + 1
            }
        self._taken = occupancy

    def add_stops(
        self,
        occupancy: Mapping[str, str],
        sights: Sequence[Sight],
        found: list[list[int]],
        excused: Collection[Key],
    ) -> None:
        blocked = set()
        for name, state in occupancy.items():
            if state == "free":
                continue
            is_ahead = may_be_us = False
            for sight, rows in zip(sights, found, strict=True):
                view, body = sight.view, sight.body
                for row in view.loops.get(name, ()):
                    loop = view.targets[row]
                    reached = (
                        body.rear_m - LOOP_REACH_M <= loop.last_m
                        and loop.x_m <= body.front_m + LOOP_REACH_M
                    )
                    may_be_us |= reached
                    if loop.last_m >= body.least_front_m and (name in self.blocked or not reached):
                        is_ahead = True
                        if loop.key not in excused:
                            rows.append(row)
            # One that is out of sight, as while the train sets back, stays blocked.
            stays = name in self.blocked and (is_ahead or not may_be_us)
            if stays or (is_ahead and not may_be_us):
                blocked.add(name)
        if blocked != self.blocked:
            self.blocked = frozenset(blocked)

    @staticmethod
    def quiet_stretch(occupancy: Mapping[str, str], sight: Sight) -> tuple[float, float]:
        """While the rear is beyond the first place and the front before the second, no change."""
        view, rear_m = sight.view, sight.body.rear_m
        taken = (name for name, state in occupancy.items() if state != "free")
        loops = [view.targets[row] for name in taken for row in view.loops.get(name, ())]
        behind_m = [loop.last_m for loop in loops if loop.last_m + LOOP_REACH_M < rear_m]
        ahead_m = [loop.x_m for loop in loops if loop.last_m + LOOP_REACH_M >= rear_m]
        return (
            max(behind_m, default=-math.inf) + LOOP_REACH_M,
            min(ahead_m, default=math.inf) - LOOP_REACH_M,
        )
