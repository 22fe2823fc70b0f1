"""The short table for the terminal, and the warnings."""

from collections.abc import Sequence
from itertools import islice

from onboard.offline.fund.plan import Plan
from onboard.offline.fund.records import ClosureRow, LoadRow, RouteRow
from onboard.offline.fund.wording import shortened, spans, warn_of_each

SHOWN_ROUTES = 20
SHOWN_LOADS = 5
NAME_CHARACTERS = 22


def warn(plan: Plan) -> None:
    """Report what the planner must still settle: no route, too few numbers or paths, parity."""
    rows = list(zip(plan.junction.flows, plan.brief_routes, strict=True))
    warn_of_each(
        [f"{flow.where}: {_no_route(plan, row)}" for flow, row in rows if row.km is None],
        "flows with no route",
    )
    shortages = []
    for each in plan.categories:
        if each.numbers_short:
            short = [
                flow for flow, row in rows if row.category == each.category and row.numbers_short
            ]
            shortages.append(
                f"The {each.category} range {each.first}–{each.last} runs out: "
                f"{each.numbers_short} numbers are lacking on {len(short)} of the flows, first at "
                f"{short[0].where}. It holds {each.last - each.first + 1}, and its busiest section "
                f"needs {each.numbers_on_busiest_section}. Widen it with --ranges."
            )
    warn_of_each(shortages, "ranges that run out")
    warn_of_each(
        [
            f"{_ends(row)} has {row.paths or 'no'} paths for its {row.pairs} pairs."
            for row in plan.sections
            if row.paths is not None and row.pairs > row.paths
        ],
        "sections with too few paths",
    )
    name = plan.junction.name
    warn_of_each(
        [
            f"{flow.where}: odd numbers run both ways on {name(section.start)}–{name(section.end)}."
            f" Those of {name(flow.start)}–{name(flow.end)} run in its even direction."
            for flow, section in plan.odd_both_ways()
        ],
        "sections where odd numbers run both ways",
    )


def summary(plan: Plan) -> str:
    routes = plan.brief_routes
    loaded = [row for row in plan.sections if row.pairs]
    blocks = [
        _table(
            ("Flow", "km", "Pairs", "Total pairs", "Numbers", "Own numbers"),
            [
                (_ends(row), _km(row), row.pairs, row.total_pairs, row.numbers, _remarks(row))
                for row in routes[:SHOWN_ROUTES]
            ],
        ),
        _loads("Busiest sections", loaded[:SHOWN_LOADS]),
        _loads("Busiest common stretches", list(islice(plan.stretches(), SHOWN_LOADS))),
    ]
    if len(routes) > SHOWN_ROUTES:
        blocks[0] += f"\nThere are {len(routes) - SHOWN_ROUTES:,} more flows: see the file from -o."
    totals = (
        f"Flows: {len(routes):,}. Diverted: {sum(row.diverted for row in routes):,}. "
        f"With no route: {sum(row.km is None for row in routes):,}. "
        f"Lengths are {plan.junction.length}."
    )
    return "\n\n".join(filter(None, (*blocks, _closure(plan.closure), totals)))


def _closure(rows: list[ClosureRow] | None) -> str:
    if rows is None:
        return ""
    shown = sorted(rows, key=lambda row: not row.moved)[:SHOWN_ROUTES]
    table = _table(
        ("With the closure", "km before", "km", "Extra km", "Own numbers"),
        [
            (
                _ends(row),
                row.km_before,
                "no route" if row.km is None else row.km,
                f"{row.extra_km:+g}" if row.moved and row.extra_km is not None else "",
                "the same"
                if row.ranges == row.ranges_before
                else f"{spans(row.ranges_before) or 'none'} become {spans(row.ranges) or 'none'}",
            )
            for row in shown
        ],
    )
    moved = sum(row.moved for row in rows)
    renumbered = sum(row.ranges != row.ranges_before for row in rows)
    return f"{table}\nFlows moved or cut off: {moved:,}. Renumbered: {renumbered:,}.".lstrip()


def _no_route(plan: Plan, row: RouteRow) -> str:
    cause = "no sections join them"
    if row.closed_sections:
        closed = "–".join(map(plan.junction.name, row.closed_sections[0]))
        cause = f"every way is closed to freight, the shortest at {closed}"
    return f"no route from {row.from_name} to {row.to_name}: {cause}."


def _ends(row: RouteRow | LoadRow | ClosureRow) -> str:
    return " – ".join(shortened(name, NAME_CHARACTERS) for name in (row.from_name, row.to_name))


def _km(row: RouteRow | LoadRow) -> str:
    return "" if row.km is None else f"{row.km:.3f}".rstrip("0").rstrip(".")


def _remarks(row: RouteRow) -> str:
    if row.km is None:
        return "no route"
    remarks = [spans(row.ranges[:2]) + (", …" if row.ranges[2:] else "")]
    if row.numbers_short:
        remarks.append(f"{row.numbers_short} short")
    if row.diverted:
        remarks.append(f"diverted, +{row.extra_km:g} km")
    return "; ".join(filter(None, remarks))


def _loads(title: str, rows: Sequence[LoadRow]) -> str:
    heading = "Paths" if any(row.paths is not None for row in rows) else ""
    return _table(
        (title, "km", "Pairs", "Numbers", heading),
        [(_ends(row), _km(row), row.pairs, row.numbers, _paths(row)) for row in rows],
    )


def _paths(row: LoadRow) -> str:
    if not row.numbers_per_path or not row.paths:
        return "" if row.paths is None else str(row.paths)
    if row.numbers_per_path == 1:
        return f"{row.paths}: one number a path"
    return f"{row.paths}: {row.numbers_per_path} numbers on {row.fullest_paths} of them"


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Text in the first and last columns, and figures between."""
    if not rows:
        return ""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), last]).rstrip()
        for first, *figures, last in lines
    )
