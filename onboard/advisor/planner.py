"""The reference run of a whole trip, leg by leg between its timed stops."""

import math
from dataclasses import dataclass
from functools import reduce

from onboard.advisor import layout as at
from onboard.advisor.course import Trip, node_at
from onboard.advisor.dynamics import Dynamics
from onboard.advisor.layout import Floats
from onboard.advisor.leg import Leg
from onboard.advisor.runs import InfeasibleError, Run, first_state, passable_course

# A time this much below the minimum is the minimum, rounded.
ROUNDING_S = 0.5


@dataclass(frozen=True)
class Plan:
    run: Run
    min_time_s: float


def plan(trip: Trip, dynamics: Dynamics, arrival_s: float | None, start_s: float = 0.0) -> Plan:
    """The least-energy run that arrives at `arrival_s`; with None, the flat-out run.

    Raises `InfeasibleError` if there is none.
    """
    course = passable_course(trip, dynamics)
    start = first_state(trip, dynamics, start_s)
    whole = Leg(dynamics, course, start)
    whole.course[:, at.DEPARTURE] = -math.inf
    fastest = _fastest(trip, whole)
    min_time_s = fastest.time_s - start_s
    if arrival_s is None:
        return Plan(fastest, min_time_s)
    runs = []
    for first, last, due_s in timed_legs(trip, course, arrival_s):
        leg = whole
        if last - first < len(course) - 1:
            leg = Leg(dynamics, course[first : last + 1], start)
            fastest = _fastest(trip, leg)
        if due_s < fastest.time_s - ROUNDING_S:
            place = float(course[last, at.DISTANCE])
            raise InfeasibleError(
                "time",
                f"The train cannot reach {trip.line.where(place)} in {due_s:g} s: "
                f"the minimum time is {fastest.time_s:.1f} s.",
                place,
                min_time_s,
            )
        runs.append(leg.on_time(due_s, fastest))
        start = runs[-1].states[-1]
    return Plan(reduce(Run.then, runs), min_time_s)


def timed_legs(trip: Trip, course: Floats, arrival_s: float) -> list[tuple[int, int, float]]:
    """The first node, the last node and the arrival time of each leg."""
    legs, first = [], 0
    for halt in trip.halts:
        if halt.arrival_s is not None:
            last = node_at(course, halt.distance_m)
            legs.append((first, last, halt.arrival_s))
            first = last
    return [*legs, (first, len(course) - 1, arrival_s)]


def _fastest(trip: Trip, leg: Leg) -> Run:
    run = leg.fastest()
    if len(run.course) < len(leg.course):
        place = float(run.distances_m[-1])
        raise InfeasibleError(
            "heating",
            f"The motors reach their limit of {leg.dynamics.train[at.MAX_RISE]:g} °C above the "
            f"air, and on the power that is left the train stalls at {trip.line.where(place)}.",
            place,
        )
    return run
