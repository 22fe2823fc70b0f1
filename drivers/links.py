"""What a port reads from: a serial device, a socket or a CAN adapter, each as one descriptor."""

import errno
import fcntl
import ipaddress
import json
import logging
import os
import socket
import termios
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import serial

from drivers.errors import require_extra
from drivers.rig import Address, Port

CONNECT_S = 2.0
# A peer that has gone without a word is probed after a second, and given up after three probes.
KEEP_ALIVE = {socket.TCP_KEEPIDLE: 1, socket.TCP_KEEPINTVL: 1, socket.TCP_KEEPCNT: 3}
MAX_DATAGRAM_BYTES = 65_535
# So many datagrams of strangers are passed over in one read, and so many of any in a flood.
STRANGERS, DISCARDED = 64, 256
# How soon a CAN adapter's thread notices that its port was closed.
CAN_WAIT_S = 0.2


class Link:
    def __init__(self, source: Any) -> None:
        self._source = source

    def fileno(self) -> int:
        return int(self._source.fileno())

    def read(self, size: int) -> bytes:
        """No bytes mean that it has gone. Raises `BlockingIOError` if there are none yet."""
        return os.read(self.fileno(), size)

    def discard(self) -> None:
        """Throw away what waits."""
        with suppress(OSError):
            for _ in range(DISCARDED):
                os.read(self.fileno(), MAX_DATAGRAM_BYTES)

    def is_replaced(self) -> bool:
        return False

    def close(self) -> None:
        self._source.close()


class _SerialLink(Link):
    def discard(self) -> None:
        with suppress(OSError, termios.error):
            self._source.reset_input_buffer()

    def is_replaced(self) -> bool:
        """Whether the configured path has come to mean another device, or none."""
        try:
            return not os.path.samestat(Path(self._source.port).stat(), os.fstat(self.fileno()))
        except OSError:
            return True


class _ExclusiveSerial(serial.Serial):
    def close(self) -> None:
        # A terminal that something else still holds open would keep the mark.
        if self.is_open:
            with suppress(OSError):
                fcntl.ioctl(self.fileno(), termios.TIOCNXCL)
        super().close()


class _UdpLink(Link):
    def __init__(self, source: socket.socket, senders: tuple[str, ...]) -> None:
        super().__init__(source)
        self._senders = [ipaddress.ip_network(sender, strict=False) for sender in senders]

    def read(self, size: int) -> bytes:
        for _ in range(STRANGERS):
            data, (host, *_) = self._source.recvfrom(MAX_DATAGRAM_BYTES)
            sender = ipaddress.ip_address(host)
            sender = getattr(sender, "ipv4_mapped", None) or sender
            if data and (not self._senders or any(sender in each for each in self._senders)):
                return bytes(data)
        raise BlockingIOError


def open_serial(device: str, baud: int, dtr: bool = True, rts: bool = True) -> serial.Serial:
    """Opened raw, not blocking, and closed to any other program. Raises only `OSError`."""
    try:
        port = _ExclusiveSerial(None, baud, timeout=0, exclusive=True)
        port.port, port.dtr, port.rts = device, dtr, rts
        port.open()
        # pyserial's lock is only advisory, and gpsd and ModemManager do not ask for it.
        fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
        return port
    except (OSError, ValueError, termios.error) as error:
        number = getattr(error, "errno", None)
        if number is None:
            raise OSError(0, f"is not a serial port that takes {baud} baud", device) from error
        locked = isinstance(error.__context__, BlockingIOError) or number == errno.EBUSY
        cause = "is in use by another program" if locked else os.strerror(number)
        raise OSError(number, cause, device) from error


def open_link(port: Port) -> Link:
    """All but a serial device may take seconds. Raises only `OSError`."""
    address = port.address
    if address.scheme == "serial":
        return _SerialLink(open_serial(port.device, port.baud, port.dtr, port.rts))
    if address.scheme == "can":
        return _bridged(open_bus(port))
    return _listen(address, port.senders) if address.scheme == "udp" else _connect(address)


def _connect(address: Address) -> Link:
    link = socket.create_connection((address.host or "127.0.0.1", address.port), CONNECT_S)
    try:
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in KEEP_ALIVE.items():
            link.setsockopt(socket.IPPROTO_TCP, option, value)
        if address.scheme == "gpsd":
            device = {"device": address.path} if address.path else {}
            watch = json.dumps({"enable": True, "json": True} | device, separators=(",", ":"))
            link.sendall(f"?WATCH={watch};\n".encode())
        link.setblocking(False)
    except OSError:
        link.close()
        raise
    return Link(link)


def _listen(address: Address, senders: tuple[str, ...]) -> Link:
    host = address.host or ("0.0.0.0" if senders else "127.0.0.1")
    family, kind, _, _, place = socket.getaddrinfo(host, address.port, type=socket.SOCK_DGRAM)[0]
    link = socket.socket(family, kind | socket.SOCK_NONBLOCK)
    try:
        link.bind(place)
    except OSError:
        link.close()
        raise
    return _UdpLink(link, senders)


def open_bus(port: Port) -> Any:
    can, address = require_extra("can", "can"), port.address
    # It logs each failure, and the port's alarm says it once.
    logging.getLogger("can").setLevel(logging.CRITICAL)
    own = {"tty_baudrate": port.baud} if address.host == "slcan" else {}
    try:
        return can.Bus(address.path, address.host, ignore_config=True, bitrate=port.bitrate, **own)
    except Exception as error:
        # Each maker's interface raises its own kinds.
        cause = getattr(error.__cause__ or error, "strerror", None) or str(error)
        raise OSError(0, cause, port.device) from error


def _bridged(bus: Any) -> Link:
    """python-can's reads may wait, so a thread passes its frames on, as candump's lines."""
    ours, theirs = socket.socketpair()
    ours.setblocking(False)
    threading.Thread(target=_pass_on, args=(bus, theirs), daemon=True).start()
    return Link(ours)


def _pass_on(bus: Any, link: socket.socket) -> None:
    from drivers.canbus.decoder import frame_line

    with link, suppress(Exception), bus:
        while True:
            try:
                frame = bus.recv(CAN_WAIT_S)
            except (ValueError, IndexError):
                # Noise between a serial adapter and us.
                link.sendall(b"?\n")
                continue
            if frame is None:
                # This raises once the port has been closed.
                link.send(b"")
            elif not (frame.is_error_frame or frame.is_remote_frame):
                link.sendall(frame_line(frame.arbitration_id, frame.is_extended_id, frame.data))
