"""The targets on some rail, and their curves, as the tables that the judge reads."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.units import KMH_PER_MPS
from maps.ahead.features import LimitSpan, Placed
from maps.model import Limit
from onboard.braking import judge
from onboard.braking.coordinates import Lengthened
from onboard.braking.curves import run_on, trace
from onboard.train.braked import BrakedTrain, Buildup
from onboard.train.percentage import Steps

# Curves are exact up to this much above the train's top speed, and cautious beyond.
ABOVE_TOP_MPS = 20.0


# Its kind, track, direction and metres along: the same in every view of the same target.
Key = tuple[str, int, int, float]


class Target(NamedTuple):
    x_m: float  # the nearest that it may be
    ends_m: float  # it is in force until the min safe front has passed this
    speed_mps: float
    kind: str
    name: str | None
    key: Key
    doubt_m: float = 0.0  # how far it may be from its place on the map, either way

    @property
    def last_m(self) -> float:
        """The furthest that it may be, or begin."""
        return self.x_m + 2 * self.doubt_m


def limit_target(span: LimitSpan, source: tuple[int, Limit]) -> Target:
    track, limit = source
    kind = "limit" if span.value else "stop"
    doubt_m = limit.doubt_m if isinstance(limit, Lengthened) else 0.0
    key = (kind, track, limit.direction, limit.from_m)
    return Target(span.from_m, span.to_m, span.value, kind, limit.name, key, doubt_m)


def find_targets(
    limits: Iterable[LimitSpan],
    ceiling: Sequence[LimitSpan],
    objects: Iterable[Placed],
    doubt_of: Callable[[int, float], float],
) -> list[Target]:
    """Every drop and stop. Signals and loops are there too, but not in force."""
    drops = [row for last, row in pairwise(ceiling) if 0 < row.value < last.value]
    stops = [span for span in limits if span.value == 0]
    targets = [limit_target(row, row.source) for row in dict.fromkeys(drops + stops) if row.source]
    for x_m, track, direction, thing in objects:
        if thing.kind in ("signal", "loop"):
            key = (thing.kind, track, direction, thing.along_m)
            doubt_m = doubt_of(track, thing.along_m)
            targets.append(
                Target(x_m - doubt_m, -math.inf, 0.0, thing.kind, thing.name, key, doubt_m)
            )
    return sorted(targets, key=lambda target: (target.x_m, target.speed_mps, target.name or ""))


def tabulate(
    train: BrakedTrain, targets: Sequence[Target], slopes: Floats
) -> tuple[Floats, Floats]:
    """The table of targets, and that of their curves."""
    safe, service = _steps_table(train.safe_mps2), _steps_table(train.service_mps2)
    top_square = (train.max_speed_mps + ABOVE_TOP_MPS) ** 2
    scratch = np.empty(((len(slopes) + 1) * (max(len(safe), len(service)) + 1), 2))
    curves, rows, count = [np.empty((0, 2))], [], 0

    def add_curve(steps: Floats, x_m: float, square: float) -> tuple[int, int]:
        nonlocal count
        curves.append(scratch[: trace(scratch, slopes, steps, x_m, square, top_square)].copy())
        count += len(curves[-1])
        return count - len(curves[-1]), count

    to_stop, to_slow = _delays(train, train.to_stop), _delays(train, train.to_slow)
    for x_m, ends_m, speed, kind, _, _, doubt_m in targets:
        end = run_on(slopes, safe, x_m, judge.foot_speed(speed) ** 2, speed**2)
        emergency = add_curve(safe, *end)
        authority = add_curve(service, x_m, 0.0) if kind == "signal" else (0, 0)
        release = train.release_mps if kind == "signal" else 0.0
        delays = to_slow if speed else to_stop
        trip = (x_m + doubt_m, release, 0.0)
        rows.append((x_m, ends_m, speed, release, *delays, *emergency, *authority, *trip))
    return np.array(rows, float).reshape(-1, judge.TARGET_WIDTH), np.concatenate(curves)


def _delays(train: BrakedTrain, buildup: Buildup) -> tuple[float, float, float]:
    """T_traction, T_berem and T_bs."""
    traction_s = train.traction_cutoff_s
    if train.cutoff_at_warning:
        traction_s = max(0.0, traction_s - judge.T_WARNING_S - buildup.service_s)
    return traction_s, max(0.0, buildup.emergency_s - traction_s), buildup.service_s


def _steps_table(steps: Steps) -> Floats:
    return np.array(
        [((kmh / KMH_PER_MPS) ** 2, deceleration) for kmh, deceleration in steps], float
    )
