"""The page against a server that fails in each way. It must blank by the browser's own clock."""

import base64
import threading
import time

import pytest

from onboard.cab.clients import Clients
from tests.onboard.cab.browser import StillFeed, blanks_in_time, is_blank, pixels


class HangingFeed(StillFeed):
    """Each reply is made at once, and then held up while `flowing` is clear."""

    def __init__(self):
        super().__init__(age_s=0.0)
        self.flowing = threading.Event()
        self.flowing.set()
        self.delay_s = 0.0

    def state(self, at_s):
        state = super().state(at_s)
        self.flowing.wait(30)
        time.sleep(self.delay_s)
        return state


@pytest.fixture
def feed():
    feed = HangingFeed()
    yield feed
    feed.flowing.set()


@pytest.fixture
def page(new_page, serve, feed):
    page = new_page()
    page.goto(serve(feed).url)
    page.wait_for_selector("#permitted")
    return page


def test_the_page_blanks_on_its_own_timer_when_the_server_hangs(page, feed):
    assert blanks_in_time(page, feed.flowing.clear)
    assert is_blank(pixels(page.screenshot()))
    assert "server does not answer" in page.inner_text("#cover")
    feed.flowing.set()
    page.wait_for_selector("#permitted")


def test_replies_that_were_held_up_on_their_way_are_never_shown(page, feed):
    feed.delay_s = 0.45
    page.wait_for_selector("#display", state="hidden")
    page.evaluate("""() => {
      window.shown = 0;
      new MutationObserver(() => (shown += !display.hidden)).observe(display, { attributes: true });
    }""")
    for _ in range(2):
        with page.expect_request_finished():
            pass
    assert page.evaluate("shown") == 0


def test_the_screen_blanks_even_while_the_page_s_scripts_hang(page):
    screens = []
    session = page.context.new_cdp_session(page)

    def painted(event):
        screens.append((event["metadata"]["timestamp"], event["data"]))
        session.send("Page.screencastFrameAck", {"sessionId": event["sessionId"]})

    session.on("Page.screencastFrame", painted)
    session.send("Page.startScreencast", {"format": "png"})
    for hang_ms in (1000, 3000, 9000):  # longer only if a busy machine has painted nothing
        page.wait_for_selector("#permitted")
        was_shown, from_s, to_s = page.evaluate(HANG, hang_ms)
        during = [data for at_s, data in list(screens) if from_s < at_s < to_s]
        if was_shown and during and is_blank(pixels(base64.b64decode(during[-1]))):
            break
    else:
        pytest.fail("the values stayed on the screen")
    session.send("Page.stopScreencast")


HANG = """(ms) => {
  const from = Date.now();
  while (Date.now() < from + ms);
  return [!display.hidden, from / 1000, Date.now() / 1000];
}"""


def test_a_page_too_many_is_told_so_and_the_first_goes_on(new_page, serve):
    server = serve(StillFeed(), max_clients=1)
    server.clients = Clients(1, clock=lambda: 0.0)
    first, second = new_page(), new_page()
    first.goto(server.url)
    first.wait_for_selector("#permitted")
    second.goto(server.url)
    second.locator("#cover-cause", has_text="Too many displays").wait_for()
    with first.expect_response(lambda response: response.ok):
        pass


def test_a_kiosk_loads_the_page_again_after_a_broken_load_and_after_an_upgrade(new_page, serve):
    server = serve(StillFeed())
    missing = {"/scripts/dial.js": server.files.pop("/scripts/dial.js")}
    page = new_page()
    with page.expect_response(lambda response: response.status == 404):
        page.goto(server.url)
    server.files.update(missing)
    page.wait_for_selector("#permitted")
    with page.expect_event("load"):
        server.edition = "newer"
