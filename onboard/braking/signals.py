"""What is known of each signal, as a state machine.

The aspect in a frame is that of "the next signal", and does not say which one that is. This module
decides, and remembers the answer through silence, reversals, gaps and restarts.
"""

from collections.abc import Collection, Iterator, Sequence
from enum import StrEnum, auto

from onboard.braking.targets import Key, Target
from onboard.braking.view import Sight
from onboard.braking.way import Body

# An aspect changes as the train passes a signal. The estimate may lag by this much then.
PASSING_M = 50.0
# `$CAB` is slow, and frames hold its last word for 3 s. So the aspect of a signal that has been
# passed may stay this long.
ASPECT_LAG_S = 3.5
# A signal that is this far behind when frames come back has had time to clear meanwhile.
UNSEEN_M = 200.0
# A driver halts at least this far before a signal, to keep it in view.
STAND_BACK_M = 10.0
# Signals at stop on branches that were not taken are never cleared. The oldest make room.
MAX_KNOWN = 256


class State(StrEnum):
    UNKNOWN = auto()
    PROCEED = auto()
    CAUTION = auto()
    STOP = auto()
    ANNOUNCED = auto()  # at stop, by the word of the signal before it
    REACHED = auto()  # at stop, and perhaps just passed: the aspect may be the next signal's
    PASSING = auto()  # probably passed: the aspect changed while the train ran over it
    PASSED = auto()
    OVERRUN = auto()  # passed at stop, and so still at stop for a train that sets back


class Event(StrEnum):
    PROCEED = auto()  # these three are its own aspect
    CAUTION = auto()
    STOP = auto()
    CAUTION_BEFORE = auto()  # these two are the aspect of the signal before it
    PROCEED_BEFORE = auto()
    CHANGED_OVER = auto()  # another aspect comes while a moving train's interval is over it
    RUNS_UP_TO = auto()  # a moving train's interval is over it, and wholly past `STAND_BACK_M`
    STANDS_OVER = auto()  # the train stands, and its interval is over it
    AHEAD = auto()  # the whole interval is before it
    BEHIND = auto()  # the whole interval is past it
    BEHIND_AT_STOP = auto()  # the same, with no sign that it cleared and no authority
    OUT_OF_SIGHT = auto()  # the train has turned back, or has taken another way


S, E = State, Event
_HEARD = {
    E.PROCEED: S.PROCEED,
    E.CAUTION: S.CAUTION,
    E.STOP: S.STOP,
    E.CAUTION_BEFORE: S.ANNOUNCED,
    E.PROCEED_BEFORE: S.UNKNOWN,
    E.BEHIND: S.PASSED,
    E.BEHIND_AT_STOP: S.OVERRUN,
}
_CLEAR = _HEARD | {E.CHANGED_OVER: S.PASSING, E.OUT_OF_SIGHT: S.UNKNOWN}
# An event that a state does not list leaves it as it is.
TRANSITIONS: dict[State, dict[Event, State]] = {
    S.UNKNOWN: _HEARD,
    S.PROCEED: _CLEAR,
    S.CAUTION: _CLEAR,
    S.STOP: _HEARD | {E.RUNS_UP_TO: S.REACHED},
    S.ANNOUNCED: _HEARD | {E.RUNS_UP_TO: S.REACHED},
    S.REACHED: {E.AHEAD: S.STOP, E.BEHIND: S.PASSED, E.BEHIND_AT_STOP: S.OVERRUN},
    S.PASSING: {E.BEHIND: S.PASSED, E.STANDS_OVER: S.STOP, E.AHEAD: S.STOP, E.OUT_OF_SIGHT: S.STOP},
    S.PASSED: {E.AHEAD: S.UNKNOWN, E.OUT_OF_SIGHT: S.UNKNOWN},
    S.OVERRUN: {E.AHEAD: S.STOP, E.STANDS_OVER: S.STOP},
}
AT_STOP = (S.STOP, S.ANNOUNCED, S.REACHED)
_GONE = (S.PASSING, S.PASSED, S.OVERRUN)
# What each aspect says of the following signal.
_FOLLOWING = {"proceed": E.PROCEED_BEFORE, "caution": E.CAUTION_BEFORE, "stop": None}


class Signals:
    def __init__(self) -> None:
        # Replaced at each change, never altered.
        self.known: dict[Key, State] = {}
        self.not_mapped = False
        # Whether the same frame again could change nothing.
        self.is_settled = True
        # The signal at stop that the train has just passed.
        self.overrun: Target | None = None
        self._next: set[Key] = set()
        self._next_since = 0.0
        # The last aspect, if it came when it could not be given to the signal before the driver.
        self._unplaced: str | None = None

    def hear_unplaced(self, aspect: str | None) -> None:
        """An aspect in a frame that places the train nowhere."""
        if aspect in _FOLLOWING:
            self._unplaced = aspect
        self._next = set()

    def at_stop(
        self,
        aspect: str | None,
        t: float,
        sights: Sequence[Sight],
        *,
        moving: bool,
        setting_back: bool,
        excused: Collection[Key],
    ) -> list[list[int]]:
        """For each sight, the rows of the signals that are stops."""
        aspect = aspect if aspect in _FOLLOWING else None
        over = self._follow_train(sights, moving, excused)
        heard = aspect
        if aspect is not None:
            self._unplaced = aspect if setting_back else None
        elif not setting_back:
            heard, self._unplaced = self._unplaced, None
        if aspect is not None and moving:
            for key in over:
                if self._state(key) != aspect:
                    self._tell(key, E.CHANGED_OVER)
        nexts = [sight.next_signals(self._gone) for sight in sights]
        self.not_mapped = aspect == "stop" and not any(nexts)
        keys = {key for found in nexts for key in found}
        if keys != self._next or t < self._next_since:
            self._next, self._next_since = keys, t
        self.is_settled = not over
        following = {
            key
            for sight, found in zip(sights, nexts, strict=True)
            for key in sight.signals_after(found)
        }
        if heard is not None:
            self._hear(heard, aspect is not None, t, following, over if moving else ())
        # While aspects come, they have the last word on what lies further on.
        told = None if aspect is None else keys | following
        return [list(self._rows(sight, told, excused)) for sight in sights]

    def _hear(
        self, aspect: str, is_live: bool, t: float, following: set[Key], over: Collection[Key]
    ) -> None:
        states = {key: self._state(key) for key in self._next}
        if aspect != "stop" and any(states.get(key) in AT_STOP for key in over):
            # The signal has cleared, or it has been passed at stop and this is the next one's.
            return
        lagging = t - self._next_since < ASPECT_LAG_S
        if is_live and aspect == "caution" and lagging and S.ANNOUNCED in states.values():
            self.is_settled = False
            return
        # An aspect of uncertain place may restrict, and clears nothing.
        if is_live or aspect == "stop":
            for key in self._next:
                self._tell(key, E(aspect))
        if (event := _FOLLOWING[aspect]) and (is_live or aspect == "caution"):
            for key in following:
                self._tell(key, event)

    def _follow_train(
        self, sights: Sequence[Sight], moving: bool, excused: Collection[Key]
    ) -> set[Key]:
        """Tell each signal where the train is. Returns those that it may be passing."""
        seen: dict[Key, list[tuple[Target, Body]]] = {}
        for sight in sights:
            for signal in sight.signals_to_follow(self.known):
                seen.setdefault(signal.key, []).append((signal, sight.body))
        for key in self.known.keys() - seen.keys():
            self._tell(key, E.OUT_OF_SIGHT)
        self.overrun, over = None, set()
        for key, places in seen.items():
            past_m = min(body.least_front_m - signal.last_m for signal, body in places)
            if past_m >= 0:
                may_have_cleared = past_m > UNSEEN_M or self._unplaced in ("proceed", "caution")
                if self._state(key) in AT_STOP and not may_have_cleared and key not in excused:
                    self.overrun = places[0][0] if moving else None
                    self._tell(key, E.BEHIND_AT_STOP)
                self._tell(key, E.BEHIND)
            elif all(signal.x_m > body.nearest_front_m() for signal, body in places):
                self._tell(key, E.AHEAD)
            elif not moving:
                self._tell(key, E.STANDS_OVER)
            elif any(signal.x_m <= body.nearest_front_m(PASSING_M) for signal, body in places):
                over.add(key)
                if past_m > -STAND_BACK_M:
                    self._tell(key, E.RUNS_UP_TO)
        return over

    def _rows(self, sight: Sight, told: set[Key] | None, excused: Collection[Key]) -> Iterator[int]:
        for row in sight.view.signals:
            key = (signal := sight.view.targets[row]).key
            is_stop = self.known.get(key) in AT_STOP and signal.last_m > sight.body.least_front_m
            if is_stop and key not in excused and (told is None or key in told):
                yield row

    def _gone(self, key: Key) -> bool:
        return self.known.get(key) in _GONE

    def _state(self, key: Key) -> State:
        return self.known.get(key, S.UNKNOWN)

    def _tell(self, key: Key, event: Event) -> None:
        state = self._state(key)
        if (new := TRANSITIONS[state].get(event, state)) != state:
            others = [item for item in self.known.items() if item[0] != key][1 - MAX_KNOWN :]
            self.known = dict(others if new == S.UNKNOWN else [*others, (key, new)])
