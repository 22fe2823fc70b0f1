"""A journey's frames by time from its start, packed small enough to hold a whole shift."""

import math
import zlib
from array import array
from bisect import bisect_right
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import msgpack

from drivers.common.units import KMH_PER_MPS
from onboard.frames.codec import Frame
from onboard.frames.listener import SILENT_S
from onboard.offline.events.spans import Tracker
from onboard.offline.events.wording import ROUTINE, events

# Enough for the eye. A frame that changes a state or the permitted speed's digits is kept as well.
SAMPLE_S = 0.1
# Ticks fall on multiples of their period only to within rounding.
ROUNDING_S = 1e-6
SAMPLES_A_BLOCK = 100
# A longer break, or one of unknown length between two runs, is played as this long.
LONGEST_GAP_S = 5.0
# More marks than this fill the slider. The gravest and longest are kept.
MAX_EVENTS = 300
# What the display adds to a speed in km/h before it drops the fraction.
SLACK_KMH = 0.05


class Timeline:
    def __init__(self) -> None:
        self.duration_s = 0.0
        self._tracker = Tracker()
        self._latest: Frame | None = None
        self._period_s = math.inf
        self._permitted_kmh: float | None = None
        # Of each sample: when it is played, and its time on the clock of the events.
        self._times, self._elapsed = array("d"), array("d")
        self._blocks: list[bytes] = []
        self._open_block: list[bytes] = []
        self._unpacked: tuple[int, list[bytes]] = (-1, [])

    def add(self, position: Frame, supervision: Frame | None, *others: Frame | None) -> None:
        self._move_on(position)
        changed = self._tracker.add(position, supervision)
        permitted_mps = supervision.get("permitted_mps") if supervision else None
        permitted_kmh = permitted_mps and (KMH_PER_MPS * permitted_mps + SLACK_KMH) // 1
        if (
            changed
            or permitted_kmh != self._permitted_kmh
            or self.duration_s - self._times[-1] > SAMPLE_S - ROUNDING_S
        ):
            self._permitted_kmh = permitted_kmh
            self._keep((position, supervision, *others))

    def _move_on(self, position: Frame) -> None:
        if (latest := self._latest) is not None:
            step_s = position["t"] - latest["t"]
            if position["run"] != latest["run"] or step_s < 0:
                step_s = LONGEST_GAP_S
            elif step_s > 0:
                self._period_s = min(self._period_s, step_s)
            self.duration_s += min(step_s, LONGEST_GAP_S)
        self._latest = position

    def _keep(self, sample: Sequence[Frame | None]) -> None:
        self._times.append(self.duration_s)
        self._elapsed.append(self._tracker.now_s)
        self._open_block.append(msgpack.packb(sample))
        if len(self._open_block) == SAMPLES_A_BLOCK:
            self._blocks.append(zlib.compress(msgpack.packb(self._open_block), level=1))
            self._open_block = []

    def at(self, time_s: float) -> list[Frame | None] | None:
        """What the display showed then. None in a gap, where it would have been blank."""
        index = bisect_right(self._times, time_s + ROUNDING_S) - 1
        # A file of one frame a second was thinned out on purpose, and has no gaps between them.
        held_s = SILENT_S + (self._period_s if math.isfinite(self._period_s) else 0)
        if index < 0 or time_s - self._times[index] > held_s:
            return None
        number, place = divmod(index, SAMPLES_A_BLOCK)
        return msgpack.unpackb(self._block(number)[place])

    def _block(self, number: int) -> list[bytes]:
        if number == len(self._blocks):
            return self._open_block
        if self._unpacked[0] != number:
            self._unpacked = number, msgpack.unpackb(zlib.decompress(self._blocks[number]))
        return self._unpacked[1]

    def events(self) -> list[dict[str, Any]]:
        """The report's in order of time. Of the routine ones, only dead reckoning."""
        every = events(self._tracker.spans())
        found = [event for event in every if event.weight > ROUTINE]
        starts_s = {event.span.from_s for event in found}
        found += [
            event
            for event in every
            if event.span.state[:2] == ("mode", "blind") and event.span.from_s not in starts_s
        ]
        listed = [
            {
                "at_s": self._played_at(span.from_s),
                "weight": weight.name.lower(),
                "state": span.state,
                "text": text,
            }
            for span, weight, text in found[:MAX_EVENTS]
        ]
        return sorted(listed, key=itemgetter("at_s"))

    def _played_at(self, elapsed_s: float) -> float:
        index = bisect_right(self._elapsed, elapsed_s) - 1
        return self._times[index] + elapsed_s - self._elapsed[index]
