"""The daemon's recording, a tick at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from drivers.errors import InputError
from drivers.intake import Chunk
from drivers.recording.layout import EVENTS_TOPIC, PORT_TOPIC, POSITION
from drivers.recording.reader import Part

# No board has more serial ports.
MAX_PORTS = 256
PORTS = {f"{PORT_TOPIC}{port}": port for port in range(MAX_PORTS)}
FRAME_TOPIC = f"/{POSITION}"


class Tick(NamedTuple):
    t: float
    chunks: list[Chunk]
    events: list[bytes]  # JSON, to be applied before the tick
    sent: dict[str, Any]


def ticks(part: Part) -> Iterator[Tick]:
    decode = msgspec.json.Decoder(dict[str, Any]).decode
    chunks: list[Chunk] = []
    events: list[bytes] = []
    for topic, t_ns, data in part.entries:
        if topic == FRAME_TOPIC:
            try:
                sent = decode(data)
                t = float(sent["t"])
            except (ValueError, KeyError, TypeError) as error:
                raise InputError("holds a frame that is not one.", part.path) from error
            yield Tick(t, chunks, events, sent)
            chunks, events = [], []
        elif topic == EVENTS_TOPIC:
            events.append(data)
        elif topic in PORTS:
            chunks.append((PORTS[topic], t_ns, data))
