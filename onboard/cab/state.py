"""What the page is told each time it asks."""

from typing import Any, Protocol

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


def aged(frame: Frame | None, age_s: float) -> State | None:
    """A frame with its age, from which the page works out when to stop showing it."""
    if frame is None:
        return None
    return {"frame": {k: v for k, v in frame.items() if k not in PRIVATE_KEYS}, "age_s": age_s}
