"""Files that are written whole or not at all."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.errors import InputError


@contextmanager
def whole_file(path: Path, inputs: Iterable[Path | None] = ()) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block succeeds.

    `inputs` are the files that the command reads; `path` may be none of them.
    """
    if path.is_dir():
        raise InputError("is a folder. Give the name of a file to write.", path)
    for source in inputs:
        if source is not None and source.exists() and path.exists() and path.samefile(source):
            raise InputError("is an input and would be overwritten. Choose another name.", path)
    if path.exists() and not path.is_file():
        # A pipe or a device such as /dev/stdout must be written to, not replaced.
        yield path
        return
    target = path.resolve()
    scratch = target.with_name(f".{target.stem[:64]}.{secrets.token_hex(4)}{path.suffix}")
    try:
        scratch.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}.", path) from error
    try:
        yield scratch
        sync(scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Force a file or a folder's entries onto the disk, so that a power cut keeps them."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def as_spreadsheet_text(text: str) -> str:
    """Guard a user's text in a CSV cell against being run as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
