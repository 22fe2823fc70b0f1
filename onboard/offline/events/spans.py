"""A stream of frames as spans of state, each with where and when it began and ended.

The clock is `elapsed_s`, from the first frame. Unlike `t`, it never falls, even if the board
restarted.
"""

import math
from array import array
from dataclasses import dataclass, field
from typing import NamedTuple

from onboard.frames.codec import Frame
from onboard.offline.bench.probe import LOOP_ID
from onboard.offline.events.distance import DOUBTFUL_MPS, Distance, known_speed

# Consumers blank after half a second. A file of slower frames has a gap at three missed ticks.
GAP_S, GAP_TICKS = 0.5, 3
# A state that comes back within this time is one span, so that a flicker cannot fill the memory.
FLICKER_S = 2.0
# A start-up lasts until this long after the first position.
SETTLING_S = 2.0
MAX_DETAILS = 4
# The year 3000.
LAST_UTC = 32_503_680_000

PLAIN_STATES = ("mode", "line", "track", "cab", "aspect", "map", "run", "trip_id", "vehicle")
WATCHED = (*PLAIN_STATES, "direction", "gnss", "gnss_reason", "slip", "alarms", "occupancy")
SUPERVISION_WATCHED = ("status", "reason", "cause", "alarms")
# Only what is amiss is joined up. Joining what is well would paper over the fault between.
WELL = ("ok", "gnss", "normal")
NEVER_JOINED = ("line", "track", "map", "run", "frames", "loop", "aspect")

BRAKING = ("service_brake", "emergency_brake")
# The reason in a supervision frame that stands in for those of a damaged recording.
RECORD_DAMAGED = "record_damaged"
# The reasons and causes whose names do not say enough.
WORDED = {
    "ceiling": "above the limit",
    "no_frames": "the braking module got no position",
    "no_train": "no train was entered",
    "no_map": "no map",
    "other_map": "the braking module had another map",
    "trip_pending": "waiting for the trip's data",
    "position": "steady offset",
    "speed": "wrong speed",
    "settling": "just after an outage",
    "adrift": "the receiver's own dead reckoning",
}
SILENT = "no frame from the braking module"
CAUSES_OTHER_THAN_SPEED = ("roll_away", "signal_passed", "resumed")


class State(NamedTuple):
    lane: str  # a key of the frames, or one that `_states` names
    value: str
    name: str = ""  # of the loop or the object


class Point(NamedTuple):
    """The train at one moment. A place that is not known then is the last that was."""

    elapsed_s: float
    t: float | None = None
    speed_mps: float | None = None
    run_m: float = 0.0
    line: str | None = None
    coordinate_m: float | None = None
    is_last_known: bool = False  # of the line and the coordinate
    lat: float | None = None
    lon: float | None = None


@dataclass(slots=True)
class Span:
    state: State
    start: Point
    end: Point
    at_start_up: bool = False
    details: list[str] = field(default_factory=list)
    # Of rejected fixes, where that is known: the furthest from the estimate.
    apart_m: float | None = None
    # While it flickered: the times at which it stopped and came back, in turn.
    breaks: "array[float]" = field(default_factory=lambda: array("d"))

    @property
    def from_s(self) -> float:
        return self.start.elapsed_s

    @property
    def to_s(self) -> float:
        return self.end.elapsed_s

    @property
    def times(self) -> int:
        return 1 + len(self.breaks) // 2

    def stretches(self) -> list[tuple[float, float]]:
        edges = [self.from_s, *self.breaks, self.to_s]
        return list(zip(edges[::2], edges[1::2], strict=True))

    def held_s(self, from_s: float = -math.inf, to_s: float = math.inf) -> float:
        return sum(max(min(end, to_s) - max(start, from_s), 0) for start, end in self.stretches())

    def note(self, detail: str | None) -> None:
        if detail and detail not in self.details and len(self.details) < MAX_DETAILS:
            self.details.append(detail)


class Tracker:
    """Give it every frame in order. It keeps the spans, and no frames."""

    def __init__(self) -> None:
        self.frames = 0
        self.now_s = 0.0
        self.speed_mps: float | None = None  # None unless it is known
        self.sure_mps: float | None = None  # None unless it is beyond doubt
        self.top_mps: float | None = None
        self.follows_a_break = False  # whether a gap or a restart came before the last frame
        self.distance = Distance()
        self._spans: list[Span] = []
        self._open: dict[State, Span] = {}
        self._closed: dict[State, Span] = {}
        self._last: Frame = {}
        self._with_coordinate: Frame = {}
        self._with_degrees: Frame = {}
        self._signature: list[object] = []
        self._shift_s = 0.0
        self._tick_s = math.inf
        self._started_up_s = SETTLING_S

    def add(self, frame: Frame, supervision: Frame | None) -> bool:
        """Whether any state has changed."""
        last, step_s = self._last, self._follow_clock(frame)
        self.now_s = frame["t"] + self._shift_s
        self.speed_mps = speed_mps = known_speed(frame)
        self.sure_mps = known_speed(frame, DOUBTFUL_MPS)
        self.distance.add(frame, speed_mps, self.now_s, step_s or 0.0)
        if self.sure_mps is not None and (self.top_mps is None or self.sure_mps > self.top_mps):
            self.top_mps = self.sure_mps
        self.frames += 1
        self._last = frame
        if frame.get("coordinate_m") is not None:
            self._with_coordinate = frame
        if frame.get("lat") is not None:
            self._with_degrees = frame
        if frame["mode"] == "init":
            self._started_up_s = self.now_s + SETTLING_S
        signature = [*map(frame.get, WATCHED), speed_mps is None]
        if supervision is not None:
            signature += (
                *map(supervision.get, SUPERVISION_WATCHED),
                not supervision.get("override"),
            )
        if signature == self._signature:
            return False
        self._signature = signature
        start = self.point()
        # What ends as the place is lost, ends where the train was a tick before.
        was_placed = step_s is not None and self._with_coordinate is last
        end = start._replace(is_last_known=False) if was_placed else start
        self._enter(_states(frame, supervision, speed_mps), start, end)
        return True

    def point(self) -> Point:
        placed, degrees = self._with_coordinate, self._with_degrees
        return Point(
            self.now_s,
            self._last.get("t"),
            self.speed_mps,
            self.distance.run_m,
            placed.get("line"),
            placed.get("coordinate_m"),
            placed is not self._last,
            degrees.get("lat"),
            degrees.get("lon"),
        )

    def holding(self, state: State) -> Span | None:
        return self._open.get(state)

    def spans(self) -> list[Span]:
        """In order of their starts. Those that still hold end at the last frame."""
        now = self.point()
        for span in self._open.values():
            span.end = now
        return self._spans

    def _follow_clock(self, frame: Frame) -> float | None:
        """The time since the last frame, or None if this one does not follow on from it."""
        last, self.follows_a_break = self._last, False
        if not last:
            self._shift_s = -frame["t"]
            return None
        step_s: float = frame["t"] - last["t"]
        restarted = frame["run"] != last["run"] or step_s < 0
        if not restarted and (step_s <= GAP_S or step_s <= GAP_TICKS * self._tick_s):
            self._tick_s = step_s
            return step_s
        before, after = last.get("utc"), frame.get("utc")
        is_dated = restarted and before is not None and after is not None and after > before
        detail = None
        if is_dated:
            step_s = frame["utc"] - last["utc"]
        elif step_s <= 0:
            step_s, detail = GAP_S, "after a break of unknown length"
        point = self.point()
        self._enter({State("frames", "restart" if restarted else "gap"): detail}, point, point)
        self._signature, self.follows_a_break = [], True
        self._shift_s = self.now_s + step_s - frame["t"]
        if restarted:
            self._started_up_s = self.now_s + step_s + SETTLING_S
        return None

    def _enter(self, states: dict[State, str | None], start: Point, end: Point) -> None:
        now_s = start.elapsed_s
        for state in self._open.keys() - states.keys():
            self._closed[state] = self._open.pop(state)
            self._closed[state].end = end
        for state, detail in states.items():
            if state not in self._open:
                span = self._closed.get(state)
                if span is not None and now_s - span.to_s <= FLICKER_S and _may_flicker(state):
                    span.breaks.extend((span.to_s, now_s))
                else:
                    span = Span(state, start, start, now_s <= self._started_up_s)
                    self._spans.append(span)
                self._open[state] = span
            self._open[state].note(detail)


def _may_flicker(state: State) -> bool:
    return state.value not in WELL and state.lane not in NEVER_JOINED


def _states(
    frame: Frame, supervision: Frame | None, speed_mps: float | None
) -> dict[State, str | None]:
    """Each state that holds, with any detail of it."""
    states: dict[State, str | None] = {
        State(key, str(frame[key])): None for key in PLAIN_STATES if frame.get(key) is not None
    }
    if speed_mps is None:
        states[State("speed", "unknown")] = None
    # An estimate of nothing, with no bound, is no standstill.
    if (direction := frame.get("direction")) or (direction == 0 and speed_mps is not None):
        states[State("direction", str(direction))] = None
    if frame.get("gnss") is not None:
        states[State("gnss", frame["gnss"])] = _words(frame.get("gnss_reason"))
    alarms = [*frame["alarms"], *(["wheel_slip"] if frame.get("slip") is True else [])]
    states |= {State("alarm", alarm): None for alarm in alarms}
    for name, value in frame["occupancy"].items():
        states[State("bench", "probe") if name == LOOP_ID else State("loop", value, name)] = None
    if isinstance(trip := frame.get("trip"), dict) and frame.get("trip_id") is not None:
        states[State("trip_id", str(frame["trip_id"]))] = _trip_text(trip)
    return states | _supervision_states(supervision)


def _supervision_states(frame: Frame | None) -> dict[State, str | None]:
    if frame is None:
        return {State("supervision", "unknown"): SILENT}
    status, reason, cause = frame["status"], frame.get("reason"), frame.get("cause")
    if reason == RECORD_DAMAGED:
        return {State("supervision", "unrecorded"): None}
    target = None if frame.get("monitoring") == "ceiling" else frame.get("target_name")
    because = cause and ": ".join(
        filter(None, map(_text, (_words(cause), frame.get("cause_name"))))
    )
    states = {State("supervision", status): because or _text(target)}
    # An intervention stays in force while nothing is supervised.
    if reason is not None:
        states[State("supervision", "unknown")] = _words(reason)
    if status in ("overspeed", "warning", *BRAKING) and cause not in CAUSES_OTHER_THAN_SPEED:
        states[State("speed", "too_high")] = None
    if isinstance(override := frame.get("override"), dict):
        states[State("override", "granted")] = _text(override.get("name"))
    alarms = frame.get("alarms")
    for alarm in alarms if isinstance(alarms, list) else ():
        is_named = alarm == "stop_passed" and frame.get("target_distance_m") == 0
        states[State("braking", str(alarm))] = _text(frame.get("target_name")) if is_named else None
    return states


def _trip_text(trip: Frame) -> str:
    train, limits = trip.get("train"), trip.get("limits")
    parts = ["a train"] * bool(train) + ["a route"] * bool(trip.get("route"))
    if isinstance(limits, list | tuple) and limits:
        parts.append(f"{len(limits)} temporary limit" + "s" * (len(limits) > 1))
    return ", ".join(parts) or "none"


def _text(value: object) -> str | None:
    return str(value) if value else None


def _words(name: object) -> str | None:
    return WORDED.get(str(name), str(name).replace("_", " ")) if name else None


def spans_in(spans: list[Span], lane: str, *values: str) -> list[Span]:
    return [
        span
        for span in spans
        if span.state.lane == lane and (not values or span.state.value in values)
    ]


def episodes(spans: list[Span]) -> list[list[Span]]:
    """Spans that overlap or follow closely on one another, together."""
    found: list[list[Span]] = []
    until_s = -math.inf
    for span in spans:
        if span.from_s - until_s > FLICKER_S:
            found.append([])
        found[-1].append(span)
        until_s = max(until_s, span.to_s)
    return found


def was_supervised(spans: list[Span]) -> bool:
    """Whether there is a braking module to speak of: a train was known, or its frames were due."""
    nothing = ([WORDED["no_train"]], [WORDED["no_map"]])
    return any(span.details not in nothing for span in spans_in(spans, "supervision"))
