"""Passing one stop on authority, under a low ceiling and within a time and a distance.

This follows the override of ETCS (Subset-026, 5.8).
"""

import math
from collections.abc import Sequence
from typing import Any

from msgspec import Struct, structs

from drivers.common.units import KMH_PER_MPS
from onboard.braking.placing import Authority
from onboard.braking.planning import shown
from onboard.braking.targets import Key, Target
from onboard.braking.view import Sight

# The distance that was run is kept in steps, so that it is not stored anew at every frame.
STEP_M = 5.0


class Granted(Struct, frozen=True):
    authority: Authority
    keys: frozenset[Key]
    run_m: float = 0.0
    # The front is in a closed stretch, which stays a low limit until the tail has left it.
    entered: bool = False


class Override:
    def __init__(self) -> None:
        self.granted: Granted | None = None
        self.keys: frozenset[Key] = frozenset()
        self.ceiling_mps = math.inf
        self._answered: Authority | None = None
        self._run_m = 0.0

    def resume(self, granted: Granted | None) -> None:
        self._set(granted)
        if granted is not None:
            self._answered, self._run_m = granted.authority, granted.run_m

    def grant(self, authority: Authority, stops: Sequence[tuple[float, Target]]) -> None:
        """At a standstill. Each authority serves once, and only for the stop that it names."""
        if authority == self._answered:
            return
        self._answered = authority
        near = [stop for to_m, stop in stops if to_m <= authority.distance_m]
        named = [stop for stop in near if stop.kind == authority.kind]
        if any(shown(stop.name) == authority.name for stop in named):
            # Two stops may stand together, and each needs its own authority.
            self._set(Granted(authority, self.keys | {stop.key for stop in named}))
            self._run_m = 0.0

    def run(self, step_m: float) -> None:
        self._run_m += step_m

    def follow(self, t: float, sights: Sequence[Sight]) -> None:
        """End it when the stop is behind the train or out of sight, or time or distance is up."""
        if (granted := self.granted) is None:
            return
        is_ahead = is_under = False
        for sight in sights:
            view, body = sight.view, sight.body
            for stop in (*view.lifted, *(view.targets[row] for row in sight.rows_of(self.keys))):
                is_ahead |= stop.last_m > body.least_front_m
                is_under |= stop.kind == "stop" and stop.ends_m > body.rear_m
        authority = granted.authority
        lapsed = not 0 <= t - authority.t <= authority.time_s or self._run_m > authority.distance_m
        if (is_ahead and lapsed) or not (is_ahead or is_under):
            self._set(None)
        else:
            run_m = STEP_M * math.ceil(self._run_m / STEP_M) if is_ahead else granted.run_m
            self.granted = structs.replace(granted, run_m=run_m, entered=not is_ahead)

    def described(self, t: float) -> dict[str, Any] | None:
        """The frame's `override`."""
        if (granted := self.granted) is None:
            return None
        authority, is_open = granted.authority, not granted.entered
        return {
            "kind": authority.kind,
            "name": authority.name,
            "left_s": max(0.0, authority.t + authority.time_s - t) if is_open else None,
            "left_m": max(0.0, authority.distance_m - self._run_m) if is_open else None,
        }

    def _set(self, granted: Granted | None) -> None:
        self.granted = granted
        self.keys = frozenset() if granted is None else granted.keys
        self.ceiling_mps = (
            math.inf if granted is None else granted.authority.speed_kmh / KMH_PER_MPS
        )


def nearest_stops(
    sights: Sequence[Sight], at_danger: Sequence[list[int]]
) -> list[tuple[float, Target]]:
    """The first stop in force on each way that is supervised, with its distance, nearest first."""
    found = []
    for sight, rows in zip(sights, at_danger, strict=True):
        view, body = sight.view, sight.body
        stops = [view.targets[row] for row in rows]
        stops += [stop for stop in view.stops if stop.ends_m > body.rear_m]
        if stops:
            first = min(stops, key=lambda stop: stop.x_m)
            found.append((max(0.0, first.x_m - body.front_m), first))
    return sorted(found, key=lambda pair: pair[0])
