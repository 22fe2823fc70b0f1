"""The advisor as a process on the train."""

import time

from onboard.advisor.live.frames import LiveAdvisor
from onboard.frames.consumer import TURN_S, Outlet, Silence
from onboard.frames.listener import Listener


class Live:
    def __init__(self, advisor: LiveAdvisor, listener: Listener, outlet: Outlet) -> None:
        self._advisor, self._listener, self._outlet = advisor, listener, outlet
        self._silence = Silence(listener)

    def turn(self) -> None:
        for frame in self._listener.receive(TURN_S):
            if frame["kind"] == "position":
                self._silence.hear(frame, time.monotonic())
            for answer in self._advisor.hear(frame):
                self._outlet.send(answer)
        if (t := self._silence.due(time.monotonic())) is not None:
            self._outlet.send(self._advisor.withheld(t, "no_frames"))
