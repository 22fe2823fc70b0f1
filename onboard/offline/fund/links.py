"""Runs of sections with no branch, merged into links.

Most stations of a real network only lie along a line. With them merged away and the dead ends cut
off, a search has about a twentieth of the stations to visit.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from onboard.offline.fund.model import Section

# For each station: its neighbours, each with the place of the section that leads there.
Neighbours = dict[str, dict[str, int]]


class Link(NamedTuple):
    stations: list[str]
    sections: list[int]


def neighbours_of(sections: Sequence[Section], places: Iterable[int]) -> Neighbours:
    """Of two sections between the same stations, the later in `places` is taken."""
    neighbours: Neighbours = defaultdict(dict)
    for place in places:
        start, end = sections[place][:2]
        neighbours[start][end] = neighbours[end][start] = place
    return neighbours


def cut_dead_ends(neighbours: Neighbours, keep: Collection[str]) -> None:
    """Remove the branches that lead to none of `keep`."""
    ends = [station for station, near in neighbours.items() if len(near) == 1]
    for station in ends:
        while station not in keep and len(neighbours.get(station, ())) == 1:
            (inner,) = neighbours.pop(station)
            del neighbours[inner][station]
            station = inner


def links_of(neighbours: Neighbours, keep: Collection[str]) -> list[Link]:
    """The links between branches, ends and the stations in `keep`, whatever the rows' order."""
    nodes = {station for station, near in neighbours.items() if len(near) != 2 or station in keep}
    links, entered = [], set()
    for node in sorted(nodes):
        for station, place in sorted(neighbours[node].items()):
            if place in entered:
                continue
            link = Link([node, station], [place])
            while station not in nodes:
                first, second = neighbours[station].items()
                station, place = second if first[1] == place else first
                link.stations.append(station)
                link.sections.append(place)
            entered.add(place)
            links.append(link)
    return links
