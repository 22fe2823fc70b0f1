"""Frames out, one to a datagram. No consumer can make the sender wait or fail."""

import socket
from collections.abc import Iterable
from typing import Self

from drivers.errors import InputError
from onboard.frames.address import resolve
from onboard.frames.codec import Frame, encode_frame
from onboard.frames.signing import sign


class Sender:
    def __init__(self, addresses: Iterable[str], key: bytes | None = None) -> None:
        self._key = key
        resolved = dict.fromkeys(resolve(text, key) for text in addresses)
        for address in resolved:
            if address.place[1] == 0:
                raise InputError(f"{address}: frames cannot be sent to port 0.")
        # A socket each, so that a dead link's full buffer does not hold up the other consumers.
        self._links = [
            (socket.socket(address.family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK), address)
            for address in resolved
        ]
        # Why the latest frame could not leave. That nobody listens is no failure.
        self.failing: str | None = None

    def send(self, frame: Frame) -> None:
        self.send_encoded(encode_frame(frame))

    def send_encoded(self, payload: bytes) -> None:
        datagram = sign(payload, self._key)
        self.failing = None
        for link, address in self._links:
            try:
                link.sendto(datagram, address.place)
            except OSError as error:
                self.failing = f"{address}: {error.strerror}"

    def close(self) -> None:
        for link, _ in self._links:
            link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
