"""Listen to a serial port at one baud rate after another. Nothing is ever written to it."""

import os
import select
import termios
import time
from contextlib import closing, suppress
from dataclasses import dataclass, field

from msgspec import structs

from drivers.decoder import Counts, Decoder
from drivers.links import open_link
from drivers.ports import READ_BYTES
from drivers.readings import Reading
from drivers.rig import Port

# The likeliest first.
BAUD_RATES = (115200, 9600, 38400, 4800, 57600, 19200, 230400, 460800, 921600)
# Long enough to hear a receiver that speaks once a second.
GLANCE_S = 1.2
# Noise passes NMEA's checksum once in 256 tries, so one sentence proves nothing.
PROOF_SENTENCES = 2
# A wrong rate gives noise, not silence. But a UART may drop every byte of a far faster line.
SILENT_RATES = 2


@dataclass
class Heard:
    baud: int | None  # None: it is no serial port
    seconds: float = 0.0
    size: int = 0
    counts: Counts = field(default_factory=Counts)
    readings: list[Reading] = field(default_factory=list)

    @property
    def sentences(self) -> int:
        return self.counts.sentences + self.counts.unused + self.counts.impossible

    @property
    def understood(self) -> bool:
        return self.sentences >= PROOF_SENTENCES


def find_baud(port: Port, seconds: float) -> Heard:
    """What was heard at the rate that gives sentences, or else where most bytes came.

    The port's settings are put back, since it may turn out to be a console. Raises `OSError`.
    """
    device, first_baud = port.device, port.baud
    descriptor = os.open(device, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        try:
            settings = termios.tcgetattr(descriptor)
        except termios.error as error:
            raise OSError(0, "is not a serial port", device) from error
        tries = [listen(port, Decoder(), seconds)]
        try:
            for baud in (baud for baud in BAUD_RATES if baud != first_baud):
                silent = len(tries) >= SILENT_RATES and not any(heard.size for heard in tries)
                if tries[-1].understood or silent:
                    break
                # An adapter need not have every rate.
                with suppress(OSError):
                    tries.append(listen(structs.replace(port, baud=baud), Decoder(), seconds))
        finally:
            with suppress(termios.error):
                termios.tcsetattr(descriptor, termios.TCSANOW, settings)
    finally:
        os.close(descriptor)
    return max(tries, key=lambda heard: (heard.understood, heard.size))


def listen(port: Port, decoder: Decoder, seconds: float) -> Heard:
    is_serial = port.address.scheme == "serial"
    heard = Heard(port.baud if is_serial else None, counts=decoder.counts)
    glance_s = min(seconds, GLANCE_S) if is_serial else seconds
    with closing(open_link(port)) as link:
        started = time.monotonic()
        while heard.seconds < (seconds if heard.sentences else glance_s):
            data = None
            with suppress(BlockingIOError):
                data = link.read(READ_BYTES) if select.select([link], [], [], 0.05)[0] else None
            if data == b"":
                raise OSError(0, "went away while it was read", port.device)
            if data:
                heard.size += len(data)
                heard.readings += decoder.feed(data, time.monotonic())
            heard.readings += decoder.poll(time.monotonic())
            heard.seconds = time.monotonic() - started
    return heard
