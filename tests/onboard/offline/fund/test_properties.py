"""Random networks, with many ties, zero lengths and closed sections, against the slow reference."""

import math
import random
import string
from dataclasses import replace
from itertools import combinations, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onboard.offline.fund.model import Flow, Junction, NumberRange, Section
from onboard.offline.fund.plan import Plan
from tests.onboard.offline.fund import reference

# Small enough to run out, and overlapping, as a planner's own ranges may.
RANGES = {"through": NumberRange(1, 16), "transfer": NumberRange(13, 24)}
MANY = settings(max_examples=150)


@st.composite
def junctions(draw):
    rng = draw(st.randoms(use_true_random=True))
    codes = rng.sample("ABCDEFGHIJKLMNOP", rng.randint(2, 11))
    kms = rng.choice([[1], [0, 1], [0.1, 0.2, 0.3], [0, 1, 2, 3, 5, 8]])
    sections = [
        Section(*rng.sample(codes, 2), rng.choice(kms), rng.choice(kms), rng.random() > 0.15)
        for _ in range(rng.randint(1, 2 * len(codes)))
    ]
    flows = [
        Flow(*rng.sample(codes, 2), rng.choice([0, 0.5, 1, 2, 3]), rng.choice(list(RANGES)))
        for _ in range(rng.randint(1, 10))
    ]
    return Junction(sections, flows, rng.choice(["actual", "tariff"]), RANGES)


def numbers_of(row):
    return {number for first, last in row.ranges for number in range(first, last + 1)}


@MANY
@given(junctions())
def test_routes_and_diversions_are_those_found_by_trying_every_route(junction):
    opened = reference.lengths(junction.sections, junction.length, freight_only=True)
    whole = reference.lengths(junction.sections, junction.length, freight_only=False)
    for flow, row in zip(junction.flows, Plan(junction).routes(), strict=True):
        km, stations = reference.shortest(opened, flow.start, flow.end)
        direct_km, _ = reference.shortest(whole, flow.start, flow.end)
        assert (row.stations, row.km) == (stations, None if km is None else float(km))
        assert row.extra_km == (None if km is None else float(km - direct_km))
        assert row.diverted == bool(row.extra_km)
        assert bool(row.closed_sections) == (km != direct_km)


@MANY
@given(junctions())
def test_covering_loads_and_stretches_follow_from_the_sets_of_sections(junction):
    plan = Plan(junction)
    rows = list(plan.routes())
    routes = [row.stations for row in rows]
    for place, row in enumerate(rows):
        covering = reference.covering(routes, place)
        assert row.covered_by == [other for other in covering if other != place]
        assert row.total_pairs == sum(rows[other].pairs for other in covering)
        assert row.numbers == sum(2 * math.ceil(rows[other].pairs) for other in covering)
    for ends in {frozenset(section[:2]) for section in junction.sections}:
        carried = [
            row.pairs for row in plan.sections if {row.start, row.end} == ends and row.freight
        ]
        assert sum(carried) == sum(rows[place].pairs for place in reference.users(routes, ends))
    stretches = list(plan.stretches())
    found = [
        (tuple(row.routes), frozenset(reference.sections_of(row.stations))) for row in stretches
    ]
    assert len(found) == len(set(found))
    assert set(found) == reference.stretches(routes)
    for table in (plan.sections, stretches):
        assert all(busier.pairs >= other.pairs for busier, other in pairwise(table))


@MANY
@given(junctions())
def test_no_number_runs_twice_over_a_section(junction):
    rows = [row for row in Plan(junction).routes() if row.stations]
    for row in rows:
        first, last = RANGES[row.category]
        assert numbers_of(row) <= set(range(first, last + 1))
        assert all(low % 2 == 1 and high % 2 == 0 for low, high in row.ranges)
        assert len(numbers_of(row)) + row.numbers_short == 2 * math.ceil(row.pairs)
    for one, other in combinations(rows, 2):
        if reference.sections_of(one.stations) & reference.sections_of(other.stations):
            assert not numbers_of(one) & numbers_of(other)
        if one.stations == other.stations[::-1]:
            assert one.odd_towards == other.odd_towards


@given(junctions(), st.randoms(use_true_random=True))
def test_the_order_of_rows_changes_nothing(junction, rng):
    def outcome(junction):
        plan = Plan(junction)
        routes = sorted(map(repr, plan.brief_routes)), sorted(r.stations for r in plan.routes())
        return routes, plan.sections, [row.stations for row in plan.stretches()], plan.categories

    sections, flows = (rng.sample(rows, len(rows)) for rows in (junction.sections, junction.flows))
    assert outcome(replace(junction, sections=sections, flows=flows)) == outcome(junction)


@given(st.randoms(use_true_random=True))
def test_on_one_line_a_range_as_large_as_the_busiest_section_is_enough(rng):
    codes = rng.sample(string.ascii_letters, 30)
    sections = [Section(*ends, rng.randint(0, 9)) for ends in pairwise(codes)]
    spans = [(*sorted(rng.sample(range(30), 2)), rng.randint(1, 4)) for _ in range(40)]
    loads = [sum(pairs for a, b, pairs in spans if a <= at < b) for at in range(29)]
    # Local flows fill every section to the brim, so that no number may be wasted.
    busiest = max(loads)
    spans += [(at, at + 1, busiest - load) for at, load in enumerate(loads)]
    flows = [Flow(codes[a], codes[b], pairs) for a, b, pairs in spans]
    plan = Plan(Junction(sections, flows, ranges={"through": NumberRange(1, 2 * busiest)}))
    assert not any(row.numbers_short for row in plan.routes())


@pytest.mark.parametrize("seed", range(5))
def test_a_grid_of_equal_sections_is_all_ties(seed):
    codes = random.Random(seed).sample("ABCDEFGHIJKL", 12)
    sections = [Section(codes[at], codes[at + 4], 1) for at in range(8)]
    sections += [Section(codes[at], codes[at + 1], 1) for at in range(11) if at % 4 != 3]
    km_of = reference.lengths(sections, "actual", freight_only=True)
    flows = [Flow(*ends, 1) for ends in combinations(codes, 2)]
    for row in Plan(Junction(sections, flows)).routes():
        assert row.stations == reference.shortest(km_of, row.start, row.end)[1]


def test_ties_stay_exact_on_a_network_too_long_to_count_in_millimetres():
    # Two ways round a ring of 2,000 sections, equal in length and count. Code 0001 decides.
    kms = [19_999.1, 19_999.2] * 500 + [19_999.3, 19_999.0] * 500
    ring = [Section(f"{n:04}", f"{(n + 1) % 2000:04}", km) for n, km in enumerate(kms)]
    (row,) = Plan(Junction(ring, [Flow("1000", "0000", 1)])).routes()
    assert row.stations == [f"{n:04}" for n in range(1000, -1, -1)]
