"""The bench's ends of TCP, gpsd, UDP and CAN ports."""

import socket
from contextlib import ExitStack, suppress
from typing import Any

from drivers import encoders
from drivers.decoder import Decoder
from drivers.errors import InputError
from drivers.links import open_bus
from drivers.readings import Fix, Reading
from drivers.rig import Port, address_of


class Translator:
    """Sentences as the readings that they give, for a protocol that has other words for them."""

    def __init__(self) -> None:
        self._decoder = Decoder()

    def readings(self, data: bytes) -> list[Reading]:
        return self._decoder.feed(data, 0.0)

    def with_fixes_as(self, encode: Any, data: bytes) -> bytes:
        """Only a receiver's sentences are replaced."""
        if not data.startswith(b"$G"):
            return data
        return b"".join(encode(fix) for fix in self.readings(data) if isinstance(fix, Fix))


class NetworkWire:
    """It serves `tcp://` and `gpsd://`, and sends to `udp://` and `can://`."""

    def __init__(self, name: str, baud: int) -> None:
        try:
            self._address = address_of(name)
        except ValueError as error:
            raise InputError(f"--port {name}: {error}.") from error
        self.name, self._baud = name, baud
        self.broken: str | None = None
        self._translator, self._opened = Translator(), ExitStack()
        self._end: Any = None
        self._clients: list[socket.socket] = []

    def plug(self) -> None:
        if self._end is not None:
            return
        scheme, host, port, _ = self._address
        place = (host or "127.0.0.1", port)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        if scheme == "can":
            self._end = self._opened.enter_context(open_bus(Port(self.name, self._baud)))
            return
        if scheme == "udp":
            self._end = self._opened.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            self._end.connect(place)
        else:
            self._end = self._opened.enter_context(socket.create_server(place, family=family))
        self._end.setblocking(False)

    def unplug(self) -> None:
        self._end, self._clients = None, []
        self._opened.close()

    def send(self, data: bytes) -> None:
        scheme = self._address.scheme
        if self._end is None:
            return
        if scheme == "can":
            self._send_frames(data)
            return
        if scheme == "gpsd":
            is_fix = data.startswith(b"$G")
            data = self._translator.with_fixes_as(encoders.as_gpsd, data) if is_fix else b""
        for link in [self._end] if scheme == "udp" else self._clients:
            # A device that is not there yet, or has gone, is for the checks to find.
            with suppress(OSError):
                link.send(data)

    def flush(self) -> None:
        if self._address.scheme in ("tcp", "gpsd"):
            with suppress(BlockingIOError):
                client = self._opened.enter_context(self._end.accept()[0])
                client.setblocking(False)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._clients.append(client)

    def _send_frames(self, data: bytes) -> None:
        import can

        for reading in self._translator.readings(data):
            for identifier, payload in encoders.as_can(reading):
                frame = can.Message(arbitration_id=identifier, is_extended_id=False, data=payload)
                try:
                    self._end.send(frame, timeout=0.01)
                except can.CanError as error:
                    self.broken = str(error)
