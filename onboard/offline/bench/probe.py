"""Latency from a sentence to the frame that shows it, with no need of a common clock.

The bench plays a loop of its own, and switches it between occupied and faulty. A device shows both
at once. The loop is switched again only when a frame has answered, so a long delay cannot be
taken for a short one.
"""

import math
import random

from drivers.readings import LoopReading
from drivers.sentences import encode
from onboard.frames.codec import Frame
from onboard.offline.bench.faults import RECOVERY_S

LOOP_ID = "bench"
# Loops must report at 5 Hz or more. A random pause samples every phase of the device's tick.
PAUSE_S = (0.1, 0.2)
# A switch that has had no answer for this long is lost.
TIMEOUT_S = 2.0


class Probe:
    def __init__(self) -> None:
        self.latencies_s: list[float] = []
        self.answered = False
        self.lost = 0
        self._random = random.Random(0)
        self._state = "occupied"
        self._shown = False
        self._switched_at: float | None = None
        self._seq = 0
        self._due = -math.inf
        self._deadline = math.inf

    def sentence(self, now: float) -> bytes:
        """What to send now, if anything."""
        if now < self._due:
            return b""
        self._due = now + self._random.uniform(*PAUSE_S)
        if self._shown:
            self._state = "fault" if self._state == "occupied" else "occupied"
            self._shown, self._switched_at = False, now
            self._deadline = now + TIMEOUT_S
        elif now > self._deadline:
            self.lost += 1
            self._deadline = now + TIMEOUT_S
        self._seq += 1
        change = (1.0, 1.0) if self._state == "occupied" else None
        return encode(LoopReading(now, 0, self._seq, round(now * 1000), LOOP_ID, change))[0]

    def see(self, frame: Frame, now: float) -> None:
        if not self._shown and frame["occupancy"].get(LOOP_ID) == self._state:
            self._shown = self.answered = True
            if self._switched_at is not None:
                self.latencies_s.append(now - self._switched_at)

    def interrupt(self, now: float) -> None:
        """The link is cut. Silence too shows as a fault, so only `occupied` proves it is back."""
        self._state, self._shown, self._switched_at = "occupied", False, None
        self._deadline = now + RECOVERY_S
