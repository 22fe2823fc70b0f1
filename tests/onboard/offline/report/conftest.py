from pathlib import Path

import pytest

from tests.onboard.offline.report.made_up import write


@pytest.fixture
def report(chainage, tmp_path):
    """The page of a journey's path, or of frames."""

    def make(journey, *flags):
        if not isinstance(journey, Path):
            journey = write(tmp_path / "frames.msgpack", journey)
        outcome = chainage("report", journey, *flags, "-o", tmp_path / "report.html")
        assert outcome.status == 0, outcome.err
        return (tmp_path / "report.html").read_text()

    return make
