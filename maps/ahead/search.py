"""The cheapest ways through a map's links, which never turn back."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from maps.ahead.pieces import Heading, Leg, Network


class Arrival(NamedTuple):
    """A place, and the way to it: from `before`, whose track was left at `left_m`."""

    cost: float
    at: Heading
    before: "Arrival | None" = None
    left_m: float = 0.0

    def leads_to(self, along_m: float) -> bool:
        return self.at.direction * (along_m - self.at.along_m) >= 0

    def moved(self, at: Heading, cost: float) -> "Arrival":
        """The train turns back, or crosses a gap in the map."""
        return Arrival(self.cost + cost, at, self, self.at.along_m)

    def steps_back(self) -> Iterator[tuple["Arrival", float]]:
        """Each arrival before this one, the latest first, and where its track was left."""
        arrival = self
        while arrival.before is not None:
            yield arrival.before, arrival.left_m
            arrival = arrival.before

    def legs(self) -> list[Leg]:
        """From the first place of all."""
        legs = [Leg(step.at.track, step.at.along_m, left_m) for step, left_m in self.steps_back()]
        return joined(reversed(legs))


# The cost of running on along an arrival's track to these metres along. Infinite: it may not.
Price = Callable[[Arrival, float], float]


def joined(legs: Iterable[Leg]) -> list[Leg]:
    """As few legs as say the same. Where the train turns back, a new one begins."""
    kept: list[Leg] = []
    for leg in legs:
        if leg.from_m != leg.to_m:
            if kept and (*leg[:2], leg.direction) == (*kept[-1][::2], kept[-1].direction):
                leg = leg._replace(from_m=kept.pop().from_m)
            kept.append(leg)
    return kept


def metres(arrival: Arrival, to_m: float) -> float:
    return abs(to_m - arrival.at.along_m)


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
            if onto not in entered and (more := price(arrival, left_m)) < math.inf:
                longer = Arrival(cost + more + change, onto, arrival, left_m)
                heappush(waiting, (longer.cost, next(order), longer))


def cheapest(
    network: Network,
    starts: Iterable[Arrival],
    goals: Iterable[Heading],
    price: Price,
    change: float,
) -> Iterator[Arrival]:
    """The best way to each goal that can be reached, cheapest first."""
    open_goals: dict[tuple[int, int], set[Heading]] = defaultdict(set)
    for goal in goals:
        open_goals[goal[::2]].add(goal)
    best: dict[Heading, Arrival] = {}
    left = sum(map(len, open_goals.values()))
    for arrival in arrivals(network, starts, price, change):
        while best and (first := min(best.values(), key=by_cost)).cost <= arrival.cost:
            open_goals[first.at[::2]].remove(first.at)
            left -= 1
            yield best.pop(first.at)
        if not left:
            return
        for goal in sorted(open_goals[arrival.at[::2]]):
            if arrival.leads_to(goal.along_m):
                cost = arrival.cost + price(arrival, goal.along_m)
                if cost < (best[goal].cost if goal in best else math.inf):
                    best[goal] = Arrival(cost, goal, arrival, goal.along_m)
    yield from sorted(best.values(), key=by_cost)


def by_cost(arrival: Arrival) -> float:
    return arrival.cost
