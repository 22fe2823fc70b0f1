"""Recorded journeys as the advisor uses them: to learn from, as a reference, and to review."""

from pathlib import Path

import numpy as np

from drivers.journey import open_journey
from drivers.readings import CabReading
from onboard.advisor import layout as at
from onboard.advisor.inference import Advisor
from onboard.advisor.line import Line
from onboard.advisor.rules import ReferenceCurves
from onboard.advisor.runs import Run
from onboard.config import Config
from onboard.daemon.replay import replay_frames
from onboard.offline.advisor.following import Followed, SteadyAdvice
from onboard.offline.advisor.railway import Railway
from onboard.offline.advisor.recorded import Recorded, Trace, trace
from onboard.offline.advisor.trials import Trial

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


def advise_along(recorded: Recorded, advisor: Advisor, late_s: float) -> Followed:
    """The advice that the driver would have had at each step of what he did."""
    run = _on_the_line(recorded, late_s)
    steady = SteadyAdvice(advisor, run.distances_m)
    times_s = run.departures_s() + due_times_s(recorded, advisor.reference)[0]
    moments = zip(times_s[:-1], run.states[:-1, at.SPEED], strict=True)
    return Followed(run, [steady.at_node(node, *moment) for node, moment in enumerate(moments)])
