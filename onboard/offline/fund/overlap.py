"""Where routes run together: covering, loads and common stretches."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from onboard.offline.fund.routing import Route


class Incidence:
    """Which routes run over each link: the route-by-section matrix, at a bit an entry."""

    def __init__(self, routes: Sequence[Route | None], link_count: int, all_shortest: bool) -> None:
        self._routes, self._all_shortest = routes, all_shortest
        self._bits = np.zeros((link_count, (len(routes) + 7) // 8), np.uint8)
        for place, route in enumerate(routes):
            if route is not None:
                self._bits[route >> 1, place >> 3] |= 0x80 >> (place & 7)

    def on_link(self, link: int) -> NDArray[np.intp]:
        return _places(self._bits[link])

    def covering(self, route: Route) -> NDArray[np.intp]:
        """The places of the routes that run over all of `route`, its own among them.

        There is one shortest route between any two stations, so one that runs over the first and
        the last link runs over all those between.
        """
        links = (route[[0, -1]] if self._all_shortest else route) >> 1
        return _places(np.bitwise_and.reduce(self._bits[links]))

    def stretches(self) -> Iterator[Route]:
        """The longest runs of links that carry the same two or more routes."""
        groups: dict[bytes, int] = {}
        group = np.array([groups.setdefault(row.tobytes(), len(groups)) for row in self._bits])
        waiting = np.bitwise_count(self._bits).sum(axis=1) > 1
        for route in self._routes:
            if route is None or not waiting[links := route >> 1].any():
                continue
            again = repeats(route)
            cuts = np.flatnonzero(np.diff(2 * group[links] + again)) + 1
            for start, end in pairwise([0, *cuts.tolist(), len(route)]):
                if waiting[links[start]] and not again[start]:
                    yield route[start:end]
            waiting[links] = False


def repeats(route: Route) -> NDArray[np.bool_]:
    """Where it runs over a link once more, as on the way back from a station on a branch."""
    again = np.ones(len(route), bool)
    again[np.unique(route >> 1, return_index=True)[1]] = False
    return again


def _places(bits: NDArray[np.uint8]) -> NDArray[np.intp]:
    return np.flatnonzero(np.unpackbits(bits).view(bool))
