"""The map file.

    8 bytes    "CHAINMAP"
    4 bytes    version, little-endian like all that follows
    4 bytes    size of the description
    32 bytes   SHA-256 of the rest of the file
    …          the description in msgpack, padded with zeros to a multiple of 8 bytes
    …          the float64 array of `maps.layout`

Version 2 added objects of kind `tag`, and a track's `class_limits` and `uses`. Version 1 is read
as it is. Nothing is compressed, so that a loaded map is a view of the file's bytes and is held
only once.
"""

import hashlib
import math
import os
import struct
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import astuple, replace

from drivers.common.arrays import Floats
from drivers.common.output import whole_file
from drivers.errors import InputError
from maps.model import Along, Gradient, Track
from maps.railmap import RailMap

MAGIC = b"CHAINMAP"
VERSION = 2
HEAD = struct.Struct("<8sII32s")
GRADIENT = struct.Struct("<3d")
FLOAT = np.dtype("<f8")
ID_DIGITS = 16
# A map takes about 5 kB a kilometre.
MAX_BYTES = 1_000_000_000


class Description(msgspec.Struct, frozen=True, omit_defaults=True):
    id: str
    tracks: tuple[Track, ...]  # without their gradients
    gradients: tuple[memoryview, ...]  # for each track, rows of GRADIENT
    attribution: tuple[str, ...]
    findings: tuple[str, ...]
    # What `map survey` knows the journeys by that it has used. Other readers need not know it.
    journeys: tuple[bytes, ...] = ()


def new_map(
    tracks: tuple[Track, ...],
    data: Floats,
    attribution: Iterable[str],
    findings: Iterable[str],
    journeys: Iterable[bytes] = (),
) -> RailMap:
    """Seal a builder's work. The id depends on the railway alone, not on the files' names."""
    array = data.astype(FLOAT, copy=False).tobytes()
    map_id = hashlib.sha256(msgspec.msgpack.encode(tracks) + array).hexdigest()[:ID_DIGITS]
    bare = tuple(replace(track, gradients=()) for track in tracks)
    gradients = tuple(
        memoryview(b"".join(GRADIENT.pack(*astuple(row)) for row in track.gradients))
        for track in tracks
    )
    about = Description(
        map_id, bare, gradients, tuple(attribution), tuple(findings), tuple(journeys)
    )
    text = msgspec.msgpack.encode(about)
    body = text + bytes(-len(text) % FLOAT.itemsize) + array
    return map_from_bytes(
        HEAD.pack(MAGIC, VERSION, len(text), hashlib.sha256(body).digest()) + body
    )


def map_bytes(railmap: RailMap) -> bytes:
    return railmap.content


def map_from_bytes(content: bytes, name: str | PathLike[str] = "map") -> RailMap:
    content = bytes(content)
    _check_magic(content, name)
    damaged = InputError("is damaged or cut short. Copy or build the map again.", name)
    if len(content) < HEAD.size:
        raise damaged
    _, version, size, checksum = HEAD.unpack_from(content)
    if version > VERSION:
        raise InputError(
            f"is a map of version {version}, and this Chainage reads up to {VERSION}. "
            "Upgrade Chainage, or build the map again.",
            name,
        )
    body = memoryview(content)[HEAD.size :]
    if version < 1 or hashlib.sha256(body).digest() != checksum:
        raise damaged
    try:
        about = msgspec.msgpack.decode(body[:size], type=Description)
        tracks = tuple(
            replace(track, gradients=tuple(_gradients(packed)))
            for track, packed in zip(about.tracks, about.gradients, strict=True)
        )
        data = np.frombuffer(body[size + -size % FLOAT.itemsize :], FLOAT)
    except (msgspec.DecodeError, ValueError, struct.error) as error:
        raise damaged from error
    return RailMap(
        about.id, tracks, data, about.attribution, about.findings, content, about.journeys
    )


def load_map(path: str | PathLike[str]) -> RailMap:
    try:
        with Path(path).open("rb") as file:
            # A wrong file may be huge, or endless.
            _check_magic(file.peek(len(MAGIC)), path)
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise InputError(f"is larger than {MAX_BYTES // 10**6} MB. Map fewer lines.", path)
            return map_from_bytes(file.read(), path)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", path) from error


def save_map(railmap: RailMap, path: str | PathLike[str], inputs: Iterable[Path] = ()) -> None:
    with whole_file(Path(path), inputs) as scratch:
        scratch.write_bytes(railmap.content)


def _gradients(packed: memoryview) -> Iterator[Gradient]:
    """A long line has 100,000 of these. Sharing their equal numbers saves the daemon megabytes."""
    known: dict[float, float] = {}
    reached = Along(math.nan)
    for from_m, to_m, permille in GRADIENT.iter_unpack(packed):
        start = reached if from_m == reached else from_m
        yield Gradient(start, to_m, known.setdefault(permille, permille))
        reached = to_m


def _check_magic(content: bytes, name: str | PathLike[str]) -> None:
    if not content.startswith(MAGIC):
        raise InputError("is not a Chainage map. Make one with `chainage map build`.", name)
