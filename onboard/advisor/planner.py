"""The reference run of a whole trip, leg by leg between its timed places."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from drivers.common.arrays import Floats
from onboard.advisor import layout as at
from onboard.advisor.course import Trip, node_at
from onboard.advisor.dynamics import Dynamics
from onboard.advisor.leg import DEAREST, SPEEDS, Leg
from onboard.advisor.optimiser import COST, GRID_SPEED
from onboard.advisor.runs import InfeasibleError, Run, first_state, passable_course

# A time this much below the minimum is the minimum, rounded.
ROUNDING_S = 0.5
# The search for the prices of legs that join at speed: its rounds, its first stride as a factor,
# and the share of each leg's time within which it ends.
PRICING_ROUNDS, FIRST_STRIDE, PRICED_WITHIN = 16, 2.0, 0.004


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
    fastest = flat_out_run(trip, whole)
    min_time_s = fastest.time_s - start_s
    if arrival_s is None:
        return Plan(fastest, min_time_s)

    def on_time(leg: Leg, due_s: float) -> Run:
        flat_out = fastest if leg is whole else flat_out_run(trip, leg)
        if due_s < flat_out.time_s - ROUNDING_S:
            place = float(leg.course[-1, at.DISTANCE])
            raise InfeasibleError(
                "time",
                f"The train cannot reach {trip.line.where(place)} in {due_s:g} s: "
                f"the minimum time is {flat_out.time_s:.1f} s.",
                place,
                min_time_s,
            )
        return leg.on_time(due_s, flat_out)

    if len(trip.timings(arrival_s)) == 1:
        return Plan(on_time(whole, arrival_s), min_time_s)
    try:
        run = drive_legs(trip, dynamics, course, start, arrival_s, on_time)
    except InfeasibleError:
        if not trip.passes:
            raise
        run = drive_legs(trip, dynamics, course, start, arrival_s, on_time, hurried=True)
    return Plan(run, min_time_s)


def drive_legs(
    trip: Trip,
    dynamics: Dynamics,
    course: Floats,
    start: Floats,
    arrival_s: float,
    drive_leg: Callable[[Leg, float], Run],
    hurried: bool = False,
    speeds: int = SPEEDS,
) -> Run:
    """Join what `drive_leg` makes of each leg and its time, each from where the last one ended.

    A `hurried` train passes each timed place as fast as its time allows.
    """
    runs, first = [], 0
    joined: list[tuple[Leg, float]] = []
    for distance_m, due_s, stops in trip.timings(arrival_s):
        last = node_at(course, distance_m)
        joined.append((Leg(dynamics, course[first : last + 1], start, speeds), due_s))
        first = last
        if not stops:
            continue
        legs = [leg for leg, _ in joined]
        if hurried:
            _value_speeds(legs, np.full(len(legs), DEAREST * legs[0].full_power_w))
        elif len(legs) > 1:
            _price_legs(legs, [time_s for _, time_s in joined])
        for leg, time_s in joined:
            leg.start = start
            runs.append(drive_leg(leg, time_s))
            start = runs[-1].states[-1]
        joined = []
    return reduce(Run.then, runs)


def _value_speeds(legs: list[Leg], prices_w: Floats) -> None:
    """Tell each leg what its last speed is worth to the legs that follow, at their prices."""
    for number in range(len(legs) - 1, 0, -1):
        table = legs[number].tabulate(prices_w[number])
        legs[number - 1].onward = table[0][:, [GRID_SPEED, COST]].T


def _price_legs(legs: list[Leg], dues_s: list[float]) -> None:
    """Find for each leg the price of a second at which it takes the time that it is given.

    A late leg's price rises and an early one's falls, by a stride that halves at each turn.
    """
    first = legs[0]
    leaves_s = max(first.start[at.TIME], first.course[0, at.DEPARTURE] - first.course[0, at.DWELL])
    given_s = np.array([later - sooner for sooner, later in pairwise([leaves_s, *dues_s])])
    prices_w = np.full(len(legs), first.full_power_w / 2)
    strides, before = np.full(len(legs), math.log(FIRST_STRIDE)), np.zeros(len(legs))
    for _ in range(PRICING_ROUNDS):
        _value_speeds(legs, prices_w)
        first.tabulate(prices_w[0])
        times_s, start = [leaves_s], first.start
        for leg, price_w in zip(legs, prices_w, strict=True):
            leg.start = start
            run = leg.steered(price_w)
            start = run.states[-1]
            times_s.append(run.time_s)
        misses = np.diff(times_s) / np.maximum(given_s, 1.0) - 1
        if np.abs(misses).max() < PRICED_WITHIN:
            break
        strides *= np.where(misses * before < 0, 0.5, 1.2)
        prices_w = np.array(
            [*map(first.within_range, prices_w * np.exp(np.sign(misses) * strides))]
        )
        before = np.where(misses * before < 0, 0.0, misses)


def flat_out_run(trip: Trip, leg: Leg) -> Run:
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
