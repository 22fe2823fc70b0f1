"""Telling the tracks of a double line apart, where the map is off by about their spacing.

Trains of both directions then seem to run on one track, some metres apart. One direction is on
that track and shows the map's error. With that error taken off their fixes, the others fall on
the track beside it.
"""

from collections import defaultdict

import numpy as np
from msgspec import structs
from scipy.spatial import KDTree

from drivers.common.arrays import Floats
from drivers.readings import Fix
from maps.build.geometry import cartesian_points
from maps.railmap import RailMap
from maps.route import METRES_A_DEGREE
from maps.routing.matching import Matched, match_fixes
from onboard.offline.surveying.runs import Run

CELL_M = 100.0
# Tracks lie at least 3.5 m apart. Over a kilometre, two receivers' errors seldom differ by this.
APART_M, FEWEST_CELLS = 2.6, 10
WORST_M = 5.0

Cell = tuple[int, int]  # a track, and a place on it


def told_apart(railmap: RailMap, runs: list[Run], matched: list[Matched]) -> list[Matched]:
    offsets: dict[Cell, dict[int, list[float]]] = defaultdict(lambda: {1: [], -1: []})
    senses: list[dict[Cell, int]] = [{} for _ in runs]
    for own, one in zip(senses, matched, strict=True):
        for _, (track, along_m, sense), offset_m in one.matches:
            own[cell := (track, int(along_m / CELL_M))] = sense
            offsets[cell][sense].append(offset_m)
    shared = [cell for cell, both in offsets.items() if both[1] and both[-1]]
    # Offsets are to each train's left, so on one track those of the two directions cancel.
    apart_m = {cell: np.median(offsets[cell][1]) + np.median(offsets[cell][-1]) for cell in shared}
    by_track: dict[int, list[Cell]] = defaultdict(list)
    for cell in shared:
        by_track[cell[0]].append(cell)
    disputed = [
        cell
        for cells in by_track.values()
        if abs(np.median([apart_m[cell] for cell in cells])) > APART_M
        for cell in cells
    ]
    if len(disputed) < FEWEST_CELLS:
        return matched
    guide = max(senses, key=lambda own: sum(cell in own for cell in disputed))
    cells = [cell for cell in disputed if cell in guide]
    tried = []
    for way in (1, -1):
        left_m = [way * guide[c] * float(np.median(offsets[c][way * guide[c]])) for c in cells]
        errors = _errors(railmap, cells, left_m)
        tried.append([match_fixes(railmap, _corrected(run.fixes, *errors)) for run in runs])
    return min(tried, key=_misfit)


def _errors(railmap: RailMap, cells: list[Cell], left_m: list[float]) -> tuple[KDTree, Floats]:
    """The cells' middles, and the map's error at each in degrees of latitude and longitude."""
    lat, lon, heading, _ = np.array([railmap.rail(n, (at + 0.5) * CELL_M) for n, at in cells]).T
    degrees = np.array(left_m) / METRES_A_DEGREE
    errors = [degrees * np.cos(heading), -degrees * np.sin(heading) / np.cos(np.radians(lat))]
    return KDTree(cartesian_points(lat, lon)), np.column_stack(errors)


def _corrected(fixes: list[Fix], tree: KDTree, errors: Floats) -> list[Fix]:
    points = cartesian_points([fix.lat for fix in fixes], [fix.lon for fix in fixes])
    distance, nearest = tree.query(points)
    shifts = errors[nearest] * (distance < 2 * CELL_M)[:, None]
    return [
        structs.replace(fix, lat=fix.lat - north, lon=fix.lon - east)
        for fix, (north, east) in zip(fixes, shifts.tolist(), strict=True)
    ]


def _misfit(matched: list[Matched]) -> float:
    return sum(
        sum(min(abs(match.offset_m), WORST_M) - WORST_M for match in one.matches) for one in matched
    )
