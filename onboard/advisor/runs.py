"""A driven run, and why a train cannot make one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.units import MPS_PER_KMH
from onboard.advisor import layout as at
from onboard.advisor import motion
from onboard.advisor.course import SAME_PLACE_M, Halt, Trip, build_course, node_at
from onboard.advisor.dynamics import Dynamics
from onboard.advisor.layout import COAST, Integers

FULL_POWER = -1
SPEED_TOLERANCE_MPS = 0.01
# A force this small a share of the train's weight is rounding in a step's speeds.
NO_FORCE = 1e-6
# Within this of the limit, and changing by no more over a step, the speed is being held.
HOLDING_MPS = 0.02


class InfeasibleError(Exception):
    """The run cannot be made. The command says why and where, and exits with status 1."""

    def __init__(
        self,
        cause: str,
        message: str,
        distance_m: float | None = None,
        min_time_s: float | None = None,
    ) -> None:
        super().__init__(message)
        self.cause, self.distance_m, self.min_time_s = cause, distance_m, min_time_s


@dataclass(frozen=True)
class Run:
    course: Floats
    states: Floats

    @property
    def time_s(self) -> float:
        return float(self.states[-1, at.TIME])

    @property
    def energy_j(self) -> float:
        return float(self.states[-1, at.ENERGY])

    @property
    def distances_m(self) -> Floats:
        return self.course[:, at.DISTANCE]

    @property
    def controls(self) -> Integers:
        return self.states[:-1, at.CONTROL].astype(np.int64)

    def departures_s(self) -> Floats:
        """When the train leaves each node."""
        earliest = self.states[:, at.TIME] + self.course[:, at.DWELL]
        return np.maximum(earliest, self.course[:, at.DEPARTURE])

    def at_mean_speeds(self, dynamics: Dynamics, controls: Integers, column: int) -> Floats:
        """A column of the controls' table, for each step."""
        speeds = self.states[:, at.SPEED]
        last = dynamics.controls.shape[1] - 2
        place = np.minimum((speeds[:-1] + speeds[1:]) / 2 / at.TABLE_STEP_MPS, last)
        row = place.astype(int)
        low, high = (dynamics.controls[controls, row + k, column] for k in (0, 1))
        return low + (place - row) * (high - low)

    def forces_n(self, dynamics: Dynamics) -> Floats:
        forces = self.states[:-1, at.WHEEL_FORCE]
        weight_n = 1000 * dynamics.mass_t * at.G_MPS2
        return np.where(np.abs(forces) < NO_FORCE * weight_n, 0.0, forces)

    def notches(self, dynamics: Dynamics) -> Integers:
        """The notch of each step. Of equal notches, it is the lowest that gives the force."""
        forces, notches = self.forces_n(dynamics), np.maximum(self.controls - COAST, 0)
        if not dynamics.stepped:
            full = np.maximum(self.at_mean_speeds(dynamics, self.controls, at.FORCE), 1.0)
            needed = np.ceil(notches * forces / full - 0.01).astype(np.int64)
            notches = np.minimum(np.maximum(needed, 1), notches)
        return np.where(forces > 0, notches, 0)

    def regimes(self, dynamics: Dynamics) -> np.ndarray:
        """`power`, `coast`, `brake` or `hold` for each step."""
        forces, speeds = self.forces_n(dynamics), self.states[:, at.SPEED]
        cut_back = self.states[:-1, at.GUARD] == at.SPEED_GUARD
        holding = cut_back & (speeds[1:] >= speeds[:-1] - HOLDING_MPS)
        # A ceiling that goes on falling is a braking curve.
        ceilings = self.course[1:, at.CEILING]
        at_limit = np.abs(ceilings - self.course[:-1, at.LIMIT]) < HOLDING_MPS
        holding &= at_limit | (np.abs(np.diff(self.course[:, at.CEILING])) < HOLDING_MPS)
        return np.select([forces == 0, holding, forces > 0], ["coast", "hold", "power"], "brake")

    def arrival_s(self, distance_m: float) -> float:
        return float(self.states[node_at(self.course, distance_m), at.TIME])

    def as_made(self, trip: Trip) -> Trip:
        """The trip, with the times at which this run came to its timed places and left them."""

        def made(halt: Halt) -> Halt:
            if halt.arrival_s is None:
                return halt
            arrival_s = self.arrival_s(halt.distance_m)
            leaves_s = float(self.departures_s()[node_at(self.course, halt.distance_m)])
            return replace(halt, arrival_s=arrival_s, dwell_s=leaves_s - arrival_s)

        passes = (replace(it, time_s=self.arrival_s(it.distance_m)) for it in trip.passes)
        return replace(trip, halts=tuple(map(made, trip.halts)), passes=tuple(passes))

    def beyond(self, distance_m: float) -> "Run":
        node = node_at(self.course, distance_m)
        return Run(self.course[node:], self.states[node:])

    def then(self, following: "Run") -> "Run":
        return Run(
            np.vstack([self.course[:-1], following.course]),
            np.vstack([self.states[:-1], following.states]),
        )


def first_state(trip: Trip, dynamics: Dynamics, time_s: float = 0.0) -> Floats:
    state = np.zeros(at.RUN_COLUMNS)
    state[[at.SPEED, at.TIME, at.RISE]] = trip.start_speed_mps, time_s, dynamics.start_rise_c
    return state


def blank_states(course: Floats, start: Floats) -> Floats:
    states = np.zeros((len(course), at.RUN_COLUMNS))
    states[0] = start
    return states


def drive(
    dynamics: Dynamics,
    course: Floats,
    start: Floats,
    controls: Integers,
    helped: Floats | None = None,
) -> Run:
    """Drive a list of controls. A run that comes to a stand is shorter than its course."""
    states = blank_states(course, start)
    if helped is None:
        helped = np.ones(len(course))
    reached = motion.drive(dynamics.train, dynamics.controls, course, states, controls, helped)
    return Run(course[: reached + 1], states[: reached + 1])


def without_heat_limit(dynamics: Dynamics) -> Dynamics:
    train = dynamics.train.copy()
    train[at.MAX_RISE] = math.inf
    return replace(dynamics, train=train)


def bound_speeds(dynamics: Dynamics, course: Floats) -> bool:
    """Fill in the ceiling and the floor. False if the brakes cannot keep the limits."""
    if motion.lower_ceiling(dynamics.train, dynamics.controls, course) >= 0:
        return False
    motion.raise_floor(dynamics.train, dynamics.controls, course)
    return True


def passable_course(trip: Trip, dynamics: Dynamics, nodes_m: Floats | None = None) -> Floats:
    """The course with its ceiling and floor, or `InfeasibleError` if no driving gets over it."""
    line = trip.line
    for limit in line.limits_ahead():
        ahead = limit.to_m > SAME_PLACE_M and limit.from_m < line.length_m - SAME_PLACE_M
        if limit.limit_mps == 0 and ahead:
            place = max(limit.from_m, 0.0)
            message = f"The stop at {line.where(place)} must not be passed (its limit is 0)."
            raise InfeasibleError("closed", message, place)
    limited = build_course(trip, dynamics, nodes_m)
    course = limited.copy()
    if not bound_speeds(dynamics, course):
        raise _runaway(trip, dynamics, limited)
    for node, speed, end in ((0, trip.start_speed_mps, "start"), (-1, trip.end_speed_mps, "end")):
        if speed > course[node, at.CEILING] + SPEED_TOLERANCE_MPS:
            place = float(course[node, at.DISTANCE])
            raise InfeasibleError(
                "end_speed",
                f"The train cannot {end} at {speed / MPS_PER_KMH:.1f} km/h at {line.where(place)}: "
                f"its limits and brakes allow {course[node, at.CEILING] / MPS_PER_KMH:.1f} km/h "
                "there.",
                place,
            )
    _check_power(trip, without_heat_limit(dynamics), course)
    return course


def _check_power(trip: Trip, dynamics: Dynamics, course: Floats) -> None:
    run = drive(dynamics, course, first_state(trip, dynamics), np.full(len(course), FULL_POWER))
    speed, place = run.states[-1, at.SPEED], float(run.distances_m[-1])
    if len(run.course) == len(course):
        if speed < trip.end_speed_mps - SPEED_TOLERANCE_MPS:
            where = trip.line.where(place)
            message = f"The train reaches only {speed / MPS_PER_KMH:.1f} km/h at {where}."
            raise InfeasibleError("end_speed", message, place)
        return
    needed = run.course[-1, at.GRADE_FORCE] + dynamics.train[at.POWERING_RESISTANCE]
    available = dynamics.at_speed(0)[:, at.FORCE].max()
    forces = f"it needs {needed / 1000:.0f} kN and has {available / 1000:.0f} kN"
    if speed == 0:
        message = f"The train cannot start at {trip.line.where(place)}: {forces}."
        raise InfeasibleError("cannot_start", message, place)
    step_m = course[len(run.course), at.DISTANCE] - place
    deficit = max(needed - available, 1.0)
    place += min(dynamics.train[at.INERTIA] * speed**2 / (2 * deficit), step_m)
    raise InfeasibleError(
        "stall", f"The train stalls at {trip.line.where(place)}: {forces}.", place
    )


def _runaway(trip: Trip, dynamics: Dynamics, limited: Floats) -> InfeasibleError:
    """Follow the train, fully braked from rest, down the descent that its brakes cannot hold."""
    train, distances = dynamics.train, limited[:, at.DISTANCE]
    failed = top = motion.lower_ceiling(train, dynamics.controls, limited.copy())
    while top > 0 and motion.braking_rate(train, limited[top - 1, at.GRADE_FORCE], 0.0) < 0:
        top -= 1
    speed = fastest = 0.0
    broken = None
    for node in range(top, len(limited) - 1):
        rate = motion.braking_rate(train, limited[node, at.GRADE_FORCE], speed)
        speed = math.sqrt(max(speed**2 - 2 * rate * (distances[node + 1] - distances[node]), 0))
        fastest = max(fastest, speed)
        if broken is None and speed > limited[node + 1, at.CEILING]:
            broken = node + 1
        if speed == 0:
            break
    broken = failed if broken is None else broken
    allowed = limited[broken, at.CEILING]
    what = f"the limit of {allowed / MPS_PER_KMH:.0f} km/h" if allowed else "the stop"
    return InfeasibleError(
        "brakes",
        f"The brakes cannot hold the descent from {trip.line.where(distances[top])}: even from "
        f"rest and fully braked, the train breaks {what} at "
        f"{trip.line.where(distances[broken])} and reaches {fastest / MPS_PER_KMH:.0f} km/h.",
        float(distances[broken]),
    )
