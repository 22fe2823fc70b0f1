"""The kinds of survey table, each known by its columns."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from drivers.common.tables import Column, Layout, Table, read_tables
from drivers.errors import InputError
from maps.build.survey import (
    HEIGHTS_M,
    MAX_COORDINATE_M,
    GradientRow,
    JumpRow,
    LimitRow,
    LinkRow,
    ObjectRow,
    Post,
    Row,
    Survey,
    UseRow,
)
from maps.limits import LIMITS, direction_in, limit_rows
from maps.model import TRAIN_CLASSES, ObjectKind, TrainClass

STEEPEST_PERMILLE = 500  # a rack railway's
WORST_ACCURACY_M = 100

_PLACE = (Column("line", "text", required=False), Column("track", "text", required=False))
_PASS = Column("overlap_pass", required=False, low=1, high=100)


def _coordinate(name: str) -> Column:
    return Column(name, "coordinate", low=-MAX_COORDINATE_M, high=MAX_COORDINATE_M)


def _gradient(required: bool) -> Column:
    return Column(
        "gradient_permille", required=required, low=-STEEPEST_PERMILLE, high=STEEPEST_PERMILLE
    )


POSTS = Layout(
    "posts",
    (
        _coordinate("coordinate_m"),
        Column("lat", "latitude"),
        Column("lon", "longitude"),
        _gradient(required=False),
        Column("accuracy_m", required=False, low=0, high=WORST_ACCURACY_M),
        Column("height_m", required=False, low=HEIGHTS_M[0], high=HEIGHTS_M[1]),
        Column("aside_sigma_m", required=False, low=0, high=MAX_COORDINATE_M),
        Column("along_sigma_m", required=False, low=0, high=MAX_COORDINATE_M),
        *_PLACE,
    ),
)
GRADIENTS = Layout(
    "gradients",
    (_coordinate("from_m"), _coordinate("to_m"), _gradient(required=True), *_PLACE),
    may_be_empty=True,
)
JUMPS = Layout(
    "jumps", (_coordinate("before_m"), _coordinate("after_m"), *_PLACE), may_be_empty=True
)
OBJECTS = Layout(
    "objects",
    (
        _coordinate("coordinate_m"),
        Column("kind", "text", blank=True),
        Column("name", "text", required=False),
        Column("direction", "text", required=False),
        _PASS,
        *_PLACE,
    ),
    may_be_empty=True,
)
PERMANENT_LIMITS = replace(
    LIMITS, columns=(*LIMITS.columns, Column("train_class", "text", required=False), _PASS)
)
USES = Layout(
    "uses of track",
    (
        _coordinate("from_m"),
        _coordinate("to_m"),
        Column("track_use", "text"),
        Column("direction", "text", required=False),
        _PASS,
        *_PLACE,
    ),
    may_be_empty=True,
)
RUNNING, SIDING = "running", "siding"
LINKS = Layout(
    "links",
    (
        _coordinate("coordinate_m"),
        _coordinate("onto_m"),
        Column("onto_line", "text", required=False),
        Column("onto_track", "text", required=False),
        Column("direction", "text"),
        *_PLACE,
    ),
    may_be_empty=True,
)

_KIND_WORDS: dict[ObjectKind, str] = {
    "signal": "signal, світлофор, светофор, сигнал, hauptsignal",
    "switch": "switch, points, turnout, стрілка, стрелка, weiche",
    "crossing": "crossing, level crossing, переїзд, переезд, bahnübergang",
    "station": "station, halt, stop, станція, станция, bahnhof, haltepunkt",
    "tunnel_portal": "tunnel portal, portal, tunnel, портал, тунель, тоннель, tunnelportal",
    "loop": "loop, inductive loop, шлейф, schleife",
    "tag": "tag, rfid, rfid tag, balise, eurobalise, transponder, мітка, метка, баліза, бализа",
}
_KINDS = {word: kind for kind, words in _KIND_WORDS.items() for word in words.split(", ")}
NAMELESS_TAG = "a tag needs its id, as the reader sends it, in `name`."


def object_kind(word: str | None) -> ObjectKind | None:
    return _KINDS.get(" ".join((word or "").lower().replace("_", " ").replace("-", " ").split()))


def train_class(word: str | None, where: str) -> TrainClass | None:
    found = next((name for name in TRAIN_CLASSES if name == (word or "").lower()), None)
    if word and not found:
        known = ", ".join(TRAIN_CLASSES)
        raise InputError(f"train_class is {word!r}. Write {known}, or nothing for all.", where)
    return found


def read_survey_tables(path: Path, survey: Survey) -> None:
    tables = read_tables(path, [POSTS, GRADIENTS, JUMPS, PERMANENT_LIMITS, USES, OBJECTS, LINKS])
    with_posts = {table.source for table in tables if table.layout is POSTS}
    for table in tables:
        rows = [(values[:-2], _origin(table, at)) for at, (_, values) in enumerate(table.rows())]
        if table.layout is POSTS:
            survey.posts += [Post(*values, **origin) for values, origin in rows]
        elif table.layout is GRADIENTS:
            survey.gradients += [GradientRow(*values, **origin) for values, origin in rows]
        elif table.layout is JUMPS:
            jumps = [JumpRow(*values, **origin) for values, origin in rows]
            survey.jumps += [jump for jump in jumps if jump.before_m != jump.after_m]
        elif table.layout is PERMANENT_LIMITS:
            for at, (row, (_, origin)) in enumerate(zip(limit_rows(table), rows, strict=True)):
                stated = row.from_m, row.to_m, row.limit_kmh, row.name, row.direction
                own_class = train_class(table["train_class"][at], origin["where"])
                survey.limits.append(LimitRow(*stated, own_class, **origin))
        elif table.layout is USES:
            for at, ((from_m, to_m, word, *_), origin) in enumerate(rows):
                if word.lower() not in (RUNNING, SIDING):
                    raise table.error(at, f"track_use is {word!r}. Write {RUNNING} or {SIDING}.")
                use = direction_in(table, at), word.lower() == SIDING
                survey.uses.append(UseRow(from_m, to_m, *use, **origin))
        elif table.layout is LINKS:
            for at, ((at_m, onto_m, line, track, _), origin) in enumerate(rows):
                onto = Row(line=line or origin["line"], track=track, where=origin["where"])
                if not (direction := direction_in(table, at)):
                    raise table.error(at, "a link leads one way. Write its direction, 1 or -1.")
                survey.links.append(LinkRow(at_m, direction, onto, onto_m, **origin))
        else:
            survey.objects += _objects(table, among_posts=table.source in with_posts)


def _origin(table: Table, at: int) -> dict[str, Any]:
    origin = {name: table[name][at] for name in ("line", "track") if table.has(name)}
    if _PASS in table.layout.columns and (number := table[_PASS.name][at]):
        origin[_PASS.name] = round(number)
    return {"line": None, **origin, "where": f"{table.source}:{table.lines[at]}"}


def _objects(table: Table, among_posts: bool) -> list[ObjectRow]:
    """In a table of posts, a row of any other kind is just a post."""
    found = []
    directed = table.has("direction")
    for at, (line, (coordinate_m, word, name, *_)) in enumerate(table.rows()):
        kind = object_kind(word)
        if kind == "tag" and not name:
            raise InputError(NAMELESS_TAG, table.source, line)
        if kind is not None:
            direction = direction_in(table, at) if directed else 0
            found.append(ObjectRow(coordinate_m, kind, name, direction, **_origin(table, at)))
        elif not among_posts:
            kinds = ", ".join(known.replace("_", " ") for known in _KIND_WORDS)
            raise InputError(f"kind is {word or ''!r}. Write one of: {kinds}.", table.source, line)
    return found
