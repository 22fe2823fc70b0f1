"""Simulated trial runs, with other masses, voltages, delays and limits than the reference."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.units import MPS_PER_KMH
from drivers.errors import InputError
from onboard.advisor import layout as at
from onboard.advisor.course import Trip
from onboard.advisor.dynamics import Dynamics, build_dynamics, with_mass
from onboard.advisor.layout import COAST, Integers
from onboard.advisor.leg import NODES_AT_A_TIME, Leg
from onboard.advisor.planner import drive_legs, flat_out_run
from onboard.advisor.rules import ReferenceCurves
from onboard.advisor.runs import (
    InfeasibleError,
    Run,
    blank_states,
    bound_speeds,
    first_state,
    passable_course,
)
from onboard.advisor.trial_driver import ATTENTIVE, trial_choices, trial_run
from onboard.advisor.wang_mendel import SPEED_PEAKS_KMH, TIME_PEAKS_S

RUNS_FOR_A_MASS = 240
# Delays at the start, and how often they are drawn from between each two of these.
DELAYS_S, DELAY_SHARES = (-60, -15, 60, 200), (0.1, 0.65, 0.25)
USUAL_DELAY_S = 15.0
VOLTAGE_SHARES = (1.0, 1.0, 0.9, 1.08)
# One course in this many has a temporary limit: a share of the usual speed, over some metres.
COURSES, SLOWED_EVERY = 12, 3
SLOWED_SHARE, SLOWED_M = (0.5, 0.9), (200, 1500)
# A lapse holds a wrong notch for a few terms, which shows the rules how to recover.
LAPSES_FOR_A_TERM, LONGEST_LAPSE = 0.04, 8

# The prices of a second that the trial driver knows, as multiples of the usual one.
LADDER = (1 / 40, 1 / 10, 1 / 3.5, 1 / 1.8, 1.0, 1.7, 3.0, 6.0, 16.0, 60.0)
# The lateness at which he pays each, at the start of a leg and at its end. Near the end a second
# can only be bought with power that is braked away, so he lets a few go.
FIRST_LATENESS_S = (-4.0, -3.0, -2.5, -2.2, -2.0, -1.8, -1.5, -1.0, -0.5, 0.0)
LAST_LATENESS_S = (-4.5, -3.5, -2.5, -1.7, -1.0, 1.0, 2.8, 4.2, 5.2, 6.0)
# The usual price is at most this multiple of full power, beyond which the run is flat out.
FLAT_OUT_PRICE = 3.0
# Beside a reference, he is tried at the peak of each term of time and speed within these.
AROUND_S, AROUND_KMH = 36, 10


class Trial(NamedTuple):
    """Where a driver was at each of some moments, and the notch that he took."""

    mass_t: float
    distances_m: Floats
    times_s: Floats
    speeds_mps: Floats
    notches: Integers


def trial_runs(
    trip: Trip,
    usual: Dynamics,
    mass_t: float,
    time_s: float,
    nodes_m: Floats,
    peaks_m: Floats,
    recorded: ReferenceCurves | None = None,
) -> list[Trial]:
    """Runs of one mass, leg by leg, for as far as such a train gets.

    Good driving may never come near a `recorded` reference, so the driver is also put beside it.
    """
    random, trials = np.random.default_rng(round(1000 * mass_t)), list[Trial]()

    def drive_leg(leg: Leg, due_s: float) -> Run:
        # The trial driver leaves when his delay says, early too.
        leg.course[0, at.DEPARTURE] = -np.inf
        # Rules have no term for heat, so they could not follow a run that is searched for by it.
        leg.may_search = False
        fastest = flat_out_run(trip, leg)
        early, _ = leg.settle(max(due_s - USUAL_DELAY_S, fastest.time_s), fastest)
        driver = TrialDriver(leg, due_s, peaks_m)
        trials.extend([*driver.runs(random), *([driver.around(recorded)] if recorded else [])])
        on_time = Run(early.course, early.states.copy())
        on_time.states[-1, at.TIME] = due_s
        return on_time

    with suppress(InputError, InfeasibleError):
        dynamics = build_dynamics(with_mass(usual.description, mass_t))
        course = passable_course(trip, dynamics, nodes_m)
        drive_legs(trip, dynamics, course, first_state(trip, dynamics), time_s, drive_leg)
    return trials


class TrialDriver:
    """For a leg whose usual price of a second has been found."""

    def __init__(
        self, leg: Leg, due_s: float, peaks_m: Floats, rungs: Sequence[int] = range(len(LADDER))
    ) -> None:
        usual_w = min(leg.price_w, FLAT_OUT_PRICE * leg.full_power_w)
        tables = np.array([leg.tabulate(usual_w * LADDER[rung]).copy() for rung in rungs])
        prices = np.array([leg.prices(usual_w * LADDER[rung]) for rung in rungs])
        dues_s = due_s + np.transpose([FIRST_LATENESS_S, LAST_LATENESS_S])[list(rungs)]
        ladder = np.column_stack([prices, dues_s]).copy()
        model = leg.dynamics.train, leg.dynamics.controls, leg.course
        self._leg, self._knowledge = leg, (*model, tables, ladder, np.zeros(2))
        self._decisions = np.flatnonzero(np.isin(leg.course[:-1, at.DISTANCE], peaks_m))

    def runs(self, random: np.random.Generator) -> Iterator[Trial]:
        leg, dynamics, decisions = self._leg, self._leg.dynamics, self._decisions
        train = dynamics.description
        voltages = [build_dynamics(train, share).controls for share in VOLTAGE_SHARES]
        courses = [
            _slowed(leg, random) if number % SLOWED_EVERY == 0 else leg.course
            for number in range(COURSES)
        ]
        for _ in range(RUNS_FOR_A_MASS):
            states = blank_states(leg.course, leg.start)
            delay_s = np.interp(random.random(), np.cumsum((0, *DELAY_SHARES)), DELAYS_S)
            states[0, at.TIME] += delay_s
            truth = voltages[random.integers(len(voltages))], courses[random.integers(COURSES)]
            lapses = _lapses(len(decisions), len(dynamics.controls) - 1, random)
            chosen = np.zeros(len(decisions), np.int64)
            reached = trial_run(*self._knowledge, *truth, states, decisions, lapses, chosen)
            nodes = decisions[:reached]
            yield Trial(
                dynamics.mass_t,
                leg.course[nodes, at.DISTANCE],
                states[nodes, at.TIME] + leg.course[nodes, at.DWELL],
                states[nodes, at.SPEED],
                chosen[:reached] - COAST,
            )

    def around(self, reference: ReferenceCurves) -> Trial:
        """What he does at each position term, when put there at times and speeds near these."""
        course, decisions = self._leg.course, self._decisions
        later_s, faster_kmh = np.meshgrid(
            [peak for peak in TIME_PEAKS_S if abs(peak) <= AROUND_S],
            [peak for peak in SPEED_PEAKS_KMH if abs(peak) <= AROUND_KMH],
        )
        due_s, due_mps, _ = reference.at(course[decisions, at.DISTANCE])
        times_s = due_s[:, None] + later_s.ravel()
        speeds_mps = np.maximum(due_mps[:, None] + faster_kmh.ravel() * MPS_PER_KMH, 0.0)
        chosen = np.zeros(times_s.shape, np.int64)
        for first in range(0, len(decisions), NODES_AT_A_TIME):
            part = slice(first, first + NODES_AT_A_TIME)
            trial_choices(
                *self._knowledge, decisions[first:], speeds_mps[part], times_s[part], chosen[part]
            )
        distances_m = np.repeat(course[decisions, at.DISTANCE], later_s.size)
        columns = times_s.ravel(), speeds_mps.ravel(), chosen.ravel() - COAST
        return Trial(self._leg.dynamics.mass_t, distances_m, *columns)


def _slowed(leg: Leg, random: np.random.Generator) -> Floats:
    course = leg.course.copy()
    distances = course[:, at.DISTANCE]
    start_m = random.uniform(distances[1], distances[-1])
    within = (distances >= start_m) & (distances <= start_m + random.uniform(*SLOWED_M))
    within[-1] = False
    limit_mps = random.uniform(*SLOWED_SHARE) * course[within, at.FOCUS].max(initial=1.0)
    course[within, at.CEILING] = np.minimum(course[within, at.CEILING], limit_mps)
    return course if bound_speeds(leg.dynamics, course) else leg.course


def _lapses(decisions: int, top_control: int, random: np.random.Generator) -> Integers:
    lapses = np.full(decisions, ATTENTIVE)
    for first in np.flatnonzero(random.random(decisions) < random.random() * LAPSES_FOR_A_TERM):
        length = random.integers(1, LONGEST_LAPSE + 1)
        lapses[first : first + length] = random.choice((COAST, top_control))
    return lapses
