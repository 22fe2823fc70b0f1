"""The part of a journey that `--from` and `--to` ask for."""

import math
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, time
from typing import Literal, NamedTuple

from drivers.errors import InputError
from drivers.sentences import DAY_S
from onboard.frames.codec import Frame


class Moment(NamedTuple):
    clock: Literal["t", "utc", "day"]
    seconds: float


def parse_moment(flag: str, text: str | None) -> Moment | None:
    if text is None:
        return None
    try:
        if re.fullmatch(r"\d?\d:\d\d(:[\d.]+)?", text):
            day = time.fromisoformat(text if text[2] == ":" else f"0{text}")
            return Moment(
                "day", 3600 * day.hour + 60 * day.minute + day.second + day.microsecond / 1e6
            )
        if re.match(r"\d{4}-\d\d-\d\d", text):
            moment = datetime.fromisoformat(text)
            return Moment("utc", moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
        if math.isfinite(seconds := float(text)):
            return Moment("t", seconds)
    except ValueError:
        pass
    raise InputError(
        f"{flag} {text}: give the frames' t in seconds, or UTC as 23:55:10 or 2026-03-14T23:55:10."
    )


def within(
    pairs: Iterable[tuple[Frame, Frame | None]], start: Moment | None, end: Moment | None
) -> Iterator[tuple[Frame, Frame | None]]:
    """A time of day means its first occurrence in the journey, or for `end`, after the start."""
    for pair in pairs:
        frame = pair[0]
        if start is not None and not _under_way(start, end, frame):
            start = _dated(start, frame)
            if not _reached(start, frame):
                continue
        start = None
        if end is not None:
            end = _dated(end, frame)
            if _reached(end, frame):
                return
        yield pair


def _under_way(start: Moment, end: Moment | None, frame: Frame) -> bool:
    """Whether the journey begins between two times of day, so that tomorrow is not meant."""
    if end is None or start.clock != "day" or end.clock != "day" or frame["utc"] is None:
        return False
    return bool((frame["utc"] - start.seconds) % DAY_S < (end.seconds - start.seconds) % DAY_S)


def _dated(moment: Moment, frame: Frame) -> Moment:
    if moment.clock != "day" or frame["utc"] is None:
        return moment
    # UTC is trusted a few seconds into a journey, so its first minute still means today.
    earliest = frame["utc"] - 60
    return Moment("utc", earliest + (moment.seconds - earliest) % DAY_S)


def _reached(moment: Moment, frame: Frame) -> bool:
    now = frame.get(moment.clock)
    return now is not None and now >= moment.seconds
