"""Listen to a serial port at one baud rate after another. Nothing is ever written to it."""

import os
import select
import termios
import time
from contextlib import suppress
from dataclasses import dataclass, field

from drivers.decoder import Counts, Decoder
from drivers.ports import READ_BYTES, open_serial
from drivers.readings import Reading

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
    baud: int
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


def find_baud(device: str, first_baud: int, seconds: float) -> Heard:
    """What was heard at the rate that gives sentences, or else where most bytes came.

    The port's settings are put back, since it may turn out to be a console. Raises `OSError`.
    """
    descriptor = os.open(device, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        try:
            settings = termios.tcgetattr(descriptor)
        except termios.error as error:
            raise OSError(0, "is not a serial port", device) from error
        tries = [_listen(device, first_baud, seconds)]
        try:
            for baud in (baud for baud in BAUD_RATES if baud != first_baud):
                silent = len(tries) >= SILENT_RATES and not any(heard.size for heard in tries)
                if tries[-1].understood or silent:
                    break
                # An adapter need not have every rate.
                with suppress(OSError):
                    tries.append(_listen(device, baud, seconds))
        finally:
            with suppress(termios.error):
                termios.tcsetattr(descriptor, termios.TCSANOW, settings)
    finally:
        os.close(descriptor)
    return max(tries, key=lambda heard: (heard.understood, heard.size))


def _listen(device: str, baud: int, seconds: float) -> Heard:
    decoder = Decoder()
    heard = Heard(baud, counts=decoder.counts)
    with open_serial(device, baud) as port:
        started = time.monotonic()
        while heard.seconds < (seconds if heard.sentences else min(seconds, GLANCE_S)):
            if select.select([port], [], [], 0.05)[0]:
                if not (data := os.read(port.fileno(), READ_BYTES)):
                    raise OSError(0, "went away while it was read", device)
                heard.size += len(data)
                heard.readings += decoder.feed(data, time.monotonic())
            heard.readings += decoder.poll(time.monotonic())
            heard.seconds = time.monotonic() - started
    return heard
