"""The JSON Schema of a recording's frames, in the plain types that plotting tools accept."""

from typing import Any

from msgspec import inspect

from onboard.frames.codec import SHAPES

TYPES = {
    inspect.FloatType: "number",
    inspect.IntType: "integer",
    inspect.StrType: "string",
    inspect.DictType: "object",
}


def frame_schema(kind: str) -> dict[str, Any]:
    """Any value may also be null. The schema does not say so, as some tools would refuse it."""
    shape = inspect.type_info(SHAPES[kind])
    assert isinstance(shape, inspect.StructType)
    fields = {field.name: _schema(field.type) for field in shape.fields}
    head = {"v": {"type": "integer"}, "kind": {"type": "string"}}
    return {"type": "object", "properties": head | fields}


def _schema(kind: inspect.Type) -> dict[str, Any]:
    if isinstance(kind, inspect.UnionType):
        return _schema(kind.types[0])
    if isinstance(kind, inspect.LiteralType):
        return {"type": "string" if isinstance(kind.values[0], str) else "integer"}
    if isinstance(kind, inspect.ListType):
        return {"type": "array", "items": _schema(kind.item_type)}
    return {"type": TYPES[type(kind)]}
