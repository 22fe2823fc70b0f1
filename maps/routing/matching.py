"""The likeliest way through the map for a whole journey's fixes, by a beam search.

A fix's offset from the track is mostly an error that it shares with the fix before, of the receiver
or of the map. So the change of the offset counts for more than its size, and a crossover shows even
where the map is half a track's spacing out. Any fix may be passed over, at a price. Costs are
negative logarithms of likelihood.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from drivers.readings import Fix
from maps.ahead.pieces import Heading
from maps.ahead.search import Arrival, arrivals, joined
from maps.railmap import RailMap
from maps.route import Leg, ground_m, network_of

# Fixes closer together add nothing, and at rest would wander to and fro.
STEP_M = 20.0
SEARCH_M = 40.0
# The error that fixes share, the distance over which they do, and each one's own.
SHARED_M, SHARED_OVER_M, OWN_M = 2.0, 400.0, 0.5
DEAD_RECKONED_M = 15.0
# The distance on the rail against that between two fixes: its noise, and the share that curves add.
LENGTH_M, WINDING = 2.0, 0.05
LONGEST_DETOUR, FASTEST_MPS = 3.0, 120.0
# A train turns back only where it takes this long over a step.
TURNING_S = 8.0
PASSED_OVER, CHANGE, REVERSAL, WRONG_WAY = 6.0, 0.7, 15.0, 0.1
TAILS = 4.0  # degrees of freedom of Student's t
BEAM, KEPT = 60.0, 24


class Match(NamedTuple):
    """A fix, by its number, on the rail."""

    fix: int
    at: Heading
    offset_m: float  # to the left of the train


class OneWay(NamedTuple):
    """A part of a journey in which the train does not turn back."""

    legs: list[Leg]
    fixes: list[int]  # those that were matched
    x_m: list[float]  # of each, from the first


class Matched(NamedTuple):
    one_way: list[OneWay]
    matches: list[Match]
    tried: list[int]  # the fixes that were far enough apart

    @property
    def legs(self) -> list[Leg]:
        return [leg for part in self.one_way for leg in part.legs]


class _Reach:
    """The places where each track can be entered from a start, worked out as far as is asked."""

    def __init__(self, railmap: RailMap, start: Heading) -> None:
        self._search = arrivals(network_of(railmap), [Arrival(0.0, start)])
        self._entries: dict[tuple[int, int], list[Arrival]] = defaultdict(list)
        self._known_m = -1.0

    def ways_to(self, goal: Heading, most_m: float) -> Iterator[Arrival]:
        while self._known_m <= most_m:
            entry = next(self._search, None)
            self._known_m = math.inf if entry is None else entry.cost
            if entry is not None:
                self._entries[entry.at[::2]].append(entry)
        for entry in self._entries.get(goal[::2], ()):
            run_m = entry.cost + abs(goal.along_m - entry.at.along_m)
            if entry.leads_to(goal.along_m) and run_m <= most_m:
                yield Arrival(run_m, goal, entry, goal.along_m)


class _Path(NamedTuple):
    cost: float  # less that of passing over every fix, so that paths of any age compare
    match: Match
    before: "_Path | None"
    way: Arrival | None  # from the match before


def match_fixes(railmap: RailMap, fixes: Sequence[Fix]) -> Matched:
    """The legs are empty if the fixes follow no track."""
    tried = _spaced(fixes)
    paths: list[_Path] = []
    reaches: dict[Heading, _Reach] = {}
    for number in tried:
        fix = fixes[number]
        starts = [(path, *step) for path in paths for step in _steps(fixes, path.match, fix)]
        reaches = {at: reaches.get(at) or _Reach(railmap, at) for _, at, *_ in starts}
        for match, sigma_m, extra in _candidates(railmap, number, fix):
            best = _Path(extra + _cost(match.offset_m, sigma_m), match, None, None)
            for path, start, chord_m, most_m in starts:
                if path.cost + extra >= best.cost:
                    break
                for way in reaches[start].ways_to(match.at, most_m):
                    cost = path.cost + extra + _step_cost(path.match, match, way, chord_m, sigma_m)
                    cost += REVERSAL * (start != path.match.at)
                    best = _Path(cost, match, path, way) if cost < best.cost else best
            paths.append(best)
        paths.sort(key=lambda path: path.cost)
        paths = _pruned(paths, number)
    return _traced(paths[0] if paths else None, tried)


def _pruned(paths: list[_Path], newest: int) -> list[_Path]:
    """Old paths are kept beside the new ones, in case the fixes since are false."""
    new = [path for path in paths if path.match.fix == newest][:KEPT]
    old = [path for path in paths if path.match.fix != newest and path.cost < paths[0].cost + BEAM]
    return sorted(new + old[:KEPT], key=lambda path: path.cost)


def _spaced(fixes: Sequence[Fix]) -> list[int]:
    kept = [0] if fixes else []
    for number, fix in enumerate(fixes):
        if _apart_m(fixes[kept[-1]], fix) >= STEP_M:
            kept.append(number)
    return kept


def _apart_m(one: Fix, other: Fix) -> float:
    return ground_m(one.lat, one.lon, other.lat, other.lon)


def _steps(fixes: Sequence[Fix], last: Match, fix: Fix) -> Iterator[tuple[Heading, float, float]]:
    """Each way to set off from a match, the distance to the fix, and the longest way there."""
    chord_m, took_s = _apart_m(fixes[last.fix], fix), fix.t - fixes[last.fix].t
    most_m = min(LONGEST_DETOUR * chord_m, FASTEST_MPS * took_s) + STEP_M
    yield last.at, chord_m, most_m
    if took_s > TURNING_S:
        yield last.at.turned(), chord_m, most_m


def _candidates(railmap: RailMap, number: int, fix: Fix) -> Iterator[tuple[Match, float, float]]:
    """Each with the sigma of its offset, and what it costs to match a fix there at all."""
    for track, along_m, offset_m in railmap.nearby(fix.lat, fix.lon, SEARCH_M):
        if 0 <= along_m <= railmap.tracks[track].length_m:
            own_m = DEAD_RECKONED_M if fix.estimated else SHARED_M
            sigma_m = math.hypot(own_m, min(railmap.survey(track, along_m)[2], SEARCH_M / 2))
            uses = railmap.tracks[track].uses
            usual = next((use.direction for use in uses if use.from_m <= along_m <= use.to_m), 0)
            for sense in (1, -1):
                match = Match(number, Heading(track, along_m, sense), sense * offset_m)
                yield match, sigma_m, WRONG_WAY * (usual == -sense) - PASSED_OVER


def _step_cost(last: Match, match: Match, way: Arrival, chord_m: float, sigma_m: float) -> float:
    kept = math.exp(-way.cost / SHARED_OVER_M)
    spread_m = math.sqrt(OWN_M**2 + sigma_m**2 * (1 - kept**2))
    cost = _cost(match.offset_m - kept * last.offset_m, spread_m)
    slack_m = LENGTH_M + WINDING * chord_m
    cost += _cost(way.cost - chord_m, slack_m) - math.log(slack_m)
    return cost + CHANGE * (len(list(way.steps_back())) - 1)


def _cost(error_m: float, sigma_m: float) -> float:
    return (TAILS + 1) / 2 * math.log1p((error_m / sigma_m) ** 2 / TAILS) + math.log(
        sigma_m / OWN_M
    )


def _traced(path: _Path | None, tried: list[int]) -> Matched:
    steps = []
    while path is not None:
        steps.append(path)
        path = path.before
    steps.reverse()
    parts: list[OneWay] = []
    for last, step in pairwise(steps):
        way = step.way
        assert way is not None
        *_, (start, _) = way.steps_back()
        if not parts or start.at != last.match.at:
            parts.append(OneWay([], [last.match.fix], [0.0]))
        legs, fixes, x_m = parts[-1]
        fixes.append(step.match.fix)
        x_m.append(x_m[-1] + way.cost)
        legs[-1:] = joined(legs[-1:] + way.legs())
    return Matched(parts, [step.match for step in steps], tried)
