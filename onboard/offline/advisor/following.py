"""A simulated driver who follows the advice, and one who only repeats the reference notches."""

from dataclasses import dataclass

import numpy as np

from drivers.common.arrays import Floats
from onboard.advisor import layout as at
from onboard.advisor import motion
from onboard.advisor.course import Trip
from onboard.advisor.inference import Advice, Advisor
from onboard.advisor.layout import COAST
from onboard.advisor.runs import (
    InfeasibleError,
    Run,
    blank_states,
    drive,
    first_state,
    passable_course,
)
from onboard.advisor.steering import Steering

# The guard may add power only this near a stop, to draw the train up to the mark.
DRAW_UP_M = 100.0


@dataclass(frozen=True)
class Followed:
    run: Run
    advice: list[Advice]  # for each step


def follow(trip: Trip, advisor: Advisor, late_s: float) -> Followed:
    """Every advised notch is taken. Raises `InfeasibleError` if the train does not arrive."""
    dynamics = advisor.dynamics
    course = passable_course(trip, dynamics)
    states = blank_states(course, first_state(trip, dynamics, late_s))
    steering, advice = Steering(advisor, trip, course), []
    model = dynamics.train, dynamics.controls, course, states
    for node, helped in enumerate(_near_stops(trip, course)[:-1]):
        state = states[node].copy()
        state[at.TIME] = max(state[at.TIME] + course[node, at.DWELL], course[node, at.DEPARTURE])
        advice.append(steering.step(course[node, at.DISTANCE], state).advice)
        if not motion.take_step(*model, node, advice[-1].notch + COAST, bool(helped)):
            place = float(course[node, at.DISTANCE])
            raise InfeasibleError(
                "stand",
                f"Following the rules, the train comes to a stand at {trip.line.where(place)} in "
                f"notch {advice[-1].notch}. Learn rules from runs that are nearer to this one.",
                place,
            )
    return Followed(Run(course, states), advice)


def overheats(trip: Trip, advisor: Advisor, late_s: float) -> bool:
    """Whether the guard must cut the power that the rules ask for. They have no term for heat."""
    if advisor.dynamics.description.heating is None:
        return False
    try:
        guards = follow(trip, advisor, late_s).run.states[:-1, at.GUARD]
    except InfeasibleError:
        return False
    return bool((guards == at.HEAT_GUARD).any())


def repeat_notches(trip: Trip, advisor: Advisor, course: Floats, late_s: float) -> Run | None:
    """Each reference notch at its place, under the same guard. None if the train stops short."""
    dynamics, distances = advisor.dynamics, course[:, at.DISTANCE]
    notches = advisor.reference.at((distances[:-1] + distances[1:]) / 2)[2]
    start = first_state(trip, dynamics, late_s)
    run = drive(dynamics, course, start, notches + COAST, _near_stops(trip, course))
    return run if len(run.course) == len(course) else None


def _near_stops(trip: Trip, course: Floats) -> Floats:
    stops, distances = np.array(trip.stops_m()[1:]), course[:, at.DISTANCE]
    ahead = stops[np.minimum(np.searchsorted(stops, distances, side="right"), len(stops) - 1)]
    return (ahead - distances <= DRAW_UP_M).astype(float)
