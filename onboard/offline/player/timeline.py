"""A journey's frames by time from its start, packed small enough to hold a whole shift."""

import math
import zlib
from array import array
from bisect import bisect_left, bisect_right
from typing import Any

import msgpack

from onboard.frames.codec import Frame
from onboard.frames.listener import SILENT_S
from onboard.offline.frame_source import Pair

# Enough for the eye. A frame that changes the status, the mode or the alarms is kept as well.
SAMPLE_S = 0.1
# Ticks fall on multiples of their period only to within rounding.
ROUNDING_S = 1e-6
SAMPLES_A_BLOCK = 100
# A longer break, or one of unknown length between two runs, is played as this long.
LONGEST_GAP_S = 5.0
# Alarms that come and go in bursts count as one event.
EVENTS_APART_S = 3.0


class Timeline:
    def __init__(self) -> None:
        self.duration_s = 0.0
        self._latest: Frame | None = None
        self._period_s = math.inf
        self._situation: Any = None
        self._times = array("d")
        self._events = array("d")
        self._blocks: list[bytes] = []
        self._open_block: list[bytes] = []
        self._unpacked: tuple[int, list[bytes]] = (-1, [])

    def add(self, position: Frame, supervision: Frame | None) -> None:
        self._move_on(position)
        verdict = supervision and (supervision["status"], supervision.get("alarms"))
        situation = (position["mode"], position["alarms"], verdict)
        changed, self._situation = situation != self._situation, situation
        if changed and self._times:
            self._mark_event()
        if changed or self.duration_s - self._times[-1] > SAMPLE_S - ROUNDING_S:
            self._keep((position, supervision))

    def _move_on(self, position: Frame) -> None:
        if (latest := self._latest) is not None:
            step_s = position["t"] - latest["t"]
            if position["run"] != latest["run"] or step_s < 0:
                step_s = LONGEST_GAP_S
            elif step_s > 0:
                self._period_s = min(self._period_s, step_s)
            self.duration_s += min(step_s, LONGEST_GAP_S)
        self._latest = position

    def _mark_event(self) -> None:
        if not self._events or self.duration_s - self._events[-1] >= EVENTS_APART_S:
            self._events.append(self.duration_s)

    def _keep(self, sample: Pair) -> None:
        self._times.append(self.duration_s)
        self._open_block.append(msgpack.packb(sample))
        if len(self._open_block) == SAMPLES_A_BLOCK:
            self._blocks.append(zlib.compress(msgpack.packb(self._open_block), level=1))
            self._open_block = []

    def at(self, time_s: float) -> Pair | None:
        """What the display showed then. None in a gap, where it would have been blank."""
        index = bisect_right(self._times, time_s + ROUNDING_S) - 1
        # A file of one frame a second was thinned out on purpose, and has no gaps between them.
        held_s = SILENT_S + (self._period_s if math.isfinite(self._period_s) else 0)
        if index < 0 or time_s - self._times[index] > held_s:
            return None
        number, place = divmod(index, SAMPLES_A_BLOCK)
        position, supervision = msgpack.unpackb(self._block(number)[place])
        return position, supervision

    def _block(self, number: int) -> list[bytes]:
        if number == len(self._blocks):
            return self._open_block
        if self._unpacked[0] != number:
            self._unpacked = number, msgpack.unpackb(zlib.decompress(self._blocks[number]))
        return self._unpacked[1]

    def event_before(self, time_s: float) -> float | None:
        """The one just passed is skipped, or a playing journey could never go further back."""
        index = bisect_left(self._events, time_s - EVENTS_APART_S / 2)
        return self._events[index - 1] if index else None

    def event_after(self, time_s: float) -> float | None:
        index = bisect_right(self._events, time_s + ROUNDING_S)
        return self._events[index] if index < len(self._events) else None
