from contextlib import ExitStack

import pytest

from onboard.cab.server import CabServer
from onboard.cab.service import serving
from tests.onboard.cab.browser import Display, StillFeed, chromium


@pytest.fixture(scope="package")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def new_page(browser):
    """A page of 640×480 with its own storage. A script's error fails the test."""
    errors = []
    with browser.new_context(viewport={"width": 640, "height": 480}, timezone_id="UTC") as context:
        context.on("weberror", lambda error: errors.append(error.error))
        yield context.new_page
    assert errors == []


@pytest.fixture
def serve():
    """Serve a feed on a free port until the test ends."""
    with ExitStack() as stack:

        def start(feed, language="en", max_clients=4):
            server = stack.enter_context(CabServer(feed, "127.0.0.1:0", language, max_clients))
            stack.enter_context(serving(server))
            return server

        yield start


@pytest.fixture(scope="module")
def _open_display(browser):
    feed = StillFeed()
    with (
        CabServer(feed, "127.0.0.1:0", "en", 64) as server,
        serving(server),
        browser.new_context(timezone_id="UTC") as context,
    ):
        yield Display(context.new_page(), server.url, feed)


@pytest.fixture
def display(_open_display):
    """One page for all of a module's tests, which only give it frames and look."""
    _open_display.reset()
    yield _open_display
    assert _open_display.errors == []
