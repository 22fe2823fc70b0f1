"""Feeds the page from a journey. It can be watched at once, while the rest is still being read."""

import logging
import threading
import time
from collections.abc import Iterator
from itertools import islice

from drivers.errors import InputError
from onboard.cab.state import State, aged
from onboard.frames.codec import Frame
from onboard.offline.frame_source import Pair
from onboard.offline.player.timeline import Timeline

log = logging.getLogger(__name__)

# A few milliseconds of work. Between two such pieces the server's threads get their turn.
FRAMES_A_TURN = 50
YIELD_S = 0.0005
IDLE_S = 0.1


class PlayerFeed:
    def __init__(self, pairs: Iterator[Pair], has_map: bool) -> None:
        """The first frames are read here, so that a bad file is refused before a page is served."""
        self._pairs = pairs
        # A journey that was never supervised must not read as a braking module that has died.
        self._never_supervised: Frame | None = {
            "status": "unknown",
            "reason": "no_train" if has_map else "no_map",
        }
        self._timeline = Timeline()
        self._lock = threading.Lock()
        self.loading = True
        self.damaged = False
        self._read_some()

    def advance(self) -> None:
        if self.loading:
            try:
                self._read_some()
            except InputError as error:
                log.warning("%s What comes before it can be watched.", error)
                self.loading, self.damaged = False, True
        time.sleep(YIELD_S if self.loading else IDLE_S)

    def _read_some(self) -> None:
        count = 0
        for position, supervision in islice(self._pairs, FRAMES_A_TURN):
            count += 1
            if supervision is not None:
                self._never_supervised = None
            with self._lock:
                self._timeline.add(position, supervision)
        self.loading = count == FRAMES_A_TURN

    def state(self, at_s: float) -> State:
        with self._lock:
            timeline = self._timeline
            position, supervision = timeline.at(at_s) or (None, None)
            player: State = {
                "duration_s": timeline.duration_s,
                "loading": self.loading,
                "previous_event_s": timeline.event_before(at_s),
                "next_event_s": timeline.event_after(at_s),
            }
        return {
            "position": aged(position, 0.0),
            "supervision": aged(supervision or self._never_supervised, 0.0),
            "alarms": ["file_damaged"] if self.damaged else [],
            "cause": "loading" if self.loading and at_s > player["duration_s"] else "gap",
            "player": player,
        }
