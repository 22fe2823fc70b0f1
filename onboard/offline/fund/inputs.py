"""A planner's tables, read and checked."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from pathlib import Path

from drivers.common.tables import Column, Layout, Table, read_table
from drivers.errors import InputError, located
from onboard.offline.fund.model import USUAL_RANGES, Flow, Junction, Length, NumberRange, Section
from onboard.offline.fund.stations import Stations, as_printed, folded
from onboard.offline.fund.wording import warn_of_each

# Which flows share each section is kept as a bit a flow, and covering is worked out pair by pair.
MAX_FLOWS = 50_000
MAX_SECTIONS = 200_000
# Half way round the Earth. More is a length in metres.
MAX_SECTION_KM = 20_000
# A train every second of the day. More is tonnes or wagons.
MAX_PAIRS = 86_400
MAX_NUMBER = 100_000

# Rows, each with what is doubtful in it.
Doubts = list[tuple[int, str]]

_ENDS = (Column("from", "text"), Column("to", "text"))
_CATEGORY = (
    *("train type", "train category", "category of train", "категорія", "категорія поїзда"),
    *("категория", "категория поезда", "kategorie", "zugkategorie", "zuggattung"),
)
_CLOSED = (
    *("closed to freight", "закрито", "закритий", "закрита", "закрыто", "закрыт", "закрытый"),
    *("gesperrt", "geschlossen"),
)
_VIA = ("via station", "через", "через станцію", "через станцию", "über")
_PATHS = ("train paths", "path pairs", "нитки", "ниток", "trassen")
SECTIONS = Layout(
    "sections",
    (
        *_ENDS,
        Column("km", low=0, high=MAX_SECTION_KM),
        Column("tariff_km", required=False, low=0, high=MAX_SECTION_KM),
        Column("freight", "yes_no", required=False),
        Column("paths", "integer", required=False, low=0, high=MAX_PAIRS, synonyms=_PATHS),
        Column("closed", "yes_no", required=False, synonyms=_CLOSED),
    ),
    max_rows=MAX_SECTIONS,
)
FLOWS = Layout(
    "flows",
    (
        *_ENDS,
        Column("pairs", low=0, high=MAX_PAIRS),
        Column("category", "text", required=False, synonyms=_CATEGORY),
        Column("via", "text", required=False, synonyms=_VIA),
    ),
    max_rows=MAX_FLOWS,
    may_be_matrix=True,
)
STATIONS = Layout(
    "stations",
    (
        Column("code", "text"),
        Column("name", "text", blank=True, synonyms=("station", "станція", "станция", "bahnhof")),
    ),
)
RANGES = Layout(
    "ranges",
    (
        Column("category", "text", synonyms=_CATEGORY),
        Column("first", "integer", low=1, high=MAX_NUMBER, synonyms=("from", "від", "от", "von")),
        Column("last", "integer", low=1, high=MAX_NUMBER, synonyms=("to", "до", "bis")),
    ),
)

_USUAL_CATEGORY = {
    folded(word): category
    for category, words in {
        "through": ("наскрізний", "сквозной", "durchgangsgüterzug"),
        "sectional": ("дільничний", "участковый"),
        "pick-up": ("pickup", "збірний", "сборный"),
        "transfer": ("передавальний", "передаточный"),
    }.items()
    for word in (category, *words)
}


def read_junction(
    sections_path: Path,
    flows_path: Path,
    stations_path: Path | None = None,
    ranges_path: Path | None = None,
    length: Length = "actual",
    paths: int | None = None,
) -> Junction:
    """`paths` stands for the sections that give none of their own."""
    names = _read_names(stations_path) if stations_path else {}
    given = _read_ranges(ranges_path) if ranges_path else USUAL_RANGES
    sections = _read_sections(sections_path, Stations(names), length, paths)
    flows = _read_flows(flows_path, Stations.on(sections, names), given)
    used = {flow.category for flow in flows}
    # Such a row is a misspelt category or a total, and the range that was meant is not changed.
    unused = [name for name in given if name not in used and folded(name) not in _USUAL_CATEGORY]
    warn_of_each(
        [located(f"no flow is of the category {name!r}.", ranges_path) for name in unused],
        "ranges that are not used",
    )
    kept = {f.category: USUAL_RANGES[f.category] for f in flows if f.category not in given}
    ranges = given | kept
    return Junction(sections, flows, length, ranges, names)


def _read_names(path: Path) -> dict[str, str]:
    table = read_table(path, STATIONS)
    names: dict[str, str] = {}
    for line, (code, name) in table.rows():
        if names.setdefault(code, name or code) != (name or code):
            cause = f"{code!r} is already the code of {names[code]!r}. Correct or remove one row."
            raise InputError(cause, table.source, line)
    return names


def _read_ranges(path: Path) -> dict[str, NumberRange]:
    table = read_table(path, RANGES)
    ranges: dict[str, NumberRange] = {}
    for row, (_, (category, first, last)) in enumerate(table.rows()):
        # A number at either end with no partner in the range is of no use to a pair of trains.
        paired = NumberRange(first | 1, last & ~1)
        if paired.first > paired.last:
            raise table.error(row, f"{first} to {last} holds no odd number with the next even one.")
        if folded(category) in map(folded, ranges):
            raise table.error(row, f"{category!r} has a range already. Give it one row.")
        ranges[category] = paired
    return ranges


def _read_sections(
    path: Path, stations: Stations, length: Length, paths: int | None
) -> list[Section]:
    table = read_table(path, SECTIONS)
    if length == "tariff":
        _check_tariff(table)
    sections = [
        Section(start, end, km, tariff_km, is_open, paths if own is None else own)
        for start, end, km, tariff_km, own, is_open in zip(
            *_section_ends(table, stations),
            *(table[name] for name in ("km", "tariff_km", "paths")),
            map(_is_open, table["freight"], table["closed"]),
            strict=True,
        )
    ]
    return _without_repeats(sections, table)


def _is_open(freight: bool | None, closed: bool | None) -> bool:
    return freight is not False and not closed


def _check_tariff(table: Table) -> None:
    lacking = [line for line, km in zip(table.lines, table["tariff_km"], strict=True) if km is None]
    if len(lacking) == len(table):
        cause = "has no tariff_km. Add that column, or use --length actual."
        raise InputError(cause, table.source)
    warn_of_each(
        [located("tariff_km is empty, so km stands in.", table.source, line) for line in lacking],
        "sections with no tariff length",
    )


def _section_ends(table: Table, stations: Stations) -> tuple[list[str], list[str]]:
    """Codes for both ends of each section. A station that is not listed is its own code."""
    codes: dict[str, str] = {}
    spellings: dict[str, str] = {}
    printed: dict[str, str] = {}
    doubts: Doubts = []
    for row, ends in enumerate(zip(table["from"], table["to"], strict=True)):
        for text in ends:
            if text in codes:
                continue
            if stations.names and stations.matches(text):
                codes[text] = _station(stations, text, table, row, doubts)
                continue
            codes[text] = printed.setdefault(as_printed(text), text)
            if codes[text] != text:
                doubts.append((row, _twins(text, codes[text])))
            elif (other := spellings.setdefault(folded(text), text)) != text:
                doubts.append((row, f"{text!r} and {other!r} are taken as two stations."))
            elif stations.names:
                doubts.append((row, f"{text!r} is not in the list of stations."))
    _warn_of(doubts, table, "doubtful stations")
    return [codes[text] for text in table["from"]], [codes[text] for text in table["to"]]


def _without_repeats(sections: Sequence[Section], table: Table) -> list[Section]:
    """Drop loops, and rows that say what another says, either way round."""
    kept: dict[tuple[object, ...], Section] = {}
    first_rows: dict[tuple[str, str], int] = {}
    doubts = []
    for row, section in enumerate(sections):
        start, end = section[:2]
        if start == end:
            doubts.append((row, f"this section joins {start!r} to itself, and is not used."))
            continue
        ends = (start, end) if start < end else (end, start)
        first, key = first_rows.setdefault(ends, row), ends + section[2:]
        if first != row and key not in kept:
            cause = f"line {table.lines[first]} joins the same stations with other figures."
            doubts.append((row, f"{cause} Freight takes the shorter that is open to it."))
        kept[key] = min(section, kept.get(key, section))
    _warn_of(doubts, table, "doubtful sections")
    return list(kept.values())


def _read_flows(path: Path, stations: Stations, ranges: Mapping[str, NumberRange]) -> list[Flow]:
    table = read_table(path, FLOWS)
    categories = _category_spellings(ranges)
    flows = []
    doubts: Doubts = []
    for row, (line, (start, end, pairs, category, via)) in enumerate(table.rows()):
        start, end = (_station(stations, text, table, row, doubts) for text in (start, end))
        if start == end:
            raise table.error(
                row, f"this flow runs from {start!r} to itself. Correct or remove it."
            )
        if (known := categories.get(folded(category or ""))) is None:
            fix = f"Use {', '.join(dict.fromkeys(categories.values()))}, or add one with --ranges."
            raise table.error(row, f"{category!r} has no range. {fix}")
        names = [via] if via and stations.matches(via) else re.split("[>;,]", via or "")
        passed = [_station(stations, n.strip(), table, row, doubts) for n in names if n.strip()]
        stops = [code for code, _ in groupby((start, *passed, end))]
        flows.append(Flow(start, end, pairs, known, f"{table.source}:{line}", tuple(stops[1:-1])))
    _warn_of(doubts, table, "doubtful stations")
    return flows


def _category_spellings(given: Iterable[str]) -> dict[str, str]:
    """A usual category that is not given, in any language, keeps its name and its range."""
    spellings = {folded(category): category for category in given}
    renamed = {_USUAL_CATEGORY.get(word): category for word, category in spellings.items()}
    usual = {word: renamed.get(each, each) for word, each in _USUAL_CATEGORY.items()}
    # With no category given, a flow is of through trains, or of the only category there is.
    default = next(iter(spellings.values())) if len(spellings) == 1 else usual[folded("through")]
    return {**usual, **spellings, "": default}


def _station(stations: Stations, text: str, table: Table, row: int, doubts: Doubts) -> str:
    try:
        code = stations.find(text)
    except LookupError as error:
        raise table.error(row, str(error)) from error
    name = stations.names[code]
    if text not in (code, name) and as_printed(text) == as_printed(name):
        doubts.append((row, _twins(text, name)))
    return code


def _warn_of(doubts: Doubts, table: Table, kind: str) -> None:
    warn_of_each([str(table.error(*doubt)) for doubt in doubts], kind)


def _twins(text: str, other: str) -> str:
    return f"{text!r} and {other!r} differ by a Latin letter, and are taken as one station."
