"""Ports that may vanish, return, babble or flood. Reading them never waits or raises."""

import math
import select
import termios
import threading
import time
from collections.abc import Iterable
from contextlib import suppress

from drivers import rig
from drivers.intake import Chunk
from drivers.links import Link, open_link

REOPEN_S = 0.5
# The most that one read of a terminal gives.
READ_BYTES = 4096
# From one port in a second. It is twice what 921,600 baud carries, and a tenth of a core to parse.
BUDGET_BYTES_PER_S = 200_000
# A backlog is drained within the budget. If it lasts longer than this, it is a flood.
FLOOD_S = 1.0
# poll() counts whole milliseconds and may oversleep. The last stretch is slept exactly.
EXACT_SLEEP_NS = 1_500_000


class Port:
    def __init__(self, number: int, settings: rig.Port) -> None:
        self.number, self.settings = number, settings
        self.device, self.is_serial = settings.device, settings.address.scheme == "serial"
        self.link: Link | None = None
        self.lost: str | None = None  # why it is not open
        self.bytes_read = 0
        self.openings = 0
        self.flooded_at = -math.inf
        self.allowance = 0
        self.next_look = -math.inf
        self.kept_up_at = math.inf
        self.wants_reopening = False
        self.opening = False
        self.opened: Link | OSError | None = None  # what an attempt has come to

    def try_to_open(self) -> None:
        try:
            self.opened = open_link(self.settings)
        except OSError as error:
            self.opened = error


class Ports:
    def __init__(self, ports: Iterable[rig.Port], tick_s: float) -> None:
        self.all = [Port(number, settings) for number, settings in enumerate(ports)]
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
            if port.link is not None and (port.wants_reopening or port.link.is_replaced()):
                self._close(port, "the device has gone")
            if port.link is None and not port.opening:
                self._open(port)
        if port.opened is not None:
            self._take_up(port, port.opened)
        if port.link is None:
            return
        if port.allowance > 0 or port.kept_up_at == math.inf:
            port.kept_up_at = now
        elif now - port.kept_up_at > FLOOD_S:
            # What waits in the kernel would be read late, and taken for new.
            port.link.discard()
            port.flooded_at = now
            self._break(port)
        port.allowance = self._budget
        if (descriptor := port.link.fileno()) not in self._polled:
            self._polled[descriptor] = port
            self._poll.register(descriptor, select.POLLIN)

    def _open(self, port: Port) -> None:
        port.opening, port.wants_reopening = True, False
        if port.is_serial:
            port.try_to_open()
        else:
            threading.Thread(target=port.try_to_open, daemon=True).start()

    def _take_up(self, port: Port, opened: Link | OSError) -> None:
        port.opening, port.opened = False, None
        if isinstance(opened, OSError):
            port.lost = opened.strerror or "does not answer"
        else:
            port.link, port.lost, port.kept_up_at = opened, None, math.inf
            port.openings += 1

    def _read_ready(self, wait_ms: int) -> None:
        for descriptor, _ in self._poll.poll(wait_ms):
            port = self._polled[descriptor]
            assert port.link is not None
            try:
                data = port.link.read(min(READ_BYTES, port.allowance))
            except BlockingIOError:
                self._rest(descriptor)
                continue
            except OSError:
                data = b""
            if not data:
                self._close(port, f"the {'device' if port.is_serial else 'connection'} has gone")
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
