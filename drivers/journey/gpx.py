"""The track points of a GPX file, 1.0 or 1.1, read as a stream."""

import logging
from collections.abc import Iterator
from datetime import UTC, datetime
from operator import itemgetter
from xml.parsers import expat

from drivers.common.limits import MAX_DEPTH, too_deep
from drivers.errors import InputError, located
from drivers.journey.logged_fix import LoggedFixes
from drivers.journey.source import Source
from drivers.readings import Fix

log = logging.getLogger(__name__)

# GPX's name -> ours. Speed and course are elements in 1.0, and makers' extensions in 1.1.
NUMBERS = {
    "speed": "speed_mps",
    "course": "course_deg",
    "sat": "satellites",
    "hdop": "hdop",
    "ele": "altitude_m",
}
KEPT = {*NUMBERS, "time", "fix"}
MAX_TEXT = 100
# A tag is under a kilobyte. expat reads an unfinished one again with each block.
MAX_TAG_BYTES = 1_000_000


class _Points:
    """expat's handlers. Only the open point and the finished ones of one block are held."""

    def __init__(self, source: Source) -> None:
        self.done: list[tuple[int, dict[str, str]]] = []
        self._path = source.path
        self._point: dict[str, str] | None = None
        self._line = self._depth = 0
        self._text = ""
        # Only numbers and times are read, so any encoding will do, and this one takes all bytes.
        self.parser = expat.ParserCreate("ISO-8859-1")
        self.parser.StartElementHandler = self._open
        self.parser.EndElementHandler = self._close
        self.parser.CharacterDataHandler = self._add_text
        self.parser.EntityDeclHandler = self.parser.AttlistDeclHandler = self._refuse_entity

    def _open(self, name: str, attributes: dict[str, str]) -> None:
        self._text = ""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise too_deep(self._path, self.parser.CurrentLineNumber)
        if name.rpartition(":")[2] == "trkpt":
            self._point, self._line = dict(attributes), self.parser.CurrentLineNumber

    def _add_text(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:MAX_TEXT]

    def _close(self, name: str) -> None:
        self._depth -= 1
        name = name.rpartition(":")[2].lower()
        if self._point is not None and name in KEPT:
            self._point.setdefault(name, self._text.strip())
        elif self._point is not None and name == "trkpt":
            self.done.append((self._line, self._point))
            self._point = None

    def _refuse_entity(self, *_: object) -> None:
        cause = "declares an XML entity or attribute, which GPX has no use for."
        raise InputError(cause, self._path, self.parser.CurrentLineNumber)


def fixes(source: Source) -> Iterator[Fix]:
    logged = LoggedFixes(source.path)
    points = _placed(source, logged)
    for line, (time_s, lat, lon, point) in logged.without_strays(points, itemgetter(0)):
        more = {ours: _number(point.get(theirs, "")) for theirs, ours in NUMBERS.items()}
        yield from logged.fix(line, time_s, lat, lon, more)
    logged.account("has no track point (trkpt) with a time, so it is no journey.")


def _placed(
    source: Source, logged: LoggedFixes
) -> Iterator[tuple[int, tuple[float, float, float, dict[str, str]]]]:
    for line, point in _points(source):
        if point.get("fix") == "none" or not point.get("time"):
            logged.leave_out(line)
            continue
        try:
            lat, lon = float(point["lat"]), float(point["lon"])
            moment = datetime.fromisoformat(point["time"])
            time_s = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (KeyError, ValueError) as error:
            cause = "this point needs lat and lon in degrees, and a time as 2026-03-14T10:15:00Z."
            raise InputError(cause, source.path, line) from error
        yield line, (time_s, lat, lon, point)


def _points(source: Source) -> Iterator[tuple[int, dict[str, str]]]:
    points, fed = _Points(source), 0
    try:
        for number, block in enumerate(source.blocks()):
            points.parser.Parse(text := (block if number else block.lstrip()).rstrip(b"\0"))
            fed += len(text)
            if fed - points.parser.CurrentByteIndex > MAX_TAG_BYTES:
                cause = f"has a tag or comment of over {MAX_TAG_BYTES / 1e6:g} MB. Remove it."
                raise InputError(cause, source.path, points.parser.CurrentLineNumber)
            yield from points.done
            points.done.clear()
    except expat.ExpatError as error:
        cause = f"is not valid XML: {expat.ErrorString(error.code)}."
        raise InputError(cause, source.path, error.lineno) from error
    try:
        points.parser.Parse(b"", True)
    except expat.ExpatError as error:
        cause = "is cut short, as when a logger loses power. The points before this are used."
        log.warning(located(cause, source.path, error.lineno))
    yield from points.done


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
