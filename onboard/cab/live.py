"""The newest frames of each kind from the train, and how old they are."""

import logging
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from onboard.cab.state import State, aged
from onboard.frames.codec import SHAPES, Frame
from onboard.frames.listener import SILENT_S, Listener

log = logging.getLogger(__name__)

WAIT_S = 0.05
# One bad datagram is reported for long enough to be read.
DROP_SHOWN_S = 5.0
# A steady stream of bad datagrams must not fill the log.
LOG_EVERY_S = 60.0
# The listener's reasons that tell of a fault elsewhere. A backlog is our own, and soon over.
FAULTS = ("signature", "unfit", "played_again", "old_run")


class _Held(NamedTuple):
    frame: Frame | None = None
    since: float = -math.inf


class LiveFeed:
    def __init__(
        self,
        listener: Listener,
        map_id: str | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._listener, self._map_id, self._clock = listener, map_id, clock
        self._held = dict.fromkeys(SHAPES, _Held())
        self._dropped: dict[str, int] = {}
        self._dropped_at = dict.fromkeys(FAULTS, -math.inf)
        self._logged_at = -math.inf
        self._turn_began = clock()

    def advance(self) -> None:
        # A frame came after the last turn began, or that turn would have had it. Counting from then
        # never understates its age, even if this process was held up between the two.
        began, self._turn_began = self._turn_began, self._clock()
        for frame in self._listener.receive(WAIT_S):
            self._held[frame["kind"]] = _Held(frame, began)
        if self._listener.dropped != self._dropped:
            self._note_drops(self._turn_began)

    def _note_drops(self, now: float) -> None:
        dropped = dict(self._listener.dropped)
        for reason in FAULTS:
            if dropped.get(reason) != self._dropped.get(reason):
                self._dropped_at[reason] = now
        self._dropped = dropped
        if now - self._logged_at >= LOG_EVERY_S:
            self._logged_at = now
            counts = ", ".join(f"{reason} {count}" for reason, count in dropped.items())
            log.warning("Datagrams dropped so far: %s.", counts)

    def state(self, at_s: float = 0.0) -> State:
        position, supervision = self._held["position"], self._held["supervision"]
        now = self._clock()
        faults = [reason for reason in FAULTS if now - self._dropped_at[reason] < DROP_SHOWN_S]
        return {
            "position": aged(position.frame, now - position.since),
            "supervision": self._supervision(position, supervision, now),
            "advice": self._advice(position, self._held["advice"], now),
            "alarms": ["frames_dropped"] if faults else [],
            "cause": "wrong_key" if "signature" in faults else "bad_frame" if faults else None,
            "dropped": self._dropped,
        }

    def _supervision(self, position: _Held, supervision: _Held, now: float) -> State | None:
        """Limits are shown only beside the position that they were worked out for."""
        frame, age_s = supervision.frame, now - supervision.since
        if frame is None or frame["permitted_mps"] is None:
            return aged(frame, age_s)
        if position.frame is None or frame["run"] != position.frame["run"]:
            return aged(_withheld(frame, "no_supervision"), age_s)
        if frame["map"] != position.frame["map"] or self._map_id not in (None, frame["map"]):
            return aged(_withheld(frame, "other_map"), age_s)
        if position.frame["mode"] in ("init", "lost"):
            return aged(_withheld(frame, "no_position"), age_s)
        # A braking module that has fallen behind sends new datagrams about old positions.
        lag_s = position.frame["t"] - frame["t"]
        if lag_s > SILENT_S:
            return aged(_withheld(frame, "no_supervision"), age_s)
        return aged(frame, max(age_s, now - position.since + lag_s))

    def _advice(self, position: _Held, advice: _Held, now: float) -> State | None:
        """It is as old as the position that it answers. None says that no advisor was heard."""
        frame, age_s = advice.frame, now - advice.since
        if frame is None or frame["action"] is None:
            return aged(frame, age_s)
        if position.frame is None or any(frame[k] != position.frame[k] for k in ("run", "map")):
            return aged({"reason": "other_train"}, age_s)
        return aged(frame, max(age_s, now - position.since + position.frame["t"] - frame["t"]))


def _withheld(frame: Frame, reason: str) -> Frame:
    """No figures, but the status: the page keeps an intervention in force."""
    return {"status": frame["status"], "reason": reason}
