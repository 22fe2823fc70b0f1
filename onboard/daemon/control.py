"""The socket in `state_dir` for `set` and `status`: one JSON request, and one JSON answer.

Whoever may write to the socket file may use it. The daemon's side never waits.
"""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from drivers.errors import InputError
from onboard.config import Config

INSTALLED_CONFIG = Path("/etc/chainage/chainage.toml")
NAME = "control.sock"
OWNER_AND_GROUP = 0o660
# Within the kernel's usual buffer for one message, and twice the largest trip.
MAX_MESSAGE_BYTES = 150_000
MAX_CALLERS = 8
# For a caller to say what it wants.
PATIENCE_S = 2.0
# A tick at the lowest rate, and a slow disk.
ANSWER_S = 15.0
RETRY_S = 1.0

STATUS = b'{"event":"status"}'


class RowError(InputError):
    """A row of the trip's `limits` or `route` does not fit the map. Rows count from 0."""

    def __init__(self, cause: str, part: str, row: int) -> None:
        super().__init__(cause)
        self.part, self.row = part, row


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """A socket's path may have only 107 bytes, so it is given from the open folder."""
    descriptor = os.open(folder, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{NAME}"
    finally:
        os.close(descriptor)


def ask(config: Config, request: bytes) -> dict[str, Any] | None:
    """The daemon's answer, or None if none is running. A refusal is raised as `InputError`."""
    folder = Path(config.state_dir)
    if len(request) > MAX_MESSAGE_BYTES:
        raise InputError(f"this is {len(request):,} bytes, more than a frame can carry.")
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as link:
        link.settimeout(ANSWER_S)
        try:
            with _address(folder) as address:
                link.connect(address)
            link.send(request)
            answer = msgspec.json.decode(link.recv(MAX_MESSAGE_BYTES))
        except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
            return None
        except PermissionError as error:
            cause = "permission denied. Join the group that owns it."
            raise InputError(cause, folder / NAME) from error
        except (OSError, msgspec.DecodeError) as error:
            raise InputError("the daemon does not answer.", folder / NAME) from error
    if "row" in answer:
        raise RowError(answer["error"], answer["part"], answer["row"])
    if "error" in answer:
        raise InputError(answer["error"])
    return answer


def ask_status(config: Config) -> dict[str, Any] | None:
    return ask(config, STATUS)


def not_running(config: Config) -> str:
    return f"No daemon is running with the state_dir {config.state_dir}."


@dataclass(slots=True)
class Call:
    link: socket.socket
    since: float
    request: bytes = b""

    def answer(self, answer: dict[str, Any]) -> None:
        with self.link, suppress(OSError):
            self.link.send(msgspec.json.encode(answer), socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL)

    def refuse(self, error: Exception) -> None:
        row = {"part": error.part, "row": error.row} if isinstance(error, RowError) else {}
        self.answer({"error": f"Nothing was set: {error}", **row})

    def is_abandoned(self) -> bool:
        """A caller that gave up has told its user that nothing was set."""
        try:
            return not self.link.recv(1, socket.MSG_DONTWAIT | socket.MSG_PEEK)
        except OSError as error:
            return not isinstance(error, BlockingIOError)


class ControlSocket:
    """Only the daemon that holds the folder may call `next_call`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._socket: socket.socket | None = None
        self._retry_at = 0.0
        self._calls: list[Call] = []

    def next_call(self, now: float) -> Call | None:
        """At most one a tick, so that no caller can make the loop late."""
        if self._socket is None and now >= self._retry_at:
            self._retry_at = now + RETRY_S
            self._open()
        if self._socket is not None and len(self._calls) < MAX_CALLERS:
            with suppress(OSError):
                self._calls.append(Call(self._socket.accept()[0], now))
        for call in list(self._calls):
            with suppress(OSError):
                call.request = call.link.recv(MAX_MESSAGE_BYTES, socket.MSG_DONTWAIT)
            abandoned = call.is_abandoned()
            if call.request or abandoned or now - call.since > PATIENCE_S:
                self._calls.remove(call)
                if call.request and not abandoned:
                    return call
                call.link.close()
        return None

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            with suppress(OSError):
                (self._folder / NAME).unlink()

    def _open(self) -> None:
        listening = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)
        try:
            (self._folder / NAME).unlink(missing_ok=True)
            with _address(self._folder) as address:
                listening.bind(address)
            # Nobody can connect before `listen`, so the mode is right from the first.
            (self._folder / NAME).chmod(OWNER_AND_GROUP)
            listening.listen(MAX_CALLERS)
        except OSError:
            listening.close()
        else:
            self._socket = listening
