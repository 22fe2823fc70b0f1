"""Advice from a rule base: the notch for a place, a mass, a time and a speed."""

from bisect import bisect_right
from typing import Literal, NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.units import MPS_PER_KMH
from onboard.advisor import layout as at
from onboard.advisor.dynamics import Dynamics
from onboard.advisor.layout import COAST, Integers
from onboard.advisor.rules import ReferenceCurves, RuleBase, memberships, rule_rows

NO_RULE = -1
# Left out at each end of the average. The best driving is mostly full power or none, and a plain
# mean lets a few weak rules keep some power on where the train should coast.
TRIMMED_SHARE = 0.25
# A trial driver's notch is for the way from one peak to the next, whose middle is half a term on.
# But advice is itself for the step ahead, and power that stays on too long is braked away while
# power cut too soon is made good by the next rule. So rules are read less than half a term behind.
READ_BEHIND_TERMS = 0.35
# Notches whose forces differ by less than this share of the greatest are equally near.
SAME_FORCE = 0.002

Basis = Literal["rules", "nearest_rule", "reference"]


class Advice(NamedTuple):
    """`rule` is the number, from 0, of the one that weighed most. `force_n` is what they ask."""

    notch: int
    force_n: float
    basis: Basis
    rule: int | None
    time_difference_s: float
    speed_difference_kmh: float


class Advisor:
    """The rules that fire are averaged by their strengths, each the product of its memberships.

    It is their forces that are averaged: a controller's notches are not evenly spaced, and many
    cannot be used at a given speed. If no rule fires, the nearest one at this position stands in;
    if there is none, the reference notch does. `Advice.basis` says which.
    """

    def __init__(self, base: RuleBase, dynamics: Dynamics) -> None:
        self.base, self.dynamics = base, dynamics
        self.reference = ReferenceCurves(base.reference)
        self._terms = [np.array(terms) for terms in base.terms.inputs()]
        rows = rule_rows(base.rules)
        places = rows[:, :4].astype(int).T
        self._numbers = np.full(base.terms.shape(), NO_RULE, np.int32)
        self._numbers[tuple(places)] = np.arange(len(rows))
        reference_notches = self.reference.at(self._terms[0][:, 1])[2]
        notches = reference_notches[places[0]] + rows[:, 4].astype(int)
        self._controls = np.clip(notches + COAST, 0, len(dynamics.controls) - 1)
        self._stops_m = [0.0, *(halt.distance_m for halt in base.section.halts)]
        self.mass_difference_t = dynamics.mass_t - base.mass_t

    def advise(
        self, distance_m: float, time_s: float, speed_mps: float, due: tuple[float, float, int]
    ) -> Advice:
        """`due` is the reference's time, speed and notch at this distance."""
        due_s, due_mps, due_notch = due
        place_m = self._rules_place_m(distance_m)
        inputs = (
            place_m,
            self.mass_difference_t,
            time_s - due_s,
            (speed_mps - due_mps) / MPS_PER_KMH,
        )
        table = self.dynamics.at_speed(speed_mps)
        basis: Basis = "rules"
        numbers, strengths = self._fired(inputs)
        if not len(numbers):
            basis, (numbers, strengths) = "nearest_rule", self._nearest(inputs)
        if not len(numbers):
            force_n = table[due_notch + COAST, at.FORCE]
            return Advice(nearest_notch(table, force_n), force_n, "reference", None, *inputs[2:])
        force_n = _middle_mean(table[self._controls[numbers], at.FORCE], strengths)
        rule = int(numbers[strengths.argmax()])
        return Advice(nearest_notch(table, force_n), force_n, basis, rule, *inputs[2:])

    def _rules_place_m(self, distance_m: float) -> float:
        """Where the rules are read: behind the train, but never behind the stop that it left."""
        if self.base.learned_from == "recorded":
            return distance_m
        terms = self._terms[0]
        _, peak, right = terms[max(int(terms[:, 1].searchsorted(distance_m, "right")) - 1, 0)]
        left_stop_m = self._stops_m[max(bisect_right(self._stops_m, distance_m) - 1, 0)]
        return max(distance_m - READ_BEHIND_TERMS * (right - peak), left_stop_m)

    def _fired(self, inputs: tuple[float, ...]) -> tuple[Integers, Floats]:
        grades = [memberships(*pair) for pair in zip(self._terms, np.array(inputs), strict=True)]
        s, m, t, v = np.ix_(*(grade.nonzero()[0] for grade in grades))
        strengths = grades[0][s] * grades[1][m] * grades[2][t] * grades[3][v]
        numbers = self._numbers[s, m, t, v]
        return numbers[numbers != NO_RULE], strengths[numbers != NO_RULE]

    def _nearest(self, inputs: tuple[float, ...]) -> tuple[Integers, Floats]:
        """Distance is counted in terms, and rules that are equally near weigh the same."""
        position, *wanted = (
            np.interp(value, terms[:, 1], np.arange(len(terms)))
            for terms, value in zip(self._terms, inputs, strict=True)
        )
        numbers = self._numbers[round(position)]
        cells = np.argwhere(numbers != NO_RULE)
        distances = ((cells - wanted) ** 2).sum(axis=1)
        nearest = cells[distances <= distances.min(initial=np.inf) + 1e-9]
        return numbers[tuple(nearest.T)], np.ones(len(nearest))


def _middle_mean(values: Floats, weights: Floats) -> float:
    """The weighted mean of what is left when both ends are trimmed."""
    order = values.argsort()
    shares = np.cumsum(weights[order])
    kept = np.clip(shares / shares[-1], TRIMMED_SHARE, 1 - TRIMMED_SHARE)
    return float(values[order] @ np.diff(kept, prepend=TRIMMED_SHARE)) / (1 - 2 * TRIMMED_SHARE)


def nearest_notch(table: Floats, force_n: float) -> int:
    """The usable notch nearest in force; of equals, the one that draws least, then the highest."""
    misses = np.where(table[:, at.USABLE] > 0, np.abs(table[:, at.FORCE] - force_n), np.inf)
    near = np.flatnonzero(misses <= misses.min() + SAME_FORCE * table[:, at.FORCE].max())[::-1]
    return int(near[table[near, at.DRAW].argmin()]) - COAST
