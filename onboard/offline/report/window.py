"""The part of a journey that `--from` and `--to` ask for, on the journey's own clock."""

import math
import re
from datetime import UTC, datetime, time
from typing import Literal, NamedTuple

import numpy as np

from drivers.errors import InputError
from drivers.sentences import DAY_S
from onboard.offline.report.story import Story


class Moment(NamedTuple):
    clock: Literal["t", "utc", "day"]
    seconds: float
    asked: str  # the flag and its text


def parse_window(start: str | None, end: str | None) -> tuple[Moment | None, Moment | None]:
    first, last = _parse_moment("--from", start), _parse_moment("--to", end)
    if first and last and first.clock == last.clock == "utc" and first.seconds >= last.seconds:
        raise _reversed(first, last)
    return first, last


def _parse_moment(flag: str, text: str | None) -> Moment | None:
    if text is None:
        return None
    asked = f"{flag} {text}"
    # As the page and the player write it.
    text = re.sub(r"(?i)\s*(utc|z)$", "", text.strip())
    try:
        if re.fullmatch(r"\d?\d:\d\d(:[\d.]+)?", text):
            day = time.fromisoformat(text if text[2] == ":" else f"0{text}")
            of_day_s = 3600 * day.hour + 60 * day.minute + day.second + day.microsecond / 1e6
            return Moment("day", of_day_s, asked)
        if re.match(r"\d{4}-\d\d-\d\d", text):
            moment = datetime.fromisoformat(text)
            return Moment("utc", moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), asked)
        if math.isfinite(seconds := float(text)):
            return Moment("t", seconds, asked)
    except ValueError:
        pass
    raise InputError(
        f"{asked}: give the frames' t in seconds, or UTC as 23:55:10 or 2026-03-14T23:55:10."
    )


def cut(story: Story, start: Moment | None, end: Moment | None) -> Story:
    """From `start` up to just before `end`."""
    if start is None and end is None:
        return story
    if (part := story.cut(*_bounds_s(story, start, end))) is None:
        asked = " ".join(moment.asked for moment in (start, end) if moment)
        t = story.rows["t"]
        raise InputError(
            f"{asked}: no frame lies between --from and --to. The journey runs from "
            f"{story.period()}, with t from {t[0]:.1f} to {t[-1]:.1f} s."
        )
    return part


def ends_within(story: Story, start: Moment | None, end: Moment | None) -> bool:
    return _bounds_s(story, start, end)[1] <= story.to_s


def _bounds_s(story: Story, start: Moment | None, end: Moment | None) -> tuple[float, float]:
    first, last = _dated(story, start, end)
    from_s = -math.inf if first is None else _elapsed_s(story, first, -math.inf)
    to_s = math.inf if last is None else _elapsed_s(story, last, from_s)
    if first and last:
        # Both may lie beyond one end of the journey.
        is_reversed = first.clock == last.clock and first.seconds >= last.seconds
        if to_s < from_s or (to_s == from_s and is_reversed):
            raise _reversed(first, last)
    return from_s, to_s


def _reversed(start: Moment, end: Moment) -> InputError:
    return InputError(f"{start.asked} is not before {end.asked}. For another day, give the date.")


def _dated(
    story: Story, start: Moment | None, end: Moment | None
) -> tuple[Moment | None, Moment | None]:
    """A time of day is the first within the journey, and else the nearest to it.

    Two that are at most half a day apart stay that far apart, unless the journey has both once.
    """
    utc = story.rows["clock_utc"][~np.isnan(story.rows["clock_utc"])]
    if not len(utc):
        for moment in (start, end):
            if moment and moment.clock != "t":
                raise InputError(f"{moment.asked}: no frame has a UTC. Give the frames' t.")
        return start, end
    earliest, latest = float(utc.min()), float(utc.max())

    def nearest(moment: Moment, since: float) -> float:
        at = since + (moment.seconds - since) % DAY_S
        if at <= latest:
            return at
        before = latest - (latest - moment.seconds) % DAY_S
        return before if earliest - before < at - latest else at

    def dated(moment: Moment, seconds: float) -> Moment:
        return moment._replace(clock="utc", seconds=seconds)

    if start and end and start.clock == end.clock == "day":
        length_s = (end.seconds - start.seconds) % DAY_S
        furthest_s = max((moment.seconds - earliest) % DAY_S for moment in (start, end))
        if length_s <= DAY_S / 2 and not furthest_s <= latest - earliest < DAY_S:
            # The first such stretch that is not over when the journey begins.
            to_utc = earliest + ((end.seconds - earliest) % DAY_S or DAY_S)
            return dated(start, to_utc - length_s), dated(end, to_utc)
    since = earliest
    if start and start.clock == "day":
        start = dated(start, nearest(start, earliest))
    if start and start.clock == "utc":
        since = max(since, start.seconds)
    if end and end.clock == "day":
        end = dated(end, nearest(end, since))
    return start, end


def _elapsed_s(story: Story, moment: Moment, since_s: float) -> float:
    """When the clock first reaches it, by choice after `since_s`: `t` starts again at each boot."""
    clock = story.rows["t" if moment.clock == "t" else "clock_utc"]
    known = ~np.isnan(clock)
    clock, elapsed_s = clock[known], story.rows["elapsed_s"][known]
    rows = np.flatnonzero((clock[:-1] <= moment.seconds) & (moment.seconds <= clock[1:]))
    times_s = np.minimum(elapsed_s[rows] + (moment.seconds - clock[rows]), elapsed_s[rows + 1])
    if len(times_s):
        return float(times_s[np.argmax(times_s >= since_s)])
    return -math.inf if moment.seconds <= clock.min() else math.inf
