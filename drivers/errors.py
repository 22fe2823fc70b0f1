"""Errors that reach the user as one line, never as a traceback."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from os import PathLike
from pathlib import PurePath
from types import ModuleType


class InputError(Exception):
    """Bad input, shown as `file:line: cause`. The command exits with status 2."""

    def __init__(
        self, cause: str, path: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        self.cause, self.path, self.line = cause, path, line
        super().__init__(located(cause, path, line))

    def by_name(self) -> str:
        """With the file's name and not its folder, for what is written into a page or a table."""
        return located(self.cause, self.path and PurePath(self.path).name, self.line)


def located(cause: str, path: str | PathLike[str] | None, line: int | None = None) -> str:
    """Put the place in front of a message, as compilers do."""
    if path is None:
        return cause
    return f"{path}: {cause}" if line is None else f"{path}:{line}: {cause}"


@contextmanager
def without_warnings() -> Iterator[None]:
    """For input that is read more than once, and warned of only once."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)


def require_extra(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module.partition('.')[0]}, which is not installed. "
            f'In the Chainage folder, run: pip install ".[{extra}]" (or ".[all]")'
        ) from error
