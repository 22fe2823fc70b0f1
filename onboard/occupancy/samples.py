"""The table of labelled samples that the occupancy model is trained on."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.tables import Column, Layout, read_table
from drivers.errors import InputError

SHIPPED_SAMPLES = Path(__file__).with_name("samples.csv")

SAMPLES = Layout(
    "loop samples",
    (
        Column("change_1", "share", low=0, high=1),
        Column("change_2", "share", low=0, high=1),
        Column("occupied", "yes_no"),
    ),
)


class Samples(NamedTuple):
    changes: Floats  # [sample, section]
    occupied: Floats  # 0 or 1
    lines: list[int]


def read_samples(path: Path) -> Samples:
    table = read_table(path, SAMPLES)
    occupied = np.array(table["occupied"], dtype=float)
    if occupied.all() or not occupied.any():
        state = "occupied" if occupied.all() else "free"
        raise InputError(f"every sample is {state}. Training needs some of each.", table.source)
    changes = np.array([table["change_1"], table["change_2"]], dtype=float).T
    return Samples(changes, occupied, list(table.lines))
