"""The railway as seen from one place and direction. It serves until the train has moved on."""

import math
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from drivers.common.arrays import Floats
from drivers.common.units import KMH_PER_MPS
from maps.ahead.features import Features, LimitSpan, Span, lowest
from maps.ahead.pieces import Heading, Piece
from maps.model import Along, Limit
from onboard.braking import judge
from onboard.braking.buildup import Motion, with_integral
from onboard.braking.planning import MAX_OBJECTS, Planning
from onboard.braking.targets import Key, Target, find_targets, limit_target, tabulate
from onboard.braking.way import Body, Ways
from onboard.train.braked import BrakedTrain

# The planning area's longest range.
HORIZON_M = 32_000.0
# A view takes a few milliseconds to make, so it is made once in this distance.
RENEW_M = 8000.0
# A view also ends at its first fork. The interval may have grown by this much until then.
GROWTH_M = 500.0
# The estimate may step back this far with no new view. A switch is open as far behind.
JITTER_M = 2.0
# A table of limits and the rail's measured length never agree to the last metre.
LIMIT_GAP_M = 5.0


class Railway(NamedTuple):
    """What is in force on the map."""

    features: Features
    doubt_of: Callable[[int, float], float]  # of an object's place, by track and metres along
    # Stops that are overridden, and the limit that takes their place.
    lifted: frozenset[Key] = frozenset()
    lifted_mps: float = 0.0


class Zones:
    """Stretches of the axis, in order."""

    def __init__(self, spans: Iterable[Span[Any]]) -> None:
        chosen = list(spans)
        self._starts = [span.from_m for span in chosen] + [math.inf]
        self._ends = [span.to_m for span in chosen]

    def __bool__(self) -> bool:
        return bool(self._ends)

    def meet(self, from_m: float, to_m: float) -> bool:
        return self._starts[bisect_right(self._ends, from_m)] <= to_m


class View:
    def __init__(
        self,
        train: BrakedTrain,
        railway: Railway,
        ways: Ways,
        body: Body,
        leg: int | None,
        braking_reach_m: float,
    ) -> None:
        self._track, self._direction, self.leg = body.track, body.direction, leg
        self.ways, features = ways, railway.features
        self._open_from_m = body.least_antenna_m - JITTER_M
        self._rear_m = body.rear_m - JITTER_M
        self._front_m = body.front_m + RENEW_M
        # The gradient counts for a train's length behind any place where the front may be.
        start_m = min(self._rear_m, body.least_front_m - JITTER_M - train.length_m)
        front_at_fork_m = body.front_m - body.least_antenna_m + GROWTH_M
        pieces, self.fork_m, self.map_end_m = ways.spread(
            body,
            leg,
            back_to_m=start_m,
            open_from_m=self._open_from_m,
            beyond_fork_m=front_at_fork_m + braking_reach_m,
            until_m=self._front_m + HORIZON_M,
        )
        self._front_m = min(self._front_m, max(self.fork_m, self._open_from_m) + front_at_fork_m)
        end_m = round(max(piece.end_x_m for piece in pieces), 3)
        top: LimitSpan = Span(start_m, max(end_m, self._front_m) + 1, train.max_speed_mps, None)
        limits = [top]
        gaps: list[LimitSpan] = []
        for piece in pieces:
            mapped = list(features.limits(piece))
            gaps += _gaps(piece, mapped, train.unknown_limit_mps)
            limits += mapped
        self.unknown_limits = Zones(lowest(gaps))
        limits = self._lift(limits + gaps, railway)
        unknown = -train.unknown_descent_permille
        gradients = [span for piece in pieces for span in features.gradients(piece, unknown)]
        objects = sorted(
            dict.fromkeys(placed for piece in pieces for placed in features.objects(piece)),
            key=lambda placed: placed.x_m,
        )
        ceiling = lowest(limits, train.length_m)
        self.planning = Planning(ceiling, gradients, objects, end_m)
        self.targets = find_targets(limits, ceiling, objects, railway.doubt_of)
        # A train that is reported beyond the map's end has no rail under it.
        no_rail = Span(start_m, top.to_m, unknown, False)
        self._tabulate(train, limits, gradients if lowest(gradients) else [no_rail], start_m)
        self._index(body)
        self._out = np.zeros(judge.OUT_SIZE)

    def _lift(self, limits: list[LimitSpan], railway: Railway) -> list[LimitSpan]:
        self.lifted: list[Target] = []
        for place, span in enumerate(limits):
            stop = limit_target(span, span.source) if span.source and not span.value else None
            if stop is not None and stop.key in railway.lifted:
                self.lifted.append(stop)
                limits[place] = span._replace(value=railway.lifted_mps)
        return limits

    def _tabulate(
        self,
        train: BrakedTrain,
        limits: list[LimitSpan],
        gradients: list[Span[bool]],
        start_m: float,
    ) -> None:
        under = lowest(gradients, train.length_m)
        slopes = _slopes(train, under)
        # Before the map begins there is no rail to have a gradient.
        slopes[0, 0] = start_m - 1
        self._table, curves = tabulate(train, self.targets, slopes)
        profile = np.array([row[:3] for row in lowest(limits)], np.float64)
        hills = with_integral(_slopes(train, lowest(gradients)))
        self._tables = (profile, self._table, curves, hills, train.length_m)
        weakest = min(deceleration for _, deceleration in train.safe_mps2)
        doubts = {
            "gradient_assumed": Zones(row for row in under if not row.source),
            "brakes_too_weak": Zones(
                row for row in under if train.gradient_mps2(row.value) <= -weakest
            ),
        }
        # Alarms, and where they hold for a train or its target.
        self.doubts = [(alarm, zones) for alarm, zones in doubts.items() if zones]

    def _index(self, body: Body) -> None:
        # On a circular line a target comes twice. Its key then means the next one.
        self.rows: dict[Key, int] = {}
        self.loops: dict[str | None, list[int]] = {}
        self.signals: list[int] = []
        for row, target in enumerate(self.targets):
            if target.key not in self.rows or self.targets[self.rows[target.key]].x_m < body.rear_m:
                self.rows[target.key] = row
            if target.kind == "signal":
                self.signals.append(row)
            elif target.kind == "loop":
                self.loops.setdefault(target.name, []).append(row)
        self.stops = [target for target in self.targets if target.kind == "stop"]
        self._at_danger: list[int] = []

    def serves(self, body: Body, leg: int | None) -> bool:
        return (
            body.track == self._track
            and body.direction == self._direction
            and self._open_from_m <= body.least_antenna_m <= self.fork_m + 2 * JITTER_M
            and self._rear_m <= body.rear_m
            and body.front_m <= self._front_m
            and leg == self.leg
        )

    def stops_m(self, at_danger: list[int]) -> list[float]:
        """The places of the nearest signals and loops in force."""
        return sorted([self.targets[row].x_m for row in at_danger])[:MAX_OBJECTS]

    def judge(
        self, body: Body, motion: Motion, at_danger: list[int], top_mps: float, monitored: int
    ) -> list[float]:
        """The judge's `out`. `at_danger` holds the rows of the signals and loops in force."""
        if at_danger != self._at_danger:
            self._table[self._at_danger, judge.ENDS] = -math.inf
            self._table[at_danger, judge.ENDS] = math.inf
            self._at_danger = at_danger
        profile, targets, curves, hills, length_m = self._tables
        speed, under_reading, accel = motion
        judge.judge(
            self._out,
            profile,
            targets,
            curves,
            hills,
            length_m,
            body.front_m,
            body.estimated_front_m,
            body.least_front_m,
            body.rear_m,
            speed,
            under_reading,
            accel,
            top_mps,
            monitored,
        )
        return self._out.tolist()


class Sight(Struct, gc=False):
    view: View
    body: Body

    def rows_of(self, keys: Iterable[Key]) -> list[int]:
        return [self.view.rows[key] for key in keys if key in self.view.rows]

    def signals_to_follow(self, known: Collection[Key]) -> Iterable[Target]:
        """The signals in `known` that are in sight or on this track, and those at the front."""
        body, found = self.body, {}
        for key in known:
            if key[1:3] == (body.track, body.direction):
                found[key] = Target(body.direction * key[3], -math.inf, 0.0, "signal", None, key)
        signals = [self.view.targets[row] for row in self.view.signals]
        # On a circular line a signal comes twice, and the nearer counts.
        for signal in sorted(signals, key=lambda signal: -abs(signal.x_m - body.front_m)):
            if signal.key in known or (
                body.rear_m - JITTER_M <= signal.last_m and signal.x_m <= body.front_m
            ):
                found[signal.key] = signal
        return found.values()

    def next_signals(self, is_gone: Callable[[Key], bool]) -> set[Key]:
        """The signal whose aspect the cab shows: one on each branch that the train may take."""
        view, body = self.view, self.body

        def is_passed(signal: Target) -> bool:
            is_over = signal.x_m <= body.front_m
            return signal.last_m <= body.least_front_m or (is_over and is_gone(signal.key))

        signals = [view.targets[row] for row in view.signals]
        passed = {signal.key for signal in signals if is_passed(signal)}
        first = next((signal for signal in signals if not is_passed(signal)), None)
        start = Heading(body.track, body.direction * body.least_antenna_m, body.direction)
        found = self._on_branches(first, start, passed)
        return found if first is None else found | {first.key}

    def signals_after(self, keys: Iterable[Key]) -> set[Key]:
        view, found = self.view, set()
        signals = [view.targets[row] for row in view.signals]
        for key in keys:
            x_m = view.targets[view.rows[key]].x_m if key in view.rows else math.inf
            first = next((signal for signal in signals if signal.x_m > x_m), None)
            if first is not None and first.x_m < view.fork_m:
                found.add(first.key)
            else:
                found |= self._on_branches(None, Heading(key[1], key[3], key[2]), {key})
        return found

    def _on_branches(self, first: Target | None, start: Heading, passed: set[Key]) -> set[Key]:
        if self.view.fork_m == math.inf or (first is not None and first.x_m < self.view.fork_m):
            return set()
        found = self.view.ways.first_signals(start, HORIZON_M, lambda at: _key(at) in passed)
        return set(map(_key, found))


def _key(signal: Heading) -> Key:
    return "signal", signal.track, signal.direction, signal.along_m


def _gaps(piece: Piece, limits: list[LimitSpan], speed_mps: float) -> Iterator[LimitSpan]:
    """Where a piece has no limit. A stop says nothing of the speed round it."""
    known_to_m, end_m = round(piece.x_m, 3), round(piece.end_x_m, 3)
    stretches = sorted(span[:2] for span in limits if span.value)
    for from_m, to_m in (*stretches, (end_m, end_m)):
        if from_m - known_to_m > LIMIT_GAP_M:
            along_m = Along(round(piece.heading_at(known_to_m).along_m, 3))
            source = Limit(along_m, along_m, speed_mps * KMH_PER_MPS)
            yield Span(known_to_m, from_m, speed_mps, (piece.track, source))
        known_to_m = max(known_to_m, to_m)


def _slopes(train: BrakedTrain, gradients: list[Span[bool]]) -> Floats:
    return np.array([(row.from_m, train.gradient_mps2(row.value)) for row in gradients], np.float64)
