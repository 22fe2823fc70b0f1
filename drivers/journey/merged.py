"""Several files of one journey, merged by their times. Each counts as a port."""

import logging
from collections.abc import Iterator, Sequence
from heapq import merge
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from msgspec import structs

from drivers.common.tables.times import DATED_S
from drivers.errors import InputError, located, without_warnings
from drivers.journey import Journey
from drivers.journey.clock_offset import ahead_s, runs_of
from drivers.journey.source import Arrivals
from drivers.readings import Fix
from drivers.rig import SignalMap
from drivers.sentences import DAY_S

log = logging.getLogger(__name__)

# A file's clock is told by a fix among this many of its first readings: an hour at 100 Hz.
SEARCHED = 360_000
# Two logs whose clocks agree within this, by their fixes, were stamped by one clock.
SAME_CLOCK_S = 2.0
# Files that begin further apart are not of one journey.
MOST_APART_S = DAY_S / 2


class _Clock(NamedTuple):
    first_t: float
    zero_s: float | None  # the time at t = 0, if the file tells it
    is_dated: bool  # in Unix seconds, and not only a time of day
    by_arrival: bool  # told by when a fix came, which is some time after it was taken


class Merged(Journey):
    """`t` is as the first file has it."""

    def __init__(self, paths: Sequence[Path], signal_map: SignalMap, delay_s: float) -> None:
        self._parts = [Journey(path, signal_map, alone=False) for path in paths]
        self.path, self.form, self._signal_map = paths[0], "merged", signal_map
        for part in self._parts:
            if part.recording or not part.path.is_file():
                raise InputError("is a recording or a pipe, which cannot be merged.", part.path)
        first, *others = (_clock_of(part, delay_s) for part in self._parts)
        self._shifts_s = [0.0, *(_shift_s(first, other) for other in others)]
        for part, clock, shift_s in zip(self._parts[1:], others, self._shifts_s[1:], strict=True):
            if abs(apart_s := clock.first_t + shift_s - first.first_t) > MOST_APART_S:
                raise InputError(
                    f"begins {abs(apart_s) / 3600:,.0f} h from {self.path.name}, so the two are "
                    "not of one journey, or their clocks differ. Stamp both in Unix time.",
                    part.path,
                )
        self._align(delay_s)

    def _align(self, delay_s: float) -> None:
        """Loggers' clocks are often seconds out, and the wheels would then contradict the fixes."""
        runs = [runs_of((r for _, r in _quietly(part)), delay_s) for part in self._parts]
        with_fixes = next((port for port, (fixes, _) in enumerate(runs) if fixes), None)
        for port, (fixes, wheel) in enumerate(runs):
            if with_fixes is None or fixes:
                continue
            apart_s = self._shifts_s[port] - self._shifts_s[with_fixes]
            if off_s := ahead_s(runs[with_fixes][0], [(t + apart_s, run) for t, run in wheel]):
                self._shifts_s[port] -= off_s
                way = "ahead of" if off_s > 0 else "behind"
                cause = f"by its wheel, its clock is {abs(off_s):.1f} s {way} the fixes'."
                log.warning(located(f"{cause} That is corrected.", self._parts[port].path))
        self._shifts_s = [shift_s - self._shifts_s[0] for shift_s in self._shifts_s]

    @property
    def recording(self) -> None:
        return None

    @property
    def files(self) -> list[Path]:
        return [part.path for part in self._parts]

    @property
    def fraction_read(self) -> float | None:
        return self._parts[0].fraction_read

    def arrivals(self, *, unfinished: bool = True) -> Arrivals:
        spans: dict[int, tuple[float, float]] = {}
        yield from merge(
            *(self._shifted(port, unfinished, spans) for port in range(len(self._parts))),
            key=itemgetter(0),
        )
        self.heard = {name for part in self._parts for name in part.heard}
        self._name_unheard()
        for port, (first_t, last_t) in spans.items():
            if 0 in spans and (first_t > spans[0][1] or last_t < spans[0][0]):
                cause = f"has no time in common with {self.path.name}. Is its clock right?"
                log.warning(located(cause, self._parts[port].path))

    def _shifted(
        self, port: int, unfinished: bool, spans: dict[int, tuple[float, float]]
    ) -> Arrivals:
        shift_s, first_t = self._shifts_s[port], None
        for t, reading in self._parts[port].arrivals(unfinished=unfinished):
            first_t = t + shift_s if first_t is None else first_t
            spans[port] = first_t, t + shift_s
            if reading is not None:
                reading = structs.replace(reading, t=reading.t + shift_s, port=reading.port + port)
            yield t + shift_s, reading


def _clock_of(part: Journey, delay_s: float) -> _Clock:
    first_t = None
    for t, reading in _quietly(part):
        first_t = t if first_t is None else first_t
        if t > DATED_S:
            return _Clock(first_t, 0.0, True, False)
        if part.zero_s is not None:
            return _Clock(first_t, part.zero_s, part.zero_s > DATED_S, False)
        if isinstance(reading, Fix):
            taken_s = reading.time_of_day_s if reading.utc is None else reading.utc
            zero_s = taken_s - reading.t + (0.0 if reading.self_timed else delay_s)
            return _Clock(first_t, zero_s, reading.utc is not None, not reading.self_timed)
    return _Clock(first_t or 0.0, None, False, False)


def _quietly(part: Journey) -> Iterator[tuple[float, object]]:
    """The file is read again afterwards, and warns then."""
    with without_warnings():
        yield from islice(part.arrivals(), SEARCHED)


def _shift_s(first: _Clock, other: _Clock) -> float:
    """What puts the other's times on the first's clock. A file that cannot tell shares it."""
    if first.zero_s is None or other.zero_s is None:
        return 0.0
    shift_s = other.zero_s - first.zero_s
    if not (first.is_dated and other.is_dated):
        shift_s -= DAY_S * round((other.first_t + shift_s - first.first_t) / DAY_S)
    same = first.by_arrival and other.by_arrival and abs(shift_s) < SAME_CLOCK_S
    return 0.0 if same else shift_s
