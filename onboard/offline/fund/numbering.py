"""Actual numbers for each flow, so that no number runs twice over a section.

A slot is an odd number with the next even one: slot k is 2k + 1 and 2k + 2. Sets of slots are
Python integers, a bit a slot. The fewest slots for routes on a network is an NP-hard colouring, so
flows are served greedily, in a sweep across the network. On a single line nothing does better.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.offline.fund.model import Junction, NumberRange
from onboard.offline.fund.routing import Network, Route


class _Request(NamedTuple):
    place: int
    slots: int
    route: Route


class _Draft:
    """The slots in use on each link and at each node, and those given to each flow."""

    def __init__(self, network: Network, before: "_Draft | None" = None) -> None:
        self._network = network
        self._on_link: list[int] = before._on_link.copy() if before else [0] * len(network.links)
        self._at_node: list[int] = before._at_node.copy() if before else [0] * len(network.nodes)
        self.given: dict[int, int] = before.given.copy() if before else {}
        self.short = 0

    def serve(self, request: _Request, span: NumberRange, tidy: bool) -> None:
        route = request.route
        links = (route >> 1).tolist()
        nodes = [*self._network.tails[route].tolist(), int(self._network.heads[route[-1]])]
        free = _slots(span.first // 2, span.last // 2)
        free &= ~reduce(or_, map(self._on_link.__getitem__, links))
        if tidy:
            # Two trains of one number in a station invite mistakes.
            quiet = free & ~reduce(or_, map(self._at_node.__getitem__, nodes))
            free = quiet if quiet.bit_count() >= request.slots else free
        taken = (tidy and _unbroken(free, request.slots)) or _lowest(free, request.slots)
        self.given[request.place] = taken
        self.short += request.slots - taken.bit_count()
        if taken:
            for link in links:
                self._on_link[link] |= taken
            for node in nodes:
                self._at_node[node] |= taken


def allocate(
    junction: Junction, network: Network, routes: Sequence[Route | None]
) -> list[list[NumberRange]]:
    """Each flow's numbers. They are fewer than it needs where its category's range runs out."""
    by_category = defaultdict(list)
    for place, (flow, route) in enumerate(zip(junction.flows, routes, strict=True)):
        if route is not None:
            by_category[flow.category].append(_Request(place, math.ceil(flow.pairs), route))
    # One draft serves all categories, so that ranges which overlap cannot clash either.
    settled = _Draft(network)
    for category, requests in sorted(by_category.items()):
        drafts = []
        for order, tidy in _attempts(junction, network, requests):
            drafts.append(draft := _Draft(network, settled))
            for request in order:
                draft.serve(request, junction.ranges[category], tidy)
            if not draft.short:
                break
        settled = min(drafts, key=lambda draft: draft.short)
    return [
        [NumberRange(2 * low + 1, 2 * high) for low, high in _runs(settled.given.get(place, 0))]
        for place in range(len(routes))
    ]


def _attempts(
    junction: Junction, network: Network, requests: list[_Request]
) -> Iterator[tuple[list[_Request], bool]]:
    """Orders in which to serve the flows: tidily first, then packing the numbers tight."""
    loads = np.zeros(len(network.links), np.int64)
    for request in requests:
        loads[request.route >> 1] += request.slots
    reached = _sweep(network, np.flatnonzero(loads))

    def turn(request: _Request) -> tuple[object, ...]:
        flow, route = junction.flows[request.place], request.route
        start = min(reached[network.tails[route]].min(), reached[network.heads[route[-1]]])
        return int(start), -network.cost(route), sorted(flow[:2]), flow[:3]

    swept = sorted(requests, key=turn)
    yield swept, True
    yield swept, False
    yield sorted(swept, key=lambda request: -int(loads[request.route >> 1].sum())), False


def _unbroken(free: int, count: int) -> int:
    """The lowest run of `count` slots, or none."""
    return next((_slots(low, low + count) for low, high in _runs(free) if high - low >= count), 0)


def _lowest(free: int, count: int) -> int:
    taken = 0
    for low, high in _runs(free):
        if not (wanted := count - taken.bit_count()):
            break
        taken |= _slots(low, min(high, low + wanted))
    return taken


def _slots(low: int, high: int) -> int:
    return (1 << high) - (1 << low)


def _runs(slots: int) -> Iterator[tuple[int, int]]:
    """Each unbroken run of slots, from its first to one past its last."""
    while slots:
        lowest = slots & -slots
        # The carry runs through the whole run, and lands just above it.
        carried = slots + lowest
        yield lowest.bit_length() - 1, (carried & -carried).bit_length() - 1
        slots &= carried


def _sweep(network: Network, links: NDArray[np.intp]) -> NDArray[np.intp]:
    """When each node is reached, going breadth first from a far end of its part of the network."""
    near = defaultdict(list)
    for start, end in network.tails.reshape(-1, 2)[links].tolist():
        near[start].append(end)
        near[end].append(start)

    def outwards(root: int) -> list[int]:
        queue, seen = [root], {root}
        for node in queue:
            queue += (fresh := [other for other in near[node] if other not in seen])
            seen.update(fresh)
        return queue

    reached = np.full(len(network.nodes), -1)
    for node in sorted(near):
        if reached[node] < 0:
            order = outwards(outwards(outwards(node)[-1])[-1])
            reached[order] = np.arange(len(order))
    return reached
