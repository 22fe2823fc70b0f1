"""A log of `candump -l`, or of `candump -ta`: each CAN frame after its time in brackets."""

import math
import re
from collections.abc import Iterator

from drivers.journey.source import Source
from drivers.journey.text_log import Line

STAMPED = re.compile(rb"\s*\(\s*(\d{1,11}\.\d{1,9})\)\s+(.+)").match
START = re.compile(rb"(?m)^\s*\(\s*\d+\.\d+\)\s+\S+\s+[0-9A-Fa-f]{3,8}(?:#|\s+\[)").search


def stamped_lines(source: Source) -> Iterator[Line]:
    for number, line in enumerate(source.lines(), 1):
        if found := STAMPED(line):
            yield number, float(found[1]), found[2] + b"\n"
        elif line.strip() and not line.lstrip().startswith(b"#"):
            yield number, math.nan, line
