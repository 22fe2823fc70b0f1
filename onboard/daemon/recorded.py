"""The start of a recording file: written from a running engine, and read back into one."""

import logging
from typing import Any

import msgspec
from msgspec import Struct

from drivers import intake
from drivers.errors import InputError, located
from drivers.recording.layout import Start
from drivers.recording.reader import Part
from maps.file import map_bytes, map_from_bytes
from maps.railmap import RailMap
from onboard import __version__
from onboard.daemon.engine import Engine, Event, State

log = logging.getLogger(__name__)

MAP, CORE = "map", "core"


class Header(Struct):
    chainage: str
    run: str
    map_id: str | None
    state: State
    # For a release that cannot take this one's snapshot.
    learned: Any


def start_of(engine: Engine, ports: intake.Intake) -> Start:
    railmap, state = engine.railmap, engine.state
    map_id = None if railmap is None else railmap.id
    header = Header(__version__, state.run, map_id, state, engine.learned())
    attachments = {CORE: engine.snapshot(), intake.ATTACHMENT: ports.snapshot()}
    if railmap is not None:
        attachments[MAP] = map_bytes(railmap)
    return Start(msgspec.to_builtins(header), attachments)


def header_of(part: Part) -> Header:
    try:
        return msgspec.convert(part.opening.header, Header)
    except msgspec.ValidationError as error:
        release = part.opening.header.get("chainage")
        cause = f"was recorded by Chainage {release}, and {__version__} cannot replay it: {error}."
        raise InputError(cause, part.path) from error


def map_of(part: Part) -> RailMap | None:
    content = part.attachments.get(MAP)
    return None if content is None else map_from_bytes(content, part.path)


def engine_of(part: Part, header: Header, railmap: RailMap | None) -> Engine:
    """The engine as it was at the start of the file."""
    engine = Engine(header.state, railmap)
    if not engine.restore(part.attachments.get(CORE, b"")):
        engine.resume(header.learned)
        cause = (
            f"holds the state of Chainage {header.chainage}, which this one cannot take up. "
            "The replay starts afresh. For the frames that were sent, use --as-sent."
        )
        log.warning(located(cause, part.path))
    return engine


def event_of(part: Part, text: bytes) -> Event:
    try:
        return msgspec.json.decode(text, type=Event)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"holds an event that cannot be read: {error}.", part.path) from error
