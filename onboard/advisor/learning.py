"""A rule base for a trip, from simulated or recorded runs."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from tqdm import tqdm

from drivers.common.arrays import Floats
from drivers.common.units import MPS_PER_KMH
from onboard.advisor import layout as at
from onboard.advisor.course import Trip, place_nodes
from onboard.advisor.dynamics import Dynamics
from onboard.advisor.layout import COAST, Integers
from onboard.advisor.line import Line
from onboard.advisor.rules import (
    FORMAT,
    VERSION,
    Reference,
    ReferenceCurves,
    RuleBase,
    Section,
    Terms,
)
from onboard.advisor.runs import Run
from onboard.advisor.trials import Trial, trial_runs
from onboard.advisor.wang_mendel import RuleMaker, make_terms, position_peaks

# With no span given, the terms of mass reach this share of the train's mass to either side.
MASS_SPAN_SHARE = 0.25


def learn(
    trip: Trip,
    dynamics: Dynamics,
    reference: Reference,
    recorded: Sequence[Trial] = (),
    mass_span_t: float | None = None,
) -> RuleBase:
    """With no recorded runs, trial runs are simulated at the peak of each term of mass."""
    nodes_m = place_nodes(trip, dynamics, coarse=True)
    peaks_m = position_peaks(trip.stops_m(), nodes_m)
    terms = make_terms(peaks_m, mass_span_t or MASS_SPAN_SHARE * dynamics.mass_t)
    if recorded:
        return rules_from([recorded], trip, dynamics, reference, terms, "recorded")
    beside = ReferenceCurves(reference) if reference.source == "recorded" else None
    masses_t = [dynamics.mass_t + term.peak for term in terms.mass_t]
    batches = (
        trial_runs(trip, dynamics, mass_t, reference.time_s[-1], nodes_m, peaks_m, beside)
        for mass_t in tqdm(masses_t, "trial runs", unit="mass", leave=False, disable=None)
        if mass_t > 0
    )
    return rules_from(batches, trip, dynamics, reference, terms, "simulated")


def rules_from(
    batches: Iterable[Sequence[Trial]],
    trip: Trip,
    dynamics: Dynamics,
    reference: Reference,
    terms: Terms,
    learned_from: Literal["simulated", "recorded"],
) -> RuleBase:
    curves, runs = ReferenceCurves(reference), 0
    maker = RuleMaker(terms, curves.at(np.array([term.peak for term in terms.distance_m]))[2])
    for batch in filter(None, batches):
        maker.add(np.concatenate([_samples(trial, dynamics.mass_t, curves) for trial in batch]))
        runs += len(batch)
    return RuleBase(
        FORMAT,
        VERSION,
        _section(trip, reference.time_s[-1]),
        dynamics.mass_t,
        dynamics.notch_names,
        learned_from,
        runs,
        reference,
        terms,
        maker.rules(),
    )


def as_reference(run: Run, dynamics: Dynamics, driven: Integers | None = None) -> Reference:
    """A planned run, or a recorded one with the notches that were `driven`."""
    braking = (run.controls < COAST) & (run.states[:-1, at.GUARD] == at.UNGUARDED)
    planned = np.where(braking, run.controls - COAST, run.notches(dynamics))
    notches = planned if driven is None else driven
    arrivals, departures = run.states[:, at.TIME], run.departures_s()
    waits = np.flatnonzero(departures[:-1] > arrivals[:-1])
    rows = np.insert(np.arange(len(arrivals)), waits, waits)
    return Reference(
        "planned" if driven is None else "recorded",
        run.distances_m[rows].tolist(),
        np.insert(departures, waits, arrivals[waits]).round(3).tolist(),
        run.states[rows, at.SPEED].round(4).tolist(),
        np.r_[notches, 0][rows].tolist(),
    )


def line_digest(line: Line) -> str:
    """Tells whether rules are followed on the line that they were learned on."""
    places = np.linspace(0, line.length_m, 1001)
    limits = np.full(len(places), np.inf)
    for limit in line.limits_ahead():
        within = (places >= limit.from_m) & (places < limit.to_m)
        limits[within] = np.minimum(limits[within], limit.limit_mps)
    heights = line.gradient.integral(places) - line.gradient.integral(places[:1])
    return hashlib.sha256((np.r_[limits, heights].round(2) + 0.0).tobytes()).hexdigest()[:16]


def _samples(trial: Trial, usual_mass_t: float, curves: ReferenceCurves) -> Floats:
    due_s, due_mps, _ = curves.at(trial.distances_m)
    return np.column_stack(
        [
            trial.distances_m,
            np.full(len(due_s), trial.mass_t - usual_mass_t),
            trial.times_s - due_s,
            (trial.speeds_mps - due_mps) / MPS_PER_KMH,
            trial.notches,
        ]
    )


def _section(trip: Trip, time_s: float) -> Section:
    line = trip.line
    inside = (line.marks_m > 0) & (line.marks_m < line.length_m)
    first_m, last_m = line.position(np.array([0, line.length_m])).tolist()
    return Section(
        line.name,
        line_digest(line),
        [0.0, *line.marks_m[inside].tolist(), line.length_m],
        [first_m, *line.positions_m[inside].tolist(), last_m],
        trip.start_speed_mps,
        trip.end_speed_mps,
        time_s,
        trip.halts,
        trip.passes,
    )
