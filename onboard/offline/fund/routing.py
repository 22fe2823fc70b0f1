"""Shortest routes, with a rule for ties that makes each route unique.

The least length wins, then the fewest sections. After that, of the stations that only one of two
routes passes, the one whose code sorts first decides for its route. The rule takes no notice of
direction or of the rows' order, and any part of a route is itself the route between its ends.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain, islice, pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from onboard.offline.fund.links import Link, cut_dead_ends, links_of, neighbours_of
from onboard.offline.fund.model import Length, Section

# A route is its arcs in running order. Arc 2k runs along link k, and arc 2k + 1 against it.
Route = NDArray[np.int32]

# Searches made in one call to scipy, which holds a row of distances for each.
BATCH = 64
EXACT_IN_A_FLOAT = 2**53


class Costs:
    """Each section's length and its count of one, in one whole number, so that ties are exact."""

    def __init__(self, sections: Sequence[Section], length: Length) -> None:
        self.lengths_km = [section.length_km(length) for section in sections]
        self._per_step = len(sections) + 1
        # Millimetres, unless the network is so large that their sums would be rounded.
        steps_per_km = 1e6
        while (sum(self.lengths_km) * steps_per_km + self._per_step) * self._per_step > (
            EXACT_IN_A_FLOAT
        ):
            steps_per_km /= 10
        self.of_section = [round(km * steps_per_km) * self._per_step + 1 for km in self.lengths_km]

    def is_longer(self, cost: int, other: int) -> bool:
        return cost // self._per_step > other // self._per_step


class Network:
    """The sections at `places`, made ready for finding a route through each row of `stops`."""

    def __init__(
        self,
        sections: Sequence[Section],
        places: Iterable[int],
        costs: Costs,
        stops: Sequence[tuple[str, ...]],
    ) -> None:
        self._stops, terminals = stops, {*chain(*stops)}
        self._ends = [leg for each in stops for leg in pairwise(each)]
        # `sections` are in a fixed order, which settles between parallel ones of equal length.
        worst_first = sorted(places, key=costs.of_section.__getitem__)[::-1]
        neighbours = neighbours_of(sections, worst_first)
        cut_dead_ends(neighbours, terminals)
        self.links, link_costs = _best_links(links_of(neighbours, terminals), costs)
        self.link_costs = np.array(link_costs, np.int64)
        self.link_km = self.by_link(costs.lengths_km)
        starts = [link.stations[end] for link in self.links for end in (0, -1)]
        self.nodes = {code: node for node, code in enumerate(dict.fromkeys(starts))}
        self.tails = np.array([self.nodes[code] for code in starts], np.int32)
        self.heads = self.tails[np.arange(len(starts)) ^ 1]
        self._arc_costs = np.repeat(self.link_costs, 2).astype(float)
        self._arc_stations = [
            stations
            for link in self.links
            for stations in (link.stations[1:], link.stations[-2::-1])
        ]
        # Only the first code of an arc's inside can decide a tie, since a route has all or none.
        deciders = [
            (min(stations[:-1] or stations), stations[-1]) for stations in self._arc_stations
        ]
        bits = {code: bit for bit, code in enumerate(sorted({*chain(*deciders)}, reverse=True))}
        self._arc_bits = [(bits[inner], bits[head]) for inner, head in deciders]
        self._tails: list[int] = self.tails.tolist()

    def by_link(self, of_section: Sequence[float]) -> NDArray[np.float64]:
        """The sum of a figure over each link's sections."""
        return np.array([sum(map(of_section.__getitem__, link.sections)) for link in self.links])

    def routes(self) -> list[Route | None]:
        """Each is the shortest from one stop to the next, and None if any such leg has no route."""
        legs, routes = iter(self._legs()), list[Route | None]()
        for stops in self._stops:
            found = [leg for leg in islice(legs, len(stops) - 1) if leg is not None]
            routes.append(np.concatenate(found) if len(found) == len(stops) - 1 else None)
        return routes

    def _legs(self) -> list[Route | None]:
        """The route from the first station of each pair to the second, where there is one."""
        routes: list[Route | None] = [None] * len(self._ends)
        wanted = self._by_source()
        sources, size = list(wanted), len(self.nodes)
        graph = csr_array((self._arc_costs, (self.tails, self.heads)), shape=(size, size))
        for first in range(0, len(sources), BATCH):
            batch = sources[first : first + BATCH]
            for source, distances in zip(batch, dijkstra(graph, indices=batch), strict=True):
                last_arcs = self._tree(source, distances)
                for place, target, is_reversed in wanted[source]:
                    if arcs := self._back_from(target, last_arcs):
                        back = np.array(arcs, np.int32)
                        routes[place] = back ^ 1 if is_reversed else back[::-1]
        return routes

    def stations(self, route: Route) -> list[str]:
        arcs = route.tolist()
        stations = [self._arc_stations[arcs[0] ^ 1][-1]]
        for arc in arcs:
            stations += self._arc_stations[arc]
        return stations

    def cost(self, route: Route) -> int:
        return int(self.link_costs[route >> 1].sum())

    def km(self, route: Route) -> float:
        # Summed in the links' order, so that both directions agree to the last bit.
        return float(self.link_km[np.sort(route >> 1)].sum())

    def _by_source(self) -> dict[int, list[tuple[int, int, bool]]]:
        """Search from the busier end of each pair, so that one search serves many."""
        uses = Counter(chain.from_iterable(self._ends))
        wanted = defaultdict(list)
        for place, (start, end) in enumerate(self._ends):
            if start in self.nodes and end in self.nodes:
                is_reversed = (uses[end], end) > (uses[start], start)
                source, target = (end, start) if is_reversed else (start, end)
                wanted[self.nodes[source]].append((place, self.nodes[target], is_reversed))
        return wanted

    def _tree(self, source: int, distances: NDArray[np.float64]) -> list[int]:
        """For each node, the last arc of its route from `source`, or -1."""
        reached = distances[self.tails] + self._arc_costs
        shortest = np.flatnonzero((reached == distances[self.heads]) & np.isfinite(reached))
        heads = self.heads[shortest]
        chosen = np.full(len(distances), -1)
        chosen[heads] = shortest
        last_arcs: list[int] = chosen.tolist()
        rivals = shortest[chosen[heads] != shortest]
        passed = {source: 0}
        # Nearest first: the routes to both arcs' tails are then settled already.
        for arc in rivals[np.argsort(reached[rivals])].tolist():
            head = self._tails[arc ^ 1]
            last_arcs[head] = max(
                arc, last_arcs[head], key=lambda each: self._passed(each, last_arcs, passed)
            )
        return last_arcs

    def _passed(self, arc: int, last_arcs: list[int], known: dict[int, int]) -> int:
        """The stations on the route that ends with `arc`, as bits, first code highest."""
        arcs = [arc]
        while self._tails[arcs[-1]] not in known:
            arcs.append(last_arcs[self._tails[arcs[-1]]])
        bits = known[self._tails[arcs[-1]]]
        for each in reversed(arcs):
            known[self._tails[each]] = bits
            inner, head = self._arc_bits[each]
            bits |= 1 << inner | 1 << head
        return bits

    def _back_from(self, node: int, last_arcs: list[int]) -> list[int]:
        arcs, tails = [], self._tails
        while (arc := last_arcs[node]) >= 0:
            arcs.append(arc)
            node = tails[arc]
        return arcs


def _best_links(links: Iterable[Link], costs: Costs) -> tuple[list[Link], list[int]]:
    """Of the links between the same two stations, the only one that a route can take."""
    best: dict[tuple[str, str], tuple[int, str, Link]] = {}
    for link in links:
        start, *inside, end = link.stations
        if start != end:
            cost = sum(map(costs.of_section.__getitem__, link.sections))
            entry = (cost, min(inside, default=""), link)
            best[start, end] = min(entry, best.get((start, end), entry))
    return [link for *_, link in best.values()], [cost for cost, *_ in best.values()]
