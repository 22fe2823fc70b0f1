"""Feeds the page from a journey. It can be watched at once, while the rest is still being read."""

import logging
import threading
import time
from collections.abc import Iterator
from itertools import islice

from drivers.errors import InputError
from onboard.cab.state import State, aged
from onboard.offline.frame_source import KINDS, Advised, FrameSource
from onboard.offline.player.timeline import Timeline

log = logging.getLogger(__name__)

# A few milliseconds of work. Between two such pieces the server's threads get their turn.
FRAMES_A_TURN = 50
YIELD_S = 0.0005
IDLE_S = 0.1
# While the journey is being read, listing its events takes at most this share of the time.
LISTING_SHARE = 0.02


class PlayerFeed:
    def __init__(self, source: FrameSource, frames: Iterator[Advised] | None = None) -> None:
        """The first frames are read here, so that a bad file is refused before a page is served."""
        self._source = source
        self._frames = frames or ((*pair, None) for pair in source.pairs)
        self._timeline = Timeline()
        self._events: list[State] = []
        self._listing_due = 0.0
        self._lock = threading.Lock()
        self.loading = True
        self._read_some()
        if source.stop:
            raise source.stop

    def advance(self) -> None:
        if self.loading:
            try:
                self._read_some()
            except InputError as error:
                self._source.stop, self._events = error, self._timeline.events()
                self.loading = False
            if not self.loading and self._source.stop:
                log.warning("%s What comes before it can be watched.", self._source.stop)
        time.sleep(YIELD_S if self.loading else IDLE_S)

    def _read_some(self) -> None:
        count = 0
        for frames in islice(self._frames, FRAMES_A_TURN):
            count += 1
            with self._lock:
                self._timeline.add(*frames)
        has_ended, began = count < FRAMES_A_TURN, time.monotonic()
        if has_ended or began >= self._listing_due:
            self._events = self._timeline.events()
            self._listing_due = began + (time.monotonic() - began) / LISTING_SHARE
        self.loading = not has_ended

    def state(self, at_s: float) -> State:
        loading = self.loading
        with self._lock:
            frames = self._timeline.at(at_s) or (None,) * len(KINDS)
            duration_s = self._timeline.duration_s
        events = self._events
        earlier = [event["at_s"] for event in events if event["at_s"] < at_s]
        player = {
            "duration_s": duration_s,
            "loading": loading,
            "events": events,
            "previous_event_s": earlier[-1] if earlier else None,
            "next_event_s": next((each["at_s"] for each in events if each["at_s"] > at_s), None),
        }
        return {
            **{kind: aged(frame, 0.0) for kind, frame in zip(KINDS, frames, strict=True)},
            "alarms": ["file_damaged"] if self._source.is_damaged else [],
            "cause": "loading" if loading and at_s > duration_s else "gap",
            "player": player,
        }
