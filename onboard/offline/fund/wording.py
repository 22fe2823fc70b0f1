"""Figures, names and warnings as the planner reads them."""

import logging
from collections.abc import Iterable, Sequence

log = logging.getLogger(__name__)

# More warnings of one kind would push the result off the screen.
SHOWN_WARNINGS = 10


def warn_of_each(messages: Sequence[str], kind: str) -> None:
    for message in messages[:SHOWN_WARNINGS]:
        log.warning(printable(message))
    if len(messages) > SHOWN_WARNINGS:
        rest = messages[SHOWN_WARNINGS:]
        log.warning("There are %d more %s.", len(rest), kind, extra={"stands_for": rest})


class Warnings(logging.Handler):
    """While it is entered, it keeps every warning, even those that the screen only counts."""

    def __enter__(self) -> list[str]:
        self._texts: list[str] = []
        logging.root.addHandler(self)
        return self._texts

    def __exit__(self, *_: object) -> None:
        logging.root.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self._texts += getattr(record, "stands_for", [record.getMessage()])


def printable(text: str) -> str:
    """A user's text with nothing in it that could steer a terminal or break a line."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def shortened(text: str, most: int) -> str:
    return printable(text if len(text) <= most else f"{text[: most - 1]}…")


def figure(value: float) -> int | float:
    """A sum without the dust of binary fractions, and without `.0` if it is whole."""
    value = round(float(value), 9)
    return int(value) if value.is_integer() else value


def spans(ranges: Iterable[Sequence[int]]) -> str:
    return ", ".join(f"{first}–{last}" for first, last in ranges)
