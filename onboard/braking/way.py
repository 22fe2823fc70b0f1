"""Which rail is supervised: the route if the train is on it, and otherwise every branch."""

import math
from collections.abc import Callable, Iterator, Sequence
from heapq import heappop, heappush

from msgspec import Struct

from maps.ahead.pieces import Heading, Network, Piece, Spread
from maps.route import Leg

# A train came by a branch if it was reported on it this near the switch: a second at 360 km/h.
SEEN_NEAR_M = 100.0
# A train that stands at the start of its route may be placed a little before it.
ROUTE_START_M = 200.0


class Body(Struct, gc=False):
    """A train on the axis of one track, where x is the direction times the metres along."""

    track: int
    direction: int
    antenna_m: float
    least_antenna_m: float
    front_m: float  # max safe
    estimated_front_m: float
    least_front_m: float  # min safe
    rear_m: float  # min safe

    def nearest_front_m(self, within_m: float = math.inf) -> float:
        """The max safe front if the antenna's end leads, and within this of the estimate."""
        estimate_m = self.least_front_m + self.antenna_m - self.least_antenna_m
        return estimate_m + min(within_m, self.front_m - self.estimated_front_m)


class Ways:
    def __init__(self, network: Network, legs: Sequence[Leg]) -> None:
        self._network, self.legs = network, legs
        self._leg = 0
        # For each track, the lowest and highest place where the antenna has been reported.
        self._trail: dict[int, list[float]] = {}

    def note(self, track: int, along_m: float) -> None:
        if (seen := self._trail.get(track)) is None:
            self._trail[track] = [along_m, along_m]
        elif along_m > seen[1]:
            seen[1] = along_m
        elif along_m < seen[0]:
            seen[0] = along_m

    def forget(self) -> None:
        """The tail follows the antenna only while the train runs one way, and is watched."""
        self._trail.clear()

    def take_trail(self, other: "Ways") -> None:
        self._trail = other._trail

    def leg_of(self, body: Body, leads: bool) -> int | None:
        """A route may pass one place twice, so the search goes on from the leg last found."""
        count = len(self.legs)
        for step in range(count):
            number = (self._leg + step) % count
            track, from_m, to_m = leg = self.legs[number]
            if track == body.track and leg.direction == body.direction:
                slack_m = ROUTE_START_M if number == 0 else 0.0
                # A train that is placed just outside a leg may still be within it.
                slack_m += body.front_m - body.estimated_front_m
                if body.direction * from_m - slack_m <= body.antenna_m and (
                    body.least_antenna_m <= body.direction * to_m
                ):
                    self._leg = number if leads else self._leg
                    return number
        return None

    def spread(
        self,
        body: Body,
        leg: int | None,
        *,
        back_to_m: float,
        open_from_m: float,
        beyond_fork_m: float,
        until_m: float,
    ) -> Spread:
        """The rail under the train and ahead. Any switch beyond `open_from_m` may lie any way."""
        track, direction = body.track, body.direction
        length_m = self._network.tracks[track].length_m
        x_m = direction * min(max(direction * body.antenna_m, 0.0), length_m)
        if leg is not None:
            x_m = min(x_m, direction * self.legs[leg].to_m)
        here = Heading(track, direction * x_m, direction)
        run = self.legs[: 0 if leg is None else leg + 1]
        pieces = self._network.behind(x_m, here, back_to_m, lambda way: self._came_by(way, run))
        if leg is None:
            starts = [(x_m, here)] + [
                (start_m, piece.heading_at(start_m))
                for piece in pieces
                if (start_m := max(open_from_m, piece.x_m)) < piece.end_x_m
            ]
        else:
            first = Piece(track, here.along_m, self.legs[leg].to_m, direction, x_m)
            pieces += self._network.along(first, self.legs[leg + 1 :], until_m)
            last = pieces[-1]
            if last.end_x_m >= until_m - 1:
                return Spread(pieces, math.inf, math.inf)
            starts = [(last.end_x_m, Heading(last.track, last.to_m, last.direction))]
        onwards = self._network.ahead(starts, until_m, beyond_fork_m)
        return onwards._replace(pieces=pieces + onwards.pieces)

    def first_signals(
        self, start: Heading, within_m: float, is_passed: Callable[[Heading], bool]
    ) -> Iterator[Heading]:
        """The first signal on each way on from a place."""
        waiting, taken = [(0.0, start)], set()
        while waiting:
            run_m, at = heappop(waiting)
            if at in taken or run_m > within_m:
                continue
            taken.add(at)
            signals = (
                at._replace(along_m=thing.along_m)
                for thing in self._network.tracks[at.track].objects[:: at.direction]
                if thing.kind == "signal"
                and thing.direction in (0, at.direction)
                and at.direction * (thing.along_m - at.along_m) >= 0
            )
            signal = next((found for found in signals if not is_passed(found)), None)
            if signal is not None:
                yield signal
            for along_m, onto in self._network.exits(at):
                if signal is not None and at.direction * (along_m - signal.along_m) >= 0:
                    break
                heappush(waiting, (run_m + abs(along_m - at.along_m), onto))

    def _came_by(self, back: Heading, run: Sequence[Leg]) -> bool:
        """Whether the train, or its route, ran on the branch that `back` looks along."""
        stretches = [sorted(leg[1:]) for leg in run if leg.track == back.track]
        if back.track in self._trail:
            stretches.append(self._trail[back.track])
        low_m, high_m = sorted((back.along_m, back.along_m + back.direction * SEEN_NEAR_M))
        return any(first_m < high_m and last_m > low_m for first_m, last_m in stretches)
