"""A simulated driver who follows the advice, and one who only repeats the reference notches."""

from dataclasses import dataclass

import numpy as np

from onboard.advisor import layout as at
from onboard.advisor import motion
from onboard.advisor.course import Trip
from onboard.advisor.inference import Advice, Advisor
from onboard.advisor.layout import COAST, Floats
from onboard.advisor.runs import (
    InfeasibleError,
    Run,
    blank_states,
    drive,
    first_state,
    passable_course,
)

# The guard may add power only this near a stop, to draw the train up to the mark.
DRAW_UP_M = 100.0
# Advice stands at least this long, unless less power is asked for, or the force asked for moves
# by the share URGENT.
HOLD_S, URGENT = 10.0, 0.2
# And it changes only for a notch that is nearer to that force by this share of the greatest.
DEAD_BAND = 0.05


@dataclass(frozen=True)
class Followed:
    run: Run
    advice: list[Advice]  # for each step


class SteadyAdvice:
    """Advice that a person can follow: it does not flicker between two notches."""

    def __init__(self, advisor: Advisor, distances_m: Floats) -> None:
        self._advisor, self._distances_m = advisor, distances_m.tolist()
        self._due = list(zip(*(c.tolist() for c in advisor.reference.at(distances_m)), strict=True))
        self._notch, self._since_s = 0, -np.inf

    def at_node(self, node: int, time_s: float, speed_mps: float) -> Advice:
        advice = self._advisor.advise(self._distances_m[node], time_s, speed_mps, self._due[node])
        table = self._advisor.dynamics.at_speed(speed_mps)
        forces = table[:, at.FORCE]
        held, new = (abs(forces[n + COAST] - advice.force_n) for n in (self._notch, advice.notch))
        # Easing off is never put off: power that is not needed is braked away later.
        eases = 0 <= advice.force_n < forces[self._notch + COAST]
        needed = URGENT if time_s < self._since_s + HOLD_S and not eases else DEAD_BAND
        near_enough = held - new <= needed * forces.max()
        if near_enough and table[self._notch + COAST, at.USABLE] and advice.notch != 0:
            return advice._replace(notch=self._notch)
        if advice.notch != self._notch:
            self._notch, self._since_s = advice.notch, time_s
        return advice


def follow(trip: Trip, advisor: Advisor, late_s: float) -> Followed:
    """The rules choose every notch. Raises `InfeasibleError` if the train does not arrive."""
    dynamics = advisor.dynamics
    course = passable_course(trip, dynamics)
    states = blank_states(course, first_state(trip, dynamics, late_s))
    steady, advice = SteadyAdvice(advisor, course[:, at.DISTANCE]), []
    model = dynamics.train, dynamics.controls, course, states
    for node, helped in enumerate(_near_stops(trip, course)[:-1]):
        leaves_s = max(states[node, at.TIME] + course[node, at.DWELL], course[node, at.DEPARTURE])
        advice.append(steady.at_node(node, leaves_s, states[node, at.SPEED]))
        if not motion.take_step(*model, node, advice[-1].notch + COAST, bool(helped)):
            place = float(course[node, at.DISTANCE])
            raise InfeasibleError(
                "stand",
                f"Following the rules, the train comes to a stand at {trip.line.where(place)} in "
                f"notch {advice[-1].notch}. Learn rules from runs that are nearer to this one.",
                place,
            )
    return Followed(Run(course, states), advice)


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
