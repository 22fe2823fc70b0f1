"""The daemon's own alarms. Each fault costs one log line when it begins and one when it ends."""

import logging
import math
from dataclasses import dataclass

log = logging.getLogger(__name__)

# An alarm for something that is over at once stays long enough for a driver to see it.
NOTICE_S = 10.0
# A fault that comes and goes is logged no more often than this.
QUIET_S = 60.0


@dataclass(slots=True)
class _Held:
    cause: str
    until: float
    is_logged: bool = False


class AlarmBoard:
    def __init__(self) -> None:
        self._held: dict[tuple[str, str], _Held] = {}
        self._logged_at: dict[tuple[str, str], float] = {}

    def hold(self, name: str, cause: str, until: float, subject: str = "") -> None:
        """Raise or prolong an alarm. Two ports that raise one name differ in `subject`."""
        if held := self._held.get((name, subject)):
            held.cause, held.until = cause, max(held.until, until)
        else:
            self._held[name, subject] = _Held(cause, until)

    def clear(self, name: str, subject: str = "") -> None:
        self._held.pop((name, subject), None)
        self._logged_at.pop((name, subject), None)

    def names(self, now: float) -> tuple[str, ...]:
        """Those in force. Call it once a tick: it also writes the log."""
        if not self._held:
            return ()
        for key, held in list(self._held.items()):
            name, subject = key
            if now > held.until:
                del self._held[key]
                if held.is_logged and subject:
                    log.info(f"{subject}: the fault is over.")
            elif not held.is_logged and now - self._logged_at.get(key, -math.inf) >= QUIET_S:
                held.is_logged, self._logged_at[key] = True, now
                log.warning(f"{name}: {held.cause}")
        return tuple(sorted({name for name, _ in self._held}))

    def causes(self) -> list[tuple[str, str]]:
        return sorted((name, held.cause) for (name, _), held in self._held.items())
