"""A digested journey, and the questions that the page asks of it."""

import time
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from onboard.offline.report.digest import Rows, Span
from onboard.offline.scoring import JUMP_FROM_M, Floats, Score

# The page draws about this many rows over the whole journey, and as many again round incidents.
PAGE_ROWS = 12_000
INCIDENT_MARGIN_S = 30.0
# The extremes of these are kept in every bucket, so that thinning hides no peak.
PEAKS = ("speed_mps", "permitted_mps")
# The year 3000.
LAST_UTC = 32_503_680_000


class RejectedFixes(NamedTuple):
    elapsed_s: Floats
    lat: Floats
    lon: Floats
    apart_m: Floats  # from the estimate, on the ground; NaN where there was none


@dataclass(frozen=True)
class Story:
    rows: Rows
    spans: list[Span]
    frames: int
    score: Score | None = None
    rejected: RejectedFixes | None = None

    @property
    def duration_s(self) -> float:
        return float(self.rows["elapsed_s"][-1])

    def value(self, key: str, elapsed_s: float) -> float:
        """At the last row up to that time; NaN if unknown."""
        return float(self.rows[key][self._row_at(elapsed_s)])

    def _row_at(self, elapsed_s: float) -> int:
        return max(int(np.searchsorted(self.rows["elapsed_s"], elapsed_s + 1e-6)) - 1, 0)

    def elapsed(self, t: Floats) -> Floats:
        known = ~np.isnan(self.rows["t"])
        return np.interp(t, self.rows["t"][known], self.rows["elapsed_s"][known])

    def spans_in(self, lane: str, value: str | None = None) -> list[Span]:
        return [
            span
            for span in self.spans
            if span.state.lane == lane and value in (None, span.state.value)
        ]

    def seconds_in(self, lane: str, value: str) -> float:
        return sum(span.to_s - span.from_s - span.breaks_s for span in self.spans_in(lane, value))

    @cached_property
    def utc(self) -> Floats:
        """For each row. Before UTC is trusted it is counted back, though never over a restart."""
        elapsed_s, stated = self.rows["elapsed_s"], self.rows["utc"]
        offset_s = np.where((stated >= 0) & (stated <= LAST_UTC), stated - elapsed_s, np.nan)
        restarts = [span.to_s for span in self.spans_in("frames", "restart")]
        for run in np.split(offset_s, np.searchsorted(elapsed_s, restarts)):
            if len(known := np.flatnonzero(~np.isnan(run))):
                before = np.searchsorted(known, np.arange(len(run)), side="right") - 1
                run[:] = run[known[np.maximum(before, 0)]]
        return elapsed_s + offset_s

    def clock(self, elapsed_s: float, form: str = "%H:%M:%S", tenths: bool = False) -> str:
        """UTC, or the frames' own `t` where UTC is unknown."""
        row = self._row_at(elapsed_s)
        since_s = elapsed_s - self.rows["elapsed_s"][row]
        if np.isnan(utc := self.utc[row] + since_s):
            t = self.rows["t"][row] + since_s
            return "" if np.isnan(t) else f"t = {t:.1f} s"
        whole_s, tenth = divmod(round(utc * 10), 10)
        return time.strftime(form, time.gmtime(whole_s)) + (f".{tenth}" if tenths else "")

    def kilometre(self, elapsed_s: float) -> str:
        row = self._row_at(elapsed_s)
        times_s, ends_m = (self.rows[key][row : row + 2] for key in ("elapsed_s", "coordinate_m"))
        steady = np.ptp(ends_m) <= np.ptp(self.rows["run_m"][row : row + 2]) + JUMP_FROM_M
        coordinate_m = np.interp(elapsed_s, times_s, ends_m) if steady else ends_m[0]
        return "" if np.isnan(coordinate_m) else f"{coordinate_m / 1000:.3f}"

    @cached_property
    def lines(self) -> list[str]:
        return list(dict.fromkeys(span.state.value for span in self._stays))

    @cached_property
    def _stays(self) -> list[Span]:
        return self.spans_in("line")

    def place(self, elapsed_s: float) -> str:
        """The kilometre, which means nothing without its line where there are several."""
        kilometre = self.kilometre(elapsed_s)
        stay = bisect_right(self._stays, elapsed_s + 1e-6, key=lambda span: span.from_s) - 1
        if kilometre and len(self.lines) > 1 and stay >= 0:
            return f"{kilometre} on {self._stays[stay].state.value}"
        return kilometre

    def thinned(self, incidents_s: list[float]) -> np.ndarray:
        """Which rows to draw: all if they are few, else the peaks and those round incidents."""
        rows, count = self.rows, len(self.rows["t"])
        if count <= PAGE_ROWS:
            return np.arange(count)
        series = [rows[key] for key in PEAKS] + [rows["along_max_m"] - rows["along_min_m"]]
        keep = peaks(series, PAGE_ROWS)
        blank = np.isnan(rows["t"]) | np.isnan(rows["coordinate_m"])
        edges = np.flatnonzero(np.diff(blank))[:PAGE_ROWS]
        keep[edges] = keep[edges + 1] = True
        close = np.zeros(count, dtype=bool)
        room = PAGE_ROWS
        for at_s in incidents_s:
            margins = at_s - INCIDENT_MARGIN_S, at_s + INCIDENT_MARGIN_S
            around = slice(*np.searchsorted(rows["elapsed_s"], margins))
            room -= int((~close[around]).sum())
            if room < 0:
                break
            close[around] = True
        return np.flatnonzero(keep | close)


def peaks(series: list[Floats], budget: int) -> np.ndarray:
    """A mask of at most about `budget` rows that holds each bucket's least and greatest values."""
    count = len(series[0])
    width = -(-count * 2 * len(series) // budget)
    starts = np.arange(0, count, width)
    keep = np.zeros(count, dtype=bool)
    keep[starts] = keep[-1] = True
    for values in series:
        padded = np.pad(values, (0, -count % width), constant_values=np.nan).reshape(-1, width)
        for sign in (1, -1):
            keep[starts + np.nan_to_num(sign * padded, nan=-np.inf).argmax(axis=1)] = True
    return keep


def duration_text(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return (
        f"{minutes} min {rest:02d} s"
        if minutes < 60
        else f"{minutes // 60} h {minutes % 60:02d} min"
    )
