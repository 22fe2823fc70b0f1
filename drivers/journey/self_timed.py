"""Journeys with no arrival times, where `t` is seconds since the first fix."""

import logging
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from msgspec import structs

from drivers.decoder import Decoder
from drivers.errors import located
from drivers.journey.source import Source
from drivers.readings import Fix
from drivers.receiver_clock import seconds_between

log = logging.getLogger(__name__)

# Until two fixes have shown the receiver's own rate.
USUAL_INTERVAL_S = 1.0
# A longer step is believed only if the next fix does not take it back.
SUSPECT_STEP_S = 5.0
# A date that leaps further is the receiver's mistake, not a pause in the journey.
LONGEST_PAUSE_S = 30 * 86400.0


def nmea_fixes(source: Source, decoder: Decoder) -> Iterator[Fix]:
    untimed = 0
    for block in source.blocks():
        readings = decoder.feed(block, 0.0)
        fixes = [reading for reading in readings if isinstance(reading, Fix)]
        untimed += len(readings) - len(fixes)
        yield from fixes
    decoder.break_off()
    yield from decoder.epochs.finish()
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
