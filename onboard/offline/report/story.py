"""A digested journey, and the questions that the page asks of it."""

import math
import time
from bisect import bisect_right
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from onboard.offline.events.spans import Point, Span, spans_in
from onboard.offline.report.digest import Rows, Steps
from onboard.offline.scoring import JUMP_FROM_M, Score

# The page draws about this many rows over the whole journey, and as many again round incidents.
PAGE_ROWS = 12_000
INCIDENT_MARGIN_S = 30.0
# The extremes of these are kept in every bucket, so that thinning hides no peak.
PEAKS = ("speed_mps", "permitted_mps")
DATED = "%Y-%m-%d %H:%M:%S"
# Times that differ by less than this are one, whatever their sums have lost.
ROUNDING_S = 1e-4


class RejectedFixes(NamedTuple):
    elapsed_s: Floats
    lat: Floats
    lon: Floats
    apart_m: Floats  # from the estimate, on the ground; NaN where there was none


@dataclass(frozen=True)
class Story:
    """A cut has fewer rows and spans than the whole, but each of them is as it is there."""

    rows: Rows
    spans: list[Span]
    frames: int
    test_ratios: dict[str, Steps] = field(default_factory=dict)
    modes: dict[str, Steps] = field(default_factory=dict)
    score: Score | None = None
    rejected: RejectedFixes | None = None
    cut_from: "Story | None" = None
    window_s: tuple[float, float] = (-math.inf, math.inf)

    @property
    def whole(self) -> "Story":
        return self.cut_from or self

    @property
    def from_s(self) -> float:
        return float(self.rows["elapsed_s"][0])

    @property
    def to_s(self) -> float:
        return float(self.rows["elapsed_s"][-1])

    def cut(self, from_s: float, to_s: float) -> "Story | None":
        """Up to just before `to_s`. None if no frame lies there."""
        window_s = from_s - ROUNDING_S, to_s - ROUNDING_S
        within = slice(*np.searchsorted(self.rows["elapsed_s"], window_s))
        if np.isnan(self.rows["t"][within]).all():
            return None
        if len(self.rows["t"][within]) == len(self.rows["t"]):
            return self
        rows = {key: values[within] for key, values in self.rows.items()}
        part = replace(self, rows=rows, cut_from=self, window_s=window_s)
        score, rejected = self.score, self.rejected
        if score is not None:
            has_frame = score.has_frame & part.holds(self.elapsed(score.truth.t))
            score = replace(score, has_frame=has_frame).framed()
        if rejected is not None:
            rejected = RejectedFixes(*(each[part.holds(rejected.elapsed_s)] for each in rejected))
        spans = list(filter(part.shows, self.spans))
        return replace(part, spans=spans, score=score, rejected=rejected)

    def holds(self, elapsed_s: Floats) -> np.ndarray:
        return (self.window_s[0] <= elapsed_s) & (elapsed_s < self.window_s[1])

    def shows(self, span: Span) -> bool:
        from_s, to_s = self.window_s
        return any(
            start < to_s and (start >= from_s or end > from_s + 2 * ROUNDING_S)
            for start, end in span.stretches()
        )

    def value(self, key: str, elapsed_s: float) -> float:
        """At the last row up to that time; NaN if unknown."""
        return float(self.rows[key][self._row_at(elapsed_s)])

    def _row_at(self, elapsed_s: float) -> int:
        return max(int(np.searchsorted(self.rows["elapsed_s"], elapsed_s + 1e-6)) - 1, 0)

    def elapsed(self, t: Floats) -> Floats:
        """Where `t` has started again, its first occurrence."""
        rows = self.whole.rows
        rising = rows["t"] == np.fmax.accumulate(rows["t"])
        return np.interp(t, rows["t"][rising], rows["elapsed_s"][rising])

    def spans_in(self, lane: str, *values: str) -> list[Span]:
        return spans_in(self.spans, lane, *values)

    def seconds_in(self, lane: str, *values: str) -> float:
        return sum(span.held_s(*self.window_s) for span in self.spans_in(lane, *values))

    def period(self) -> str:
        start, end = self.clock(self.from_s, DATED), self.clock(self.to_s, DATED)
        return f"{start} to {end}" + " UTC" * (not np.isnan(self.rows["clock_utc"]).all())

    def clock(self, elapsed_s: float, form: str = "%H:%M:%S", tenths: bool = False) -> str:
        """UTC, or the frames' own `t` where UTC is unknown."""
        row = self._row_at(elapsed_s)
        since_s = elapsed_s - self.rows["elapsed_s"][row]
        if np.isnan(utc := self.rows["clock_utc"][row] + since_s):
            t = self.rows["t"][row] + since_s
            return "" if np.isnan(t) else f"t = {t:.1f} s"
        whole_s, tenth = divmod(round(utc * 10), 10)
        return time.strftime(form, time.gmtime(whole_s)) + (f".{tenth}" if tenths else "")

    def point(self, elapsed_s: float) -> Point:
        """Between two rows. A jump of the coordinate is not bridged."""
        row = self._row_at(elapsed_s)
        times_s, ends_m = (self.rows[key][row : row + 2] for key in ("elapsed_s", "coordinate_m"))
        steady = np.ptp(ends_m) <= np.ptp(self.rows["run_m"][row : row + 2]) + JUMP_FROM_M
        values = {key: self.rows[key][row] for key in ("speed_mps", "run_m", "lat", "lon")}
        values["coordinate_m"] = np.interp(elapsed_s, times_s, ends_m) if steady else ends_m[0]
        values["t"] = self.rows["t"][row] + elapsed_s - times_s[0]
        known: dict[str, Any] = {k: float(v) for k, v in values.items() if not np.isnan(v)}
        stay = bisect_right(self.stays, elapsed_s + 1e-6, key=lambda span: span.from_s) - 1
        line = self.stays[stay].state.value if stay >= 0 else None
        return Point(float(elapsed_s), line=line, **known)

    @cached_property
    def stays(self) -> list[Span]:
        return self.spans_in("line")

    @cached_property
    def lines(self) -> list[str]:
        return list(dict.fromkeys(span.state.value for span in self.stays))

    def place(self, point: Point, between: str = " ") -> str:
        """The kilometre, which means nothing without its line where there are several."""
        if point.coordinate_m is None:
            return ""
        is_named = point.line is not None and len(self.whole.lines) > 1
        return f"{point.coordinate_m / 1000:.3f}" + f"{between}on {point.line}" * is_named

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
