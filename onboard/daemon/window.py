"""The frames between two times, each given as `t` or as a date and time in UTC."""

import math
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple, TypeVar

from onboard.frames.codec import Frame

Item = TypeVar("Item")


class Moment(NamedTuple):
    seconds: float
    is_utc: bool = False


BEGINNING, END = Moment(-math.inf), Moment(math.inf)


def moment(text: str) -> Moment:
    """Raises `ValueError`."""
    if ":" not in text:
        if not math.isfinite(seconds := float(text)):
            raise ValueError(text)
        return Moment(seconds)
    when = datetime.fromisoformat(text)
    return Moment(when.replace(tzinfo=when.tzinfo or UTC).timestamp(), is_utc=True)


def within(
    items: Iterable[Item], start: Moment, end: Moment, frame_of: Callable[[Item], Frame]
) -> Iterator[Item]:
    """It stops at the first frame past the end, so that damage further on is never reached."""
    run, utc_offset_s, has_begun = None, math.nan, False
    for item in items:
        frame = frame_of(item)
        if frame["utc"] is not None:
            run, utc_offset_s = frame["run"], frame["utc"] - frame["t"]
        elif frame["run"] != run:
            utc_offset_s = math.nan
        since_start, past_end = (
            frame["t"] + (utc_offset_s if edge.is_utc else 0) - edge.seconds
            for edge in (start, end)
        )
        if past_end > 0 and has_begun:
            return
        if since_start >= 0 and not past_end > 0:
            has_begun = True
            yield item
