"""What a recording file holds, and how the files of a folder are named."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import Struct

VERSION = 1
MAGIC = b"\x89MCAP0\r\n"

START_TOPIC = "/start"
EVENTS_TOPIC = "/events"
PORT_TOPIC = "/port/"  # and the port's number
LOCATION_TOPIC = "/location"
POSITION = "position"
SEQUENCE_MODULUS = 2**32

# A topic, a time in nanoseconds, and the message.
Entry = tuple[str, int, bytes]


class Start(NamedTuple):
    """All that is needed to read on from here without the files before."""

    header: dict[str, Any]
    attachments: dict[str, bytes]


class Gap(Struct, frozen=True):
    after_t: float | None  # the last frame that reached the disk
    cause: str


class Opening(Struct, frozen=True):
    """The first message of a file."""

    version: int
    kind: str  # of its frames, which are on the topic /KIND
    header: dict[str, Any]
    # MCAP readers do not check an attachment's own CRC, and a chunk's they do.
    sha256: dict[str, str]
    gap: Gap | None = None


def file_name(kind: str, number: int) -> str:
    """By a counter, since the board's clock may say anything."""
    return f"{kind}-{number:08d}.mcap"


def numbered_files(folder: Path, kind: str) -> list[tuple[int, Path]]:
    """The recorder's own files, oldest first."""
    pattern = re.compile(rf"{re.escape(kind)}-([0-9]{{8,}})\.mcap")
    named = ((pattern.fullmatch(path.name), path) for path in folder.iterdir())
    return sorted((int(match[1]), path) for match, path in named if match)
