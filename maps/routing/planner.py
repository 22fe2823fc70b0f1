"""The way that a dispatcher would set between places: short, on running lines, on its own side."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import islice, pairwise

import numpy as np

from drivers.common.arrays import Floats
from drivers.errors import InputError
from maps.ahead.pieces import Heading
from maps.ahead.search import Arrival, arrivals, cheapest
from maps.railmap import RailMap
from maps.route import Leg, apart_m, network_of
from maps.routing.places import Spot, find_place, place_name

# What a metre costs beyond itself, on a siding and on the wrong track of a double line.
SIDING, WRONG_SIDE = 4.0, 3.0
# So that the route does not cross over to the inside of every curve.
CHANGE_M = 150.0
# A train turns back only at a place that it is sent to, and only to save this much.
REVERSAL_M = 50_000.0
SAMPLE_M = 50.0
# The other track of a double line lies this near, and at no greater an angle.
BESIDE_M, PARALLEL = (2.0, 15.0), 0.98
SIDES = {"left": 1, "right": -1}


class Planner:
    """With no `side`, the tracks' usual directions hold, where the map has them."""

    def __init__(self, railmap: RailMap, side: str | None = None) -> None:
        self.railmap, self._side = railmap, SIDES[side] if side else 0
        self._costs = cache(self._costs_along)
        self._stops = [
            [limit for limit in track.limits if limit.limit_kmh == 0] for track in railmap.tracks
        ]

    def plan(self, places: Sequence[str]) -> list[Leg]:
        spots = [find_place(self.railmap, place) for place in places]
        reached = [Arrival(0.0, Heading(*spot, sense)) for spot in spots[0] for sense in (1, -1)]
        for number, (start, goal) in enumerate(pairwise(places), 1):
            if set(spots[number - 1]) & set(spots[number]):
                raise InputError(f"{start!r} and {goal!r} are the same place.")
            turned = [arrival.moved(arrival.at.turned(), REVERSAL_M) for arrival in reached]
            starts = reached + turned * (number > 1)
            if not (reached := self._onwards(starts, spots[number], number == len(places) - 1)):
                raise InputError(
                    f"no way leads from {start!r} to {goal!r} without turning back or passing a "
                    f"stop. {self._nearest(starts, spots[number][0])} "
                    "If the train turns back, name that place with --via."
                )
        return reached[0].legs()

    def undecided_m(self, legs: Sequence[Leg]) -> float:
        """How much of a route is double track on which nothing says which side is right."""
        total_m = 0.0
        for leg in () if self._side else legs:
            along = np.arange(min(leg[1:]), max(leg[1:]), SAMPLE_M)
            if not self._uses(leg.track, along)[0].any():
                total_m += SAMPLE_M * np.count_nonzero(self._lies(leg.track, along))
        return total_m

    def _onwards(self, starts: list[Arrival], spots: list[Spot], is_last: bool) -> list[Arrival]:
        goals = [Heading(*spot, sense) for spot in spots for sense in (1, -1)]
        found = cheapest(network_of(self.railmap), starts, goals, self._price, CHANGE_M)
        return list(islice(found, 1 if is_last else None))

    def _nearest(self, starts: list[Arrival], goal: Spot) -> str:
        network, spots = network_of(self.railmap), set()
        for arrival in arrivals(network, starts, self._price):
            at = arrival.at
            along = np.linspace(at.along_m, self._open_to_m(at), 20)
            spots |= {(at.track, along_m) for along_m in along.tolist()}
        far_m, spot = min((apart_m(self.railmap, spot, goal), spot) for spot in spots)
        return f"The nearest comes to {place_name(self.railmap, *spot)}, {far_m:,.0f} m from it."

    def _open_to_m(self, at: Heading) -> float:
        """Metres along of the next stop that must not be passed, or else of the track's end."""
        sense, here = at.direction, at.direction * at.along_m
        ahead = [
            max(min(sense * stop.from_m, sense * stop.to_m), here)
            for stop in self._stops[at.track]
            if stop.direction in (0, sense) and max(sense * stop.from_m, sense * stop.to_m) >= here
        ]
        return sense * min(ahead) if ahead else network_of(self.railmap).end_m(at)

    def _price(self, arrival: Arrival, to_m: float) -> float:
        at = arrival.at
        if self._stops[at.track] and at.direction * (to_m - self._open_to_m(at)) > 0:
            return math.inf
        start, end = np.interp([at.along_m, to_m], *self._costs(at.track, at.direction))
        return float(abs(end - start))

    def _costs_along(self, track: int, direction: int) -> tuple[Floats, Floats]:
        length_m = self.railmap.tracks[track].length_m
        borders = np.linspace(0, length_m, math.ceil(length_m / SAMPLE_M) + 1)
        middles = (borders[1:] + borders[:-1]) / 2
        usual, siding = self._uses(track, middles)
        if self._side:
            usual = self._side * self._lies(track, middles)
        each = 1 + SIDING * siding + WRONG_SIDE * (usual == -direction)
        return borders, np.append(0, np.cumsum(each * np.diff(borders)))

    def _uses(self, track: int, along: Floats) -> tuple[Floats, Floats]:
        usual, siding = np.zeros((2, len(along)))
        for use in self.railmap.tracks[track].uses:
            within = (along >= use.from_m) & (along <= use.to_m)
            usual[within], siding[within] = use.direction, use.siding
        return usual, siding

    def _lies(self, track: int, along: Floats) -> Floats:
        """1 where a track is the left one of its line, facing rising metres, and −1 the right."""
        railmap, line = self.railmap, self.railmap.tracks[track].line
        # In a network each element is a line of its own.
        is_alone = len(railmap.tracks_of(line)) == 1
        lies = np.zeros(len(along))
        for number, along_m in enumerate(along.tolist()):
            lat, lon, heading, _ = railmap.rail(track, along_m)
            sides = set()
            for other, at, offset in railmap.nearby(lat, lon, BESIDE_M[1]):
                beside = railmap.tracks[other]
                if (
                    abs(offset) >= BESIDE_M[0]
                    and (is_alone or beside.line == line)
                    and 0 <= at <= beside.length_m
                    and not any(use.siding and use.from_m <= at <= use.to_m for use in beside.uses)
                    and abs(cosine := math.cos(railmap.rail(other, at)[2] - heading)) > PARALLEL
                ):
                    sides.add(math.copysign(1, offset * cosine))
            lies[number] = sum(sides)
        return lies
