import pytest

from tests.onboard.cab.browser import chromium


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
