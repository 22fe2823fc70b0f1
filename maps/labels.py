"""From a coordinate back to metres along one track.

`labels` has rows of (along, coordinate), linear between them. Two rows at one place are a jump.
"""

import numpy as np

from drivers.common.arrays import Floats

Runs = list[tuple[Floats, Floats]]

# A coordinate this far beyond a track's end is taken as the end: a smoothed end post is a little
# off its own value, and people name the ends of a line by those values.
END_SLACK_M = 5.0


def unbroken_runs(labels: Floats) -> Runs:
    """Metres along and coordinates of each run between jumps."""
    runs = np.split(labels, np.flatnonzero(np.diff(labels[:, 0]) == 0) + 1)
    return [(run[:, 0].copy(), run[:, 1].copy()) for run in runs]


def stretches(runs: Runs, from_m: float, to_m: float) -> list[tuple[float, float]]:
    """Each stretch whose coordinates lie in the range, which may be given in either order.

    A single coordinate lies nowhere in a jump's gap, and twice in its overlap.
    """
    low, high = min(from_m, to_m), max(from_m, to_m)
    found: list[tuple[float, float]] = []
    for number, (along, coordinate) in enumerate(runs):
        first, last = coordinate[0], coordinate[-1]
        if low == high:
            first -= END_SLACK_M if number == 0 else 0
            last += END_SLACK_M if number == len(runs) - 1 else 0
        if not (first <= low <= last if low == high else low < last and high > first):
            continue
        start, end = np.interp([low, high], coordinate, along).tolist()
        if found and found[-1][1] == start:
            start = found.pop()[0]
        found.append((start, end))
    return found


def passes(runs: Runs, from_m: float, to_m: float) -> list[tuple[float, float]]:
    """As `stretches`, but none goes on across a jump."""
    return [found for run in runs for found in stretches([run], from_m, to_m)]
