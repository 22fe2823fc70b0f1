"""Advice that a person can follow: the reference's notches, and the rules' where those miss.

The rules answer every small difference from the reference, and a driver who obeyed each answer
would hunt between notches. So the arrival is forecast for a train that keeps to the reference's
notches from here on. While that is nearly on time, they stand. When it is not, the rules choose
the notch until the forecast is right again.
"""

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from onboard.advisor import layout as at
from onboard.advisor.course import SAME_PLACE_M, Trip, node_at
from onboard.advisor.inference import Advice, Advisor, nearest_notch
from onboard.advisor.layout import COAST
from onboard.advisor.runs import Run, drive

# The rules take over when the forecast misses by this much, and this share of the time to go. A
# miss that is far off is mostly made good for nothing, by keeping a notch on a little longer.
MISS_S, MISS_SHARE = 3.5, 0.01
# They hand back when it misses by no more than this.
HIT_S = 0.5
# Further from the reference than this, its notches are no guide, and the rules have a free hand.
NEAR_S, NEAR_MASS = 8.0, 0.02
# A notch is changed only for one that is nearer to the rules' force by this share of the greatest.
DEAD_BAND = 0.05
# And only once the train has lost or gained this share of its speed by waiting.
PATIENCE = 0.012


class Step(NamedTuple):
    """`forecast` runs from `node` to the end of the `leg`, where it is `miss_s` behind the
    reference. `is_off_plan` says that the train is not near the reference."""

    advice: Advice
    node: int
    leg: int
    forecast: Run
    miss_s: float
    is_off_plan: bool


class Steering:
    """Ask it in the order of time: it remembers the notch that it has advised."""

    def __init__(self, advisor: Advisor, trip: Trip, course: Floats) -> None:
        self.advisor, self._course, self.notch = advisor, course, 0
        distances_m, base = course[:, at.DISTANCE], advisor.base
        self._inner_nodes_m = distances_m[1:-1].tolist()
        self._notches = advisor.reference.at((distances_m[:-1] + distances_m[1:]) / 2)[2]
        self._timed = [node_at(course, place_m) for place_m, _, _ in trip.timings(0.0)]
        self.arrivals_s = advisor.reference.at(distances_m[self._timed] - 1e-9)[0].tolist()
        # A recorded run's notches are too rough to forecast by, and recorded drivers are imitated.
        self._forecasts = base.reference.source == "planned" and base.learned_from == "simulated"
        self._forecasts &= abs(advisor.mass_difference_t) <= NEAR_MASS * base.mass_t
        self._time_s, self._waited_mps = math.inf, 0.0

    def node_at(self, distance_m: float) -> int:
        """The node that begins the step which holds this place."""
        return bisect_right(self._inner_nodes_m, distance_m + SAME_PLACE_M)

    def step(self, distance_m: float, state: Floats) -> Step:
        """`state` is a row of a run, with the time at which the train leaves this place."""
        speed_mps, time_s = float(state[at.SPEED]), float(state[at.TIME])
        node = self.node_at(distance_m)
        leg = bisect_right(self._timed, node)
        forecast = self._forecast(node, leg, distance_m, state)
        miss_s = self._miss_s(forecast, leg)
        due_s, due_mps, _ = self.advisor.reference.at(np.array(distance_m))
        planned = int(self._notches[node])
        due = float(due_s), float(due_mps), planned
        advice = self.advisor.advise(distance_m, time_s, speed_mps, due)
        table = self.advisor.dynamics.at_speed(speed_mps)
        if not table[planned + COAST, at.USABLE]:
            planned = nearest_notch(table, table[planned + COAST, at.FORCE])
        allowed_s = MISS_S + MISS_SHARE * max(self.arrivals_s[leg] - time_s, 0.0)
        is_near = abs(advice.time_difference_s) <= NEAR_S and abs(miss_s) <= NEAR_S + allowed_s
        if self._forecasts and is_near:
            notch = self._chosen(advice, table, planned, miss_s, allowed_s, state)
        elif advice.notch == 0 and (planned <= 0 or advice.time_difference_s < 0):
            # Power that stays on into a stretch of coasting is braked away at its end.
            notch = 0
        else:
            notch = self._held(advice.notch, advice.force_n, table, state)
        if notch > 0 and self._must_brake(node, distance_m, speed_mps):
            notch = 0
        if notch != self.notch:
            self._waited_mps = 0.0
        self.notch, self._time_s = notch, time_s
        return Step(advice._replace(notch=notch), node, leg, forecast, miss_s, not is_near)

    def outlook(self, step: Step) -> Run:
        """The run to expect to the end of the trip: the advised notch until the miss is made good,
        then the reference."""
        forecast, notch, last_leg = step.forecast, step.advice.notch, len(self._timed) - 1
        start = forecast.distances_m[0], forecast.states[0]

        def holding(steps: int, leg: int = step.leg) -> Run:
            return self._forecast(step.node, leg, *start, (notch, steps))

        if notch == self._notches[step.node]:
            return forecast if step.leg == last_leg else holding(0, last_leg)

        def is_made_good(steps: int) -> bool:
            return math.copysign(1.0, step.miss_s) * self._miss_s(holding(steps), step.leg) <= HIT_S

        planned = self._notches[step.node : self._timed[step.leg]]
        most = int(np.argmax(np.r_[planned != planned[0], True]))
        return holding(bisect_left(range(most), True, lo=1, key=is_made_good), last_leg)

    def _forecast(
        self, node: int, leg: int, distance_m: float, state: Floats, first: tuple[int, int] = (0, 0)
    ) -> Run:
        """`first` is a notch, and the number of steps for which it replaces the reference's."""
        course = self._course[node : self._timed[leg] + 1].copy()
        course[0, at.DISTANCE] = min(distance_m, course[1, at.DISTANCE] - SAME_PLACE_M)
        course[0, at.DWELL], course[0, at.DEPARTURE] = 0.0, -math.inf
        controls = self._notches[node : self._timed[leg]] + COAST
        controls[: first[1]] = first[0] + COAST
        return drive(self.advisor.dynamics, course, state, controls)

    def _miss_s(self, run: Run, leg: int) -> float:
        arrives = run.distances_m[-1] == self._course[self._timed[leg], at.DISTANCE]
        return run.time_s - self.arrivals_s[leg] if arrives else math.inf

    def _chosen(
        self,
        advice: Advice,
        table: Floats,
        planned: int,
        miss_s: float,
        allowed_s: float,
        state: Floats,
    ) -> int:
        """Near the reference, a notch other than its own must help to make the miss good."""
        forces = table[:, at.FORCE]

        def helps(notch: int) -> bool:
            more_n = forces[notch + COAST] - forces[planned + COAST]
            return bool(math.copysign(1.0, miss_s) * more_n > DEAD_BAND * forces.max())

        wanted = advice.notch if abs(miss_s) > allowed_s and helps(advice.notch) else planned
        is_correcting = helps(self.notch) and abs(miss_s) > HIT_S
        if is_correcting or self.notch == planned:
            return self._held(wanted, advice.force_n, table, state)
        return wanted

    def _held(self, wanted: int, force_n: float, table: Floats, state: Floats) -> int:
        """The notch in use, until the force that the rules ask for has called for `wanted`."""
        forces = table[:, at.FORCE]
        held_n, wanted_n = (abs(forces[notch + COAST] - force_n) for notch in (self.notch, wanted))
        if not table[self.notch + COAST, at.USABLE] or self._time_s == math.inf:
            return wanted
        if held_n - wanted_n <= DEAD_BAND * forces.max():
            self._waited_mps = 0.0
            return self.notch
        seconds = max(state[at.TIME] - self._time_s, 0.0)
        self._waited_mps += held_n * seconds / self.advisor.dynamics.train[at.INERTIA]
        return wanted if self._waited_mps >= PATIENCE * state[at.SPEED] else self.notch

    def _must_brake(self, node: int, distance_m: float, speed_mps: float) -> bool:
        """Whether the train is on a braking curve: with no power it would still be too fast."""
        here, ahead = self._course[node], self._course[node + 1]
        step_m = max(ahead[at.DISTANCE] - distance_m, SAME_PLACE_M)
        coasting_mps2 = self.advisor.dynamics.acceleration_mps2(0, speed_mps, here[at.GRADE_FORCE])
        square = speed_mps**2 + 2 * step_m * coasting_mps2
        return bool(ahead[at.CEILING] < here[at.CEILING] and square > ahead[at.CEILING] ** 2)
