"""Finished tracks to the flat array of `maps.layout`."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from drivers.common.arrays import Floats
from maps import layout
from maps.build.alignment import spacing_at
from maps.build.centreline import Centreline
from maps.build.draft import Draft
from maps.build.geometry import evenly
from maps.build.progress import bar
from maps.build.rbf import train_networks
from maps.railmap import RailMap

# Sigmas are stored this far apart, each the greatest of so many samples round it.
SURVEY_STEP_M = 100.0
SAMPLES_PER_STEP = 4


class Shape(NamedTuple):
    """What the array holds of a track: its centreline, and the rows of its three profiles."""

    line: Centreline
    labels: Floats
    gradients: Floats
    accuracy: Floats


class _Array:
    def __init__(self, header: Floats) -> None:
        self.parts, self.size = [header], len(header)

    def add(self, part: Floats) -> int:
        """Append numbers and return their place."""
        self.parts.append(part.ravel())
        self.size += part.size
        return self.size - part.size


def pack(shapes: list[Shape]) -> Floats:
    header = np.zeros(layout.FIRST_TRACK + layout.TRACK_SLOTS * len(shapes))
    array = _Array(header)
    all_slots = header[layout.FIRST_TRACK :].reshape(len(shapes), -1)
    with bar("Training", sum(shape.line.length_m for shape in shapes) / 1000, "km") as done:
        for slots, shape in zip(all_slots, shapes, strict=True):
            line = shape.line
            slots[layout.LENGTH], slots[layout.STEP] = line.length_m, line.step_m
            slots[layout.SPLINE] = array.add(line.controls)
            networks = []
            for start, end, network in train_networks(line):
                networks.append((start, array.add(network)))
                done.update((end - start) / 1000 * (1 - 1e-9))  # rounding must not pass 100 %
            for slot, rows, rise in (
                (layout.LABELS, shape.labels, 1.0),
                (layout.GRADIENTS, shape.gradients, 0.0),
                (layout.SURVEY, shape.accuracy, 0.0),
                (layout.NETWORKS, np.array(networks), 0.0),
            ):
                slots[slot] = array.add(_profile(rows, line.length_m, rise))
    header[layout.INDEX] = array.add(_index([shape.line for shape in shapes]))
    return np.concatenate(array.parts)


def unpacked(railmap: RailMap, track: int) -> Shape:
    """A finished map's track, as it could be packed again."""
    data = railmap.data
    slots = data[layout.FIRST_TRACK + track * layout.TRACK_SLOTS :]
    length_m, first = float(slots[layout.LENGTH]), int(slots[layout.SPLINE])
    count = round(length_m / slots[layout.STEP]) + 3
    return Shape(
        Centreline(data[first : first + 3 * count].reshape(-1, 3).copy(), length_m),
        railmap.labels(track),
        layout.profile_rows(data, track, layout.GRADIENTS, layout.GRADIENT_WIDTH),
        layout.profile_rows(data, track, layout.SURVEY, layout.SURVEY_WIDTH),
    )


def _profile(rows: Floats, length_m: float, rise: float) -> Floats:
    """Beyond the track's ends the second column goes on at `rise` a metre, and others stay."""
    rows = np.vstack([rows[0], rows, rows[-1]])
    for end, along in ((0, -layout.FAR_M), (-1, length_m + layout.FAR_M)):
        rows[end, 1] += rise * (along - rows[end, 0])
        rows[end, 0] = along
    starts = np.arange(math.floor(length_m / layout.BUCKET_M) + 1) * layout.BUCKET_M
    buckets = np.searchsorted(rows[:, 0], starts, side="right") - 1
    return np.concatenate([[len(rows), len(buckets)], buckets, rows.ravel()])


def shape_of(draft: Draft) -> Shape:
    steps = math.ceil(draft.length_m / SURVEY_STEP_M)
    along = evenly(draft.length_m, steps * SAMPLES_PER_STEP)
    columns = [
        np.interp(along, draft.centreline.knots, draft.lateral_sigma),
        np.interp(along, draft.labelling.sigma_along, draft.labelling.sigma),
        spacing_at(draft.surveyed, along),
    ]
    greatest = maximum_filter1d(columns, SAMPLES_PER_STEP + 1, axis=1, mode="nearest")
    accuracy = np.vstack([along, greatest]).T[::SAMPLES_PER_STEP]
    return Shape(draft.centreline, draft.labelling.rows, draft.gradient_rows, accuracy)


def _index(lines: list[Centreline]) -> Floats:
    pieces, keys = [], []
    for number, line in enumerate(lines):
        numbers = np.arange(math.ceil(line.length_m / layout.PIECE_M))
        middles = np.minimum((numbers + 0.5) * layout.PIECE_M, line.length_m)
        cells = np.floor(line.frames(middles).points / layout.CELL_M).astype(np.int64)
        keys.append(cells @ np.array(layout.CELL_PRIMES))
        pieces.append(number * layout.PIECES_PER_TRACK + numbers)
    table = np.concatenate(pieces)
    count = len(table) // 2 | 1
    buckets = np.concatenate(keys) % count
    starts = np.concatenate([[0], np.cumsum(np.bincount(buckets, minlength=count))])
    ordered = table[np.argsort(buckets, kind="stable")]
    return np.concatenate([[count], starts, ordered]).astype(float)
