"""Recorded journeys as the advisor uses them: to learn from, as a reference, and to review."""

from pathlib import Path

import numpy as np

from drivers.journey import open_journey
from drivers.readings import CabReading
from onboard.advisor import layout as at
from onboard.advisor.course import Trip, build_course
from onboard.advisor.inference import Advisor
from onboard.advisor.line import Line
from onboard.advisor.railway import Railway
from onboard.advisor.rules import ReferenceCurves
from onboard.advisor.runs import Run, bound_speeds
from onboard.advisor.steering import Steering
from onboard.advisor.trials import Trial
from onboard.config import Config
from onboard.daemon.replay import replay_frames
from onboard.offline.advisor.following import Followed
from onboard.offline.advisor.recorded import Recorded, Trace, trace

REPLAY_HZ = 10


def read_trace(path: Path, railway: Railway, line: Line, config: Config | None) -> Trace:
    notches = [
        (reading.t, reading.notch)
        for reading in open_journey(path)
        if isinstance(reading, CabReading) and reading.notch is not None
    ]
    frames = replay_frames(path, railway.railmap, config, railway.route, REPLAY_HZ)
    return trace(path, frames, np.array(notches, float).reshape(-1, 2), line)


def _on_the_line(recorded: Recorded, late_s: float) -> Run:
    course, states = recorded.run.course.copy(), recorded.run.states.copy()
    course[:, at.DISTANCE] += recorded.offset_m
    states[:, at.TIME] += late_s
    return Run(course, states)


def due_times_s(recorded: Recorded, reference: ReferenceCurves) -> tuple[float, float]:
    """When the reference is where the journey begins, and where it ends."""
    ends_m = recorded.offset_m + np.array([0, recorded.trip.line.length_m])
    start_s, end_s = reference.at(ends_m)[0].tolist()
    return start_s, end_s


def as_trial(recorded: Recorded, reference: ReferenceCurves, mass_t: float, late_s: float) -> Trial:
    run = _on_the_line(recorded, due_times_s(recorded, reference)[0] + late_s)
    columns = run.distances_m, run.departures_s(), run.states[:, at.SPEED]
    distances_m, times_s, speeds_mps = (column[:-1] for column in columns)
    return Trial(mass_t, distances_m, times_s, speeds_mps, recorded.notches)


def advise_along(recorded: Recorded, trip: Trip, advisor: Advisor, late_s: float) -> Followed:
    """The advice that the driver would have had at each step of what he did."""
    run = _on_the_line(recorded, late_s)
    course, states = build_course(trip, advisor.dynamics), run.states.copy()
    bound_speeds(advisor.dynamics, course)
    steering = Steering(advisor, trip, course)
    states[:, at.TIME] = run.departures_s() + due_times_s(recorded, advisor.reference)[0]
    moments = zip(run.distances_m[:-1], states[:-1], strict=True)
    return Followed(run, [steering.step(*moment).advice for moment in moments])
