"""The railway as seen from one place and direction. It serves until the train has moved on."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Iterable

import numpy as np
from msgspec import Struct

from maps.ahead.features import Features, LimitSpan, Span, lowest
from maps.layout import Floats
from onboard.braking import judge
from onboard.braking.buildup import Motion, with_integral
from onboard.braking.planning import Planning
from onboard.braking.targets import find_targets, tabulate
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


class Zones:
    """Stretches of the axis, in order."""

    def __init__(self, spans: Iterable[Span[bool]]) -> None:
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
        features: Features,
        ways: Ways,
        body: Body,
        leg: int | None,
        braking_reach_m: float,
    ) -> None:
        self._track, self._direction, self.leg = body.track, body.direction, leg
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
        limits = [top, *(span for piece in pieces for span in features.limits(piece))]
        unknown = -train.unknown_descent_permille
        gradients = [span for piece in pieces for span in features.gradients(piece, unknown)]
        objects = sorted(
            dict.fromkeys(placed for piece in pieces for placed in features.objects(piece)),
            key=lambda placed: placed.x_m,
        )
        ceiling = lowest(limits, train.length_m)
        self.planning = Planning(ceiling, gradients, objects, end_m)
        self.targets = find_targets(limits, ceiling, objects)
        self._tabulate(
            train, limits, gradients or [Span(start_m, end_m + 1, unknown, False)], start_m
        )
        self._index(body)
        self._out = np.zeros(judge.OUT_SIZE)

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
        self.rows: dict[Hashable, int] = {}
        self.loops: dict[str | None, list[int]] = {}
        self.signals: list[int] = []
        for row, target in enumerate(self.targets):
            if target.key not in self.rows or self.targets[self.rows[target.key]].x_m < body.rear_m:
                self.rows[target.key] = row
            if target.kind == "signal":
                self.signals.append(row)
            elif target.kind == "loop":
                self.loops.setdefault(target.name, []).append(row)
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

    def judge(
        self, body: Body, motion: Motion, at_danger: list[int], monitored: int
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
            monitored,
        )
        return self._out.tolist()


class Sight(Struct, gc=False):
    view: View
    body: Body


def _slopes(train: BrakedTrain, gradients: list[Span[bool]]) -> Floats:
    return np.array([(row.from_m, train.gradient_mps2(row.value)) for row in gradients], np.float64)
