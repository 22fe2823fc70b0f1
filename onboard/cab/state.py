"""What the page is told each time it asks."""

from typing import Any, Protocol

from maps.picket import kilometre_and_picket
from onboard.frames.codec import Frame

State = dict[str, Any]

# The train's description and route travel in position frames, and are no business of a viewer's.
PRIVATE_KEYS = frozenset({"trip"})


class Feed(Protocol):
    """Where the frames come from: the train, or a journey that is played."""

    def advance(self) -> None:
        """Do one short piece of work, or wait a moment for some."""

    def state(self, at_s: float) -> State:
        """Called from the server's threads. `at_s` is the page's playhead."""


class Entries(Protocol):
    """Where a driver's entries go. Both are called from the server's threads."""

    def choices(self) -> State: ...

    def enter(self, request: bytes) -> State:
        """Raises `InputError` with the cause, and then nothing was set."""


def aged(frame: Frame | None, age_s: float) -> State | None:
    """A frame with its age, from which the page works out when to stop showing it."""
    if frame is None:
        return None
    shown = {key: value for key, value in frame.items() if key not in PRIVATE_KEYS}
    # The daemon adds these two keys. Another maker's unit need not.
    if "km" not in shown and shown.get("coordinate_m") is not None:
        shown["km"], shown["picket"] = kilometre_and_picket(shown["coordinate_m"])
    return {"frame": shown, "age_s": age_s}
