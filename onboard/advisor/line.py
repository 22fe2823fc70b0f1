"""The railway as the advisor sees it: limits, gradients and curves against distance."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from drivers.errors import InputError

# Positions are typed to the metre, and a surveyed line ends at a fraction of one.
END_TOLERANCE_M = 1.0
SHORTEST_RUN_M = 10.0
# A position this far beyond the end of a stretch of track is still on it.
RAIL_SLACK_M = 30.0


@dataclass(frozen=True)
class Steps:
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`, and the outer two hold on beyond."""

    edges: Floats = field(default_factory=lambda: np.array([0.0, 1.0]))
    values: Floats = field(default_factory=lambda: np.zeros(1))

    def at(self, distance_m: Floats) -> Floats:
        return self.values[self._piece(distance_m)]

    def integral(self, distance_m: Floats) -> Floats:
        piece = self._piece(distance_m)
        return self._sums()[piece] + self.values[piece] * (distance_m - self.edges[piece])

    def second_integral(self, distance_m: Floats) -> Floats:
        piece, sums = self._piece(distance_m), self._sums()
        areas = np.cumsum(np.r_[0, 0.5 * (sums[:-1] + sums[1:]) * np.diff(self.edges)])
        into = distance_m - self.edges[piece]
        return areas[piece] + into * (sums[piece] + 0.5 * into * self.values[piece])

    def seen_from(self, origin_m: float, direction: int, scale: float = 1.0) -> "Steps":
        edges = direction * (self.edges - origin_m)
        return Steps(edges[::direction], scale * self.values[::direction])

    def _piece(self, distance_m: Floats) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], distance_m, side="right")

    def _sums(self) -> Floats:
        return np.cumsum(np.r_[0, self.values * np.diff(self.edges)])


@dataclass(frozen=True)
class SpeedLimit:
    from_m: float
    to_m: float
    limit_mps: float
    direction: int = 0  # 1: only towards greater distances; −1: only the other way
    temporary: bool = False


class Rail(NamedTuple):
    """A stretch of a map's track, on which distance is `zero_m + direction × metres along`."""

    track: str
    low_m: float
    high_m: float
    zero_m: float
    direction: int

    def distance_m(self, along_m: float) -> float:
        return float(self.zero_m + self.direction * along_m)


@dataclass(frozen=True)
class Line:
    """Distances run from 0 to `length_m`. What lies before 0 still acts on the train's tail.

    A position is the label that the user knows: a track file's metres, or a map's coordinate.
    It is linear in distance between the `marks_m`, and a jump is two marks at one distance.
    """

    name: str
    length_m: float
    marks_m: Floats
    positions_m: Floats
    limits: tuple[SpeedLimit, ...]
    gradient: Steps = field(default_factory=Steps)  # rise over run
    curvature: Steps = field(default_factory=Steps)  # 1 / radius, without a sign
    places: tuple[tuple[float, str], ...] = ()
    rails: tuple[Rail, ...] = ()
    no_gradient: tuple[tuple[float, float], ...] = ()  # stretches that are taken as level
    attribution: tuple[str, ...] = ()
    lines: tuple[tuple[float, float, str], ...] = ()  # the stretch of each of a map's lines

    def limits_ahead(self) -> list[SpeedLimit]:
        """Those that hold for a train running towards greater distances."""
        return [limit for limit in self.limits if limit.direction >= 0]

    def no_limit(self) -> list[tuple[float, float]]:
        """The stretches of the run that have no permanent limit."""
        known = [(limit.from_m, limit.to_m) for limit in self.limits_ahead() if not limit.temporary]
        gaps, reached_m = [], 0.0
        for from_m, to_m in sorted([*known, (self.length_m, self.length_m)]):
            if min(from_m, self.length_m) > reached_m + END_TOLERANCE_M:
                gaps.append((reached_m, min(from_m, self.length_m)))
            reached_m = max(reached_m, to_m)
        return gaps

    def rail_at(self, track: str | None, along_m: float | None) -> Rail | None:
        """The stretch that holds a place on a map's track, if that is on this line."""
        for rail in self.rails:
            low_m, high_m = rail.low_m - RAIL_SLACK_M, rail.high_m + RAIL_SLACK_M
            if track == rail.track and along_m is not None and low_m <= along_m <= high_m:
                return rail
        return None

    def position(self, distance_m: Floats | float) -> Floats:
        return np.asarray(np.interp(distance_m, self.marks_m, self.positions_m))

    def where(self, distance_m: float) -> str:
        return f"{float(self.position(distance_m)):.0f} m"

    def distance(self, position_m: float, what: str) -> float:
        """Where a position lies. `what` names it in errors."""
        first, last = self.positions_m[:-1], self.positions_m[1:]
        spans = np.diff(self.marks_m)
        pieces = (spans > 0) & (first != last)
        shares = np.clip((position_m - first[pieces]) / (last - first)[pieces], 0, 1)
        found = np.clip(self.marks_m[:-1][pieces] + shares * spans[pieces], 0, self.length_m)
        into = (found - self.marks_m[:-1][pieces]) / spans[pieces]
        misses = np.abs(first[pieces] + into * (last - first)[pieces] - position_m)
        misses[(into < -1e-9) | (into > 1 + 1e-9)] = np.inf
        if not misses.min() <= END_TOLERANCE_M:
            ends = f"{self.where(0)} to {self.where(self.length_m)}"
            raise InputError(f"{what} {position_m:g} m is not on {self.name} ({ends}).")
        found = found[misses <= misses.min() + 1e-6]
        if np.ptp(found) > END_TOLERANCE_M:
            raise InputError(
                f"{what} {position_m:g} m occurs twice on {self.name}. Choose a place nearby."
            )
        return float(found[0])

    def between(self, start_m: float, end_m: float) -> "Line":
        """The run from one distance to another, either way, with distances from its start."""
        if abs(end_m - start_m) < SHORTEST_RUN_M:
            raise InputError(f"a run must be at least {SHORTEST_RUN_M:g} m long.")
        way = 1 if end_m > start_m else -1

        def seen(from_m: float, to_m: float) -> tuple[float, float]:
            low, high = sorted(way * (edge - start_m) for edge in (from_m, to_m))
            return low, high

        limits = [
            SpeedLimit(*seen(it.from_m, it.to_m), it.limit_mps, way * it.direction, it.temporary)
            for it in self.limits
        ]
        return Line(
            self.name,
            float(abs(end_m - start_m)),
            (way * (self.marks_m - start_m))[::way],
            self.positions_m[::way],
            tuple(limits),
            self.gradient.seen_from(start_m, way, scale=way),
            self.curvature.seen_from(start_m, way),
            tuple((way * (place - start_m), name) for place, name in self.places),
            tuple(
                rail._replace(zero_m=way * (rail.zero_m - start_m), direction=way * rail.direction)
                for rail in self.rails
            ),
            tuple(seen(*stretch) for stretch in self.no_gradient),
            self.attribution,
            tuple((*seen(from_m, to_m), name) for from_m, to_m, name in self.lines)[::way],
        )
