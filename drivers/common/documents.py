"""JSON and YAML files as plain lists and dictionaries, within limits of size and nesting."""

import json
from pathlib import Path
from typing import Any

from drivers.common.limits import MAX_DEPTH, check_nesting, too_deep
from drivers.common.toml_file import MAX_BYTES, read_text
from drivers.errors import InputError, require_extra

# A key or a value takes up to 100 bytes of memory. A point of GeoJSON counts as three.
MAX_JSON_VALUES = 15_000_000
# YAML is parsed fifty times more slowly. A 100 km railtoolkit path has 1,500 values.
MAX_YAML_VALUES = 300_000

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},:'))


def read_json(path: Path, max_bytes: int = MAX_BYTES) -> Any:
    return parse_json(read_text(path, max_bytes), path)


def parse_json(text: str, path: Path | str) -> Any:
    check_json(text.encode(errors="replace"), path)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" starting at").removesuffix(" at")
        raise InputError(f"not valid JSON: {cause}.", path, error.lineno) from error
    except ValueError as error:
        raise InputError("not valid JSON: a number has too many digits.", path) from error


def check_json(raw: bytes, path: Path | str) -> None:
    """Refuse JSON that is past the limits. For callers that decode it with msgspec."""
    marks = raw.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    # Marks inside strings are counted too, which is cheap and errs by little.
    if len(marks) - marks.count(b'"') // 2 - marks.count(b"]") > MAX_JSON_VALUES:
        raise _too_many(MAX_JSON_VALUES, path)
    check_nesting(b"".join(marks.replace(b'""', b"").split(b'"')[::2]), path)


def parse_yaml(text: str, path: Path | str) -> Any:
    yaml = require_extra("yaml", "yaml")
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        _check_yaml(yaml, yaml.parse(text, loader), path)
        return yaml.load(text, loader)
    # PyYAML raises the built-in errors for a value that belies its tag, as in `!!bool maybe`.
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0][:100]
        raise InputError(f"not valid YAML: {cause}.", path, mark and mark.line + 1) from error


def _check_yaml(yaml: Any, events: Any, path: Path | str) -> None:
    """An alias counts as all that it stands for, since a few can stand for billions of values."""
    values = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in events:
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            # Until it is closed, an alias of it would hold itself.
            sizes[event.anchor] = MAX_YAML_VALUES
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        elif isinstance(event, yaml.AliasEvent):
            values += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            # `1:1:1:…` is a number in base 60, which takes the square of its length to read.
            sizes[event.anchor] = 1 + event.value.count(":") ** 2 // 100
            values += sizes[event.anchor]
        if len(opened) > MAX_DEPTH:
            raise too_deep(path, event.start_mark.line + 1)
        if values > MAX_YAML_VALUES:
            raise _too_many(MAX_YAML_VALUES, path)


def _too_many(limit: int, path: Path | str) -> InputError:
    return InputError(f"has over {limit:,} keys and values. Cut out the part you need.", path)
