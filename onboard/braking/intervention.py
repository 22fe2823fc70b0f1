"""The status that is in force, and its cause, as a state machine."""

from enum import StrEnum, auto
from typing import NamedTuple

from onboard.braking import judge
from onboard.braking.buildup import Motion
from onboard.braking.motion import is_standstill


class State(StrEnum):
    NONE = auto()
    OVERSPEED = auto()
    WARNING = auto()
    SERVICE_BRAKE = auto()
    PROVISIONAL = auto()  # the emergency brake, for something that may yet prove untrue
    EMERGENCY_BRAKE = auto()


class Event(StrEnum):
    OVERSPEED = auto()  # these five are what a frame calls for
    WARNING = auto()
    SERVICE_BRAKE = auto()
    PROVISIONAL = auto()
    EMERGENCY_BRAKE = auto()
    PERMITTED = auto()  # the speed is permitted again
    STANDSTILL = auto()
    SETTLED = auto()  # something that was in doubt is known
    UNSUPERVISED = auto()


S, E = State, Event
_EMERGENCY = {E.PROVISIONAL: S.PROVISIONAL, E.EMERGENCY_BRAKE: S.EMERGENCY_BRAKE}
_BRAKES = _EMERGENCY | {E.SERVICE_BRAKE: S.SERVICE_BRAKE}
_ENDS = {E.PERMITTED: S.NONE, E.UNSUPERVISED: S.NONE}
# An event that a state does not list leaves it as it is.
TRANSITIONS: dict[State, dict[Event, State]] = {
    S.NONE: _BRAKES | {E.WARNING: S.WARNING, E.OVERSPEED: S.OVERSPEED},
    S.OVERSPEED: _BRAKES | _ENDS | {E.WARNING: S.WARNING},
    S.WARNING: _BRAKES | _ENDS,
    S.SERVICE_BRAKE: _EMERGENCY | {E.PERMITTED: S.NONE},
    S.PROVISIONAL: {
        E.EMERGENCY_BRAKE: S.EMERGENCY_BRAKE,
        E.SETTLED: S.SERVICE_BRAKE,
        E.STANDSTILL: S.NONE,
    },
    S.EMERGENCY_BRAKE: {E.STANDSTILL: S.NONE},
}
BRAKING = (S.SERVICE_BRAKE, S.PROVISIONAL, S.EMERGENCY_BRAKE)
# The frame's word for each state.
STATUS = {state: state.value for state in State} | {S.PROVISIONAL: S.EMERGENCY_BRAKE.value}
_CALLED_FOR = {
    judge.OVERSPEED: E.OVERSPEED,
    judge.WARNING: E.WARNING,
    judge.SERVICE: E.SERVICE_BRAKE,
    judge.EMERGENCY: E.EMERGENCY_BRAKE,
}


class Cause(NamedTuple):
    kind: str
    name: str | None = None


class Intervention:
    def __init__(self) -> None:
        self.state = S.NONE
        self.cause: Cause | None = None
        # What was in doubt when a provisional emergency brake came.
        self.doubts: frozenset[str] = frozenset()

    def review(self, motion: Motion, allowed_mps: float, doubts: frozenset[str]) -> None:
        """End what may end. What the frame calls for comes after this."""
        if not self.doubts <= doubts:
            self._tell(E.SETTLED)
        if is_standstill(motion):
            self._tell(E.STANDSTILL)
        if motion[0] - judge.SAME_SPEED_MPS <= allowed_mps:
            self._tell(E.PERMITTED)

    def call_for(self, level: int, cause: Cause, doubts: frozenset[str] = frozenset()) -> None:
        """`doubts` are given if the emergency brake is called for only on their account."""
        if self._tell(E.PROVISIONAL if doubts else _CALLED_FOR[level]) and self.state in BRAKING:
            self.cause, self.doubts = cause, doubts

    def lose_sight(self) -> None:
        self._tell(E.UNSUPERVISED)

    def _tell(self, event: Event) -> bool:
        """Whether the state has changed."""
        before, self.state = self.state, TRANSITIONS[self.state].get(event, self.state)
        if self.state != S.PROVISIONAL:
            self.doubts = frozenset()
        if self.state == S.NONE:
            self.cause = None
        return self.state != before
