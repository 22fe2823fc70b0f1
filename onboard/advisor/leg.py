"""The least-energy run between two timed places.

The dearer a second, the faster the cheapest run. The search narrows that price to two runs, one a
little early and one a little late, and then joins them where the result is on time.
"""

import math
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.units import MPS_PER_KMH
from onboard.advisor import heat_search, optimiser
from onboard.advisor import layout as at
from onboard.advisor.course import split_step
from onboard.advisor.dynamics import Dynamics
from onboard.advisor.runs import (
    FULL_POWER,
    SPEED_TOLERANCE_MPS,
    Run,
    blank_states,
    bound_speeds,
    drive,
    without_heat_limit,
)

SPEEDS = 80
# A kernel holds up the process's other threads, so the table is filled this many nodes at a time.
NODES_AT_A_TIME = 16
# Once a rough run is known, the speeds are tabulated closest within this share of its mean speed.
FOCUS_SHARE = 0.1
# A change of notch must gain this many seconds, or their worth in energy. With a notch table it
# must also save what full power uses in STEPPED_CHANGE_POWER_S, however much time there is.
SMOOTH_CHANGE_S, STEPPED_CHANGE_S, STEPPED_CHANGE_POWER_S = 0.02, 1.0, 0.3

# The range of the price of a second, as multiples of what full power uses in one.
CHEAPEST, DEAREST = 1e-7, 1e3
MOST_PASSES = 24
ON_TIME_S, NEAR_ENOUGH_S = 0.02, 0.08

# The prices of heat that are tried, in seconds for each degree at the hottest place.
HEAT_PRICES_S = (0.5, 1.0, 2.0, 3.0, 4.5, 8.0, 16.0, 40.0, 120.0)
# A run that comes this near the heating limit may have been held back by it.
NEAR_HEAT_LIMIT_C = 3.0
# The slow `heat_search` is taken up where it saves this share of the cost. The price of heat is
# then moved by each of these factors for as long as that helps.
SEARCH_GAIN, HEAT_PRICE_STRIDES = 0.002, (1.8, 1.3)
# A run with time to spare is slowed by a lower top speed, in steps of this share.
CAP_STRIDE = 0.9
# Slowing may cost what full power uses in this time. If it costs more, the train arrives early.
SLOWING_POWER_S = 0.3
# A train that begins above that top speed is brought down to it this gently.
SLOWING_MPS2 = 0.1


class Search(NamedTuple):
    """The price's first stride; and how close two runs' prices, or times, are when it ends."""

    stride: float
    price_share: float
    time_share: float


ROUGH, FINE = Search(2.0, 0.2, 0.02), Search(1.1, 0.02, 0.002)


class Leg:
    """`course` has its ceiling and floor, and `start` is the state on arrival at its first node.

    A leg that ends at a passing time may end at any speed. `onward` then says what each is worth:
    it has a row of speeds, and one of the costs from there on.
    """

    def __init__(
        self, dynamics: Dynamics, course: Floats, start: Floats, speeds: int = SPEEDS
    ) -> None:
        self.dynamics, self.course, self.start = dynamics, course.copy(), start
        self.full_power_w = full_power_w(dynamics)
        self.price_w = DEAREST * self.full_power_w
        self.onward = np.zeros((2, 1))
        # Whether `heat_search` may be used, and whether it has been found worth its time.
        self.may_search, self._searches = True, False
        self._costs = np.empty((len(course), speeds, len(dynamics.controls)))
        self._best = np.empty((len(course), speeds, optimiser.BEST_COLUMNS))

    def fastest(self) -> Run:
        """It is shorter than the course if the motors' heat brings every run to a stand."""
        if not self.dynamics.stepped:
            return drive(
                self.dynamics, self.course, self.start, np.full(len(self.course), FULL_POWER)
            )
        return self._price_heat(DEAREST * self.full_power_w)

    def on_time(self, arrival_s: float, fastest: Run, early_s: float = 0.0) -> Run:
        """The least-energy run that arrives at `arrival_s`, or the nearest to it.

        A train that is no more than `early_s` early with no power is not braked to lose them.
        """
        if arrival_s <= fastest.time_s + ON_TIME_S:
            return fastest
        early, late = self.settle(arrival_s, fastest)
        if late is not None:
            early, late = self._bracket(arrival_s, fastest, self.price_w, FINE)
        if late is None:
            return early if early.time_s >= arrival_s - early_s else self._slowed(arrival_s, early)
        joins = [self._join(early, late, arrival_s), self._join(late, early, arrival_s), early]
        return min(joins, key=lambda run: self._merit(run, arrival_s))

    def settle(self, arrival_s: float, fastest: Run) -> tuple[Run, Run | None]:
        """Find roughly the price of a second, the speeds that matter, and the price of heat."""
        price_w = self.first_price(arrival_s, fastest)
        early, late = self._bracket(arrival_s, fastest, price_w, ROUGH)
        self._focus_on(min(early, late or early, key=lambda run: self._merit(run, arrival_s)))
        if self.course[:, at.HEAT_PRICE].any():
            self._price_heat(self.price_w)
        return early, late

    def _focus_on(self, run: Run) -> None:
        speeds = run.states[:, at.SPEED]
        self.course[:, at.FOCUS] = np.interp(self.course[:, at.DISTANCE], run.distances_m, speeds)
        self.course[:, at.FOCUS_WIDTH] = FOCUS_SHARE * max(speeds.mean(), 1.0)

    def tabulate(self, price_w: float) -> Floats:
        """The optimiser's `best` table, which the next call overwrites."""
        course, costs, best, prices = self.course, self._costs, self._best, self.prices(price_w)
        optimiser.lay_grid(course, best, len(course) - 1)
        onward_j = self._onward_j(best[-1, :, optimiser.GRID_SPEED])
        costs[-1], best[-1, :, optimiser.COST] = onward_j[:, None], onward_j
        best[-1, :, optimiser.TIME_TO_GO] = 0.0
        model = self.dynamics.train, self.dynamics.controls
        for last in range(len(course) - 1, 0, -NODES_AT_A_TIME):
            part = slice(max(last - NODES_AT_A_TIME, 0), last + 1)
            optimiser.tabulate(*model, course[part], prices, costs[part], best[part])
        return best

    def _onward_j(self, speeds_mps: Floats) -> Floats:
        return np.interp(speeds_mps**2, self.onward[0] ** 2, self.onward[1])

    def cheapest(self, price_w: float) -> Run:
        self.tabulate(price_w)
        return self.steered(price_w)

    def steered(self, price_w: float) -> Run:
        """The cheapest run by the table, which was last filled for this price."""
        run = self._steer(self.dynamics, self.prices(price_w))
        hot_c = self.dynamics.train[at.MAX_RISE] - NEAR_HEAT_LIMIT_C
        if not self._searches or run.states[:, at.RISE].max() < hot_c:
            return run
        tables = self.prices(price_w), self._costs, self._best
        if (chosen := heat_search.search(self.dynamics, self.course, self.start, *tables)) is None:
            return run
        spared = drive(self.dynamics, self.course.copy(), self.start, chosen)
        return min(run, spared, key=lambda each: self._cost_j(each, price_w))

    def _steer(self, dynamics: Dynamics, prices: Floats) -> Run:
        states = blank_states(self.course, self.start)
        reached = optimiser.steer(
            dynamics.train, dynamics.controls, self.course, states, prices, self._costs, self._best
        )
        return Run(self.course[: reached + 1].copy(), states[: reached + 1])

    def prices(self, price_w: float) -> Floats:
        if self.dynamics.stepped:
            change_j = STEPPED_CHANGE_S * price_w + STEPPED_CHANGE_POWER_S * self.full_power_w
        else:
            change_j = SMOOTH_CHANGE_S * price_w
        return np.array([price_w, change_j])

    def _arrival_s(self, run: Run) -> float:
        arrives = run.distances_m[-1] == self.course[-1, at.DISTANCE]
        return run.time_s if arrives else math.inf

    def _cost_j(self, run: Run, price_w: float) -> float:
        changes = np.count_nonzero(np.diff(run.controls))
        change_j = self.prices(price_w)[optimiser.PER_CHANGE]
        energy_j = run.energy_j + self._onward_j(run.states[-1, at.SPEED])
        return float(energy_j + price_w * self._arrival_s(run) + change_j * changes)

    def _merit(self, run: Run, arrival_s: float) -> tuple[float, float]:
        """Runs near the time rank by their cost, and others by their miss."""
        miss_s = abs(self._arrival_s(run) - arrival_s)
        return max(miss_s, NEAR_ENOUGH_S), self._cost_j(run, self.price_w)

    def first_price(self, arrival_s: float, fastest: Run) -> float:
        """A guess: the price is a train's mean power, which falls as the cube of its speed."""
        start_s = self.start[at.TIME]
        work_j = np.maximum(np.diff(fastest.states[:, at.ENERGY]), 0).sum()
        pace = (fastest.time_s - start_s) / (arrival_s - start_s)
        return self.within_range(2 * work_j / (fastest.time_s - start_s) * pace**4)

    def within_range(self, price_w: float) -> float:
        return min(max(price_w, CHEAPEST * self.full_power_w), DEAREST * self.full_power_w)

    def _bracket(
        self, arrival_s: float, fastest: Run, price_w: float, search: Search
    ) -> tuple[Run, Run | None]:
        """The runs on either side of the time. With no late one, even free time is not used."""
        early, late = fastest, None
        dear = cheap = None
        stride = search.stride
        for _ in range(MOST_PASSES):
            run = self.cheapest(price_w)
            self.price_w = price_w
            if self._arrival_s(run) <= arrival_s:
                early, dear = run, price_w
            else:
                late, cheap = run, price_w
            if late is None or dear is None or cheap is None:
                price_w = self.within_range(price_w * stride ** (-1 if late is None else 1))
                stride **= 1.5
                if price_w == self.price_w:
                    break
                continue
            gap_s = self._arrival_s(late) - early.time_s
            running_s = arrival_s - self.start[at.TIME]
            if dear < cheap * (1 + search.price_share) or gap_s < search.time_share * running_s:
                break
            # Kept off the ends, where false position would creep.
            share = (arrival_s - early.time_s) / gap_s if math.isfinite(gap_s) else 0.5
            price_w = dear * (cheap / dear) ** min(max(share, 0.15), 0.85)
        return early, late

    def _join(self, first: Run, second: Run, arrival_s: float) -> Run:
        """Drive the controls of `first` up to some place, and those of `second` from there.

        The time changes smoothly with that place, from one run's to the other's.
        """
        steps = len(self.course) - 1
        before, after = (
            np.r_[run.controls, np.full(steps - len(run.controls), FULL_POWER)]
            for run in (first, second)
        )

        def joined(distance_m: float) -> Run:
            course, node = split_step(self.course, distance_m, self.dynamics)
            controls = np.r_[before[:node], after[node - (len(course) - len(self.course)) :]]
            return drive(self.dynamics, course, self.start, controls)

        ends = self.course[0, at.DISTANCE], self.course[-1, at.DISTANCE]
        early_m, late_m = ends[::-1] if self._arrival_s(first) <= arrival_s else ends
        return self._bisect(joined, early_m, late_m, arrival_s)

    def _bisect(
        self, run_at: Callable[[float], Run], early: float, late: float, arrival_s: float
    ) -> Run:
        nearest = run_at(early)
        for _ in range(30):
            middle = (early + late) / 2
            run = run_at(middle)
            miss_s = self._arrival_s(run) - arrival_s
            if abs(miss_s) < abs(self._arrival_s(nearest) - arrival_s):
                nearest = run
            if abs(miss_s) < ON_TIME_S:
                break
            early, late = (early, middle) if miss_s > 0 else (middle, late)
        return nearest

    def _slowed(self, arrival_s: float, early: Run) -> Run:
        """Gravity alone is too fast, so lower the top speed until time is worth something again.

        That must not take more energy, as it does for a crawl on the starting resistors.
        """
        most_j = early.energy_j + SLOWING_POWER_S * self.full_power_w
        cap_mps = CAP_STRIDE * early.states[:, at.SPEED].max()
        while cap_mps > max(self.course[-1, at.FLOOR], 1.0):
            if (course := self._capped(cap_mps)) is None:
                break
            capped = Leg(self.dynamics, course, self.start, self._best.shape[1])
            capped.onward = self.onward
            slowest = capped.cheapest(CHEAPEST * self.full_power_w)
            if self._arrival_s(slowest) >= arrival_s:
                runs = [early, self._eased(cap_mps, arrival_s, early)]
                if self._arrival_s(fastest := capped.fastest()) <= arrival_s:
                    runs.append(capped.on_time(arrival_s, fastest))
                thrifty = (run for run in runs if run.energy_j <= most_j)
                return min(thrifty, key=lambda run: self._merit(run, arrival_s))
            if slowest.energy_j > most_j:
                break
            early, cap_mps = slowest, CAP_STRIDE * cap_mps
        return early

    def _capped(self, cap_mps: float) -> Floats | None:
        """The course under a top speed, if the brakes can keep it."""
        course, start_mps = self.course.copy(), self.start[at.SPEED]
        run_m = course[:, at.DISTANCE] - course[0, at.DISTANCE]
        caps_mps = np.sqrt(np.maximum(start_mps**2 - 2 * SLOWING_MPS2 * run_m, cap_mps**2))
        course[:, at.CEILING] = np.minimum(course[:, at.CEILING], caps_mps)
        if not bound_speeds(self.dynamics, course):
            return None
        course[:, at.FLOOR] = np.minimum(course[:, at.FLOOR], self.course[:, at.FLOOR])
        return course if course[0, at.CEILING] >= start_mps - SPEED_TOLERANCE_MPS else None

    def _eased(self, cap_mps: float, arrival_s: float, early: Run) -> Run:
        """The time lies between two top speeds: find the one that meets it."""

        def capped(speed_mps: float) -> Run:
            course = self._capped(speed_mps)
            if course is None:
                return early
            return drive(self.dynamics, course, self.start, early.controls)

        eased = self._bisect(capped, cap_mps / CAP_STRIDE, cap_mps, arrival_s)
        return min(eased, early, key=lambda run: self._merit(run, arrival_s))

    def _price_heat(self, price_w: float) -> Run:
        """Price the motors' heat where it binds, and return the cheapest run that keeps it.

        A degree gained at time t is still e^−(t₁−t)/T of a degree at the hot place t₁, and is
        priced so. That makes a run spare its motors before a climb, which the guard cannot do.
        """
        self.course[:, at.HEAT_PRICE], self._searches = 0, False
        best = self.cheapest(price_w)
        free = self._steer(without_heat_limit(self.dynamics), self.prices(price_w))
        shape = self._heat_shape(free)
        if shape is None:
            return best
        self.course[:, at.HEAT_LEVEL] = np.minimum(
            free.states[:, at.RISE], self.dynamics.train[at.MAX_RISE]
        )

        def priced(heat_price_s: float) -> tuple[tuple[int, float], float, Run]:
            self.course[:, at.HEAT_PRICE] = heat_price_s * shape
            run = self.cheapest(price_w)
            return (-len(run.course), self._cost_j(run, price_w)), heat_price_s, run

        # The least price marks the course as one on which heat binds.
        unpriced = (-len(best.course), self._cost_j(best, price_w)), 1e-9, best
        plain = min(unpriced, *map(priced, HEAT_PRICES_S), key=itemgetter(0))
        if not self.may_search:
            self.course[:, at.HEAT_PRICE] = plain[1] * shape
            return plain[2]
        self._searches = True
        found = priced(plain[1])
        # A train that stalls with no price on its heat is one that has little to spare.
        stalls = len(best.course) < len(self.course)
        is_hard = stalls or found[0][1] <= (1 - SEARCH_GAIN) * plain[0][1]
        for stride in HEAT_PRICE_STRIDES if is_hard else ():
            for factor in (stride, 1 / stride):
                while (tried := priced(max(found[1], HEAT_PRICES_S[0]) * factor))[0] < found[0]:
                    found = tried
        self.course[:, at.HEAT_PRICE], self._searches = found[1] * shape, is_hard
        return found[2]

    def _heat_shape(self, free: Run) -> Floats | None:
        """The price of heat at each node, for a price of 1 at the hottest place of `free`."""
        train, times = self.dynamics.train, free.states[:, at.TIME]
        excess = free.states[:, at.RISE] - (train[at.MAX_RISE] - optimiser.HEAT_MARGIN_C)
        if excess.max() <= 0 or len(free.course) < len(self.course):
            return None
        shape = np.maximum(excess, 0) / excess.max()
        fading = np.exp(-np.diff(times) / train[at.HEAT_TIME])
        # Once past a peak the motors cool, and that heat is no longer to be paid for.
        shape[1:][np.diff(excess) < 0] = 0
        for node in range(len(shape) - 2, -1, -1):
            shape[node] = max(shape[node], shape[node + 1] * fading[node])
        return shape


def full_power_w(dynamics: Dynamics) -> float:
    """The most that the train draws below its top speed."""
    assert dynamics.description.max_speed_kmh
    rows = int(dynamics.description.max_speed_kmh * MPS_PER_KMH / at.TABLE_STEP_MPS) + 1
    table = dynamics.controls[:, :rows]
    return max(float((table[..., at.FORCE] * table[..., at.DRAW]).max()), 1.0)
