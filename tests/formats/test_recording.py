"""A second at 20 m/s and 20 Hz. Halfway, the cab is set and an alarm is raised."""

import json
from pathlib import Path

import pytest

from drivers.journey import open_journey
from onboard.daemon.replay import replay_frames

SAMPLE = Path(__file__).with_name("recording-1.mcap")


def test_a_version_1_recording_opens_whole(chainage):
    sent = list(map(json.loads, chainage("replay", SAMPLE, "--as-sent").out.splitlines()))
    assert [frame["t"] for frame in sent] == pytest.approx([100 + n / 20 for n in range(20)])
    assert [fix.time_of_day_s for fix in open_journey(SAMPLE).fixes()] == pytest.approx(
        [43200 + n / 5 for n in range(5)]
    )
    # A later core may work the position out differently, but it must take the same input.
    replayed = list(replay_frames(SAMPLE))
    assert [frame["cab"] for frame in replayed] == [None] * 10 + ["b"] * 10
    assert "clock_stepped" in replayed[-1]["alarms"]
    assert replayed[-1]["lat"] == pytest.approx(sent[-1]["lat"], abs=1e-4)
