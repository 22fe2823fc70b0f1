"""Progress bars for long builds, on a terminal's standard error."""

from collections.abc import Iterator
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

DELAY_S = 0.5
STYLE = "{desc}: {percentage:3.0f}%|{bar}| {n:.0f}/{total:.0f} {unit} [{elapsed}<{remaining}]"


def bar(stage: str, total: float, unit: str) -> "tqdm[Any]":
    return tqdm(desc=stage, total=total, unit=unit, bar_format=STYLE, delay=DELAY_S, disable=None)


def counted(items: list[Item], stage: str, unit: str) -> Iterator[Item]:
    with bar(stage, len(items), unit) as done:
        for item in items:
            yield item
            done.update()
