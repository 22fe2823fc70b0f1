"""The truth as a table: `t,coordinate_m,speed_mps`, and maybe `gnss`, `lat`, `lon` and `line`."""

from pathlib import Path

import numpy as np

from drivers.common.tables import Column, Layout, read_table
from onboard.offline.scoring import Truth

# The last three are fixes that are poor or made up, through no one's design.
GNSS_STATES = ("ok", "none", "spoofed", "shaded", "reflected", "extrapolated")

TRUTH = Layout(
    "true positions",
    (
        Column("time", "time"),
        Column("coordinate_m", "coordinate"),
        Column("speed_mps", low=0, high=200),
        Column("gnss", "text", required=False),
        Column("lat", "latitude", required=False),
        Column("lon", "longitude", required=False),
        Column("line", "text", required=False),
    ),
)


def read_truth(path: Path) -> Truth:
    table = read_table(path, TRUTH)
    states = [(text or "ok").lower() for text in table["gnss"]]
    for row, state in enumerate(states):
        if state not in GNSS_STATES:
            raise table.error(row, f"gnss is {state!r}. Write one of {', '.join(GNSS_STATES)}.")
    order = np.argsort(table["time"], kind="stable")

    def numbers(key: str) -> np.ndarray:
        return np.array(table[key], dtype=float)[order]

    placed = None not in table["lat"] and None not in table["lon"]
    return Truth(
        t=numbers("time"),
        coordinate_m=numbers("coordinate_m"),
        speed_mps=numbers("speed_mps"),
        gnss=[states[row] for row in order],
        lat=numbers("lat") if placed else None,
        lon=numbers("lon") if placed else None,
        line=[table["line"][row] for row in order] if len(set(table["line"])) > 1 else None,
    )
