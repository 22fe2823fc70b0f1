"""Logs of real receivers, against the fixes that gpsd found in them."""

import csv
from collections import defaultdict

import pytest

from drivers.decoder import Decoder
from drivers.journey import open_journey
from tests.support import shared


def from_the_file(path):
    return list(open_journey(path).fixes())


def from_a_port(path):
    """At 9600 baud, in pieces that end anywhere."""
    decoder, data, fixes = Decoder(), path.read_bytes(), []
    for start in range(0, len(data), 61):
        fixes += decoder.feed(data[start : start + 61], start / 960)
    return fixes + decoder.poll(len(data))


def is_among(row, fixes):
    return any(
        abs(fix.lat - float(row["lat"])) <= 1e-6
        and abs(fix.lon - float(row["lon"])) <= 1e-6
        and (not row["speed_mps"] or abs((fix.speed_mps or 0) - float(row["speed_mps"])) <= 1e-3)
        for fix in fixes
    )


@pytest.mark.parametrize("read", [from_the_file, from_a_port])
def test_every_receiver_gives_its_expected_fixes_and_none_without_a_fix(read):
    logs = sorted(shared("data/nmea").glob("*.nmea"))
    wrong = {}
    for log in logs:
        with (log.parent / "expected" / f"{log.stem}.csv").open() as file:
            rows = list(csv.DictReader(file))
        fixes = defaultdict(list)
        for fix in read(log):
            if not fix.estimated:
                fixes[round(fix.time_of_day_s, 2)].append(fix)
        if fixes and not rows:
            wrong[log.stem] = "a fix from a log that has none"
        elif missed := [
            row for row in rows if not is_among(row, fixes[round(float(row["time_of_day_s"]), 2)])
        ]:
            wrong[log.stem] = (len(missed), missed[0])
    assert len(logs) >= 74
    assert wrong == {}
