"""Journeys with no arrival times, where `t` is seconds since the first fix."""

import logging
import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from msgspec import structs

from drivers.decoder import Decoder, LineDecoder
from drivers.errors import located
from drivers.journey.source import Source
from drivers.readings import Fix, Reading
from drivers.receiver_clock import seconds_between

log = logging.getLogger(__name__)

# Until two fixes have shown the receiver's own rate.
USUAL_INTERVAL_S = 1.0
# A longer step is believed only if the next fix does not take it back.
SUSPECT_STEP_S = 5.0
# A date that leaps further is the receiver's mistake, not a pause in the journey.
LONGEST_PAUSE_S = 30 * 86400.0
# Readings between two fixes: an hour under cover at 100 Hz.
MOST_BETWEEN = 360_000


def arrivals(source: Source, decoder: Decoder, sensors: bool) -> Iterator[tuple[float, Reading]]:
    """With `sensors`, what lies between two fixes is spread evenly over the time between them.

    That serves a receiver's own sensors, whose clock the estimator follows.
    """
    between: deque[list[Reading]] = deque([[]])
    untimed, last_t = 0, math.nan
    # A file's lines may end in any way, and its last in none.
    is_by_line = isinstance(decoder, LineDecoder)
    blocks = (line + b"\n" for line in source.lines()) if is_by_line else source.blocks()

    def fixes() -> Iterator[Fix]:
        nonlocal untimed
        for block in blocks:
            for reading in decoder.feed(block, 0.0):
                if isinstance(reading, Fix):
                    between.append([])
                    yield reading
                elif sensors and len(between[-1]) < MOST_BETWEEN:
                    between[-1].append(reading)
                else:
                    untimed += 1
        decoder.break_off()
        for fix in decoder.epochs.finish():
            between.append([])
            yield fix

    for fix in with_times(fixes()):
        others = between.popleft()
        for place, reading in enumerate([] if math.isnan(last_t) else others, 1):
            t = last_t + (fix.t - last_t) * place / (len(others) + 1)
            yield t, structs.replace(reading, t=t)
        yield (last_t := fix.t), fix
    if untimed:
        cause = f"{untimed} sensor sentences are not used, as the lines have no arrival times."
        log.warning(located(cause, source.path))


def with_times(fixes: Iterable[Fix]) -> Iterator[Fix]:
    """Give each fix a rising `t`. Where the receiver's clock steps, its last interval is used."""
    t, interval_s, previous = 0.0, USUAL_INTERVAL_S, None
    for fix, following in pairwise(chain(fixes, [None])):
        assert fix is not None
        if previous is not None:
            step_s = _step_s(previous, fix)
            taken_back = following is not None and _step_s(fix, following) < -step_s / 2
            if step_s <= 0 or (step_s > SUSPECT_STEP_S and taken_back):
                step_s = interval_s
            elif step_s <= SUSPECT_STEP_S:
                interval_s = step_s
            t = round(t + step_s, 6)
        previous = fix
        yield structs.replace(fix, t=t, self_timed=True)


def _step_s(earlier: Fix, later: Fix) -> float:
    by_clock_s = round(seconds_between(earlier.time_of_day_s, later.time_of_day_s), 6)
    if earlier.utc is None or later.utc is None or 0 < by_clock_s <= SUSPECT_STEP_S:
        return by_clock_s
    by_date_s = round(later.utc - earlier.utc, 6)
    return by_date_s if abs(by_date_s) <= LONGEST_PAUSE_S else by_clock_s
