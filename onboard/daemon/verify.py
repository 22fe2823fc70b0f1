"""Frames worked out again from a recording, compared with those that were sent."""

from collections.abc import Iterable, Iterator
from typing import Any

from onboard.frames.codec import Frame

# Another processor rounds its sines differently. A millimetre, in metres and in degrees.
TOLERANCE = 1e-3
DEGREE_TOLERANCE = 1e-8
TOLERANCES = {"lat": DEGREE_TOLERANCE, "lon": DEGREE_TOLERANCE, "t": 0.0}


class Verifier:
    def __init__(self) -> None:
        self.equal = self.close = self.different = 0
        self._first = ""

    def watch(self, pairs: Iterable[tuple[Frame, Frame]]) -> Iterator[Frame]:
        for frame, sent in pairs:
            if frame == sent:
                self.equal += 1
            elif (key := _differing_key(frame, sent)) is None:
                self.close += 1
            else:
                self.different += 1
                self._first = self._first or (
                    f"The first is seq {sent.get('seq')} at t = {sent['t']:.3f} s: {key} was sent "
                    f"as {sent.get(key)!r}, and replays as {frame.get(key)!r}."
                )
            yield frame

    def verdict(self) -> str:
        count = self.equal + self.close + self.different
        if self.different:
            return f"{self.different:,} of {count:,} frames differ from those sent. {self._first}"
        if self.close:
            return f"verified: all {count:,} frames are within a millimetre of those sent."
        return f"verified: all {count:,} frames are equal to those sent."


def _differing_key(frame: Frame, sent: Frame) -> str | None:
    """A key that a later release has added was not sent, and is no difference."""
    for key, value in sent.items():
        if key not in frame or not _is_close(frame[key], value, TOLERANCES.get(key, TOLERANCE)):
            return key
    return None


def _is_close(new: Any, sent: Any, tolerance: float) -> bool:
    if isinstance(new, float) and isinstance(sent, float):
        return abs(new - sent) <= tolerance
    if isinstance(new, dict) and isinstance(sent, dict):
        return new.keys() == sent.keys() and _differing_key(new, sent) is None
    if isinstance(new, list | tuple) and isinstance(sent, list):
        pairs = zip(new, sent, strict=False)
        return len(new) == len(sent) and all(_is_close(*pair, tolerance) for pair in pairs)
    return bool(new == sent)
