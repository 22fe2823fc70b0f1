"""The cheapest ways through a map's links, which never turn back."""

from collections.abc import Callable, Iterable, Iterator
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from maps.ahead.pieces import Heading, Network
from maps.route import Leg

# The cost of running along a track from a place to these metres along.
Price = Callable[[Heading, float], float]


class Arrival(NamedTuple):
    """A place, and the way to it: from `before`, whose track was left at `left_m`."""

    cost: float
    at: Heading
    before: "Arrival | None" = None
    left_m: float = 0.0

    def leads_to(self, along_m: float) -> bool:
        return self.at.direction * (along_m - self.at.along_m) >= 0

    def legs(self) -> list[Leg]:
        """From the first place of all. Where the train turns back, a new leg begins."""
        legs: list[Leg] = []
        arrival = self
        while arrival.before is not None:
            track, from_m, direction = arrival.before.at
            leg, arrival = Leg(track, from_m, arrival.left_m), arrival.before
            if legs and (track, leg.to_m, direction) == (*legs[-1][:2], legs[-1].direction):
                leg = leg._replace(to_m=legs.pop().to_m)
            if leg.from_m != leg.to_m:
                legs.append(leg)
        return legs[::-1]


def metres(at: Heading, to_m: float) -> float:
    return abs(to_m - at.along_m)


def arrivals(
    network: Network, starts: Iterable[Arrival], price: Price = metres, change: float = 0.0
) -> Iterator[Arrival]:
    """Dijkstra's search: the starts, and each place where a track is entered, cheapest first."""
    order = count()
    waiting = sorted((start.cost, next(order), start) for start in starts)
    entered: set[Heading] = set()
    while waiting:
        cost, _, arrival = heappop(waiting)
        if arrival.at in entered:
            continue
        entered.add(arrival.at)
        yield arrival
        for left_m, onto in network.exits(arrival.at):
            if onto not in entered and (more := price(arrival.at, left_m)) < float("inf"):
                longer = Arrival(cost + more + change, onto, arrival, left_m)
                heappush(waiting, (longer.cost, next(order), longer))
