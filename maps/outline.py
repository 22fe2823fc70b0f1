"""A track as few points as show it, and its round coordinates, for files and pages."""

import math

import numpy as np

from drivers.common.arrays import Floats
from drivers.errors import InputError
from maps.labels import unbroken_runs
from maps.limits import why_not_on_map
from maps.railmap import RailMap

SAMPLE_M = 10.0
# No chord strays further than this from the rail, or is longer than that.
TOLERANCE_M, LONGEST_M = 0.05, 200.0


def chosen_tracks(railmap: RailMap, line: str | None) -> list[int]:
    if not (numbers := railmap.tracks_of(line)):
        raise InputError(f"--line {why_not_on_map(railmap, line, None)}")
    return numbers


def outline(railmap: RailMap, track: int) -> list[float]:
    """Metres along of each corner. Both sides of a jump have one."""
    length_m = railmap.tracks[track].length_m
    along = np.linspace(0, length_m, math.ceil(length_m / SAMPLE_M) + 1)
    curvature = np.abs([railmap.rail(track, at)[3] for at in along.tolist()])
    density = np.maximum(np.sqrt(curvature / (8 * TOLERANCE_M)), 1 / LONGEST_M)
    corners = np.append(0, np.cumsum(np.diff(along) * np.maximum(density[1:], density[:-1])))
    found = np.interp(np.linspace(0, corners[-1], math.ceil(corners[-1]) + 1), corners, along)
    jumps = [jump.along_m + side for jump in railmap.tracks[track].jumps for side in (-0.01, 0.01)]
    return np.union1d(found, np.clip(jumps, 0, length_m)).tolist()


def round_coordinates(railmap: RailMap, track: int, every_m: float) -> list[tuple[Floats, Floats]]:
    """For each run between jumps, metres along and coordinates: at its ends, and at multiples."""
    runs = []
    for along, labels in unbroken_runs(railmap.labels(track)):
        inner = np.arange(math.floor(labels[0] / every_m) + 1, labels[-1] / every_m) * every_m
        values = np.concatenate([labels[:1], inner, labels[-1:]])
        runs.append((np.interp(values, labels, along), values))
    return runs
