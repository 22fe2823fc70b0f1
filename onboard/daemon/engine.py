"""The core, and all else that goes into a frame. Like the core, it reads no clock and no file.

The daemon and replay both drive it by `apply` and `step` alone. A recording holds the arguments of
those calls, and so gives the frames that were sent.
"""

import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from msgspec import UNSET, Struct, structs

from drivers.errors import InputError
from drivers.readings import Reading
from maps.railmap import RailMap
from onboard.core import DEFAULT_ACCURACY_M, Core
from onboard.daemon.settings import Settings
from onboard.daemon.trip import Authority, Change, Trip
from onboard.frames.codec import Frame

log = logging.getLogger(__name__)

CORE_RESTARTED = "core_restarted"
# Long enough for a driver to see it.
RESTART_ALARM_S = 10.0
# A braking module that has just started waits this long, at most, to learn the trip.
TRIP_EVERY_S = 0.5


class Rules(Struct, frozen=True, tag="rules", tag_field="event"):
    text: str
    name: str


class Alarms(Struct, frozen=True, tag="alarms", tag_field="event"):
    """The daemon's own, from this tick on."""

    names: tuple[str, ...]


Event = Change | Rules | Alarms


class State(Struct):
    """The engine's own. The core has its snapshot."""

    run: str
    settings: Settings
    trip: Trip = Trip()
    seq: int = 0
    alarms: tuple[str, ...] = ()
    restarted_at: float | None = None
    trip_sent_at: float | None = None
    override: Authority | None = None
    override_at: float | None = None


class Engine:
    def __init__(self, state: State, railmap: RailMap | None) -> None:
        self.state, self.railmap = state, railmap
        self._trip_id, self._trip = state.trip.for_braking()
        self._core = self._new_core()

    def step(self, now: float, readings: list[Reading]) -> Frame:
        state = self.state
        try:
            frame = self._core.step(now, readings)
        except Exception as error:
            self._restart(now, error)
            frame = self._core.lost_frame(now)
        frame["seq"] = state.seq
        state.seq += 1
        if state.alarms or state.restarted_at is not None:
            frame["alarms"] = self._with_own_alarms(frame["alarms"], now)
        frame["trip_id"] = self._trip_id
        frame["trip"] = self._trip and self._trip_if_due(now)
        if state.override is not None:
            frame["override"] = self._override(state.override, now)
        return frame

    def apply(self, event: Event) -> None:
        """Raises `InputError`, and then nothing has changed."""
        state = self.state
        if isinstance(event, Alarms):
            state.alarms = event.names
        elif isinstance(event, Rules):
            with self._all_or_nothing():
                self._core.set_rules(event.text, event.name)
            state.settings = structs.replace(state.settings, rules=event.text)
        else:
            with self._all_or_nothing():
                event.check(state.trip, self.railmap)
                self._tell_core(event)
            state.trip, state.trip_sent_at = event.applied_to(state.trip), None
            self._trip_id, self._trip = state.trip.for_braking()
            if event.override is not None:
                state.override, state.override_at = event.override, None

    def saved_position(self) -> dict[str, Any] | None:
        return self._core.saved_position()

    def installation(self) -> dict[str, tuple[float, float]]:
        return self._core.installation()

    def learned(self) -> Any:
        return self._core.learned()

    def resume(self, learned: Any) -> bool:
        """Whether the core could take it. If not, the core is fresh."""
        try:
            self._core.resume(learned)
        except ValueError:
            self._core = self._new_core()
            return False
        return True

    def snapshot(self) -> bytes:
        return self._core.snapshot()

    def restore(self, snapshot: bytes) -> bool:
        """As `resume`. The snapshot of another release may have another layout."""
        try:
            self._core.restore(snapshot)
        except (ValueError, InputError):
            self._core = self._new_core()
            return False
        return True

    def _new_core(self) -> Core:
        settings, trip = self.state.settings, self.state.trip
        core = Core(
            settings.config,
            self.railmap,
            run=self.state.run,
            rules_text=settings.rules,
            loops_model_text=settings.loops_model,
        )
        if trip.cab is not None:
            core.set_cab(trip.cab)
        if trip.route:
            # The map has changed since the route was set. Braking gets it still, and refuses it.
            with suppress(InputError):
                core.set_route(trip.route)
        return core

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = self.snapshot()
        try:
            yield
        except Exception as error:
            self.restore(before)
            if isinstance(error, InputError):
                raise
            raise InputError(f"{_place_of(error)} raised {error!r}.") from error

    def _tell_core(self, change: Change) -> None:
        # The route first: it says which of several tracks the position means.
        if change.route is not UNSET:
            self._core.set_route(change.route)
        if change.cab is not UNSET:
            self._core.set_cab(change.cab)
        if place := change.position:
            accuracy_m = place.accuracy_m or DEFAULT_ACCURACY_M
            self._core.set_position(
                place.line, place.coordinate_m, facing=place.facing, accuracy_m=accuracy_m
            )

    def _restart(self, now: float, error: Exception) -> None:
        if self.state.restarted_at is None:
            log.error(f"{CORE_RESTARTED}: at t = {now:.3f} s, {_place_of(error)} raised {error!r}.")
        self.state.restarted_at = now
        self._core = self._new_core()

    def _with_own_alarms(self, alarms: list[str], now: float) -> list[str]:
        state = self.state
        if state.restarted_at is not None and now - state.restarted_at > RESTART_ALARM_S:
            state.restarted_at = None
        restarted = () if state.restarted_at is None else (CORE_RESTARTED,)
        return list(dict.fromkeys((*alarms, *restarted, *state.alarms)))

    def _override(self, authority: Authority, now: float) -> dict[str, Any]:
        """It is repeated for as long as it lasts, with the time of its first frame."""
        state = self.state
        state.override_at = now if state.override_at is None else state.override_at
        if now - state.override_at > authority.time_s:
            state.override = None
        return {"t": state.override_at, **structs.asdict(authority)}

    def _trip_if_due(self, now: float) -> dict[str, Any] | None:
        sent_at = self.state.trip_sent_at
        if sent_at is not None and now - sent_at < TRIP_EVERY_S:
            return None
        self.state.trip_sent_at = now
        return self._trip


def _place_of(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{Path(place.filename).name}:{place.lineno}"
