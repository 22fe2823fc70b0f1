"""Trains and frames for the braking tests. The frames have only the interface's keys."""

import json

from onboard.braking.supervisor import Supervisor
from onboard.train.description import parse_train

TRAIN = {"length_m": 0, "antenna_to_end_m": [0, 0], "max_speed_kmh": 200}
BRAKE = {
    "safe_deceleration_mps2": 0.7,
    "service_deceleration_mps2": 0.6,
    "traction_cutoff_s": 1,
    "emergency_buildup_s": 5,
    "service_buildup_s": 4,
}
BY_PERCENTAGE = dict.fromkeys(BRAKE) | {"traction_cutoff_s": 1}
INTERVENTIONS = ("service_brake", "emergency_brake")


def train_text(brake=(), **keys):
    """A key that is None is left out."""

    def rows(table):
        return [f"{key} = {json.dumps(value)}" for key, value in table.items() if value is not None]

    return "\n".join([*rows(TRAIN | keys), "[brake]", *rows(BRAKE | dict(brake)), ""])


def train(brake=(), **keys):
    return parse_train(train_text(brake, **keys), "train.toml")


def position(railmap, at_m, kmh, error_m=0.0, seq=0, direction=1, **keys):
    speed = kmh / 3.6
    return {
        "v": 1,
        "kind": "position",
        "run": "first",
        "seq": seq,
        "t": seq * 0.02,
        "map": railmap.id,
        "mode": "gnss",
        "line": "main",
        "coordinate_m": at_m,
        "min_m": at_m - error_m,
        "max_m": at_m + error_m,
        "along_m": at_m,
        "along_min_m": at_m - error_m,
        "along_max_m": at_m + error_m,
        "speed_mps": speed,
        "speed_min_mps": speed,
        "speed_max_mps": speed,
        "accel_mps2": 0.0,
        "direction": direction if kmh else 0,
        "facing": direction,
        "cab": "a",
        "aspect": None,
        "occupancy": {},
        "alarms": [],
    } | keys


class Ride:
    """`ride(2000, 100)` supervises a train at 2000 m and 100 km/h, after the frames before."""

    def __init__(self, railmap, described=None, limits=(), route=None, **usual):
        self.railmap, self.usual, self.seq = railmap, usual, 0
        self.supervisor = Supervisor(railmap, described or train(), limits, route)

    def __call__(self, at_m, kmh, **keys):
        self.seq += 1
        keys = self.usual | keys
        return self.supervisor.step(position(self.railmap, at_m, kmh, seq=self.seq, **keys))

    def onsets(self, from_m, to_m, kmh, step_m=0.25, **keys):
        """Where each status first appears, for a train that holds its speed."""
        way = 1 if to_m > from_m else -1
        found = {}
        for step in range(round(abs(to_m - from_m) / step_m)):
            at_m = from_m + way * step * step_m
            found.setdefault(self(at_m, kmh, direction=way, **keys)["status"], at_m)
        return found


def in_kmh(frame, key):
    return round(frame[f"{key}_mps"] * 3.6, 6)
