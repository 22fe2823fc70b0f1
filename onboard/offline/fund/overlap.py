"""Where routes run together: covering, loads and common stretches."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from onboard.offline.fund.routing import Route


class Incidence:
    """Which routes run over each link: the route-by-section matrix, at a bit an entry."""

    def __init__(self, routes: Sequence[Route | None], link_count: int) -> None:
        self._routes = routes
        self._bits = np.zeros((link_count, (len(routes) + 7) // 8), np.uint8)
        for place, route in enumerate(routes):
            if route is not None:
                self._bits[route >> 1, place >> 3] |= 0x80 >> (place & 7)

    def on_link(self, link: int) -> NDArray[np.intp]:
        return _places(self._bits[link])

    def covering(self, route: Route) -> NDArray[np.intp]:
        """The places of the routes that run over all of `route`, its own among them.

        There is one route between any two stations, so whatever runs over the first and the last
        link runs over all those between.
        """
        return _places(self._bits[route[0] >> 1] & self._bits[route[-1] >> 1])

    def stretches(self) -> Iterator[Route]:
        """The longest runs of links that carry the same two or more routes."""
        groups: dict[bytes, int] = {}
        group = np.array([groups.setdefault(row.tobytes(), len(groups)) for row in self._bits])
        waiting = np.bitwise_count(self._bits).sum(axis=1) > 1
        for route in self._routes:
            if route is None or not waiting[links := route >> 1].any():
                continue
            cuts = np.flatnonzero(np.diff(group[links])) + 1
            for start, end in pairwise([0, *cuts.tolist(), len(route)]):
                if waiting[links[start]]:
                    yield route[start:end]
            waiting[links] = False


def _places(bits: NDArray[np.uint8]) -> NDArray[np.intp]:
    return np.flatnonzero(np.unpackbits(bits).view(bool))
