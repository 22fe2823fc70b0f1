"""Records from inside a real-time loop. The disk is another thread's business."""

import math
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from drivers.recording.folder import Folder
from drivers.recording.layout import EVENTS_TOPIC, LOCATION_TOPIC, PORT_TOPIC, Entry, Gap, Start
from drivers.recording.schemas import ANY_OBJECT, location_fix

# With the time that the write takes, a power cut then costs less than 2 s.
SYNC_S = 0.9
# Batches, of SYNC_S each. The alarm comes well before anything is lost: an SD card can pause
# for some seconds and carry on.
BEHIND_BATCHES = 2
MAX_BATCHES = 8
RETRY_S = 2.0
CLOSE_S = 3.0
MAX_TIME_NS = 2**63
# Enough to draw the run on a map, at under a hundredth of the frames' size.
LOCATION_EVERY_NS = 10**9

BLOCKED = "the disk does not keep up"

_to_json = msgspec.json.Encoder().encode


class _Batch(NamedTuple):
    start: Start | None  # with one, a new file begins
    after_loss: bool
    entries: list[Entry]


class Recorder:
    """No method waits for the disk, but `close`, and none raises for it.

    A tick is whatever is added up to and including its frame. `start` is called now, and then
    between two ticks whenever a new file begins. `schema` is the frames' JSON Schema, and
    `events_schema` the events'.
    """

    def __init__(
        self,
        folder: Path | str,
        max_mb: float,
        kind: str,
        start: Callable[[], Start],
        schema: dict[str, Any] = ANY_OBJECT,
        events_schema: dict[str, Any] = ANY_OBJECT,
    ) -> None:
        self._topic, self._start = f"/{kind}", start
        schemas = {self._topic: schema, EVENTS_TOPIC: events_schema}
        self._writer = _Writer(Folder(Path(folder), int(max_mb * 1e6), kind, schemas))
        self._location_due_ns = 0
        self._batch = _Batch(start(), False, [])
        self._losing = False
        self._due = time.monotonic() + SYNC_S
        self._writer.start()

    @property
    def failing(self) -> str | None:
        """Why frames are not reaching the disk, or None if they are."""
        behind = self._losing or self._writer.batches.qsize() >= BEHIND_BATCHES
        return BLOCKED if behind else self._writer.fault

    @property
    def path(self) -> Path | None:
        return self._writer.folder.path

    def add_bytes(self, port: int, t_ns: int, data: bytes) -> None:
        self._batch.entries.append((f"{PORT_TOPIC}{port}", t_ns, data))

    def add_event(self, t: float, event: object) -> None:
        self._batch.entries.append((EVENTS_TOPIC, _nanoseconds(t), _to_json(event)))

    def add_frame(self, t: float | None, frame: dict[str, Any]) -> None:
        t_ns, entries = _nanoseconds(t), self._batch.entries
        if t_ns >= self._location_due_ns and frame.get("lat") is not None:
            self._location_due_ns = t_ns + LOCATION_EVERY_NS
            fix = location_fix(t_ns, frame["lat"], frame["lon"])
            entries.append((LOCATION_TOPIC, t_ns, _to_json(fix)))
        entries.append((self._topic, t_ns, _to_json(frame)))
        if (now := time.monotonic()) >= self._due:
            self._due = now + SYNC_S
            self._hand_over()
            self._batch = self._next_batch(now)

    def close(self) -> None:
        self._hand_over()
        with suppress(queue.Full):
            self._writer.batches.put(None, timeout=CLOSE_S)
            self._writer.join(CLOSE_S)

    def _hand_over(self) -> None:
        if self._batch.entries and not self._losing:
            try:
                self._writer.batches.put_nowait(self._batch)
            except queue.Full:
                self._losing = True

    def _next_batch(self, now: float) -> _Batch:
        after_loss = self._losing
        if self._writer.batches.empty() if after_loss else now >= self._writer.new_file_at:
            self._losing, self._writer.new_file_at = False, math.inf
            return _Batch(self._start(), after_loss, [])
        return _Batch(None, False, [])


class _Writer(threading.Thread):
    """It is woken just after a tick, so it has the interpreter while the loop sleeps."""

    def __init__(self, folder: Folder) -> None:
        super().__init__(name="recorder", daemon=True)
        self.folder = folder
        self.batches: queue.Queue[_Batch | None] = queue.Queue(MAX_BATCHES)
        self.fault: str | None = None
        self.new_file_at = math.inf
        self._has_asked = False
        self._written_t: float | None = None

    def run(self) -> None:
        while (batch := self.batches.get()) is not None:
            try:
                self._write(batch)
            except Exception as error:  # whatever it is, the loop must hear of it
                self.folder.give_up(error)
                self.fault = getattr(error, "strerror", None) or repr(error)
                self.new_file_at = time.monotonic() + RETRY_S
        with suppress(OSError):
            self.folder.finish()

    def _write(self, batch: _Batch) -> None:
        if batch.start is not None:
            cause = self.fault or (BLOCKED if batch.after_loss else None)
            gap = Gap(self._written_t, cause) if cause else None
            self.folder.begin(batch.start, gap, batch.entries)
            self.fault, self._has_asked = None, False
        elif self.fault is None:
            self.folder.append(batch.entries)
        else:
            return
        self._written_t = batch.entries[-1][1] / 1e9
        if self.folder.is_due_for_a_new_file and not self._has_asked:
            self.new_file_at, self._has_asked = -math.inf, True


def _nanoseconds(t: float | None) -> int:
    return round(min(max(t or 0, 0) * 1e9, MAX_TIME_NS))
