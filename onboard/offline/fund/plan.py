"""The whole calculation, from a junction to the rows of its result."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from onboard.offline.fund.diversions import find_diversions
from onboard.offline.fund.model import Flow, Junction, Section
from onboard.offline.fund.numbering import allocate
from onboard.offline.fund.overlap import Incidence, repeats
from onboard.offline.fund.records import CategoryRow, ClosureRow, RouteRow, SectionRow, StretchRow
from onboard.offline.fund.routing import Costs, Network, Route
from onboard.offline.fund.wording import figure

# Pairs are summed as whole millionths, so that the order of the flows cannot change a total.
PARTS = 1_000_000


class Load(NamedTuple):
    pairs: float = 0
    numbers: int = 0


class Plan:
    """Routes, loads and numbers.

    Rows with lists of stations or routes are made as they are asked for: those of 10,000 long
    routes, all held at once, would take most of the memory.
    """

    def __init__(self, junction: Junction) -> None:
        self.junction = junction
        # Against the same junction before some sections were closed, if that was asked for.
        self.closure: list[ClosureRow] | None = None
        self._sections = sorted(junction.sections, key=_fixed_order)
        self._costs = Costs(self._sections, junction.length)
        stops = [flow.stops for flow in junction.flows]
        opened = [place for place, section in enumerate(self._sections) if section.freight]
        self._network = Network(self._sections, opened, self._costs, stops)
        self._routes = self._network.routes()
        taken = [None if route is None else self._network.cost(route) for route in self._routes]
        self.diversions = find_diversions(self._sections, self._costs, stops, taken)
        forced = [place for place, flow in enumerate(junction.flows) if flow.via]
        self._incidence = Incidence(self._routes, len(self._network.links), not forced)
        self._parts = np.array([round(flow.pairs * PARTS) for flow in junction.flows], np.int64)
        # Half a pair a day still needs an odd and an even number of its own.
        self._needs = np.array([2 * math.ceil(flow.pairs) for flow in junction.flows], np.int64)
        self._ranges = allocate(junction, self._network, self._routes)
        self._link_loads = [
            self._load(self._incidence.on_link(link)) for link in range(len(self._network.links))
        ]
        for place in forced:
            if (route := self._routes[place]) is not None:
                # A train that comes back over a section takes another path there, under one number.
                for link in (route[repeats(route)] >> 1).tolist():
                    pairs, numbers = self._link_loads[link]
                    more = junction.flows[place].pairs
                    self._link_loads[link] = Load(figure(pairs + more), numbers)

    def stations(self, place: int) -> list[str]:
        """Of one flow's route. Empty if it has no route."""
        return [] if (route := self._routes[place]) is None else self._network.stations(route)

    def odd_both_ways(self) -> Iterator[tuple[Flow, Section]]:
        """Where odd numbers run both ways: a section, and a flow that runs them against it."""
        flows, by_arc = self.junction.flows, np.full(2 * len(self._network.links), -1)
        for place in reversed(range(len(flows))):
            if (route := self._routes[place]) is not None and flows[place].pairs:
                is_odd = self.brief_routes[place].odd_towards == flows[place].end
                by_arc[route if is_odd else route ^ 1] = place
        for link, places in zip(self._network.links, by_arc.reshape(-1, 2).tolist(), strict=True):
            if min(places) >= 0:
                section = self._sections[link.sections[0]]
                yield flows[places[section.start == link.stations[0]]], section

    def table(self, name: str) -> Iterable[Any]:
        """The rows of one of `records.TABLES`."""
        if name in ("routes", "stretches"):
            return self.routes() if name == "routes" else self.stretches()
        return _one_a_pair(self.sections) if name == "sections" else self.categories

    def routes(self) -> Iterator[RouteRow]:
        """In the flows' order."""
        return map(self._with_lists, self.brief_routes, range(len(self._routes)))

    @cached_property
    def brief_routes(self) -> list[RouteRow]:
        """As `routes`, without `stations` and `covered_by`."""
        actual_km = self._network.by_link([section.km for section in self._sections])
        rows = []
        for place, (flow, route) in enumerate(zip(self.junction.flows, self._routes, strict=True)):
            row = RouteRow(
                **self._named(*flow[:2]), category=flow.category, pairs=figure(flow.pairs)
            )
            if route is not None:
                row.km, row.extra_km = figure(self._network.km(route)), 0
                row.actual_km = figure(actual_km[np.sort(route >> 1)].sum())
                row.total_pairs, row.numbers = self._load(self._incidence.covering(route))
                row.ranges = self._ranges[place]
                row.odd_towards = flow.end if self._runs_odd(route, *flow[:2]) else flow.start
                given = sum(last - first + 1 for first, last in row.ranges)
                row.numbers_short = int(self._needs[place]) - given
            if direct := self.diversions.direct.get(place):
                row.closed_sections = direct.closed_sections
                if row.km is not None:
                    row.diverted, row.extra_km = True, figure(row.km - direct.km)
            rows.append(row)
        return rows

    @cached_property
    def sections(self) -> list[SectionRow]:
        """Every section, busiest first."""
        loads = [Load()] * len(self._sections)
        for link, load in zip(self._network.links, self._link_loads, strict=True):
            for place in link.sections:
                loads[place] = load
        name = self.junction.name
        rows = []
        for section, km, load in zip(self._sections, self._costs.lengths_km, loads, strict=True):
            numbers_per_path, fullest_paths = _sharing(load.numbers, section.paths)
            rows.append(
                SectionRow(
                    start=section.start,
                    end=section.end,
                    from_name=name(section.start),
                    to_name=name(section.end),
                    km=figure(km),
                    pairs=load.pairs,
                    numbers=load.numbers,
                    paths=section.paths,
                    numbers_per_path=numbers_per_path,
                    fullest_paths=fullest_paths,
                    freight=section.freight,
                )
            )
        return sorted(rows, key=lambda row: -row.pairs)

    def stretches(self) -> Iterator[StretchRow]:
        """Where the same two or more routes run together, busiest first."""
        for run in self._stretches:
            stations, load = self._network.stations(run), self._link_loads[run[0] >> 1]
            limits = [self._link_paths[link] for link in (run >> 1).tolist()]
            paths = min((limit for limit in limits if limit is not None), default=None)
            numbers_per_path, fullest_paths = _sharing(load.numbers, paths)
            yield StretchRow(
                **self._named(stations[0], stations[-1]),
                km=figure(self._network.km(run)),
                pairs=load.pairs,
                numbers=load.numbers,
                paths=paths,
                numbers_per_path=numbers_per_path,
                fullest_paths=fullest_paths,
                routes=self._incidence.on_link(run[0] >> 1).tolist(),
                stations=stations,
            )

    @cached_property
    def categories(self) -> list[CategoryRow]:
        """How much of each range is taken, lowest range first."""
        rows = []
        for category, span in sorted(self.junction.ranges.items(), key=lambda each: each[::-1]):
            on_link = np.zeros(len(self._network.links), np.int64)
            used = np.zeros(span.last + 1, bool)
            needed = short = 0
            for row, route, need in zip(self.brief_routes, self._routes, self._needs, strict=True):
                if row.category == category and route is not None:
                    on_link[route >> 1] += need
                    needed, short = needed + int(need), short + row.numbers_short
                    for first, last in row.ranges:
                        used[first : last + 1] = True
            busiest = int(on_link.max(initial=0))
            rows.append(CategoryRow(category, *span, needed, busiest, int(used.sum()), short))
        return rows

    @cached_property
    def _stretches(self) -> list[Route]:
        codes = list(self._network.nodes)
        turns = []
        for run in self._incidence.stretches():
            start, end = codes[self._network.tails[run[0]]], codes[self._network.heads[run[-1]]]
            turn = (-self._link_loads[run[0] >> 1].pairs, sorted((start, end)))
            turns.append((turn, run if self._runs_odd(run, start, end) else run[::-1] ^ 1))
        return [run for _, run in sorted(turns, key=lambda each: each[0])]

    @cached_property
    def _link_paths(self) -> list[int | None]:
        """The fewest paths on any section of each link."""
        paths = [section.paths for section in self._sections]
        return [
            min((n for place in link.sections if (n := paths[place]) is not None), default=None)
            for link in self._network.links
        ]

    @cached_property
    def _odd_lead(self) -> np.ndarray:
        """For each arc, how much more of it runs in its sections' odd direction than against."""
        leads = [
            sum(
                self._costs.of_section[place] * (1 if self._sections[place].start == code else -1)
                for code, place in zip(link.stations, link.sections, strict=False)
            )
            for link in self._network.links
        ]
        return np.array([signed for lead in leads for signed in (lead, -lead)], np.int64)

    def _runs_odd(self, route: Route, start: str, end: str) -> bool:
        lead = int(self._odd_lead[route].sum())
        return lead > 0 if lead else start < end

    def _with_lists(self, brief: RouteRow, place: int) -> RouteRow:
        if (route := self._routes[place]) is None:
            return brief
        covering = self._incidence.covering(route)
        return replace(
            brief,
            stations=self._network.stations(route),
            covered_by=covering[covering != place].tolist(),
        )

    def _load(self, places: np.ndarray) -> Load:
        """Each flow counts once, with its own pairs. The published sum adds running totals."""
        return Load(figure(self._parts[places].sum() / PARTS), int(self._needs[places].sum()))

    def _named(self, start: str, end: str) -> dict[str, Any]:
        name = self.junction.name
        return {"start": start, "end": end, "from_name": name(start), "to_name": name(end)}


def _one_a_pair(rows: list[SectionRow]) -> list[SectionRow]:
    """Of parallel sections, the one that freight takes, so that its two stations name a row."""
    best: dict[tuple[str, str], SectionRow] = {}
    for row in rows:
        ends = (row.start, row.end) if row.start < row.end else (row.end, row.start)
        if (rival := best.get(ends)) is None or _preference(row) < _preference(rival):
            best[ends] = row
    return list(best.values())


def _preference(row: SectionRow) -> tuple[float, bool, float]:
    return -row.pairs, not row.freight, row.km


def _sharing(numbers: int, paths: int | None) -> tuple[int | None, int | None]:
    """The most numbers on one path, spread evenly, and how many paths each way carry so many."""
    if not paths:
        return None, None
    most = -(-numbers // (2 * paths))
    return most, numbers // 2 - (most - 1) * paths


def _fixed_order(section: Section) -> tuple[object, ...]:
    """By the stations' codes. Of parallel sections, the one that freight should prefer is first."""
    start, end, km, tariff_km, freight, paths = section
    ends = (start, end) if start < end else (end, start)
    tariff, room = -1 if tariff_km is None else tariff_km, -1 if paths is None else paths
    return *ends, not freight, km, tariff, -room, start
