"""A run cut into steps, with the forces and limits that a given train meets on each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.units import MPS_PER_KMH
from onboard.advisor import layout as at
from onboard.advisor.dynamics import Dynamics
from onboard.advisor.line import Line, SpeedLimit
from onboard.advisor.permitted import permitted_mps
from onboard.train.braked import BrakedTrain

# Halving these steps changes the energy by less than 0.1 %.
STEP_M = 50.0
FEWEST_STEPS = 400
# Longer runs take longer steps, which bounds the optimiser's memory.
MOST_STEPS = 5000
# Under a low limit a step is no longer than this at the limit, nor shorter than a fifth of usual.
STEP_S = 2.5
# Speed changes fastest, for the distance, beside a stop. Steps grow from there by this factor.
FIRST_STEP_M, STEP_GROWTH = 1.0, 1.15
# Nodes closer than this are one.
SAME_PLACE_M = 0.01
# A focus this wide spaces the optimiser's speeds evenly.
UNFOCUSED_MPS = 1e4
# A train halts this far before a signal at danger, where its braking curve still permits a crawl.
SIGNAL_STANDOFF_M = 50.0


@dataclass(frozen=True)
class Halt:
    """A stop on the way. With no arrival time, the optimiser chooses one."""

    distance_m: float
    dwell_s: float = 0.0
    arrival_s: float | None = None
    name: str | None = None


@dataclass(frozen=True)
class Pass:
    """A place that is to be passed at a given time, without stopping."""

    distance_m: float
    time_s: float
    name: str | None = None


@dataclass(frozen=True)
class Trip:
    """What is to be run. Times count from the timetabled departure.

    The run keeps `margin_mps` under each limit and, if it is `supervised`, under the braking
    curves of that train. Those also guard `signal_m`, a signal at danger.
    """

    line: Line
    halts: tuple[Halt, ...] = ()
    start_speed_mps: float = 0.0
    end_speed_mps: float = 0.0
    passes: tuple[Pass, ...] = ()
    margin_mps: float = 0.0
    supervised: BrakedTrain | None = None
    signal_m: float | None = None

    def timings(self, arrival_s: float) -> list[tuple[float, float, bool]]:
        """Each timed place in order: its distance, its time, and whether the train stops there."""
        stops = [(h.distance_m, h.arrival_s, True) for h in self.halts if h.arrival_s is not None]
        passes = [(place.distance_m, place.time_s, False) for place in self.passes]
        return [*sorted(stops + passes), (self.line.length_m, arrival_s, True)]

    def stops_m(self) -> list[float]:
        return [0.0, *(halt.distance_m for halt in self.halts), self.line.length_m]


def build_course(trip: Trip, dynamics: Dynamics, nodes_m: Floats | None = None) -> Floats:
    """The course's CEILING holds only the limits and stops, and its FLOOR is not yet filled."""
    if nodes_m is None:
        nodes_m = place_nodes(trip, dynamics)
    course = np.zeros((len(nodes_m), at.COURSE_COLUMNS))
    course[:, at.DISTANCE] = nodes_m
    course[:-1, at.GRADE_FORCE] = np.diff(_work_j(trip.line, dynamics, nodes_m)) / np.diff(nodes_m)
    limits = limits_mps(trip.line, dynamics, nodes_m)
    limits = np.maximum(limits - trip.margin_mps, limits / 2)
    course[:, at.LIMIT] = np.r_[limits, limits[-1]]
    course[:, at.CEILING] = np.minimum(course[:, at.LIMIT], np.r_[limits[0], limits])
    if trip.supervised:
        under = trip.supervised, trip.line, nodes_m, course[:, at.CEILING].copy()
        course[:, at.CEILING] = permitted_mps(*under, ())
        if trip.signal_m is not None:
            before = nodes_m <= trip.signal_m - SIGNAL_STANDOFF_M
            course[before, at.CEILING] = permitted_mps(*under, [trip.signal_m])[before]
    course[-1, at.CEILING] = min(trip.end_speed_mps, limits[-1])
    course[:, at.DEPARTURE], course[:, at.FOCUS_WIDTH] = -math.inf, UNFOCUSED_MPS
    for halt in trip.halts:
        node = node_at(course, halt.distance_m)
        course[node, at.CEILING], course[node, at.DWELL] = 0.0, halt.dwell_s
        if halt.arrival_s is not None:
            course[node, at.DEPARTURE] = halt.arrival_s + halt.dwell_s
    return course


def node_at(course: Floats, distance_m: float) -> int:
    return int(np.abs(course[:, at.DISTANCE] - distance_m).argmin())


def split_step(course: Floats, distance_m: float, dynamics: Dynamics) -> tuple[Floats, int]:
    """The course with a node at `distance_m`, and that node."""
    nearest = node_at(course, distance_m)
    if abs(course[nearest, at.DISTANCE] - distance_m) < SAME_PLACE_M:
        return course, nearest
    node = int(np.searchsorted(course[:, at.DISTANCE], distance_m))
    pair = course[node - 1 : node + 1]
    row = pair[0].copy()
    row[at.DISTANCE], row[at.DWELL], row[at.DEPARTURE] = distance_m, 0.0, -math.inf
    for bound in (at.CEILING, at.FLOOR):
        row[bound] = math.sqrt(np.interp(distance_m, pair[:, at.DISTANCE], pair[:, bound] ** 2))
    split = np.insert(course, node, row, axis=0)
    if not _is_a_point(dynamics) and 1 < node < len(course) - 1:
        # Under a long train the gradient's force changes steadily, so the two parts differ.
        edges_m = course[node - 2 : node + 2, at.DISTANCE]
        middles_m = (edges_m[:-1] + edges_m[1:]) / 2
        slopes = np.diff(course[node - 2 : node + 1, at.GRADE_FORCE]) / np.diff(middles_m)
        offsets_m = (distance_m + edges_m[1:3]) / 2 - middles_m[1]
        split[node - 1 : node + 1, at.GRADE_FORCE] += np.median([0, *slopes]) * offsets_m
    return split, node


def _held_limits(line: Line, dynamics: Dynamics) -> list[SpeedLimit]:
    """Each limit as the head meets it: it holds until the tail has left it."""
    return [
        SpeedLimit(limit.from_m, limit.to_m + dynamics.length_m, limit.limit_mps)
        for limit in line.limits_ahead()
        if limit.limit_mps > 0
    ]


def limits_mps(line: Line, dynamics: Dynamics, nodes_m: Floats) -> Floats:
    """The lowest limit that holds for any part of the train, on each step."""
    assert dynamics.description.max_speed_kmh
    limits = np.full(len(nodes_m) - 1, dynamics.description.max_speed_kmh * MPS_PER_KMH)
    for limit in _held_limits(line, dynamics):
        first = int(np.searchsorted(nodes_m[1:], limit.from_m + SAME_PLACE_M, side="right"))
        last = int(np.searchsorted(nodes_m[:-1], limit.to_m - SAME_PLACE_M))
        if first == last and 0 <= limit.from_m <= nodes_m[-1]:
            # A limit at a single point still has to be passed at its speed.
            first, last = max(first - 1, 0), last + 1
        limits[first:last] = np.minimum(limits[first:last], limit.limit_mps)
    return limits


def place_nodes(trip: Trip, dynamics: Dynamics, coarse: bool = False) -> Floats:
    """Nodes at every stop and change of limit, and enough between them. `coarse` halves those."""
    line, stops = trip.line, trip.stops_m()
    step_m = max(min(STEP_M, line.length_m / FEWEST_STEPS), line.length_m / MOST_STEPS)
    stretch = 2 if coarse else 1
    edges = [edge for limit in _held_limits(line, dynamics) for edge in (limit.from_m, limit.to_m)]
    edges += [place.distance_m for place in trip.passes]
    nodes = _add_nodes(np.array(stops), edges, SAME_PLACE_M)
    if _is_a_point(dynamics) and not coarse:
        changes = line.gradient.edges[1:-1][np.diff(line.gradient.values) != 0]
        nodes = _add_nodes(nodes, changes, _closest_m(step_m, len(changes)))
    first_m, growth = stretch * min(FIRST_STEP_M, step_m / 2), STEP_GROWTH**stretch
    count = math.ceil(math.log(stretch * step_m / first_m, growth))
    offsets = np.cumsum(first_m * growth ** np.arange(count))
    for start, end in pairwise(stops):
        near = offsets[offsets < (end - start) / 2]
        nodes = _add_nodes(nodes, [*(start + near), (start + end) / 2, *(end - near)], first_m / 2)
    longest = np.clip(STEP_S * limits_mps(line, dynamics, nodes), step_m / 5, step_m)
    if step_m > STEP_M:
        longest[:] = step_m
    counts = np.ceil(np.diff(nodes) / (stretch * longest) - 1e-9).astype(int)
    return np.interp(np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)], nodes)


def _add_nodes(nodes_m: Floats, more_m: Sequence[float] | Floats, apart_m: float) -> Floats:
    """Add those of `more_m` that lie within the run and clear of every other node."""
    added = [-math.inf]
    for place in np.unique(more_m):
        after = np.searchsorted(nodes_m, place)
        if 0 < after < len(nodes_m):
            gaps = (place - nodes_m[after - 1], nodes_m[after] - place, place - added[-1])
            if min(gaps) >= apart_m:
                added.append(place)
    return np.union1d(nodes_m, added[1:])


def _is_a_point(dynamics: Dynamics) -> bool:
    return dynamics.description.mass_at_head or dynamics.length_m == 0


def _work_j(line: Line, dynamics: Dynamics, heads_m: Floats) -> Floats:
    """The work done against gradients and curves with the head at each place, from any origin.

    Each uniform part of the train rises by the mean rise of the track beneath it. A curve resists
    as a gradient of `curve_resistance / radius` per mille would.
    """
    train = dynamics.description
    parts = [(dynamics.mass_t, 0.0)] if _is_a_point(dynamics) else train.vehicles()
    work = np.zeros_like(heads_m)
    for profile, scale in ((line.gradient, 1.0), (line.curvature, train.curve_resistance / 1000)):
        fronts_m = heads_m
        for mass_t, length_m in parts:
            if length_m < 1:
                rise = profile.integral(fronts_m - length_m / 2)
            else:
                rears_m = fronts_m - length_m
                area = profile.second_integral(fronts_m) - profile.second_integral(rears_m)
                rise = area / length_m
            work += 1000 * mass_t * at.G_MPS2 * scale * rise
            fronts_m = fronts_m - length_m
    return work


def _closest_m(step_m: float, changes: int) -> float:
    """A profile surveyed every few metres is averaged over steps, not given a node at each."""
    return step_m / 50 if changes < MOST_STEPS / 2 else step_m
