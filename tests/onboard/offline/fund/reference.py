"""The method as it is stated, by trying every route. It shares no code with the product."""

from fractions import Fraction
from itertools import pairwise


def lengths(sections, length, freight_only):
    """The shortest usable section between each two stations, in exact kilometres."""
    found = {}
    for section in sections:
        if section.freight or not freight_only:
            km = Fraction(str(section.tariff_km if length == "tariff" else section.km))
            ends = frozenset((section.start, section.end))
            found[ends] = min(km, found.get(ends, km))
    return found


def every_route(km_of, route, end):
    if route[-1] == end:
        yield route
        return
    for ends in km_of:
        if route[-1] in ends and not ends <= set(route):
            yield from every_route(km_of, [*route, *(ends - {route[-1]})], end)


def sections_of(route):
    return {frozenset(ends) for ends in pairwise(route)}


def shortest(km_of, start, end):
    """The length and stations of the best route, or `(None, [])`."""
    ranked = [
        (sum(km_of[ends] for ends in sections_of(route)), len(route), sorted(route), route)
        for route in every_route(km_of, [start], end)
    ]
    return (min(ranked)[0], min(ranked)[-1]) if ranked else (None, [])


def covering(routes, place):
    own = sections_of(routes[place])
    return [other for other, route in enumerate(routes) if own and own <= sections_of(route)]


def users(routes, ends):
    return [place for place, route in enumerate(routes) if frozenset(ends) in sections_of(route)]


def stretches(routes):
    """Each longest run of sections with the same two or more routes, as a set of sections."""
    found = set()
    for route in routes:
        runs = []
        for ends in pairwise(route):
            if not runs or runs[-1][0] != users(routes, ends):
                runs.append((users(routes, ends), set()))
            runs[-1][1].add(frozenset(ends))
        found |= {(tuple(places), frozenset(run)) for places, run in runs if len(places) > 1}
    return found
