"""The braking module as a process on the train."""

import time

from onboard.braking.memory import Memory
from onboard.braking.supervisor import Supervisor
from onboard.frames.codec import Frame
from onboard.frames.consumer import TURN_S, Outlet, Silence
from onboard.frames.listener import Listener


class Live:
    def __init__(
        self,
        supervisor: Supervisor,
        listener: Listener,
        outlet: Outlet,
        memory: Memory | None = None,
    ) -> None:
        self._supervisor, self._listener = supervisor, listener
        self._outlet, self._memory, self._silence = outlet, memory, Silence(listener)
        if memory is not None:
            supervisor.resume(memory.kept, memory.remembered)

    def turn(self) -> None:
        for frame in self._listener.receive(TURN_S):
            if frame["kind"] == "position":
                self._silence.hear(frame, time.monotonic())
                answer = self._supervised(frame)
                self._remember(answer["status"])
                self._outlet.send(answer)
        if (t := self._silence.due(time.monotonic())) is not None:
            self._outlet.send(self._supervisor.silence(t))

    def _supervised(self, frame: Frame) -> Frame:
        try:
            return self._supervisor.step(frame)
        except Exception as error:
            # To stop would forget an intervention in force.
            cause = f"A frame could not be supervised: {type(error).__name__}."
            self._outlet.say_once(cause, error)
            return self._supervisor.unknown(frame["t"], "bad_frame")

    def _remember(self, status: str) -> None:
        if self._memory is not None:
            try:
                self._memory.keep(status)
                self._memory.remember(self._supervisor.remembered())
            except OSError as error:
                self._outlet.say_once(f"A restart would not resume the present status: {error}.")
