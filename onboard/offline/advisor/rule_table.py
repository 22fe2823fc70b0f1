"""A rule base in words and tables, for an instructor."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from drivers.common.units import KMH_PER_MPS
from drivers.errors import InputError
from onboard.advisor.line import Line
from onboard.advisor.rules import ReferenceCurves, Rule, RuleBase

CSV_HEADER = (
    "rule",
    "position_m",
    "mass_difference_t",
    "time_difference_s",
    "speed_difference_kmh",
    "reference_notch",
    "change",
    "degree",
)


def rule_text(base: RuleBase, number: int) -> str:
    rule = base.rules[number]
    distance_m, mass_t, time_s, speed_kmh = _peaks(base, rule)
    return (
        f"IF position is {float(_labels(base).position(distance_m)):.0f} m "
        f"AND mass difference is {mass_t:+.0f} t AND time difference is {time_s:+g} s "
        f"AND speed difference is {speed_kmh:+g} km/h THEN change the notch by {rule.change:+d}"
    )


def text_tables(base: RuleBase, mass_t: float | None, position_m: float | None) -> Iterator[str]:
    """For one term of mass, a table of time against speed at each position, or at one."""
    difference_t = 0.0 if mass_t is None else mass_t - base.mass_t
    mass = int(np.argmin([abs(term.peak - difference_t) for term in base.terms.mass_t]))
    labels, peaks_m = _labels(base), np.array(base.terms.distance_m)[:, 1]
    by_position = defaultdict(list)
    for rule in base.rules:
        if rule.mass == mass:
            by_position[rule.position].append(rule)
    places = sorted(by_position)
    if position_m is not None:
        places = [int(np.abs(peaks_m - labels.distance(position_m, "the position")).argmin())]
    if not any(by_position[place] for place in places):
        raise InputError("there are no rules for that mass and position.")
    yield (
        f"{base.section.track}: {len(base.rules):,} rules from {base.runs:,} {base.learned_from} "
        f"runs, against a {base.reference.source} reference of {base.section.time_s:.0f} s.\n"
        f"These are for a train of {base.mass_t + base.terms.mass_t[mass].peak:.0f} t. "
        "A cell is the change from the reference notch; a dot, no rule.\n"
        "Rows: seconds late (+) or early (-). Columns: km/h above (+) or below (-) the reference."
    )
    times_s, speeds_mps, notches = ReferenceCurves(base.reference).at(peaks_m)
    for place in places:
        yield (
            f"\nAt {labels.where(peaks_m[place])}: due at {times_s[place]:.0f} s, at "
            f"{KMH_PER_MPS * speeds_mps[place]:.0f} km/h, in notch {notches[place]}"
        )
        yield from _grid(base, by_position[place])


def _grid(base: RuleBase, rules: list[Rule]) -> Iterator[str]:
    changes = {(rule.time, rule.speed): rule.change for rule in rules}
    speeds = sorted({rule.speed for rule in rules})
    yield " " * 9 + "".join(f"{base.terms.speed_kmh[speed].peak:+5g}" for speed in speeds)
    for time in sorted({rule.time for rule in rules}):
        cells = (changes.get((time, speed)) for speed in speeds)
        row = "".join(
            f"{'.' if cell is None else f'{cell:+d}' if cell else 0:>5}" for cell in cells
        )
        yield f"{base.terms.time_s[time].peak:+5g} s |{row}"


def write_csv(base: RuleBase, file: TextIO) -> None:
    peaks_m = np.array(base.terms.distance_m)[:, 1]
    positions_m = _labels(base).position(peaks_m).round(1).tolist()
    notches = ReferenceCurves(base.reference).at(peaks_m)[2].tolist()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(CSV_HEADER)
    for number, rule in enumerate(base.rules, 1):
        where = positions_m[rule.position], *_peaks(base, rule)[1:]
        writer.writerow((number, *where, notches[rule.position], rule.change, rule.degree))


def _peaks(base: RuleBase, rule: Rule) -> list[float]:
    return [terms[place].peak for terms, place in zip(base.terms.inputs(), rule[:4], strict=True)]


def _labels(base: RuleBase) -> Line:
    section = base.section
    marks_m, positions_m = np.array(section.marks_m), np.array(section.positions_m)
    return Line(section.track, section.marks_m[-1], marks_m, positions_m, ())
