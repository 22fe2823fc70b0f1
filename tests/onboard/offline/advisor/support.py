"""Trains and tracks for the advisor's tests, and an audit that shares no code with it."""

import json
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest

from onboard.cli.advise import EXAMPLES

VL10, SECTION = EXAMPLES / "vl10.toml", EXAMPLES / "section.json"


class Simple(NamedTuple):
    """A train in its simplest form. The defaults are a point with no resistance."""

    mass_t: float = 1000
    force_kn: float = 500
    brake_kn: float = 500
    power_kw: float = 1e6
    length_m: float = 0
    rotating: float = 1
    top_kmh: float = 160
    resistance: tuple = (0, 0, 0)
    efficiency: float = 1
    returned: float = 0

    def write(self, path, more=""):
        a, b, c = self.resistance
        regeneration = f"[regeneration]\nefficiency = {self.returned}\n" if self.returned else ""
        path.write_text(
            f"mass_t = {self.mass_t}\nlength_m = {self.length_m}\nmax_speed_kmh = {self.top_kmh}\n"
            f"rotating_mass_factor = {self.rotating}\n[resistance]\na = {a}\nb = {b}\nc = {c}\n"
            f"[traction]\nmax_force_kn = {self.force_kn}\nmax_power_kw = {self.power_kw}\n"
            f"efficiency = {self.efficiency}\n[brake]\nmax_force_kn = {self.brake_kn}\n"
            f"{regeneration}{more}"
        )
        return path


INTERCITY = Simple(391, 213.9, 200, 2157, 0, 1.06, 140, (5854, 20.6, 1), 0.875)
# TTOBench: the track, the time, and the kWh without and with regeneration.
TABLE_A = [
    ("00_reference", 1541, 374.36, 355.97),
    ("00_var_speed_limit_100", 1541, 393.49, 367.99),
    ("00_var_gradient_minusplus_6", 1541, 374.36, 355.97),
    ("CH_Fribourg_Bern", 1260, 135.61, 87.40),
]


class Track(NamedTuple):
    """Rows of a position and the km/h, or the per mille, from there on."""

    length_m: float
    limits: list
    gradients: list = ((0, 0),)

    @classmethod
    def read(cls, path):
        track = json.loads(path.read_text())
        blocks = track["speed limits"]["values"], track["gradients"]["values"]
        return cls(track["stops"]["values"][-1], *blocks)

    def write(self, path, **more):
        blocks = {
            "stops": {"unit": "m", "values": [0, self.length_m]},
            "speed limits": {"values": self.limits},
            "gradients": {"values": self.gradients},
        }
        path.write_text(json.dumps(blocks | more))
        return path

    def height_m(self, positions):
        edges = np.array([-1e5, *(row[0] for row in self.gradients[1:]), self.length_m + 1e5])
        rises = np.diff(edges) * [row[1] / 1000 for row in self.gradients]
        return np.interp(positions, edges, np.r_[0, np.cumsum(rises)])

    def limit_mps(self, low_m, high_m):
        ends = [*(row[0] for row in self.limits[1:]), np.inf]
        pairs = zip(self.limits, ends, strict=True)
        high_m = max(high_m, 1e-9)
        return min(kmh for (start, kmh), end in pairs if start < high_m and end > low_m) / 3.6


HILLY = Track(
    9000,
    [(0, 100), (3500, 70), (4300, 120)],
    [(0, 2), (1500, 9), (3000, -4), (5000, -8), (6500, 3)],
)


def audit(profile, track, train):
    """The energy in kWh from positions and speeds alone. Asserts that no limit is broken."""
    energy_j, time_s = 0.0, profile[0]["time_s"]
    along_train = np.linspace(0, train.length_m, 201)[:-1] + train.length_m / 400
    for row, following in pairwise(profile):
        start, end = row["position_m"], following["position_m"]
        before, after = row["speed_mps"], following["speed_mps"]
        if start == end:
            assert before == after == 0
            time_s = following["time_s"]
            continue
        way, step, mean = np.sign(end - start), abs(end - start), (before + after) / 2
        covered = sorted([start - way * (train.length_m - 0.02), end - way * 0.02])
        assert max(before, after) <= min(track.limit_mps(*covered), train.top_kmh / 3.6) + 1e-6
        rise = np.mean(
            track.height_m(end - way * along_train) - track.height_m(start - way * along_train)
        )
        force = (
            1000 * train.mass_t * (train.rotating * (after**2 - before**2) / 2 + 9.81 * rise) / step
        )
        force += np.polyval(train.resistance[::-1], 3.6 * mean)
        slack = 1000 * train.mass_t * (2e-3 if train.length_m else 1e-5)
        assert force <= 1001 * min(train.force_kn, train.power_kw / mean) + slack, row
        assert force >= -1001 * train.brake_kn - slack, row
        energy_j += step * force * (1 / train.efficiency if force > 0 else train.returned)
        time_s += step / mean
        assert following["time_s"] == pytest.approx(time_s, abs=1e-3)
    return energy_j / 3.6e6


def notch_holds_s(profile, key="notch"):
    """How long each notch is held."""
    changes = [after["time_s"] for row, after in pairwise(profile) if row[key] != after[key]]
    return np.diff([profile[0]["time_s"], *changes])
