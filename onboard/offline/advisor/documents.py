"""JSON and YAML files read into typed records, with errors that name the place."""

import json
import math
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from drivers.errors import InputError, require_extra

Record = TypeVar("Record")


def parse_json(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}.", path, error.lineno) from error
    except (RecursionError, ValueError) as error:
        raise InputError("not valid JSON.", path) from error


def parse_yaml(text: str, path: Path) -> Any:
    yaml = require_extra("yaml", "yaml")
    try:
        return yaml.load(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(f"not valid YAML: {cause}.", path, mark and mark.line + 1) from error


def as_record(document: Any, record: type[Record], path: Path, kind: str) -> Record:
    """Numbers may be written as text: YAML 1.1 reads `1e3` as text, and 1.2 as a number."""
    try:
        return msgspec.convert(document, record, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"is not {kind}: {error}.", path) from error


def check_rising(positions_m: list[float], what: str, path: Path) -> None:
    for row, position in enumerate(positions_m):
        if not math.isfinite(position):
            raise InputError(f"{what}: row {row + 1} has no finite position.", path)
        if row and position <= positions_m[row - 1]:
            raise InputError(
                f"{what}: positions must rise, but {position:g} follows "
                f"{positions_m[row - 1]:g} in row {row + 1}.",
                path,
            )


def check_range(values: list[float], low: float, high: float, what: str, path: Path) -> None:
    for row, value in enumerate(values, 1):
        if not low <= value <= high:
            raise InputError(
                f"{what}: {value:g} in row {row} is not between {low:g} and {high:g}.", path
            )
