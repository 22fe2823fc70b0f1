"""TOML files read into typed records, with errors that name the line and the key."""

import codecs
import math
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from drivers.common.limits import MAX_DEPTH, check_nesting, read_bytes, too_deep
from drivers.errors import InputError

Record = TypeVar("Record")

# A train with full notch tables is about 10 kB.
MAX_BYTES = 4_000_000
# tomllib takes up to a kilobyte of memory for each key.
MAX_VALUES = 300_000

# The closing quotes are optional, so that an unclosed string is passed over only once.
_TEXT_OR_REMARK = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{MAX_DEPTH}}}")


def read_toml(path: Path, record: type[Record]) -> Record:
    """Read `path` as a msgspec `record`. A `ValueError` from `__post_init__` is reported too."""
    return parse_toml(read_text(path), record, path)


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    """Read a small text file as editors save it: UTF-8 with or without a BOM, or UTF-16."""
    raw = read_bytes(path, max_bytes)
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError("is not UTF-8 text. Save it as UTF-8.", path, line) from error


def parse_toml(
    text: str, record: type[Record], path: Path | str, may_be_infinite: str | None = None
) -> Record:
    """As `read_toml`, for text already read. `path` only names it in errors.

    Every number must be finite, except in the table that `may_be_infinite` names.
    """
    _check_limits(text, path)
    try:
        table = tomllib.loads(text)
    except ValueError as error:
        place = re.search(r" \(at line (\d+), column \d+\)", str(error))
        cause = str(error).replace(place[0], "") if place else str(error)
        line = int(place[1]) if place else max(1, len(text.splitlines()))
        raise InputError(f"not valid TOML: {cause}.", path, line) from error
    if _is_deeper(table, MAX_DEPTH):
        raise too_deep(path)
    finite = {name: value for name, value in table.items() if name != may_be_infinite}
    if (key := _not_finite(finite, "")) is not None:
        raise InputError(f"{key}: must be a finite number.", path, _line_of(text, key))
    try:
        return msgspec.convert(table, record)
    except msgspec.ValidationError as error:
        cause, _, where = str(error).partition(" - at `$")
        key = where.strip("`.")
        if field := re.match(r"Object (contains unknown|missing required) field `(.*)`", cause):
            key = f"{key}.{field[2]}".lstrip(".")
            cause = "unknown key" if "unknown" in field[1] else "this key is missing"
        cause = cause.rstrip(".")
        message = f"{key}: {cause}." if key else f"{cause}."
        raise InputError(message, path, _line_of(text, key)) from error


def _check_limits(text: str, path: Path | str) -> None:
    """Before parsing: tomllib's memory grows with the square of a dotted key's length."""
    bare = _TEXT_OR_REMARK.sub(lambda found: "\n" * found[0].count("\n"), text)
    if deep := _DEEP_KEY.search(bare):
        raise too_deep(path, bare.count("\n", 0, deep.start()) + 1)
    if sum(map(bare.count, ".,=[")) > MAX_VALUES:
        raise InputError(f"has over {MAX_VALUES:,} keys and values. Is it the right file?", path)
    check_nesting(bare.encode(errors="replace"), path)


def _is_deeper(value: Any, levels: int) -> bool:
    """Headers, dotted keys and brackets add up."""
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return not levels or any(_is_deeper(child, levels - 1) for child in children)


def _not_finite(value: Any, key: str) -> str | None:
    if isinstance(value, dict):
        children = [(f"{key}.{name}".lstrip("."), child) for name, child in value.items()]
    elif isinstance(value, list):
        children = [(f"{key}[{place}]", child) for place, child in enumerate(value)]
    else:
        return key if isinstance(value, float) and not math.isfinite(value) else None
    return next(filter(None, (_not_finite(child, name) for name, child in children)), None)


def _line_of(text: str, key: str) -> int | None:
    """The line of `key` (such as `port[1].baud`), or else of the nearest table that holds it."""
    lines: dict[str, int] = {}
    repeats: dict[str, int] = {}
    table = ""
    for number, line in enumerate(text.splitlines(), 1):
        if header := re.match(r"\s*(\[\[?)\s*([A-Za-z_][\w.-]*)\s*\]", line):
            table = header[2]
            lines.setdefault(table, number)
            if header[1] == "[[":
                repeats[table] = repeats.get(table, -1) + 1
                table = f"{table}[{repeats[table]}]"
                lines[table] = number
        elif entry := re.match(r'\s*"?([\w.-]+)"?\s*=', line):
            lines.setdefault(f"{table}.{entry[1]}".lstrip("."), number)
    while key and key not in lines:
        key = key[: max(key.rfind("."), key.rfind("["), 0)]
    return lines.get(key)
