"""Position frames judged against the truth."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import Geod

from drivers.common.arrays import Floats

Mask = NDArray[np.bool_]
Frame = Mapping[str, Any]

# The estimator is given this long to settle before its error counts.
SETTLING_S = 30.0
# A frame further than this from a row says nothing about it. It is half a tick at 1 Hz, and a bit.
MAX_GAP_S = 0.6
# Truth files are written to the millimetre.
ROUNDING = 1e-3
# A step in the true coordinate that the speed does not explain within this is a jump.
JUMP_FROM_M = 10.0
# These kinds are judged by the p95 of all rows, and all others by their worst row without GNSS.
JUDGED_THROUGHOUT = ("open-sky", "shunting")


@dataclass(frozen=True)
class Truth:
    """Columns of equal length, in rising time."""

    t: Floats
    coordinate_m: Floats
    speed_mps: Floats
    gnss: list[str]  # "ok", "none" or "spoofed"
    lat: Floats | None = None
    lon: Floats | None = None
    line: list[str | None] | None = None  # only where the journey crosses several


@dataclass(frozen=True)
class Score:
    """A value for each row of the truth, NaN where the frames give none."""

    truth: Truth
    scored: Mask  # the rows after the first 30 s
    has_frame: Mask
    errors_m: Floats  # estimate − truth
    below_m: Floats  # the interval's lower end − truth: the interval holds while this is ≤ 0
    above_m: Floats  # the upper end − truth: it holds while this is ≥ 0
    speed_errors_mps: Floats
    speed_below_mps: Floats
    speed_above_mps: Floats

    @property
    def unaided(self) -> Mask:
        return self.scored & (np.array(self.truth.gnss) != "ok")

    @property
    def p95_m(self) -> float | None:
        return _percentile(self.errors_m[self.scored], 95)

    @property
    def max_m(self) -> float | None:
        return _percentile(self.errors_m[self.scored], 100)

    @property
    def unaided_max_m(self) -> float | None:
        """The worst error where GNSS is absent or spoofed."""
        return _percentile(self.errors_m[self.unaided], 100)

    @property
    def speed_p95_mps(self) -> float | None:
        return _percentile(self.speed_errors_mps[self.scored], 95)

    @property
    def widest_m(self) -> float | None:
        """The largest half-width of the interval."""
        return _percentile((self.above_m - self.below_m)[self.scored] / 2, 100)

    @property
    def outside(self) -> Floats:
        """The times at which an interval was given and was false, the first 30 s included."""
        return self.truth.t[(self.below_m > ROUNDING) | (self.above_m < -ROUNDING)]

    @property
    def speed_outside(self) -> Floats:
        return self.truth.t[(self.speed_below_mps > ROUNDING) | (self.speed_above_mps < -ROUNDING)]

    @property
    def unplaced(self) -> Floats:
        """The scored times with no coordinate or no interval: silence is not accuracy."""
        return self.truth.t[self.scored & np.isnan(self.errors_m + self.below_m + self.above_m)]

    def error_m(self, kind: str | None = None) -> float | None:
        """The journey's one figure."""
        if kind in JUDGED_THROUGHOUT or not self.unaided.any():
            return self.p95_m
        return self.unaided_max_m

    def framed(self) -> "Score":
        """Only the rows from the first frame to the last, for a part of a journey."""
        rows = np.flatnonzero(self.has_frame)
        part = slice(rows[0], rows[-1] + 1) if len(rows) else slice(0)

        def cut(record: Any) -> Any:
            columns = {
                k: v[part] for k, v in vars(record).items() if isinstance(v, np.ndarray | list)
            }
            return replace(record, **columns)

        return replace(cut(self), truth=cut(self.truth))


class Scorer:
    """Takes frames one by one, in rising time, and keeps the nearest to each row of the truth."""

    def __init__(self, truth: Truth) -> None:
        self._truth = truth
        self._times = [*truth.t.tolist(), math.inf]
        self._nearest: list[Frame] = []
        self._last: Frame = {"t": -math.inf}

    def add(self, frame: Frame) -> None:
        t = frame["t"]
        while (row_t := self._times[len(self._nearest)]) <= t:
            self._nearest.append(frame if t - row_t < row_t - self._last["t"] else self._last)
        self._last = frame

    def result(self) -> Score:
        truth = self._truth
        frames = self._nearest + [self._last] * (len(truth.t) - len(self._nearest))
        since_s = truth.t - _column(frames, "t")
        since_s[np.abs(since_s) > MAX_GAP_S] = np.nan
        # Each frame is carried to its row's time by its own speed and acceleration.
        gained_mps = np.nan_to_num(_column(frames, "accel_mps2")) * since_s
        mean_mps = np.nan_to_num(_column(frames, "speed_mps")) + gained_mps / 2
        moved_m = np.nan_to_num(_column(frames, "direction")) * mean_mps * since_s
        places = [
            _column(frames, key) + moved_m - truth.coordinate_m
            for key in ("coordinate_m", "min_m", "max_m")
        ]
        _judge_on_the_ground(truth, frames, np.abs(moved_m), *places)
        # A bound only widens: a train that was at rest is not known to have started.
        gains = gained_mps, np.minimum(gained_mps, 0), np.maximum(gained_mps, 0)
        speeds = [
            np.maximum(_column(frames, f"speed{end}_mps") + gain, 0) - truth.speed_mps
            for end, gain in zip(("", "_min", "_max"), gains, strict=True)
        ]
        scored = truth.t >= truth.t[:1] + SETTLING_S
        return Score(truth, scored, ~np.isnan(since_s), *places, *speeds)


def score(frames: Iterable[Frame], truth: Truth) -> Score:
    scorer = Scorer(truth)
    for frame in frames:
        scorer.add(frame)
    return scorer.result()


def _judge_on_the_ground(
    truth: Truth, frames: list[Frame], moved_m: Floats, errors: Floats, below: Floats, above: Floats
) -> None:
    """Beside a jump or on another line, labels cannot be subtracted: use the distance instead."""
    if truth.lat is None or truth.lon is None:
        return
    run_m = np.diff(truth.t) * (truth.speed_mps[1:] + truth.speed_mps[:-1]) / 2
    jumped = np.abs(np.abs(np.diff(truth.coordinate_m)) - run_m) > JUMP_FROM_M + run_m / 2
    apart = np.append(jumped, False) | np.append(False, jumped)
    if truth.line is not None:
        apart |= [frame.get("line") != line for frame, line in zip(frames, truth.line, strict=True)]
    lat, lon = _column(frames, "lat"), _column(frames, "lon")
    ground_m = Geod(ellps="WGS84").inv(lon, lat, truth.lon, truth.lat)[2]
    ground_m = np.maximum(ground_m - moved_m, 0)
    along, low, high = (_column(frames, f"along{end}_m") for end in ("", "_min", "_max"))
    # A frame that lists the true line among its rivals has not ruled it out.
    rival = [
        truth.line is not None
        and any(other["line"] == truth.line[row] for other in frame.get("alternatives") or ())
        and frame.get("line") != truth.line[row]
        for row, frame in enumerate(frames)
    ]
    reach_m = np.maximum(along - low, high - along)
    apart &= ~np.isnan(errors)
    errors[apart] = ground_m[apart]
    off_m = np.where(rival, 0, ground_m)
    below[apart], above[apart] = (off_m - reach_m)[apart], (off_m + reach_m)[apart]


def _column(frames: list[Frame], key: str) -> Floats:
    return np.array([frame.get(key) for frame in frames], dtype=float)


def _percentile(values: Floats, percent: float) -> float | None:
    known = np.abs(values[~np.isnan(values)])
    return float(np.percentile(known, percent)) if len(known) else None
