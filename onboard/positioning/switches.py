"""Filters that pass switches and the ends of tracks.

A filter's fences are the ends of its stretch with no link: `clear_from` and `clear_to`.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import takewhile

from maps.ahead.pieces import Heading
from maps.railmap import RailMap
from maps.route import Leg, network_of
from onboard.positioning import mixture
from onboard.positioning import state as s
from onboard.positioning.mixture import Mixture
from onboard.positioning.protection import IN_DOUBT
from onboard.positioning.state import Filter

# Scores are log weights. A branch off the route is followed, and is in doubt only once something
# speaks for it.
OFF_ROUTE_SCORE = 1.5 - IN_DOUBT
# Where nothing speaks for either, the train more often keeps to its track than leaves it.
BRANCH_SCORE, TURNOUT_M = 1.0, 40.0
# Most tracks that end in the map end at a buffer stop.
DEAD_END_SCORE = OFF_ROUTE_SCORE
# A filter this far beyond the end of its track has left it.
OVERHANG_M = 5.0
# A route names a switch by its picket, so it is asked a little way beyond it.
PROBE_M, ROUTE_MARGIN_M = 2.0, 200.0
# However the map is tangled, one step follows no more links than this.
MAX_CROSSINGS = 256
# A link this close to a track's end is at the end.
END_M = 0.01


def moved(f: Filter, track: int, along_m: float, facing: int) -> Filter:
    """A copy of a filter at another place."""
    copy = f.copy()
    copy["mean"][s.ALONG], copy["track"], copy["facing"] = facing * along_m, track, facing
    return copy


class Switches:
    def __init__(self, railmap: RailMap) -> None:
        self.railmap = railmap
        self.route: dict[int, list[Leg]] = {}

    def set_route(self, legs: Sequence[Leg]) -> None:
        self.route = {}
        for leg in legs:
            self.route.setdefault(leg.track, []).append(leg)

    def on_route(self, track: int, along_m: float, margin_m: float = ROUTE_MARGIN_M) -> bool:
        return any(
            min(leg[1:]) - margin_m <= along_m <= max(leg[1:]) + margin_m
            for leg in self.route.get(track, ())
        )

    def fence(self, f: Filter, along_m: float, direction: int = 1) -> None:
        """Set the stretch free of links that a train at `along_m` runs into."""
        track = self.railmap.tracks[int(f["track"])]
        search = bisect_right if direction > 0 else bisect_left
        place = search(track.links, along_m, key=lambda link: link.along_m)
        f["clear_from"] = track.links[place - 1].along_m if place else -OVERHANG_M
        beyond = place == len(track.links)
        f["clear_to"] = track.length_m + OVERHANG_M if beyond else track.links[place].along_m

    def settle(self, f: Filter, along_m: float) -> None:
        """Fence a filter that has just been put on a track, from within the track's ends."""
        length_m = self.railmap.tracks[int(f["track"])].length_m
        self.fence(f, min(max(along_m, END_M), length_m - END_M))

    def follow(self, bank: Mixture) -> bool:
        """Branch each filter at the links that it has passed. True if the best has left the map."""
        waiting, settled = list(bank.live), []
        for _ in range(MAX_CROSSINGS):
            if not waiting:
                break
            f = waiting.pop()
            ways = self._cross(f)
            waiting += ways
            settled += [] if ways else [f]
        bank.replace(settled + waiting)
        report = bank.best_report
        if report["track"] < 0:
            return False
        length_m = self.railmap.tracks[report["track"]].length_m
        return bool(max(-report["high"], report["low"] - length_m) > OVERHANG_M)

    def onward(self, track: int, link_m: float, direction: int) -> list[Heading]:
        """Each way on from a place with links. Beyond a dead end, that is the track's own line."""
        at = Heading(track, link_m, direction)
        return network_of(self.railmap).ways_on(at) or [at]

    def routed(self, ways: Sequence[tuple[int, float, int]]) -> list[bool]:
        """Which of the ways keep to the route: all of them, if none does."""
        keeps = [self.on_route(track, at + way * PROBE_M, 0) for track, at, way in ways]
        return keeps if any(keeps) else [True] * len(ways)

    def way_on(
        self, track: int, along_m: float, direction: int, reach_m: float
    ) -> tuple[float, tuple[int, float, int] | None]:
        """Where a train leaves this track within reach, and where to, if there is but one way."""
        end_m = min(max(along_m + direction * reach_m, 0.0), self.railmap.tracks[track].length_m)
        for link_m, _ in self._exits(Heading(track, along_m, direction), end_m):
            ways = self.onward(track, link_m, direction)
            ways = [way for way, keeps in zip(ways, self.routed(ways), strict=True) if keeps]
            if ways[0][0] != track:
                return link_m, ways[0] if len(ways) == 1 else None
        return end_m, None

    def around(self, f: Filter, reach_m: float) -> Iterator[tuple[int, float, int]]:
        """The tracks within reach of a filter along the rail, ahead of it or behind.

        With each come the filter's place in that track's metres, and its facing there.
        """
        start = (int(f["track"]), mixture.along_m(f), int(f["facing"]))
        waiting = [(*start, start[1], direction) for direction in (1, -1)]
        seen = {start[0]}
        while waiting and len(seen) < MAX_CROSSINGS:
            track, origin_m, facing, entry_m, direction = waiting.pop()
            length_m = self.railmap.tracks[track].length_m
            entry = Heading(track, min(max(entry_m, 0.0), length_m), direction)
            for link_m, onto in self._exits(entry, origin_m + direction * reach_m):
                if onto.track not in seen:
                    seen.add(onto.track)
                    turn = direction * onto.direction
                    there = onto.track, onto.along_m + turn * (origin_m - link_m), facing * turn
                    yield there
                    waiting.append((*there, onto.along_m, onto.direction))

    def _exits(self, at: Heading, to_m: float) -> Iterator[tuple[float, Heading]]:
        exits = network_of(self.railmap).exits(at)
        return takewhile(lambda link: at.direction * (link[0] - to_m) <= 0, exits)

    def _turn_of(self, way: tuple[int, float, int]) -> float:
        """Where a map's tracks all end at a switch, the straightest way on is the main one."""
        track, at_m, direction = way
        there_m = min(max(at_m + direction * TURNOUT_M, 0.0), self.railmap.tracks[track].length_m)
        turn = self.railmap.rail(track, there_m)[2] - self.railmap.rail(track, at_m)[2]
        return abs(math.remainder(turn, math.tau))

    def _cross(self, f: Filter) -> list[Filter]:
        """What a filter becomes at the fence that it has passed; nothing if there is none."""
        track, along_m = int(f["track"]), mixture.along_m(f)
        guide_m = along_m + f["facing"] * f["guide_m"]
        if track < 0 or f["clear_from"] <= guide_m <= f["clear_to"]:
            return []
        direction = 1 if guide_m > f["clear_to"] else -1
        fence_m = float(f["clear_to" if direction > 0 else "clear_from"])
        if not 0 <= fence_m <= self.railmap.tracks[track].length_m:
            f["log_weight"] -= 0 if f["dead_end"] else DEAD_END_SCORE
            f["dead_end"] = True
            return []
        ways, branches = self.onward(track, fence_m, direction), []
        main = track if ways[0][0] == track else min(ways, key=self._turn_of)[0]
        for (to_track, to_m, to_direction), keeps in zip(ways, self.routed(ways), strict=True):
            turn = direction * to_direction
            there_m = to_m + turn * (along_m - fence_m)
            branch = moved(f, to_track, there_m, int(f["facing"]) * turn)
            branch["log_weight"] -= 0 if keeps else OFF_ROUTE_SCORE
            branch["log_weight"] -= 0 if to_track == main else BRANCH_SCORE
            branch["dead_end"] = False
            self.fence(branch, to_m, to_direction)
            branches.append(branch)
        return branches
