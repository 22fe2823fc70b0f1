"""The text log: `<arrival in seconds> <sentence>` on each line."""

import logging
import math
import re
from collections.abc import Callable, Iterator
from itertools import islice

from drivers.decoder import Decoder
from drivers.errors import InputError, located
from drivers.journey.source import Source
from drivers.readings import Reading

log = logging.getLogger(__name__)

# Beyond this a float no longer holds a tenth of a millisecond. Unix seconds are well within it.
MAX_TIME_S = 1e11
# Unix milliseconds, from 2001 to 2100.
UNIX_MS = (1e12, 4.1e12)
# Logs merged from several ports are a little out of order.
MAX_DISORDER_S = 1.0
# A longer step is believed only if the lines after it agree.
SUSPECT_STEP_S = 5.0
LINES_AHEAD = 3
# No line follows the last, so it is believed up to this step.
LAST_STEP_S = 3600.0
# Pieces of binary frames have no stamp. Far fewer than this share of them seem to have one.
STAMPED_BY_CHANCE = 0.1

STAMPED = re.compile(rb'\s*"?([-+]?\d{1,20}(?:[.,]\d{1,20})?(?:[eE][-+]?\d{1,3})?)"?[\s,;]+"?(.*)')
BINARY = re.compile(rb"[^ -~\t\r]").search
WHOLE_AT_THE_END = re.compile(rb"\*[0-9A-Fa-f]{2,4}\r?\Z").search

Line = tuple[int, float, bytes]


def is_text_log(head: bytes) -> bool:
    lines = [line for line in head.splitlines()[:2000] if b"$" in line]
    unstamped = [line for line in lines if not STAMPED.match(line)]
    stamped, plain = len(lines) - len(unstamped), sum(not BINARY(line) for line in unstamped)
    return stamped > max(plain, STAMPED_BY_CHANCE * len(lines))


def arrivals(
    lines: Iterator[tuple[float, bytes]], decoder: Decoder, unfinished: bool
) -> Iterator[tuple[float, Reading | None]]:
    feed, epochs, t = decoder.feed, decoder.epochs, None
    for t, text in lines:
        if t >= epochs.deadline:
            yield from _held_fix(decoder)
        readings = feed(text, t)
        if not readings:
            decoder.break_off()
            yield t, None
        for reading in readings:
            yield t, reading
    if unfinished or not epochs.fixes:
        yield from _held_fix(decoder)


def _held_fix(decoder: Decoder) -> list[tuple[float, Reading]]:
    deadline = decoder.epochs.deadline
    return [(deadline, fix) for fix in decoder.poll(deadline)]


def timed_lines(
    source: Source, stamped_lines: Callable[[Source], Iterator[Line]] | None = None
) -> Iterator[tuple[float, bytes]]:
    """Each line's time and text. Times never fall. A lone wild one, or NaN, is left out."""
    skipped = _Skipped()
    lines = skipped.without_untimed((stamped_lines or _stamped_lines)(source))
    latest = -math.inf
    for line in lines:
        t = line[1]
        if 0 <= t - latest <= SUSPECT_STEP_S:
            latest = t
            yield t, line[2]
            continue
        waiting = [line]
        while waiting:
            number, t, text = waiting.pop(0)
            if not -MAX_DISORDER_S <= t - latest <= SUSPECT_STEP_S:
                waiting += islice(lines, LINES_AHEAD - len(waiting))
                if _is_wild(t, latest, [later for _, later, _ in waiting]):
                    skipped.add(number)
                    continue
                if t < latest:
                    cause = f"the time falls from {latest} to {t} s. Split the log at this line."
                    raise InputError(cause, source.path, number)
            latest = max(latest, t)
            yield latest, text
    if skipped.count:
        cause = f"no usable arrival time. Lines left out for this reason: {skipped.count}."
        log.warning(located(cause, source.path, skipped.first_line))


def _is_wild(t: float, latest: float, following: list[float]) -> bool:
    """Whether the lines that follow carry on from before this one, and not from it."""
    if t < latest:
        return not following or following[-1] >= latest - MAX_DISORDER_S
    if not following:
        return latest > -math.inf and t - latest > LAST_STEP_S
    against = sum(latest - MAX_DISORDER_S <= later < t - MAX_DISORDER_S for later in following)
    return 2 * against > len(following)


class _Skipped:
    count = 0
    first_line = 0

    def add(self, line: int) -> None:
        self.count += 1
        self.first_line = min(self.first_line or line, line)

    def without_untimed(self, lines: Iterator[Line]) -> Iterator[Line]:
        for line in lines:
            if abs(line[1]) < MAX_TIME_S:
                yield line
            else:
                self.add(line[0])


def _stamped_lines(source: Source) -> Iterator[Line]:
    latest_t, latest_text = math.nan, b""
    for number, line in enumerate(source.lines(), 1):
        stamp, _, text = line.partition(b" ")
        try:
            t = float(stamp)
        except ValueError:
            if stamped := STAMPED.match(line):
                t, text = float(stamped[1].replace(b",", b".")), stamped[2]
            elif b"$" in line and not line.startswith(b"#"):
                t, text = latest_t if _ends_in_binary(latest_text) else math.nan, line
            else:
                continue
        if UNIX_MS[0] < t < UNIX_MS[1]:
            t /= 1000
        if text:
            latest_t, latest_text = t, text
            yield number, t, text


def _ends_in_binary(text: bytes) -> bool:
    """Then the line feed was a byte of a binary frame, and the next line arrived with this one."""
    return BINARY(text) is not None and WHOLE_AT_THE_END(text) is None
