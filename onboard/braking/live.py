"""The braking module as a process on the train."""

import gc
import logging
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from drivers.notify import Notifier
from drivers.recording.recorder import Recorder
from onboard.braking.answer import encode_answer
from onboard.braking.memory import Memory
from onboard.braking.supervisor import Supervisor
from onboard.frames.codec import Frame
from onboard.frames.listener import Listener
from onboard.frames.sender import Sender

log = logging.getLogger(__name__)

# With the listener's 0.4 s of patience, this keeps `unknown` within 0.5 s of the last frame.
TURN_S = 0.02
# Often enough that a consumer can tell a silent daemon from a dead braking module.
SILENCE_EVERY_S = 0.1


class Live:
    def __init__(
        self,
        supervisor: Supervisor,
        listener: Listener,
        sender: Sender,
        recorder: Recorder | None,
        memory: Memory | None = None,
    ) -> None:
        self._supervisor, self._listener = supervisor, listener
        self._sender, self._recorder, self._memory = sender, recorder, memory
        if memory is not None:
            supervisor.resume(memory.kept, memory.remembered)
        # The daemon may be on another board. Silence is dated by its clock.
        self._clock_offset_s = 0.0
        self._silence_due = 0.0
        self._said: set[str] = set()

    def run(self) -> None:
        """Until SIGTERM or SIGINT."""
        notifier = Notifier()
        with _stop_requests() as stops:
            gc.freeze()
            notifier.ready()
            while not stops:
                self.turn()
                notifier.alive(time.monotonic())
            notifier.stopping()

    def turn(self) -> None:
        for frame in self._listener.receive(TURN_S):
            if frame["kind"] == "position":
                self._clock_offset_s = frame["t"] - time.monotonic()
                self._silence_due = 0.0
                answer = self._supervised(frame)
                self._remember(answer["status"])
                self._send(answer)
        now = time.monotonic()
        if self._listener.is_silent("position") and now >= self._silence_due:
            self._silence_due = now + SILENCE_EVERY_S
            self._send(self._supervisor.silence(now + self._clock_offset_s))

    def _supervised(self, frame: Frame) -> Frame:
        try:
            return self._supervisor.step(frame)
        except Exception as error:
            # To stop would forget an intervention in force.
            self._say_once(f"A frame could not be supervised: {type(error).__name__}.", error)
            return self._supervisor.unknown(frame["t"], "bad_frame")

    def _remember(self, status: str) -> None:
        if self._memory is not None:
            try:
                self._memory.keep(status)
                self._memory.remember(self._supervisor.remembered())
            except OSError as error:
                self._say_once(f"A restart would not resume the present status: {error}.")

    def _send(self, frame: Frame) -> None:
        frame["dropped"] = dict(self._listener.dropped)
        if self._recorder is not None and (cause := self._recorder.failing):
            frame["alarms"].append("not_recording")
            self._say_once(f"Frames are not being recorded: {cause}.")
        self._sender.send_encoded(encode_answer(frame))
        if self._sender.failing:
            self._say_once(f"Frames cannot be sent to {self._sender.failing}.")
        if self._recorder is not None:
            self._recorder.add_frame(frame["t"], frame)

    def _say_once(self, message: str, error: Exception | None = None) -> None:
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
