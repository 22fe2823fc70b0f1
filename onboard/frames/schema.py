"""The JSON Schema of a recording's frames, in the plain types that plotting tools accept."""

from collections.abc import Iterable
from typing import Any

from msgspec import Struct

from drivers.recording.schemas import Schema, plain_schema
from onboard.frames.codec import SHAPES

Table = list[tuple[Any, Any]]


class _Head(Struct):
    v: int


class _Alternative(Struct):
    line: str
    track: str
    along_m: float
    along_min_m: float
    along_max_m: float
    direction: int
    facing: int


class _Stop(Struct):
    kind: str
    name: str
    distance_m: float


class _Authority(_Stop):
    t: float
    speed_kmh: float
    time_s: float


class _Trip(Struct):
    train: str
    limits: Table
    route: Table


class _Position(Struct):
    track: str
    km: int
    picket: int
    slip: bool
    alternatives: list[_Alternative]
    override: _Authority
    trip_id: str
    trip: _Trip


class _Ahead(Struct):
    front_m: float
    end_m: float
    limits: Table
    gradients: Table
    objects: Table


class _Override(Struct):
    kind: str
    name: str
    left_s: float
    left_m: float


class _Supervision(Struct):
    cause: str
    cause_name: str
    monitoring: str
    speed_mps: float
    max_speed_mps: float
    warning_mps: float
    emergency_mps: float
    target_kind: str
    indication_distance_m: float
    alarms: list[str]
    ahead: _Ahead
    stops: list[float]
    next_stop: _Stop
    override: _Override
    dropped: dict[str, int]


class _Advice(Struct):
    dropped: dict[str, int]


# By kind, the keys that are sent beside those that the codec checks.
UNCHECKED = {"position": _Position, "supervision": _Supervision, "advice": _Advice}


def frame_schema(kind: str, **members: Iterable[str]) -> Schema:
    """`members` are the names in the maps that have them, such as the sources in `aiding`."""
    schema = plain_schema(_Head, SHAPES[kind], UNCHECKED[kind])
    for key, names in members.items():
        field = schema["properties"][key]
        field["properties"] = dict.fromkeys(names, field["additionalProperties"])
    return schema
