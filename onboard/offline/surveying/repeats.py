"""A journey counts once, however it is copied, cut or converted, and in however many surveys.

A copy would seem to confirm it. So a map keeps marks of each journey that has shaped it: a few of
its fixes, as places and times. No other journey is at just those places at just those times.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from drivers.common.arrays import Floats
from maps.build.geometry import cartesian_points, thinned
from maps.build.survey import Findings
from maps.file import FLOAT
from onboard.offline.surveying.runs import Run

MOST_MARKS, MARKS_APART_M, SHARED_MARKS = 128, 50.0, 4
# Another form of a log rounds its places by this much, and its times by a tenth of a second.
SAME_M, M_PER_S = 0.15, 1.0
# It may also be in another time zone, and those differ by quarters of an hour.
ZONES_S = 900.0


def marks_of(run: Run) -> bytes:
    events = _events(run)
    if len(events) > 1:
        events = events[thinned(events[:, :3], MARKS_APART_M)]
    return events[:: len(events) // MOST_MARKS + 1].astype(FLOAT).tobytes()


def without_repeats(runs: list[Run], surveyed: Sequence[bytes], findings: Findings) -> list[Run]:
    """Of runs that share a stretch, the one with most fixes is kept."""
    known = [("the map has been surveyed with it already", marks) for marks in surveyed]
    kept = []
    for number in sorted(range(len(runs)), key=lambda number: -len(runs[number].fixes)):
        run, tree = runs[number], KDTree(_events(runs[number]))
        if cause := next((cause for cause, marks in known if _passes(tree, marks)), None):
            findings.note(str(run.path), cause, "It is left out")
        else:
            known.append((f"it repeats the fixes of {run.path}", marks_of(run)))
            kept.append(number)
    return [runs[number] for number in sorted(kept)]


def _events(run: Run) -> Floats:
    lat, lon, time_s = np.reshape([(f.lat, f.lon, f.time_of_day_s) for f in run.fixes], (-1, 3)).T
    return np.column_stack([cartesian_points(lat, lon), M_PER_S * (time_s % ZONES_S)])


def _passes(events: KDTree, marks: bytes) -> bool:
    rows = np.frombuffer(marks, FLOAT).reshape(-1, 4)
    apart_m = events.query(rows, distance_upper_bound=SAME_M)[0]
    return int(np.sum(apart_m <= SAME_M)) >= min(SHARED_MARKS, len(rows)) > 0
