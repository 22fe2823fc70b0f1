"""What each channel says of itself, so that Foxglove and PlotJuggler can open a recording.

Foxglove refuses a whole channel for a list of types, an object with no `properties`, or an array of
arrays. So the schemas do not say that a value may be null, and tables stand where it does not look.
"""

import re
from typing import Any

import msgspec
from msgspec import Struct, inspect

from drivers.recording.layout import LOCATION_TOPIC, PORT_TOPIC, START_TOPIC, Opening

Schema = dict[str, Any]

ANY_OBJECT: Schema = {"type": "object", "properties": {}}
PORT_SCHEMA = ("chainage.bytes", "text", b"The bytes that the port gave. None at all mark a break.")
PLAIN = {
    inspect.FloatType: "number",
    inspect.IntType: "integer",
    inspect.StrType: "string",
    inspect.BoolType: "boolean",
}


class _Time(Struct):
    sec: int
    nsec: int


class LocationFix(Struct):
    """Foxglove's. It requires a height and a covariance, and type 0 calls the last unknown."""

    timestamp: _Time
    latitude: float
    longitude: float
    frame_id: str = "antenna"
    altitude: float = 0.0
    position_covariance: tuple[float, ...] = (0,) * 9
    position_covariance_type: int = 0


def location_fix(t_ns: int, lat: float, lon: float) -> LocationFix:
    # To the centimetre.
    return LocationFix(_Time(*divmod(t_ns, 10**9)), round(lat, 7), round(lon, 7))


def described(topic: str, given: dict[str, Schema]) -> tuple[str, tuple[str, str, bytes]]:
    """A channel's encoding, and its schema's name, encoding and data."""
    if topic.startswith(PORT_TOPIC):
        return "application/octet-stream", PORT_SCHEMA
    name, schema = f"chainage.{topic[1:]}", given.get(topic, ANY_OBJECT)
    if topic == LOCATION_TOPIC:
        name, schema = "foxglove.LocationFix", plain_schema(LocationFix)
    elif topic == START_TOPIC:
        schema = plain_schema(Opening)
    return "json", (name, "jsonschema", msgspec.json.encode(schema))


def plain_schema(*shapes: Any) -> Schema:
    """Of an object with the keys of all these structs, or unions of structs."""
    return _merged([inspect.type_info(shape) for shape in shapes])


def _merged(shapes: list[inspect.Type]) -> Schema:
    fields: dict[str, Schema] = {}
    for shape in shapes:
        for struct in shape.types if isinstance(shape, inspect.UnionType) else [shape]:
            assert isinstance(struct, inspect.StructType)
            if struct.tag_field is not None:
                fields[struct.tag_field] = {"type": "string"}
            fields |= {field.encode_name: _schema(field.type) for field in struct.fields}
    tables = {key: field for key, field in fields.items() if _is_table(field)}
    schema = {"type": "object", "properties": {k: v for k, v in fields.items() if k not in tables}}
    patterns = {f"^{re.escape(key)}$": table for key, table in tables.items()}
    return schema | ({"patternProperties": patterns} if patterns else {})


def _is_table(schema: Schema) -> bool:
    return schema.get("items", {}).get("type") == "array"


def _schema(kind: inspect.Type) -> Schema:
    if isinstance(kind, inspect.UnionType):
        return _schema(kind.types[0])
    if isinstance(kind, inspect.LiteralType):
        return {"type": "string" if isinstance(kind.values[0], str) else "integer"}
    if isinstance(kind, inspect.ListType | inspect.VarTupleType):
        return {"type": "array", "items": _schema(kind.item_type)}
    if isinstance(kind, inspect.DictType):
        return ANY_OBJECT | {"additionalProperties": _schema(kind.value_type)}
    if isinstance(kind, inspect.StructType) and not kind.array_like:
        return _merged([kind])
    if isinstance(kind, inspect.StructType | inspect.TupleType | inspect.NamedTupleType):
        return {"type": "array"}
    return {"type": PLAIN[type(kind)]} if type(kind) in PLAIN else {}
