"""What the sections that are closed to freight cost each flow."""

from collections.abc import Sequence
from typing import NamedTuple

from onboard.offline.fund.model import Section
from onboard.offline.fund.routing import Costs, Network

Ends = tuple[str, str]


class Direct(NamedTuple):
    """The route that a flow would take if every section were open."""

    km: float
    closed_sections: list[Ends]


class Diversions(NamedTuple):
    # For each flow that is sent a longer way or cut off, by its place.
    direct: dict[int, Direct]
    # All the sections, open or closed, of those direct routes.
    bypassed: set[Ends]


def find_diversions(
    sections: Sequence[Section],
    costs: Costs,
    stops: Sequence[tuple[str, ...]],
    taken: Sequence[int | None],
) -> Diversions:
    """`taken` is the cost of each flow's route over the open sections, if it has one."""
    if all(section.freight for section in sections):
        return Diversions({}, set())
    whole = Network(sections, range(len(sections)), costs, stops)
    along = [[sections[place] for place in link.sections] for link in whole.links]
    closed = [[section[:2] for section in link if not section.freight] for link in along]
    direct, bypassed = {}, set()
    for place, (cost, route) in enumerate(zip(taken, whole.routes(), strict=True)):
        if route is not None and (cost is None or costs.is_longer(cost, whole.cost(route))):
            links = (route >> 1).tolist()
            avoided = sorted(each for link in links for each in closed[link])
            direct[place] = Direct(whole.km(route), avoided)
            bypassed.update(links)
    return Diversions(direct, {section[:2] for link in bypassed for section in along[link]})
