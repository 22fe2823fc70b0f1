"""The limits of size and nesting that all readers share. docs/limits.md lists every reader's."""

from pathlib import Path

from drivers.errors import InputError

# The deepest format that we read, GeoJSON with collections of polygons, has about ten levels.
MAX_DEPTH = 32

_ONE_KIND_OF_BRACKET = bytes.maketrans(b"{}", b"[]")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def read_bytes(path: Path, max_bytes: int, fix: str = "Is it the right file?") -> bytes:
    """A whole file or pipe, unless it is larger than `max_bytes`."""
    try:
        with path.open("rb") as file:
            # A pipe has no size until it is read.
            raw = file.read(max_bytes + 1) if path.stat().st_size <= max_bytes else None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", path) from error
    if raw is None or len(raw) > max_bytes:
        raise InputError(f"is larger than {max_bytes / 1e6:g} MB. {fix}", path)
    return raw


def check_nesting(bare: bytes, path: Path | str) -> None:
    """Refuse brackets nested too deeply in `bare`, a document with its strings taken out."""
    brackets = bare.translate(_ONE_KIND_OF_BRACKET, _NOT_BRACKETS)
    for _ in range(MAX_DEPTH):
        # Each pass takes away the innermost level.
        brackets = brackets.replace(b"[]", b"")
    if b"[]" in brackets or brackets.count(b"[") > MAX_DEPTH:
        raise too_deep(path)


def too_deep(path: Path | str, line: int | None = None) -> InputError:
    return InputError(f"is nested over {MAX_DEPTH} levels deep. Is it the right file?", path, line)
