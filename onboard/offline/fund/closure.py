"""What closing sections does: which flows move, by how far, and which numbers change."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

from drivers.errors import InputError
from onboard.offline.fund.model import Junction
from onboard.offline.fund.plan import Plan
from onboard.offline.fund.records import ClosureRow
from onboard.offline.fund.stations import Stations
from onboard.offline.fund.wording import figure


def with_closed(junction: Junction, texts: Sequence[str]) -> Junction:
    """Each text is a section's two stations, as `A-B`. Parallel sections are closed together."""
    stations = Stations.on(junction.sections, junction.names)
    joined = {frozenset(section[:2]) for section in junction.sections}
    closed = {_section(text, stations, joined) for text in texts}
    sections = [
        section._replace(freight=False) if frozenset(section[:2]) in closed else section
        for section in junction.sections
    ]
    return replace(junction, sections=sections)


def _section(text: str, stations: Stations, joined: set[frozenset[str]]) -> frozenset[str]:
    # Names have dashes of their own, so every dash is tried.
    pairs = [
        ends
        for dash in re.finditer("[-–—]", text)
        for ends in product(
            stations.matches(text[: dash.start()].strip()),
            stations.matches(text[dash.end() :].strip()),
        )
    ]
    found = set(map(frozenset, pairs)) & joined
    if len(found) == 1:
        return found.pop()
    if found:
        raise InputError(f"--close {text!r} may be several sections. Write the stations' codes.")
    if not pairs:
        raise InputError(f"--close {text!r} is not two known stations with a dash between them.")
    start = pairs[0][0]
    near = sorted(stations.names[c] for ends in joined if start in ends for c in ends - {start})
    raise InputError(
        f"--close {text!r}: no one section joins them. "
        f"From {stations.names[start]!r}, sections lead to {', '.join(map(repr, near))}."
    )


def changes(before: Plan, after: Plan) -> Iterator[ClosureRow]:
    """The flows whose route or numbers differ."""
    for place, (old, new) in enumerate(zip(before.brief_routes, after.brief_routes, strict=True)):
        moved = before.stations(place) != after.stations(place)
        if moved or old.ranges != new.ranges:
            yield ClosureRow(
                route=place,
                from_name=new.from_name,
                to_name=new.to_name,
                moved=moved,
                km_before=old.km,
                km=new.km,
                extra_km=None if old.km is None or new.km is None else figure(new.km - old.km),
                ranges_before=old.ranges,
                ranges=new.ranges,
            )
