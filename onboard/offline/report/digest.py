"""A stream of frames, boiled down to rows of numbers and spans of state.

The page's clock is `elapsed_s`. Unlike `t`, it never falls, even if the board restarted.
"""

import math
from array import array
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from onboard.frames.codec import Frame
from onboard.offline.scoring import Floats

# A train's speed changes by under 1 km/h in this time.
ROW_S = 0.2
# Consumers blank after half a second. A file of slower frames has a gap at three missed ticks.
GAP_S, GAP_TICKS = 0.5, 3
# A state that comes back within this time is one episode, so that a flicker cannot fill the page.
FLICKER_S = 2.0
MAX_DETAILS = 4
# The page's finest step of time.
BLANK_AFTER_S = 0.01

POSITION_KEYS = ("t", "utc", "coordinate_m", "lat", "lon", "speed_mps")
INTERVAL_KEYS = ("speed_min_mps", "speed_max_mps", "along_m", "along_min_m", "along_max_m")
SUPERVISION_KEYS = ("ceiling_mps", "permitted_mps", "intervention_mps", "target_mps")
COLUMNS = ("elapsed_s", *POSITION_KEYS, *INTERVAL_KEYS, *SUPERVISION_KEYS)
PLAIN_STATES = ("mode", "direction", "line", "track", "cab", "aspect", "map", "run")
WATCHED = (*PLAIN_STATES, "gnss", "gnss_reason", "slip")
# Only what is amiss is joined up. Joining what is well would paper over the fault between.
WELL = ("ok", "gnss", "normal")
NEVER_JOINED = ("line", "track", "map", "run", "frames", "loop", "aspect")

Rows = dict[str, Floats]


class State(NamedTuple):
    lane: str  # a key of the frames, or a lane of `events.WORDS` or `events.ANY_VALUE`
    value: str
    name: str = ""  # of the loop or the object


@dataclass
class Span:
    state: State
    from_s: float
    to_s: float
    times: int = 1
    breaks_s: float = 0.0  # within it, while it flickered
    details: list[str] = field(default_factory=list)


class Digest:
    def __init__(self) -> None:
        self.spans: list[Span] = []
        self.frames = 0
        self._values = array("d")
        self._open: dict[State, Span] = {}
        self._closed: dict[State, Span] = {}
        self._last: tuple[Frame, Frame | None] | None = None
        self._signature: list[object] = []
        self._shift_s = 0.0
        self._tick_s = math.inf
        self._row_s = -math.inf

    def add(self, frame: Frame, supervision: Frame | None = None) -> None:
        if self._last is None:
            self._shift_s = -frame["t"]
        else:
            self._follow_clock(self._last[0], frame)
        now_s = frame["t"] + self._shift_s
        signature = [*map(frame.get, WATCHED), frame["alarms"], frame["occupancy"]]
        if supervision is not None:
            signature += (
                supervision["status"],
                supervision.get("reason"),
                supervision.get("alarms"),
            )
        if signature != self._signature:
            self._signature = signature
            # An interval is at its widest just before fixes return.
            self._keep_last()
            self._enter(_states(frame, supervision), now_s)
            self._row_s = -math.inf
        self._last = frame, supervision
        if now_s - self._row_s >= ROW_S - 1e-6:
            self._keep_last()
        self.frames += 1

    def finish(self) -> Rows:
        self._keep_last()
        self._enter({}, self._row_s)
        table = np.frombuffer(self._values).reshape(-1, len(COLUMNS))
        rows = {key: table[:, place] for place, key in enumerate(COLUMNS)}
        speed = np.nan_to_num((rows["speed_mps"][1:] + rows["speed_mps"][:-1]) / 2)
        rows["run_m"] = np.append(0, np.cumsum(speed * np.diff(rows["elapsed_s"])))
        return rows

    def _follow_clock(self, last: Frame, frame: Frame) -> None:
        step_s = frame["t"] - last["t"]
        restarted = frame["run"] != last["run"] or step_s < 0
        if not restarted and (step_s <= GAP_S or step_s <= GAP_TICKS * self._tick_s):
            self._tick_s = step_s
            return
        self._keep_last()
        from_s = last["t"] + self._shift_s
        if restarted and None not in (last["utc"], frame["utc"]) and frame["utc"] > last["utc"]:
            step_s = frame["utc"] - last["utc"]
        step_s = step_s if step_s > 0 else GAP_S
        self._enter({State("frames", "restart" if restarted else "gap"): None}, from_s)
        self._signature = []
        self._shift_s = from_s + step_s - frame["t"]
        self._last = None
        # A row of nothing: no line may cross the gap, and no stale value be read in it.
        self._values.extend(
            [from_s + min(step_s / 2, BLANK_AFTER_S)] + [math.nan] * (len(COLUMNS) - 1)
        )

    def _keep_last(self) -> None:
        if self._last is None:
            return
        frame, supervision = self._last
        now_s = frame["t"] + self._shift_s
        if now_s != self._row_s:
            values = [now_s, *map(frame.get, POSITION_KEYS), *map(frame.get, INTERVAL_KEYS)]
            values += map((supervision or {}).get, SUPERVISION_KEYS)
            self._values.extend([math.nan if value is None else value for value in values])
            self._row_s = now_s

    def _enter(self, states: dict[State, str | None], now_s: float) -> None:
        for state in self._open.keys() - states.keys():
            self._closed[state] = self._open.pop(state)
            self._closed[state].to_s = now_s
        for state, detail in states.items():
            if state not in self._open:
                span = self._closed.get(state)
                if span is not None and now_s - span.to_s <= FLICKER_S and _may_flicker(state):
                    span.times += 1
                    span.breaks_s += now_s - span.to_s
                else:
                    span = Span(state, now_s, now_s)
                    self.spans.append(span)
                self._open[state] = span
            details = self._open[state].details
            if detail and detail not in details and len(details) < MAX_DETAILS:
                details.append(detail)


def _may_flicker(state: State) -> bool:
    return state.value not in WELL and state.lane not in NEVER_JOINED


def _states(frame: Frame, supervision: Frame | None) -> dict[State, str | None]:
    """Each state that holds, with any detail of it."""
    states: dict[State, str | None] = {
        State(key, str(frame[key])): None for key in PLAIN_STATES if frame.get(key) is not None
    }
    if frame["gnss"] is not None:
        states[State("gnss", frame["gnss"])] = (frame["gnss_reason"] or "").replace("_", " ")
    alarms = [*frame["alarms"], *(["wheel_slip"] if frame.get("slip") is True else [])]
    states |= {State("alarm", alarm): None for alarm in alarms}
    states |= {State("loop", value, name): None for name, value in frame["occupancy"].items()}
    if supervision is not None:
        detail = supervision.get("reason") or supervision.get("target_name")
        states[State("supervision", supervision["status"])] = detail and str(detail)
        states |= {State("braking", str(alarm)): None for alarm in supervision.get("alarms") or ()}
    return states
