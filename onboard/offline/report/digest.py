"""A stream of frames, boiled down to rows of numbers for the charts, beside its spans of state."""

import math
from array import array
from typing import Any, NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from onboard.frames.codec import Frame
from onboard.offline.events.distance import UNKNOWN_MPS
from onboard.offline.events.spans import LAST_UTC, Tracker, spans_in

# A train's speed changes by under 1 km/h in this time.
ROW_S = 0.2
# The page's finest step of time.
BLANK_AFTER_S = 0.01
# Of sources, and of modes. Chainage has fewer than half as many.
MAX_SERIES = 32

POSITION_KEYS = ("t", "utc", "coordinate_m", "lat", "lon", "speed_mps")
INTERVAL_KEYS = ("speed_min_mps", "speed_max_mps", "along_m", "along_min_m", "along_max_m")
SUPERVISION_KEYS = ("ceiling_mps", "permitted_mps", "intervention_mps", "target_mps")
# `top_mps` is the highest speed that was beyond doubt since the row before.
COLUMNS = ("elapsed_s", "run_m", "top_mps", *POSITION_KEYS, *INTERVAL_KEYS, *SUPERVISION_KEYS)

Rows = dict[str, Floats]


class Steps(NamedTuple):
    """A value that holds from each time to the next. It is NaN while there is none."""

    elapsed_s: Floats
    values: Floats


class _Changes:
    """Named values, each kept only when it changes."""

    def __init__(self) -> None:
        self._pairs: dict[str, array[float]] = {}
        self._last: dict[str, float | None] = {}

    def add(self, now_s: float, values: dict[str, float | None]) -> None:
        for name in (*values, *(self._last.keys() - values.keys())):
            value = values.get(name)
            has_room = name in self._pairs or len(self._pairs) < MAX_SERIES
            if value != self._last.get(name) and has_room:
                pairs = self._pairs.setdefault(name, array("d"))
                pairs.extend((now_s, math.nan if value is None else value))
        self._last = values

    def steps(self) -> dict[str, Steps]:
        return {
            name: Steps(*np.frombuffer(pairs).reshape(-1, 2).T)
            for name, pairs in self._pairs.items()
        }


class Digest:
    def __init__(self) -> None:
        self.tracker = Tracker()
        self.test_ratios, self.modes = _Changes(), _Changes()
        self._values = array("d")
        self._last: tuple[float, float, Frame, Frame | None] | None = None
        self._aiding: Any = None
        self._modes: Any = None
        self._row_s = -math.inf
        self._top_mps: float | None = None

    def add(self, frame: Frame, supervision: Frame | None) -> None:
        tracker = self.tracker
        if changed := tracker.add(frame, supervision):
            # An interval is at its widest just before fixes return.
            self._keep_last()
        now_s, speed_mps = tracker.now_s, tracker.sure_mps
        if tracker.follows_a_break:
            self._blank(now_s)
        self._last = now_s, tracker.distance.run_m, frame, supervision
        if speed_mps is not None and (self._top_mps is None or speed_mps > self._top_mps):
            self._top_mps = speed_mps
        if changed or now_s - self._row_s >= ROW_S - 1e-6:
            self._keep_last()
        if frame.get("aiding") != self._aiding or frame.get("modes") != self._modes:
            self._note_reasons(now_s, frame.get("aiding"), frame.get("modes"))

    def finish(self) -> Rows:
        self._keep_last()
        table = np.frombuffer(self._values).reshape(-1, len(COLUMNS))
        rows = {key: table[:, place] for place, key in enumerate(COLUMNS)}
        # An estimate with no useful bound is kept apart, so that nothing draws it as the speed.
        is_unknown = rows["speed_max_mps"] - rows["speed_min_mps"] >= UNKNOWN_MPS
        rows["estimate_mps"] = rows["speed_mps"]
        rows["speed_mps"] = np.where(is_unknown, np.nan, rows["speed_mps"])
        restarts_s = [span.to_s for span in spans_in(self.tracker.spans(), "frames", "restart")]
        return rows | {"clock_utc": _utc(rows["elapsed_s"], rows["utc"], restarts_s)}

    def _blank(self, until_s: float) -> None:
        """A row of nothing: no line may cross a gap, and no stale value be read in it."""
        assert self._last is not None
        from_s, run_m, *_ = self._last
        at_s = from_s + min((until_s - from_s) / 2, BLANK_AFTER_S)
        self._values.extend([at_s, run_m] + [math.nan] * (len(COLUMNS) - 2))
        self._note_reasons(at_s, None, None)

    def _keep_last(self) -> None:
        if self._last is None or self._last[0] == self._row_s:
            return
        self._row_s, run_m, frame, supervision = self._last
        values = [self._row_s, run_m, self._top_mps]
        values += (*map(frame.get, POSITION_KEYS), *map(frame.get, INTERVAL_KEYS))
        values += map((supervision or {}).get, SUPERVISION_KEYS)
        self._values.extend([math.nan if value is None else value for value in values])
        self._top_mps = None

    def _note_reasons(self, now_s: float, aiding: Any, modes: Any) -> None:
        self._aiding, self._modes = aiding, modes
        ratios = {name: source.get("test_ratio") for name, source in (aiding or {}).items()}
        self.test_ratios.add(now_s, ratios)
        # To the percent, which is as much as a chart shows.
        self.modes.add(now_s, {name: round(share, 2) for name, share in (modes or {}).items()})


def _utc(elapsed_s: Floats, stated: Floats, restarts_s: list[float]) -> Floats:
    """For each row. Before UTC is trusted it is counted back, though never over a restart."""
    offset_s = np.where((stated >= 0) & (stated <= LAST_UTC), stated - elapsed_s, np.nan)
    for run in np.split(offset_s, np.searchsorted(elapsed_s, restarts_s)):
        if len(known := np.flatnonzero(~np.isnan(run))):
            before = np.searchsorted(known, np.arange(len(run)), side="right") - 1
            run[:] = run[known[np.maximum(before, 0)]]
    return elapsed_s + offset_s
