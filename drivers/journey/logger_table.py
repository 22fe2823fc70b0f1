"""A data logger's table: many rows a second, each fix held until the next, and other signals."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from statistics import median
from typing import Any

from msgspec import structs

from drivers.common.tables import Column, Layout
from drivers.errors import InputError, located
from drivers.journey.logged_fix import LoggedFixes
from drivers.readings import Reading
from drivers.rig import FIX_KINDS, WORDS, Signal, SignalMap
from drivers.signals import SignalReader, SignalState

log = logging.getLogger(__name__)

# The usual column that a signal of each of these kinds stands in for.
STANDS_FOR = dict(zip(FIX_KINDS, ("time", "lat", "lon", "speed_mps", "heading"), strict=True))
# So many changes of place show whether fixes are held. No receiver is slower than the second.
CHANGES, SLOWEST_S = 10, 2.5
# A logger's clock may step back this far.
MAX_DISORDER_S = 1.0
# A lone row this far from its neighbours has a wrong time.
STRAY_S = 60.0
# No logger writes this many rows, each with a new time, in a fifth of a second.
TOO_MANY_ROWS, BRIEF_S = 1000, 0.2

Row = tuple[int, tuple[Any, ...]]


def columns_of(signal_map: SignalMap) -> tuple[Signal, ...]:
    return tuple(s for s in signal_map.signals if not (signal_map.dbc and s.is_on_the_bus))


def layout_with(usual: Layout, signals: tuple[Signal, ...], alone: bool) -> Layout:
    """The usual columns, then one for each signal. Among other files, it need not have them all."""
    columns = {column.name: column for column in usual.columns}
    if signals and not alone:
        columns |= {name: replace(columns[name], required=False) for name in ("lat", "lon")}
    for number, signal in enumerate(signals):
        name = STANDS_FOR.get(signal.kind, f"signal[{number}]")
        if signal.kind in ("time", "lat", "lon") and signal.factor == 1:
            columns[name] = replace(columns[name], heading=signal.name)
        else:
            kind: Any = "text" if signal.kind in (*WORDS, "tag") else "number"
            columns[name] = Column(name, kind, alone or name == "time", True, heading=signal.name)
    return replace(usual, columns=tuple(columns.values()))


def holds_fixes(rows: list[Row]) -> bool:
    """Whether a moving vehicle's place is repeated from row to row."""
    runs = [[row[1][0] for row in run] for _, run in groupby(rows, key=lambda row: row[1][1:3])]
    runs = [run for run in runs if None not in run]
    return (
        len(runs) > CHANGES
        and median(map(len, runs)) >= 2
        and median(run[-1] - run[0] for run in runs) < SLOWEST_S
    )


def arrivals(
    path: Path,
    rows: Iterator[Row],
    signals: tuple[Signal, ...],
    usual: int,
    fix_of: Any,
    heard: set[str],
) -> Iterator[tuple[float, Reading | None]]:
    """With the table's own times. `fix_of` makes a fix of a row's first `usual` cells.

    At the end, the signals that had a value are added to `heard`.
    """
    others = tuple(signal for signal in signals if signal.kind not in FIX_KINDS)
    names = list(STANDS_FOR)
    factors = {names.index(s.kind): s.factor for s in signals if s.kind in FIX_KINDS}
    reader, state, logged = SignalReader(others, 0, {}), SignalState(), LoggedFixes(path)
    latest, held, times, numbers = None, None, list[float](), set[int]()
    for line, row in logged.without_strays(rows, itemgetter(0), STRAY_S / factors.get(0, 1)):
        cells = [
            cell * factors[at] if at in factors and cell is not None else cell
            for at, cell in enumerate(row[:usual])
        ]
        if (t := cells[0]) is None:
            continue
        if latest is not None and t < latest - MAX_DISORDER_S:
            raise InputError("the time falls here. Sort by time, or split the table.", path, line)
        if t != latest and len(times) < TOO_MANY_ROWS:
            times.append(t)
            if len(times) == TOO_MANY_ROWS and t - times[0] < BRIEF_S:
                cause = f"{TOO_MANY_ROWS} rows take {t - times[0]:.2g} s. Is the time's unit right?"
                raise InputError(cause, path, line)
        latest = t = t if latest is None else max(t, latest)
        readings: list[Reading] = []
        if cells[1:3] != held and None not in cells[1:3]:
            held = cells[1:3]
            readings += (structs.replace(fix, t=t) for fix in fix_of(logged, line, t, *cells[1:]))
        values = {number: cell for number, cell in enumerate(row[usual:]) if cell is not None}
        numbers.update(values)
        readings += reader.readings(values, t, state) if values else []
        yield from ((t, reading) for reading in readings)
        yield t, None
    heard.update(others[number].name for number in numbers)
    logged.account(None)
    if reader.impossible:
        cause = f"values that are impossible or not understood, and left out: {reader.impossible}."
        log.warning(located(f"{cause} Check each signal's unit and `values`.", path))
