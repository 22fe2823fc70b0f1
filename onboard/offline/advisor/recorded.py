"""A recorded journey, as a run of the train over a line."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import savgol_filter

from drivers.common.arrays import Floats
from drivers.errors import InputError, located
from onboard.advisor import layout as at
from onboard.advisor import motion
from onboard.advisor.course import Halt, Trip, build_course
from onboard.advisor.dynamics import Dynamics
from onboard.advisor.inference import nearest_notch
from onboard.advisor.layout import COAST, Integers
from onboard.advisor.line import Line
from onboard.advisor.runs import Run, blank_states, first_state
from onboard.frames.codec import Frame

log = logging.getLogger(__name__)

SAMPLE_S = 0.5
# Forces come from differences of speed, and noise in them would count as energy.
SMOOTHING_S = 10.0
STANDING_MPS = 0.3
# Stops closer than this are one stop, and a journey must be longer.
SHORTEST_MOVE_M = 50.0
# Forces beyond the train's by this factor, on this share of the way, mean another train or line.
TOO_STRONG, TOO_OFTEN = 1.25, 0.05


@dataclass(frozen=True)
class Trace:
    """A journey against time. `notches` are rows of a time and the controller's notch from then."""

    path: Path
    times_s: Floats
    distances_m: Floats
    speeds_mps: Floats
    notches: Floats

    @property
    def forwards(self) -> bool:
        return bool(self.distances_m.argmax() > self.distances_m.argmin())


@dataclass(frozen=True)
class Recorded:
    """`trip` is the stretch that the journey covers, which begins `offset_m` into the line.

    The run's times count from its start.
    """

    trip: Trip
    offset_m: float
    run: Run
    notches: Integers  # for each step


def trace(path: Path, frames: Iterable[Frame], notches: Floats, line: Line) -> Trace:
    """On a line with no geography, the journey is taken to begin where the line does."""
    rows = []
    for frame in frames:
        rail = line.rail_at(frame.get("track"), frame["along_m"])
        if frame["speed_mps"] is not None and (rail or not line.rails):
            distance_m = rail.distance_m(frame["along_m"]) if rail else 0.0
            rows.append((frame["t"], distance_m, frame["speed_mps"]))
    if len(rows) < 2:
        raise InputError(f"has no positions on {line.name}.", path)
    times_s, distances_m, speeds_mps = np.array(rows).T
    if not line.rails:
        distances_m = np.r_[0, np.cumsum(np.diff(times_s) * (speeds_mps[1:] + speeds_mps[:-1]) / 2)]
    return Trace(path, times_s, distances_m, speeds_mps, notches)


def as_run(journey: Trace, line: Line, dynamics: Dynamics) -> Recorded:
    times_s, distances_m, speeds_mps = _forward_part(journey, line)
    offset_m = float(distances_m[0])
    distances_m = distances_m - offset_m
    halts = _halts(times_s, distances_m, speeds_mps)
    stretch = line.between(offset_m, offset_m + distances_m[-1])
    trip = Trip(stretch, halts, float(speeds_mps[0]), float(speeds_mps[-1]))
    course = build_course(trip, dynamics)
    nodes_m = course[:, at.DISTANCE]
    speeds = np.maximum(np.sqrt(np.interp(nodes_m, distances_m, speeds_mps**2)), STANDING_MPS)
    speeds[np.isin(nodes_m, trip.stops_m())] = 0.0
    speeds[[0, -1]] = trip.start_speed_mps, trip.end_speed_mps
    run = _with_forces(dynamics, course, first_state(trip, dynamics), speeds)
    _check_forces(journey.path, run, dynamics)
    run.states[:, at.TIME] = _arrivals_s(nodes_m, distances_m, times_s - times_s[0])
    notches = _notches(
        journey, run.departures_s()[:-1] + times_s[0], run.notches(dynamics), dynamics
    )
    return Recorded(trip, offset_m, run, notches)


def _forward_part(journey: Trace, line: Line) -> tuple[Floats, Floats, Floats]:
    """The journey's longest advance along the line, from moving off to coming to rest."""
    # A recording may hold days of silence, which are no samples.
    times_s = np.unique(np.round(journey.times_s / SAMPLE_S)) * SAMPLE_S
    distances_m = np.interp(times_s, journey.times_s, journey.distances_m)
    speeds_mps = np.interp(times_s, journey.times_s, journey.speeds_mps)
    standing = speeds_mps < STANDING_MPS
    window = int(SMOOTHING_S / SAMPLE_S) | 1
    if len(times_s) > window:
        speeds_mps = np.maximum(savgol_filter(speeds_mps, window, 2), STANDING_MPS)
    speeds_mps[standing] = 0.0
    distances_m = np.clip(distances_m, 0, line.length_m)
    last = int((distances_m - np.minimum.accumulate(distances_m)).argmax())
    first = last - int(distances_m[last::-1].argmin())
    moving = first + np.flatnonzero(~standing[first : last + 1])
    if distances_m[last] - distances_m[first] < SHORTEST_MOVE_M or not len(moving):
        way = f"from {line.where(0)} towards {line.where(line.length_m)}"
        raise InputError(f"does not run {way} on {line.name}.", journey.path)
    part = slice(max(moving[0] - 1, 0), moving[-1] + 1 + int(standing[moving[-1] + 1 :][:1].any()))
    return times_s[part], np.maximum.accumulate(distances_m[part]), speeds_mps[part]


def _halts(times_s: Floats, distances_m: Floats, speeds_mps: Floats) -> tuple[Halt, ...]:
    edges = np.flatnonzero(np.diff(np.r_[False, speeds_mps == 0, False]))
    halts: list[Halt] = []
    for first, last in zip(edges[::2], edges[1::2] - 1, strict=True):
        place_m, dwell_s = float(distances_m[first]), float(times_s[last] - times_s[first])
        if halts and place_m - halts[-1].distance_m < SHORTEST_MOVE_M:
            halts[-1] = Halt(halts[-1].distance_m, halts[-1].dwell_s + dwell_s)
        elif SHORTEST_MOVE_M < place_m < distances_m[-1] - SHORTEST_MOVE_M:
            halts.append(Halt(place_m, dwell_s))
    return tuple(halts)


def _arrivals_s(nodes_m: Floats, distances_m: Floats, times_s: Floats) -> Floats:
    """When each node was first reached."""
    after = np.clip(np.searchsorted(distances_m, nodes_m - 1e-6), 1, len(times_s) - 1)
    way_m = np.maximum(distances_m[after] - distances_m[after - 1], 1e-9)
    share = np.clip((nodes_m - distances_m[after - 1]) / way_m, 0, 1)
    return times_s[after - 1] + share * (times_s[after] - times_s[after - 1])


def _with_forces(dynamics: Dynamics, course: Floats, start: Floats, speeds_mps: Floats) -> Run:
    """Each step's force from its two speeds, and its energy from the notch nearest that force."""
    states = blank_states(course, start)
    model = dynamics.train, dynamics.controls, course, states
    for node, after in enumerate(speeds_mps[1:]):
        table = dynamics.at_speed((speeds_mps[node] + after) / 2)
        motion.record_step(*model, node, after, len(table) - 1)
        force_n = states[node, at.WHEEL_FORCE]
        if force_n > 0:
            pulling = table.copy()
            pulling[: COAST + 1, at.USABLE] = 0
            control = nearest_notch(pulling, force_n) + COAST if pulling[:, at.USABLE].any() else 0
            motion.record_step(*model, node, after, control or len(table) - 1)
        else:
            motion.record_step(*model, node, after, COAST)
    return Run(course, states)


def _check_forces(path: Path, run: Run, dynamics: Dynamics) -> None:
    greatest = [dynamics.at_speed(speed)[:, at.FORCE].max() for speed in run.states[:-1, at.SPEED]]
    beyond = run.states[:-1, at.WHEEL_FORCE] > TOO_STRONG * np.array(greatest)
    if (share := np.diff(run.distances_m)[beyond].sum() / run.distances_m[-1]) > TOO_OFTEN:
        cause = f"on {share:.0%} of its way it needs more force than this train has"
        log.warning(located(f"{cause}. Are the train and the gradients the right ones?", path))


def _notches(journey: Trace, times_s: Floats, inferred: Integers, dynamics: Dynamics) -> Integers:
    """The controller's own notch where `$CAB` gives it, and else the one that the force implies."""
    top = len(dynamics.notch_names)
    if journey.notches[:, 1].max(initial=0) > top:
        cause = f"has notches above this train's {top}, so they are worked out from the motion."
        log.warning(located(cause, journey.path))
        return inferred
    row = np.searchsorted(journey.notches[:, 0], times_s + SAMPLE_S) - 1
    told = np.maximum(np.r_[journey.notches[:, 1], 0][row], 0)
    return np.where(row >= 0, told, inferred).astype(np.int64)
