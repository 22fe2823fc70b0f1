from pathlib import Path

import pytest

from tests.onboard.cab.browser import chromium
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


@pytest.fixture(scope="module")
def _browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def tab(_browser):
    """A script's error fails the test."""
    errors = []
    with _browser.new_page() as tab:
        tab.on("pageerror", errors.append)
        yield tab
    assert errors == []
