"""What the braking module knows of the way ahead and the timetable does not."""

from dataclasses import dataclass, replace

import msgspec
import numpy as np
from msgspec import Struct

from onboard.advisor.course import SIGNAL_STANDOFF_M, Halt, Trip, limits_mps
from onboard.advisor.dynamics import Dynamics
from onboard.advisor.line import SHORTEST_RUN_M, Line, SpeedLimit
from onboard.frames.codec import Frame

# The braking module measures from the furthest that the front can be, which wanders this much.
SAME_PLACE_M = 40.0
SAME_SPEED_MPS = 0.1


class _Ahead(Struct):
    front_m: float
    limits: list[tuple[float, float, float, str | None]] = []


class _Outlook(Struct):
    ahead: _Ahead | None = None
    stops: list[float] | None = None
    target_mps: float | None = None
    target_distance_m: float | None = None


@dataclass(frozen=True)
class Restrictions:
    """By distance along the trip. `stop_m` is the nearest place that must not be passed."""

    limits: tuple[SpeedLimit, ...] = ()
    stop_m: float | None = None

    def differ(self, other: "Restrictions", front_m: float) -> bool:
        if self.stop_m is None or other.stop_m is None:
            if self.stop_m != other.stop_m:
                return True
        elif abs(self.stop_m - other.stop_m) > SAME_PLACE_M:
            return True
        ours, theirs = (
            [limit for limit in each.limits if limit.to_m > front_m + SAME_PLACE_M]
            for each in (self, other)
        )
        return len(ours) != len(theirs) or any(
            abs(max(one.from_m, front_m) - max(two.from_m, front_m)) > SAME_PLACE_M
            or abs(one.to_m - two.to_m) > SAME_PLACE_M
            or abs(one.limit_mps - two.limit_mps) > SAME_SPEED_MPS
            for one, two in zip(ours, theirs, strict=True)
        )

    def imposed_on(self, trip: Trip, from_m: float) -> Trip:
        """`trip` begins at `from_m`. It halts before the stop, as if that then cleared at once."""
        line = trip.line
        seen = (replace(it, from_m=it.from_m - from_m, to_m=it.to_m - from_m) for it in self.limits)
        limits = tuple(limit for limit in (*line.limits, *seen) if limit.limit_mps > 0)
        trip = replace(trip, line=replace(line, limits=limits))
        if self.stop_m is None:
            return trip
        halt_m = self.stop_m - from_m - SIGNAL_STANDOFF_M
        others_m = [*trip.stops_m(), *(place.distance_m for place in trip.passes)]
        is_apart = all(abs(halt_m - place_m) >= SHORTEST_RUN_M for place_m in others_m)
        if is_apart and 0 < halt_m < line.length_m:
            halts = sorted((*trip.halts, Halt(halt_m)), key=lambda halt: halt.distance_m)
            trip = replace(trip, halts=tuple(halts))
        return replace(trip, signal_m=self.stop_m - from_m)


def restrictions_in(
    supervision: Frame, front_m: float, line: Line, dynamics: Dynamics
) -> Restrictions:
    """The signals and loops that are stops, closed track, and limits that `line` lacks."""
    try:
        outlook = msgspec.convert(supervision, _Outlook)
    except msgspec.ValidationError:
        outlook = _Outlook()
    closed = (it for it in line.limits_ahead() if it.limit_mps == 0 and it.to_m >= front_m)
    stops_m = [limit.from_m for limit in closed]
    if outlook.target_mps == 0 and outlook.target_distance_m is not None:
        stops_m.append(front_m + outlook.target_distance_m)
    limits = []
    if outlook.ahead is not None:
        shift_m = front_m - outlook.ahead.front_m
        rows = [(a + shift_m, b + shift_m, mps) for a, b, mps, _ in outlook.ahead.limits]
        stops_m += [place_m + shift_m for place_m in outlook.stops or ()]
        stops_m += [from_m for from_m, _, mps in rows if mps <= 0]
        limits = _unknown(rows, line, dynamics)
    return Restrictions(tuple(limits), min(stops_m, default=None))


def _unknown(
    rows: list[tuple[float, float, float]], line: Line, dynamics: Dynamics
) -> list[SpeedLimit]:
    """Each row has been lengthened by the train, and is compared with the line at its middle."""
    rows = sorted(row for row in rows if row[2] > 0 and row[1] - row[0] > 1)
    if not rows:
        return []
    middles_m = np.array([(from_m + to_m) / 2 for from_m, to_m, _ in rows])
    known_mps = limits_mps(line, dynamics, (middles_m[:, None] + [-0.1, 0.1]).ravel())[::2]
    return [
        SpeedLimit(from_m, max(from_m, to_m - dynamics.length_m), mps, temporary=True)
        for (from_m, to_m, mps), known in zip(rows, known_mps, strict=True)
        if mps < known - SAME_SPEED_MPS
    ]
