"""Frames in. A consumer is given only frames that are whole, authentic, new and fresh."""

import math
import select
import socket
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, Self

from drivers.errors import InputError
from onboard.frames.address import Address, resolve
from onboard.frames.codec import SHAPES, Frame, FrameError, decode_frame
from onboard.frames.signing import verified

# A consumer must say `unknown` within 0.5 s of the last frame, and needs a moment to do it.
SILENT_S = 0.4
# What has waited in the socket for longer than this describes where the train was.
STALL_S = 0.25
# The socket is looked at this often, so that a quiet wait is never taken for a stall.
LOOK_S = 0.05
# A flood of datagrams must not keep the consumer from noticing that good ones have stopped.
MAX_BATCH = 256
MAX_READ_BYTES = 65_536

REMEMBERED_RUNS = 1024
# One datagram played back from a run never heard here would otherwise shut out the live run for
# good. So after this much silence, an earlier run whose clock has kept pace is followed again.
TAKE_BACK_S = 10.0
CLOCK_DRIFT = 1e-4


class _Heard(NamedTuple):
    seq: int
    t: float
    at: float  # on the listener's clock


class _Stream:
    """The frames of one kind: which run is followed, and how far each run had come."""

    def __init__(self) -> None:
        self.run: str | int | None = None
        self.heard_at = -math.inf
        self._runs: dict[str | int, _Heard] = {}

    def refusal(self, frame: Frame, now: float) -> str | None:
        """Why the frame is refused. If it is not, it becomes the latest."""
        run, seq, t = frame["run"], frame["seq"], frame["t"]
        # While it hears nothing, a consumer has no new number to give, only a new time.
        may_repeat = frame["kind"] != "position"
        if None not in (run, seq, t):
            if (last := self._runs.get(run)) is not None:
                if run != self.run and not self._is_still_running(last, t, now):
                    return "old_run"
                if seq < last.seq or (seq == last.seq and not (may_repeat and t > last.t)):
                    return "played_again"
            elif len(self._runs) >= REMEMBERED_RUNS:
                del self._runs[next(iter(self._runs))]
            self.run, self._runs[run] = run, _Heard(seq, t, now)
        self.heard_at = now
        return None

    def _is_still_running(self, last: _Heard, t: float, now: float) -> bool:
        elapsed_s = now - last.at
        kept_pace = abs(t - last.t - elapsed_s) < STALL_S + CLOCK_DRIFT * elapsed_s
        return kept_pace and now - self.heard_at > TAKE_BACK_S


class Listener:
    def __init__(
        self, address: str, key: bytes | None = None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._key, self._clock = key, clock
        family, place = resolve(address, key)
        self._socket = socket.socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            self._socket.bind(place)
        except OSError as error:
            self._socket.close()
            raise InputError(f"cannot listen on {address}: {error.strerror}.") from error
        self.address = str(Address(family, self._socket.getsockname()))
        self._poll = select.poll()
        self._poll.register(self._socket, select.POLLIN)
        self._streams = {kind: _Stream() for kind in SHAPES}
        self._empty_at = clock()
        # By reason: unfit, signature, played_again, old_run, backlog.
        self.dropped: Counter[str] = Counter()

    def receive(self, timeout_s: float) -> list[Frame]:
        """The good frames that have come, in order. Waits up to `timeout_s` for the first."""
        deadline = self._clock() + timeout_s
        while not (frames := self._drain()) and (left_s := deadline - self._clock()) > 0:
            self._poll.poll(min(left_s, LOOK_S) * 1000)
        return frames

    def is_silent(self, kind: str = "position") -> bool:
        return self._clock() - self._streams[kind].heard_at > SILENT_S

    def fileno(self) -> int:
        return self._socket.fileno()

    def _drain(self) -> list[Frame]:
        frames: list[Frame] = []
        since = self._empty_at
        for _ in range(MAX_BATCH):
            now = self._clock()
            try:
                datagram = self._socket.recv(MAX_READ_BYTES)
            except BlockingIOError:
                self._empty_at = now
                break
            if now - since > STALL_S:
                self.dropped["backlog"] += 1
            elif (frame := self._admit(datagram, now)) is not None:
                frames.append(frame)
        if frames and self._clock() - since > STALL_S:
            self.dropped["backlog"] += len(frames)
            return []
        return frames

    def _admit(self, datagram: bytes, now: float) -> Frame | None:
        if (payload := verified(datagram, self._key)) is None:
            self.dropped["signature"] += 1
            return None
        try:
            frame = decode_frame(payload)
        except FrameError:
            self.dropped["unfit"] += 1
            return None
        if reason := self._streams[frame["kind"]].refusal(frame, now):
            self.dropped[reason] += 1
            return None
        return frame

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
