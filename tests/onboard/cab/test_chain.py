"""From sentences on a pseudo-terminal to pixels in Chromium."""

import re
import time

from onboard.offline.frame_source import open_frames
from onboard.offline.player.feed import PlayerFeed
from tests.onboard.cab.browser import (
    BACKGROUND,
    WHITE,
    blanks_in_time,
    is_blank,
    on_dial,
    pixels,
)
from tests.onboard.cab.chain import ANTENNA_TO_FRONT_M, LIMIT_KMH, SIGNAL, SIGNAL_M, chain
from tests.onboard.daemon.rig import COMPILE_S, SPEED_MPS, is_located

FIGURES = "speed permitted target-distance target-speed target-name km picket interval coordinate"

# All from one picture, and only once it has the signal as its target.
READ = """(names) => !display.hidden && document.getElementById("target-name") && {
  ...Object.fromEntries(names.map((name) => [name, document.getElementById(name).textContent])),
  loops: loops.textContent, aspect: aspect.textContent, source: source.textContent,
  objects: [...document.querySelectorAll(".object")].map((label) => label.textContent),
  bold: [...document.querySelectorAll("b")].map((element) => element.textContent),
}"""


def numbers(text):
    return [int(digits) for digits in re.findall(r"\d+", text.replace("\xa0", ""))]


def assert_shows_the_train(page, rig):
    # Until the way that the cab faces is known, the train may lie on either side of its antenna.
    rig.until(lambda frame: is_located(frame) and frame["facing"] == 1)
    # What is shown may be up to half a second old.
    rig.run_for(0.5)
    earliest_m = rig.truth_m({"t": time.monotonic() - 0.5})
    shown = page.wait_for_function(READ, arg=FIGURES.split()).json_value()
    latest_m = rig.truth_m({"t": time.monotonic()})

    low_m, high_m = numbers(shown["interval"])
    assert low_m <= latest_m and earliest_m <= high_m
    (at_m,) = numbers(shown["coordinate"])
    assert low_m <= at_m <= high_m < low_m + 200
    assert (int(shown["km"]), int(shown["picket"])) == (at_m // 1000, at_m % 1000 // 100 + 1)
    assert abs(int(shown["speed"]) - 3.6 * SPEED_MPS) <= 4
    assert (shown["permitted"], shown["target-speed"]) == (str(LIMIT_KMH), "0")
    assert -12 < int(shown["target-distance"]) - (SIGNAL_M - high_m - ANTENNA_TO_FRONT_M) < 2
    assert (shown["loops"], shown["aspect"]) == ("L1occupied", "STOP")
    assert (shown["target-name"], shown["objects"]) == (f"Signal: {SIGNAL}", [SIGNAL])
    assert "x" not in shown["bold"]


def arc_ends_at_the_limit(page):
    """Of several pictures, since a busy machine may let the page blank for a moment."""
    for _ in range(20):
        page.wait_for_selector("#target-name")
        picture = pixels(page.screenshot())
        if [on_dial(picture, LIMIT_KMH + off) for off in (-1, 1)] == [WHITE, BACKGROUND]:
            return True
    return False


def assert_plays_back(recordings, train):
    player = PlayerFeed(open_frames(recordings, train_path=train))
    while player.loading:
        player.advance()
    last = player.state(player.state(0)["player"]["duration_s"])
    assert last["supervision"]["frame"]["target_name"] == SIGNAL


def test_the_display_follows_the_sensors_blanks_when_the_daemon_dies_and_recovers(
    new_page, tmp_path
):
    page = new_page()
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    with chain(tmp_path) as (rig, cab):
        page.goto(cab.url)
        assert page.is_hidden("#display")
        rig.start()
        page.locator("#source", has_text="No position yet").wait_for()
        page.locator(".message", has_text="No limits until").wait_for(timeout=1000 * COMPILE_S)
        rig.drive()
        assert_shows_the_train(page, rig)
        assert arc_ends_at_the_limit(page)

        assert blanks_in_time(page, rig.kill)
        assert is_blank(pixels(page.screenshot()))
        assert "No data" in page.inner_text("#cover")

        rig.start()
        assert_shows_the_train(page, rig)
        rig.stop()
        assert_plays_back(rig.recordings, tmp_path / "train.toml")
    assert all(url.startswith(cab.url) for url in requested)
