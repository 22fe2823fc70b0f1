"""Which cell of a header row is which column, and in what unit."""

import difflib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from drivers.common.tables.layout import Column, Layout
from drivers.common.tables.vocabulary import DECLARED_UNITS, FILLERS, SYNONYMS, UNITS, WHOLE, Unit

# A longer cell is a title or a note.
MAX_HEADING_CHARACTERS = 80
# `pahts` is more like `paths` than this, and `notes` is less.
LIKENESS = 0.7

_SIGNS = str.maketrans(
    {"‰": " permille ", "%": " percent ", "°": " deg ", "ä": "ae", "ö": "oe", "ü": "ue", "ё": "е"}
)
_PLUS_FORM = re.compile(r"(km|км) ?\+ ?[mм]\b", re.I)
# Under `lon (°W)`, a positive number is a negative longitude.
_SOUTH_OR_WEST = frozenset(("s", "w", "south", "west", "sued", "ю", "з", "пд", "зх"))
_REMARK = re.compile(r"[(\[](.*?)[)\]]")


class Heading(NamedTuple):
    """A cell of the header that names a column. A lower `rank` is a closer match."""

    rank: int
    place: int
    text: str
    unit: Unit | None
    # A remark in brackets where a unit should stand, which is no unit that we know.
    strange_unit: str | None = None


def unit_of(column: Column) -> Unit | None:
    """The unit in which the caller wants the column's values."""
    ending = column.name.rpartition("_")[2]
    if column.kind in ("latitude", "longitude"):
        return UNITS["deg"]
    if column.kind == "share":
        return WHOLE
    if column.kind in ("time", "coordinate"):
        return UNITS["s" if column.kind == "time" else "m"]
    return UNITS[ending] if ending in DECLARED_UNITS and column.kind == "number" else None


def unit_named(text: str) -> Unit | None:
    return _units().get(_tokens(text))


def headings(cells: Sequence[str], layout: Layout) -> dict[str, list[Heading]]:
    """For each column found, the cells that match it best: more than one if they tie."""
    matches = sorted(
        (heading.rank, not column.required, number, heading)
        for place, cell in enumerate(cells)
        for number, column in enumerate(layout.columns)
        if (heading := _match(cell, place, column))
    )
    found: dict[str, list[Heading]] = {}
    taken = set()
    for rank, _, number, heading in matches:
        best = found.get(name := layout.columns[number].name, [])
        if heading.place not in taken and (not best or best[0].rank == rank):
            found[name] = [*best, heading]
            taken.add(heading.place)
    return found


def nearest_column(cell: str, columns: Sequence[Column]) -> Column | None:
    """The column that a heading was most likely meant to name, if any is like it."""
    cell = cell[:MAX_HEADING_CHARACTERS]
    whole = {stem for stem, _ in _readings(cell)}
    words = set(_tokens(cell))

    def likeness(known: str) -> float:
        ratio = max(difflib.SequenceMatcher(None, stem, known).ratio() for stem in whole)
        # `arrival time` holds a whole name, however long its other words are.
        return max(ratio, LIKENESS) if known in words and len(known) > 1 else ratio

    scores = {column: max(map(likeness, filter(None, _stems(column)))) for column in columns}
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best and scores[best] >= LIKENESS else None


def _match(cell: str, place: int, column: Column) -> Heading | None:
    if not cell or len(cell) > MAX_HEADING_CHARACTERS:
        return None
    if column.heading is not None:
        return _as_configured(cell, place, column, column.heading)
    if column.kind == "coordinate" and (plain := _PLUS_FORM.sub("", cell)) != cell:
        heading = _match(plain if _tokens(plain) else "km", place, column)
        return heading and heading._replace(text=cell, unit=None)
    wanted, stems = unit_of(column), _stems(column)
    measures = wanted.measures if wanted else None
    for stem, unit in _readings(cell):
        if stem in stems and (unit.measures == measures if unit else stem):
            # The very name comes first, then the same word in another unit, then synonyms.
            exact = "".join(_tokens(cell, frozenset())) == column.name.replace("_", "")
            return Heading(0 if exact else stems[stem], place, cell, unit)
    if (remark := _REMARK.search(cell)) and (plain := _REMARK.sub("", cell).strip()):
        heading = _match(plain, place, column)
        unknown = heading and measures in ("length", "speed", "slope") and heading.unit is None
        unknown = unknown and column.kind != "share"
        turned = measures == "angle" and _SOUTH_OR_WEST.intersection(_tokens(remark[1]))
        if heading and (unknown or turned):
            return heading._replace(text=cell, strange_unit=remark[1])
        return heading and heading._replace(text=cell)
    return None


def _as_configured(cell: str, place: int, column: Column, heading: str) -> Heading | None:
    """It outranks every other match, and may still carry a unit, as `WheelSpeed (km/h)` does."""
    wanted, name = unit_of(column), _tokens(heading, frozenset())
    is_whole = _tokens(cell, frozenset()) == name
    for stem, unit in _readings(cell):
        fits = unit and wanted and unit.measures == wanted.measures
        if fits and (is_whole or stem == "".join(name)):
            return Heading(-2 if is_whole else -1, place, cell, unit)
    return Heading(-2, place, cell, None) if is_whole else None


def _readings(cell: str) -> Iterator[tuple[str, Unit | None]]:
    """Each way to take a heading as a word and a unit."""
    tokens = _tokens(cell)
    for cut in range(len(tokens)):
        if unit := _units().get(tokens[cut:]):
            yield "".join(tokens[:cut]), unit
    yield "".join(tokens), None
    if len(tokens) > 1 and (unit := _units().get(tokens[:1])):
        yield "".join(tokens[1:]), unit
    # Run together, as in `coordinatem` or `FROMKM`.
    for ending in DECLARED_UNITS:
        if len(tokens) == 1 and tokens[0].endswith(ending):
            yield tokens[0].removesuffix(ending), UNITS[ending]


@cache
def _stems(column: Column) -> dict[str, int]:
    if column.heading is not None:
        return {_key(column.heading) or column.name: 1}
    stem, _, ending = column.name.rpartition("_")
    own = stem if ending in DECLARED_UNITS and unit_of(column) else column.name
    words = (*SYNONYMS.get(column.name, ()), *column.synonyms)
    # Loggers write several clocks side by side, and any will do, so these never tie.
    step = 1 if column.kind == "time" else 0
    stems = {_key(word): 2 + step * place for place, word in enumerate(words)}
    stems[_key(own)] = 1
    if column.name == "coordinate_m":
        # Beside a column that is named as the coordinate, a bare `km` is something else.
        stems[""] = 3
    return stems


@cache
def _units() -> dict[tuple[str, ...], Unit]:
    return {_tokens(spelling): unit for spelling, unit in UNITS.items()}


def _key(text: str) -> str:
    return "".join(_tokens(text))


@lru_cache(maxsize=4096)
def _tokens(text: str, fillers: frozenset[str] = FILLERS) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    words = re.findall(r"[^\W_]+", spaced.casefold().translate(_SIGNS))
    return tuple([word for word in words if word not in fillers] or words)
