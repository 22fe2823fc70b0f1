"""What the processes that answer the daemon's frames share: their loop, silence, and sending."""

import gc
import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from drivers.notify import Notifier
from drivers.recording.recorder import Recorder
from onboard.frames.codec import Frame, encode_quickly
from onboard.frames.listener import Listener
from onboard.frames.sender import Sender

log = logging.getLogger(__name__)

# With the listener's 0.4 s of patience, this keeps `no_frames` within 0.5 s of the last frame.
TURN_S = 0.02
# Often enough that the display can tell a silent daemon from a dead consumer.
SILENCE_EVERY_S = 0.1


def run_until_stopped(turn: Callable[[], None]) -> None:
    """Until SIGTERM or SIGINT, with systemd's watchdog fed at each turn."""
    notifier = Notifier()
    with _stop_requests() as stops:
        gc.freeze()
        notifier.ready()
        while not stops:
            turn()
            notifier.alive(time.monotonic())
        notifier.stopping()


class Silence:
    """Says when to report that position frames have stopped."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        # The daemon may be on another board. Silence is dated by its clock.
        self._clock_offset_s = self._due = 0.0

    def hear(self, position: Frame, now: float) -> None:
        self._clock_offset_s, self._due = position["t"] - now, 0.0

    def due(self, now: float) -> float | None:
        """The `t` of the report, if one is due."""
        if not self._listener.is_silent("position") or now < self._due:
            return None
        self._due = now + SILENCE_EVERY_S
        return now + self._clock_offset_s


class Outlet:
    """Sends frames and records them. No failure of either stops the process."""

    def __init__(self, listener: Listener, sender: Sender, recorder: Recorder | None) -> None:
        self._listener, self._sender, self._recorder = listener, sender, recorder
        self._said: set[str] = set()

    def send(self, frame: Frame) -> None:
        frame["dropped"] = dict(self._listener.dropped)
        if self._recorder is not None and (cause := self._recorder.failing):
            frame["alarms"].append("not_recording")
            self.say_once(f"Frames are not being recorded: {cause}.")
        self._sender.send_encoded(encode_quickly(frame))
        if self._sender.failing:
            self.say_once(f"Frames cannot be sent to {self._sender.failing}.")
        if self._recorder is not None:
            self._recorder.add_frame(frame["t"], frame)

    def say_once(self, message: str, error: Exception | None = None) -> None:
        """At 50 frames a second, anything more would fill the log and then block on it."""
        if message not in self._said:
            self._said.add(message)
            log.warning("%s", message, exc_info=error)


@contextmanager
def _stop_requests() -> Iterator[list[int]]:
    stops: list[int] = []
    usual = {
        number: signal.signal(number, lambda number, _: stops.append(number))
        for number in (signal.SIGTERM, signal.SIGINT)
    }
    # SIGHUP reloads the daemon's rules. Sent to this process too, it must not end it.
    usual[signal.SIGHUP] = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        yield stops
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
