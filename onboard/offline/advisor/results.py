"""Runs as the JSON documents that `advise plan` and `advise follow` write."""

from collections import Counter
from typing import Any

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.units import MPS_PER_KMH
from onboard.advisor import layout as at
from onboard.advisor.course import Trip, limits_mps
from onboard.advisor.dynamics import FUEL_J_PER_KG, Dynamics
from onboard.advisor.inference import Advisor
from onboard.advisor.layout import KWH, Integers
from onboard.advisor.line import Line
from onboard.advisor.planner import plan
from onboard.advisor.runs import InfeasibleError, Run
from onboard.offline.advisor.following import Followed, repeat_notches
from onboard.offline.advisor.rule_table import rule_text

VERSION = 1
GUARDS = (None, "speed", "heat", "stop")

Document = dict[str, Any]


def infeasible_document(error: InfeasibleError, line: Line) -> Document:
    place = error.distance_m
    return {
        "version": VERSION,
        "feasible": False,
        "cause": error.cause,
        "reason": str(error),
        "position_m": None if place is None else round(float(line.position(place)), 1),
        "min_time_s": _rounded(error.min_time_s),
        "time_s": None,
        "energy_kwh": None,
        "profile": [],
    }


def run_document(
    run: Run, trip: Trip, dynamics: Dynamics, min_time_s: float | None, due_s: float | None
) -> Document:
    steps_m, forces_n = np.diff(run.distances_m), run.states[:-1, at.WHEEL_FORCE]
    document: Document = {
        "version": VERSION,
        "feasible": True,
        "track": trip.line.name,
        "train": dynamics.description.name,
        "mass_t": round(dynamics.mass_t, 3),
        "min_time_s": _rounded(min_time_s),
        "due_s": _rounded(due_s),
        "time_s": _rounded(run.time_s),
        "late_s": None if due_s is None else _rounded(run.time_s - due_s),
        "energy_kwh": energy_kwh(run, dynamics),
        "traction_work_kwh": _rounded(np.dot(np.maximum(forces_n, 0), steps_m) / KWH, 4),
        "braking_work_kwh": _rounded(np.dot(np.maximum(-forces_n, 0), steps_m) / KWH, 4),
        "regenerated_kwh": _rounded(
            np.maximum(-np.diff(run.states[:, at.ENERGY]), 0).sum() / KWH, 4
        ),
    }
    if dynamics.description.fuel:
        document["fuel_kg"] = _rounded(_fuel_kg(run, dynamics)[-1])
    if trip.margin_mps:
        document["margin_kmh"] = _rounded(trip.margin_mps / MPS_PER_KMH)
    first_m, last_m = run.distances_m[[0, -1]]
    if passes := [place for place in trip.passes if first_m < place.distance_m < last_m]:
        document["passes"] = [
            {
                "name": place.name,
                "position_m": _rounded(float(trip.line.position(place.distance_m))),
                "due_s": _rounded(place.time_s),
                "time_s": _rounded(run.arrival_s(place.distance_m)),
            }
            for place in passes
        ]
    if dynamics.description.heating:
        document["max_motor_rise_c"] = _rounded(run.states[:, at.RISE].max())
        document["motor_rise_limit_c"] = dynamics.description.heating.max_rise_c
    return document


def energy_kwh(run: Run, dynamics: Dynamics) -> float:
    return round(float(_energies_kwh(run, dynamics)[-1]), 4)


def _energies_kwh(run: Run, dynamics: Dynamics) -> Floats:
    times_s = run.states[:, at.TIME]
    return (run.states[:, at.ENERGY] + dynamics.auxiliary_w * (times_s - times_s[0])) / KWH


def _fuel_kg(run: Run, dynamics: Dynamics) -> Floats:
    return _energies_kwh(run, dynamics) * KWH / FUEL_J_PER_KG


def profile(
    run: Run,
    line: Line,
    dynamics: Dynamics,
    notches: Integers | None = None,
    more: dict[str, list[Any]] | None = None,
) -> list[Document]:
    """A row a node, and two at a halt. `more` adds columns, with a value for each step."""
    distances, states = run.distances_m, run.states
    notches = run.notches(dynamics) if notches is None else notches
    at_nodes = {
        # Not rounded: forces are recomputed from these, over steps that may be short.
        "position_m": line.position(distances),
        "speed_mps": states[:, at.SPEED],
        "time_s": states[:, at.TIME],
        "distance_m": distances,
        "energy_kwh": _energies_kwh(run, dynamics).round(4),
    }
    over_steps: dict[str, Any] = {
        "notch": notches,
        "regime": run.regimes(dynamics),
        "force_kn": (run.forces_n(dynamics) / 1000).round(2),
        "limit_kmh": (limits_mps(line, dynamics, distances) / MPS_PER_KMH).round(2),
        "gradient_permille": (
            1000 * np.diff(line.gradient.integral(distances)) / np.diff(distances)
        ).round(2),
    }
    if dynamics.stepped:
        over_steps["notch_name"] = np.array([None, *dynamics.notch_names])[notches]
        currents = run.at_mean_speeds(dynamics, notches + at.COAST, at.MOTOR_CURRENT)
        if currents.any():
            over_steps["motor_current_a"] = currents.round(1)
    if dynamics.description.fuel:
        at_nodes["fuel_kg"] = _fuel_kg(run, dynamics).round(3)
    if dynamics.description.heating:
        at_nodes["motor_rise_c"] = states[:, at.RISE].round(2)
    columns = {key: values.tolist() for key, values in at_nodes.items()}
    for key, values in {**{k: v.tolist() for k, v in over_steps.items()}, **(more or {})}.items():
        columns[key] = [*values, values[-1]]
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    rows[-1] = _at_rest(rows[-1]) if rows[-1]["speed_mps"] == 0 else rows[-1]
    departures_s = run.departures_s()
    for node in np.flatnonzero(departures_s[:-1] > states[:-1, at.TIME])[::-1]:
        rows.insert(node, _at_rest(rows[node]))
        rows[node + 1]["time_s"] = float(departures_s[node])
    return rows


def _at_rest(row: Document) -> Document:
    idle = {"notch": 0, "regime": "stand", "force_kn": 0.0, "notch_name": None}
    idle |= {"motor_current_a": 0.0, "advised_notch": 0, "change": 0, "guard": None}
    return {key: idle.get(key, value) for key, value in row.items()}


def advice_document(
    followed: Followed, line: Line, advisor: Advisor, driven: Integers | None = None
) -> Document:
    """The profile with its advice. `driven` holds a real driver's notches."""
    run, advice = followed.run, followed.advice
    advised = np.array([step.notch for step in advice])
    in_use = np.r_[0, advised[:-1]] if driven is None else driven
    more: dict[str, list[Any]] = {
        "advised_notch": advised.tolist(),
        "change": (advised - in_use).tolist(),
        "reference_notch": advisor.reference.at(run.distances_m[:-1])[2].tolist(),
        "time_difference_s": [round(float(step.time_difference_s), 2) for step in advice],
        "speed_difference_kmh": [round(float(step.speed_difference_kmh), 2) for step in advice],
        "basis": [step.basis for step in advice],
        "rule": [None if step.rule is None else step.rule + 1 for step in advice],
    }
    if driven is None:
        more["guard"] = [GUARDS[int(guard)] for guard in run.states[:-1, at.GUARD]]
    used = sorted({step.rule for step in advice if step.rule is not None})
    return {
        "mass_difference_t": round(advisor.mass_difference_t, 3),
        "steps_by_basis": dict(Counter(more["basis"])),
        "rules": {str(number + 1): rule_text(advisor.base, number) for number in used},
        "profile": profile(run, line, advisor.dynamics, driven, more),
    }


def against_optimum(run: Run, trip: Trip, dynamics: Dynamics) -> tuple[float | None, Document]:
    """The least running time; and the least energy for this very train, stretch and time."""
    try:
        best = plan(trip, dynamics, run.time_s, float(run.states[0, at.TIME]))
    except InfeasibleError as error:
        nothing = {"optimal_energy_kwh": None, "saving_kwh": None}
        return error.min_time_s, {**nothing, "no_optimum": str(error)}
    optimal_kwh = energy_kwh(best.run, dynamics)
    saving_kwh = round(max(energy_kwh(run, dynamics) - optimal_kwh, 0.0), 4)
    optimum = {"optimal_energy_kwh": optimal_kwh, "saving_kwh": saving_kwh}
    if dynamics.description.fuel:
        optimum["optimal_fuel_kg"] = round(optimal_kwh * KWH / FUEL_J_PER_KG, 3)
        optimum["saving_kg"] = round(saving_kwh * KWH / FUEL_J_PER_KG, 3)
    return best.min_time_s, optimum


def repeating_document(run: Run, trip: Trip, advisor: Advisor) -> Document | None:
    repeated = repeat_notches(trip, advisor, run.course, float(run.states[0, at.TIME]))
    if repeated is None:
        return None
    return {
        "time_s": _rounded(repeated.time_s),
        "late_s": _rounded(repeated.time_s - advisor.base.section.time_s),
        "energy_kwh": energy_kwh(repeated, advisor.dynamics),
    }


def summary(document: Document) -> str:
    used, saving, unit = ("energy_kwh", "saving_kwh", "kWh")
    if "fuel_kg" in document:
        used, saving, unit = ("fuel_kg", "saving_kg", "kg of fuel")
    parts = [f"{document['time_s']:.1f} s", f"{document[used]:,.1f} {unit}"]
    if abs(late_s := document["late_s"] or 0.0) >= 0.5:
        parts[0] += f" ({abs(late_s):.1f} s {'late' if late_s > 0 else 'early'})"
    if document.get(saving) is not None:
        parts.append(f"{document[saving]:,.1f} {unit} above the least for that time")
    if "max_motor_rise_c" in document:
        parts.append(f"motors up to {document['max_motor_rise_c']:.0f} °C above the air")
    if document["min_time_s"] is not None:
        parts.append(f"flat out {document['min_time_s']:.1f} s")
    note = f" No saving is given. {document['no_optimum']}" if "no_optimum" in document else ""
    return f"{', '.join(parts)}.{note}"


def _rounded(value: float | None, digits: int = 3) -> float | None:
    return None if value is None else round(float(value), digits) + 0.0
