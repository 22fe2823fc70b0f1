"""Finished tracks to the flat array of `maps.layout`."""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from maps import layout
from maps.build.alignment import spacing_at
from maps.build.draft import Draft
from maps.build.rbf import train_networks
from maps.layout import Floats

# Sigmas are stored this far apart, each the greatest of so many samples round it.
SURVEY_STEP_M = 100.0
SAMPLES_PER_STEP = 4


class _Array:
    def __init__(self, header: Floats) -> None:
        self.parts, self.size = [header], len(header)

    def add(self, part: Floats) -> int:
        """Append numbers and return their place."""
        self.parts.append(part.ravel())
        self.size += part.size
        return self.size - part.size


def pack(drafts: list[Draft], progress: Callable[[float], object]) -> Floats:
    """`progress` is told of each stretch, in metres, whose network has been trained."""
    header = np.zeros(layout.FIRST_TRACK + layout.TRACK_SLOTS * len(drafts))
    array = _Array(header)
    for slots, draft in zip(
        header[layout.FIRST_TRACK :].reshape(len(drafts), -1), drafts, strict=True
    ):
        line = draft.centreline
        slots[layout.LENGTH], slots[layout.STEP] = line.length_m, line.step_m
        slots[layout.SPLINE] = array.add(line.controls)
        networks = []
        for start, end, network in train_networks(line):
            networks.append((start, array.add(network)))
            progress(end - start)
        for slot, rows, rise in (
            (layout.LABELS, draft.labelling.rows, 1.0),
            (layout.GRADIENTS, draft.gradient_rows, 0.0),
            (layout.SURVEY, _survey_rows(draft), 0.0),
            (layout.NETWORKS, np.array(networks), 0.0),
        ):
            slots[slot] = array.add(_profile(rows, line.length_m, rise))
    header[layout.INDEX] = array.add(_index(drafts))
    return np.concatenate(array.parts)


def _profile(rows: Floats, length_m: float, rise: float) -> Floats:
    """Beyond the track's ends the second column goes on at `rise` a metre, and others stay."""
    rows = np.vstack([rows[0], rows, rows[-1]])
    for end, along in ((0, -layout.FAR_M), (-1, length_m + layout.FAR_M)):
        rows[end, 1] += rise * (along - rows[end, 0])
        rows[end, 0] = along
    starts = np.arange(math.floor(length_m / layout.BUCKET_M) + 1) * layout.BUCKET_M
    buckets = np.searchsorted(rows[:, 0], starts, side="right") - 1
    return np.concatenate([[len(rows), len(buckets)], buckets, rows.ravel()])


def _survey_rows(draft: Draft) -> Floats:
    steps = math.ceil(draft.length_m / SURVEY_STEP_M)
    along = np.linspace(0, draft.length_m, steps * SAMPLES_PER_STEP + 1)
    knots = np.linspace(0, draft.length_m, len(draft.lateral_sigma))
    columns = [
        np.interp(along, knots, draft.lateral_sigma),
        np.interp(along, draft.labelling.sigma_along, draft.labelling.sigma),
        spacing_at(draft.surveyed, along),
    ]
    greatest = maximum_filter1d(columns, SAMPLES_PER_STEP + 1, axis=1, mode="nearest")
    return np.vstack([along, greatest]).T[::SAMPLES_PER_STEP]


def _index(drafts: list[Draft]) -> Floats:
    pieces, keys = [], []
    for number, draft in enumerate(drafts):
        numbers = np.arange(math.ceil(draft.length_m / layout.PIECE_M))
        middles = np.minimum((numbers + 0.5) * layout.PIECE_M, draft.length_m)
        cells = np.floor(draft.centreline.frames(middles).points / layout.CELL_M).astype(np.int64)
        keys.append(cells @ np.array(layout.CELL_PRIMES))
        pieces.append(number * layout.PIECES_PER_TRACK + numbers)
    table = np.concatenate(pieces)
    count = len(table) // 2 | 1
    buckets = np.concatenate(keys) % count
    starts = np.concatenate([[0], np.cumsum(np.bincount(buckets, minlength=count))])
    ordered = table[np.argsort(buckets, kind="stable")]
    return np.concatenate([[count], starts, ordered]).astype(float)
