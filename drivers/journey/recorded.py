"""A recording as a journey: only what came from the ports."""

import math
from collections.abc import Iterator

from msgspec import structs

from drivers.intake import ATTACHMENT, Intake
from drivers.readings import Reading
from drivers.recording.reader import Recording
from drivers.recording.ticks import Tick, ticks

# The board's clock starts again at each boot. The next boot is put this long after the last.
REBOOT_S = 60.0
LONGEST_LINE_BYTES = 4096


def arrivals(recording: Recording) -> Iterator[tuple[float, Reading | None]]:
    for shift_s, intake, tick in _rising_ticks(recording):
        readings = intake.readings(tick.chunks, tick.t)
        if shift_s:
            readings = [structs.replace(reading, t=reading.t + shift_s) for reading in readings]
        if not readings:
            yield tick.t + shift_s, None
        yield from ((tick.t + shift_s, reading) for reading in readings)


def sentences(recording: Recording) -> Iterator[tuple[float, bytes]]:
    """Whole lines, so that those of several ports can be played into one."""
    unfinished: dict[int, bytes] = {}
    for shift_s, _, tick in _rising_ticks(recording):
        for port, t_ns, data in tick.chunks:
            *lines, rest = (unfinished.get(port, b"") + data).split(b"\n")
            unfinished[port] = rest[-LONGEST_LINE_BYTES:] if data else b""
            yield from ((t_ns / 1e9 + shift_s, line + b"\n") for line in lines)


def _rising_ticks(recording: Recording) -> Iterator[tuple[float, Intake, Tick]]:
    latest, shift_s = -math.inf, 0.0
    for part in recording.parts():
        intake = Intake.restored(part.attachments.get(ATTACHMENT, b""))
        if part.start_t + shift_s < latest:
            shift_s = latest + REBOOT_S - part.start_t
        for tick in ticks(part):
            latest = tick.t + shift_s
            yield shift_s, intake, tick
