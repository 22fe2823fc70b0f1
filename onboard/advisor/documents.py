"""Parsed JSON and YAML as typed records, with errors that name the place."""

import math
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from drivers.errors import InputError

Record = TypeVar("Record")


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
