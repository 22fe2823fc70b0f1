"""Serial ports that may vanish, return, babble or flood. Reading them never waits or raises."""

import math
import os
import select
import termios
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import serial

from drivers.intake import Chunk

REOPEN_S = 0.5
# The most that one read of a terminal gives.
READ_BYTES = 4096
# From one port in a second. It is twice what 921,600 baud carries, and a tenth of a core to parse.
BUDGET_BYTES_PER_S = 200_000
# A backlog is drained within the budget. If it lasts longer than this, it is a flood.
FLOOD_S = 1.0
# poll() counts whole milliseconds and may oversleep. The last stretch is slept exactly.
EXACT_SLEEP_NS = 1_500_000


def open_serial(device: str, baud: int) -> serial.Serial:
    """Opened raw, not blocking and locked against a second reader. Raises only `OSError`."""
    try:
        return serial.Serial(device, baud, timeout=0, exclusive=True)
    except (OSError, ValueError, termios.error) as error:
        number = getattr(error, "errno", None)
        if number is None:
            raise OSError(0, f"is not a serial port that takes {baud} baud", device) from error
        locked = isinstance(error.__context__, BlockingIOError)
        cause = "is in use by another program" if locked else os.strerror(number)
        raise OSError(number, cause, device) from error


class Port:
    def __init__(self, number: int, device: str, baud: int) -> None:
        self.number, self.device, self.baud = number, device, baud
        self.link: serial.Serial | None = None
        self.lost: str | None = None  # why it is not open
        self.bytes_read = 0
        self.openings = 0
        self.flooded_at = -math.inf
        self.allowance = 0
        self.next_look = -math.inf
        self.kept_up_at = math.inf

    def is_replaced(self) -> bool:
        """Whether the configured path has come to mean another device, or none."""
        assert self.link is not None
        try:
            return not os.path.samestat(Path(self.device).stat(), os.fstat(self.link.fileno()))
        except OSError:
            return True


class Ports:
    def __init__(self, devices: Iterable[tuple[str, int]], tick_s: float) -> None:
        self.all = [Port(number, *device) for number, device in enumerate(devices)]
        self._budget = math.ceil(BUDGET_BYTES_PER_S * tick_s)
        self._poll = select.poll()
        self._polled: dict[int, Port] = {}
        self._chunks: list[Chunk] = []

    def gather(self, until_ns: int) -> list[Chunk]:
        """Sleep until then, and give what has arrived. Each chunk is stamped as it comes."""
        now = time.monotonic()
        for port in self.all:
            self._tend(port, now)
        self._read_ready(0)
        while (wait_ms := (until_ns - EXACT_SLEEP_NS - time.monotonic_ns()) // 1_000_000) > 0:
            self._read_ready(wait_ms)
        time.sleep(max(0, until_ns - time.monotonic_ns()) / 1e9)
        chunks, self._chunks = self._chunks, []
        return chunks

    def close(self) -> None:
        for port in self.all:
            self._close(port, "closed")

    def _tend(self, port: Port, now: float) -> None:
        if now >= port.next_look:
            port.next_look = now + REOPEN_S
            if port.link is not None and port.is_replaced():
                self._close(port, "the device has gone")
            if port.link is None:
                self._open(port)
        if port.link is None:
            return
        if port.allowance > 0 or port.kept_up_at == math.inf:
            port.kept_up_at = now
        elif now - port.kept_up_at > FLOOD_S:
            # What waits in the kernel would be read late, and taken for new.
            with suppress(OSError, termios.error):
                port.link.reset_input_buffer()
            port.flooded_at = now
            self._break(port)
        port.allowance = self._budget
        if (descriptor := port.link.fileno()) not in self._polled:
            self._polled[descriptor] = port
            self._poll.register(descriptor, select.POLLIN)

    def _open(self, port: Port) -> None:
        try:
            port.link, port.lost = open_serial(port.device, port.baud), None
        except OSError as error:
            port.lost = error.strerror
        else:
            port.openings += 1
            port.kept_up_at = math.inf

    def _read_ready(self, wait_ms: int) -> None:
        for descriptor, _ in self._poll.poll(wait_ms):
            port = self._polled[descriptor]
            try:
                data = os.read(descriptor, min(READ_BYTES, port.allowance))
            except BlockingIOError:
                self._rest(descriptor)
                continue
            except OSError:
                data = b""
            if not data:
                self._close(port, "the device has gone")
                continue
            self._chunks.append((port.number, time.monotonic_ns(), data))
            port.bytes_read += len(data)
            port.allowance -= len(data)
            if port.allowance <= 0:
                self._rest(descriptor)

    def _rest(self, descriptor: int) -> None:
        """Leave a port alone until the next tick."""
        if self._polled.pop(descriptor, None) is not None:
            self._poll.unregister(descriptor)

    def _break(self, port: Port) -> None:
        self._chunks.append((port.number, time.monotonic_ns(), b""))

    def _close(self, port: Port, why: str) -> None:
        if port.link is not None:
            self._rest(port.link.fileno())
            with suppress(OSError, termios.error):
                port.link.close()
            port.link, port.lost = None, why
            self._break(port)
