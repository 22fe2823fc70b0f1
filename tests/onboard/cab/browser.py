"""Driving the page in Chromium, and reading its pixels."""

import io
import math
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from matplotlib.image import imread

from onboard.cab.state import aged
from tests.onboard.cab.frames import position, supervision

CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--autoplay-policy=no-user-gesture-required",
    "--mute-audio",
]

BACKGROUND = (3, 17, 34)
WHITE = (255, 255, 255)
GREY = (195, 195, 195)
MEDIUM_GREY = (150, 150, 150)
DARK_GREY = (85, 85, 85)
YELLOW = (223, 223, 0)
ORANGE = (234, 145, 0)
RED = (191, 0, 2)

# On a screen of 640×480: the distance bar is 54 wide, and the dial 280×300.
DIAL_CENTRE = (54 + 140, 150)
ARC_RADIUS = 133
HUB_RADIUS = 22

# Frames that do not age, for tests of what is drawn: a busy machine must not blank the page.
AGELESS_S = -3600.0


@contextmanager
def chromium():
    if (program := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("no chromium on PATH: install it to test the pages")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        # A busy machine can take a second to paint, and the page is right to blank meanwhile.
        playwright.expect.set_options(timeout=20_000)
        yield driver.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)


class StillFeed:
    """Gives the page the frames that a test has set."""

    def __init__(self, age_s=AGELESS_S):
        self.frames, self.age_s = (position(), supervision()), age_s

    def state(self, at_s):
        kinds = zip(("position", "supervision", "advice"), self.frames, strict=False)
        return {kind: aged(frame, self.age_s) for kind, frame in kinds}


class Display:
    def __init__(self, page, url, feed):
        self.page, self.url, self.feed, self.errors = page, url, feed, []
        self._shown = 0
        self._as_opened = False
        page.on("pageerror", lambda error: self.errors.append(error))

    def reset(self):
        self.errors.clear()
        self.feed.frames = position(), supervision()
        self.page.set_viewport_size({"width": 640, "height": 480})
        if not self._as_opened:
            self.reopen()
            self._as_opened = True

    def reopen(self, query=""):
        self._as_opened = False
        self.page.goto(self.url + query)

    def show(self, first, *others):
        """Returns once these frames are drawn, which a new second on the clock tells."""
        self._shown += 1
        self.feed.frames = {**first, "utc": float(self._shown)}, *others
        clock = f"00:{self._shown // 60:02}:{self._shown % 60:02}"
        self.page.wait_for_function("(t) => clock.textContent === t", arg=clock)

    def text(self, selector):
        return " ".join(self.page.inner_text(selector).split())

    def texts(self, selector):
        found = self.page.locator(selector).all_text_contents()
        return [" ".join(text.split()) for text in found]

    def figure(self, name):
        """An instrument's digits, or None if they are not drawn."""
        return next(iter(self.texts(f"#{name}")), None)


# Timers fire in the order in which they are due, however busy the machine. So the page's own
# timer, if it is due within 500 ms, has always run before this one.
BLANK_IN_HALF_A_SECOND = """() => new Promise((resolve) => {
  setTimeout(() => resolve(document.getElementById("display").hidden), 500);
})"""


def blanks_in_time(page, fault):
    page.wait_for_selector("#display")
    fault()
    return page.evaluate(BLANK_IN_HALF_A_SECOND)


def pixels(png):
    return np.rint(255 * imread(io.BytesIO(png))[:, :, :3]).astype(int)


def on_dial(picture, kmh, radius=ARC_RADIUS, range_kmh=180):
    """The colour at a speed's place on a dial that sweeps ±144°."""
    angle = math.radians(-144 + 288 * kmh / range_kmh)
    x, y = DIAL_CENTRE[0] + radius * math.sin(angle), DIAL_CENTRE[1] - radius * math.cos(angle)
    return tuple(picture[int(y), int(x)])


def hub_colour(picture):
    return tuple(picture[DIAL_CENTRE[1] - HUB_RADIUS, DIAL_CENTRE[0]])


def is_blank(picture):
    """Nothing at the top of the dial and the planning area, where the cover has no words."""
    return bool((picture[10:90, :590] == BACKGROUND).all())
