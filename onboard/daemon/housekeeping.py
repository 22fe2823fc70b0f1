"""What the daemon does between ticks: saved state, `set`, `status` and new rules."""

import logging
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from drivers.common.toml_file import read_text
from drivers.errors import InputError
from maps.railmap import RailMap
from onboard.daemon.alarms import AlarmBoard
from onboard.daemon.control import STATUS, Call, ControlSocket
from onboard.daemon.engine import Engine, Event, Rules
from onboard.daemon.state import LEARNED, TRIP, StateFolder, read_state
from onboard.daemon.trip import Change, Trip
from onboard.frames.codec import Frame

log = logging.getLogger(__name__)

# The saved position is only a hint, and the wheel wears over months.
SAVE_EVERY_S = 5.0
# `set` answers once the trip is on the disk, or else after this long with a warning.
SAVE_WAIT_S = 3.0
# A fresh start is told for longer than a passing fault, since the cab may still be starting.
FRESH_START_S = 60.0
# Locked wheels read 0 too, and then the upper bound of the speed stays above this.
STANDING_BOUND_MPS = 1.0


def _stands(frame: Frame) -> bool:
    """After a cold start under cover there may be no speed yet, and entry is needed then."""
    if frame["speed_mps"] is None:
        return frame["mode"] == "init"
    return frame["speed_mps"] == 0 and frame["speed_max_mps"] <= STANDING_BOUND_MPS


class Housekeeping:
    def __init__(self, folder: Path, alarms: AlarmBoard) -> None:
        self._alarms = alarms
        self._state = StateFolder(folder)
        self._control = ControlSocket(folder)
        self._unanswered: list[Call] = []
        self._save_at = -math.inf

    def saved_trip(self, railmap: RailMap | None) -> Trip:
        """Lost limits are a danger that does not pass, so that alarm stays until the next `set`."""
        trip, path = Trip(), self._state.folder / TRIP
        try:
            trip = read_state(path, Trip) or trip
            trip.check(railmap)
        except InputError as error:
            cause = error if error.path == path else f"{path}: {error}"
            self._alarms.hold("state_damaged", f"{cause} Set the trip again.", math.inf, TRIP)
        return trip

    def resume(self, engine: Engine, now: float) -> None:
        path = self._state.folder / LEARNED
        try:
            if (learned := read_state(path)) is not None and not engine.resume(learned):
                raise InputError("does not fit this core.", path)
        except InputError as error:
            self._alarms.hold("state_damaged", f"{error} Starting afresh.", now + FRESH_START_S)

    def reload_rules(self, now: float, path: str | None, apply: Callable[[Event], None]) -> None:
        if path is None:
            log.warning("SIGHUP reloads the motion rules, and the configuration names none.")
            return
        try:
            apply(Rules(read_text(Path(path)), path))
        except InputError as error:
            # Someone is waiting for this answer, so it is logged however soon after the last.
            self._alarms.clear("rules_rejected")
            self._alarms.hold("rules_rejected", f"{error} The old rules stay.", math.inf)
        else:
            self._alarms.clear("rules_rejected")
            log.info(f"{path}: reloaded.")

    def serve(
        self,
        now: float,
        engine: Engine,
        apply: Callable[[Event], None],
        status: Callable[[], dict[str, Any]],
    ) -> None:
        """Call it just after a tick, when there is time. A change holds from the next one."""
        self._answer_saved(now, engine)
        if self._state.is_claimed and (call := self._control.next_call(now)):
            if call.request == STATUS:
                call.answer(status())
            else:
                self._set(call, engine, apply, status()["frame"])
        if now >= self._save_at:
            self._save_at = now + SAVE_EVERY_S
            self._state.save(LEARNED, engine.learned())

    def look(self, now: float) -> None:
        if fault := self._state.fault:
            self._alarms.hold("state_unsaved", fault, now)

    def close(self, engine: Engine) -> None:
        self._control.close()
        self._state.save(LEARNED, engine.learned())
        self._state.close()

    def _set(
        self, call: Call, engine: Engine, apply: Callable[[Event], None], frame: Frame
    ) -> None:
        try:
            change = msgspec.json.decode(call.request, type=Change)
            if (change.by_driver or change.override) and not _stands(frame):
                raise InputError("the train is not known to stand.")
            apply(change)
        except (InputError, ValueError, RecursionError) as error:
            call.refuse(error)
            return
        others = [name for name in ("position", "override") if getattr(change, name)]
        who = "entered by the driver" if change.by_driver else "set"
        log.info(f"{who}: {', '.join([*change.parts(), *others])}.")
        if change.parts():
            self._state.save(TRIP, engine.state.trip)
        # A new cab or position does not bring back the limits that were lost.
        if change.parts().keys() - {"cab"}:
            self._alarms.clear("state_damaged", TRIP)
        self._save_at = -math.inf
        self._unanswered.append(call)

    def _answer_saved(self, now: float, engine: Engine) -> None:
        saved = self._state.is_saved(TRIP)
        for call in list(self._unanswered):
            if saved or now - call.since > SAVE_WAIT_S:
                self._unanswered.remove(call)
                call.answer({"saved": saved, "trip_id": engine.state.trip.for_braking()[0]})
