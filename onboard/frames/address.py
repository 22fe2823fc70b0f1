"""`host:port` as a socket address. Frames leave or enter this machine only with a key."""

import ipaddress
import socket
from typing import Any, NamedTuple

from drivers.errors import InputError

LOOPBACK = "127.0.0.1"
MAX_PORT = 65_535


class Address(NamedTuple):
    family: socket.AddressFamily
    place: Any  # as the socket calls take it

    def __str__(self) -> str:
        host, port = self.place[:2]
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def resolve(text: str, key: bytes | None) -> Address:
    """Takes `127.0.0.1:4710`, `[::1]:4710`, `name:4710`, or a port alone for loopback."""
    host, _, port = text.strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= MAX_PORT):
        raise InputError(f"{text!r} is not an address. Write it as 127.0.0.1:4710.")
    try:
        found = socket.getaddrinfo(host.strip("[]") or LOOPBACK, port, type=socket.SOCK_DGRAM)
    except (OSError, ValueError) as error:
        raise InputError(f"{text}: the host is not known. Give its IP address.") from error
    # IPv4 first, so that `localhost` means the same to a sender and to a listener on the default.
    family, _, _, _, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    if key is None and not ipaddress.ip_address(place[0]).is_loopback:
        raise InputError(f"{text} is not a loopback address, so frames need a key_file.")
    return Address(family, place)
