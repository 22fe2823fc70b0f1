"""`chainage cab FRAMES`, driven by its bar. The train runs 10 m a second, which tells the time."""

import re
import signal

import pytest

from onboard.frames.files import frame_writer
from onboard.offline.frame_source import open_frames
from onboard.offline.player.feed import PlayerFeed
from tests.onboard.cab.frames import position, supervision
from tests.onboard.cab.processes import announced, running
from tests.onboard.offline.report import made_up


def write_frames(path, seconds):
    with frame_writer(path) as write:
        for seq in range(10 * seconds + 1):
            place = {"coordinate_m": seq, "min_m": seq - 2, "max_m": seq + 2}
            write(
                position(seq=seq, t=500 + seq / 10, mode="blind" if seq >= 700 else "gnss", **place)
            )
    return path


def at_metre(page, coordinate_m):
    page.locator("#coordinate").get_by_text(f"{coordinate_m} m", exact=True).wait_for()


def test_a_journey_is_paused_sought_and_played_faster(new_page, tmp_path):
    frames = write_frames(tmp_path / "frames.msgpack", seconds=90)
    with running("cab", frames, "--http", "127.0.0.1:0") as player:
        page = new_page()
        page.goto(announced(player) + "?paused&at=12")
        page.locator("#elapsed").get_by_text("0:12 / 1:30", exact=True).wait_for()
        at_metre(page, 120)
        assert page.text_content("#player b") == "Playback"
        assert page.locator(".message").all_text_contents() == ["No map has been given"]

        page.fill("#seek", "45")
        at_metre(page, 450)
        page.keyboard.press("ArrowLeft")
        at_metre(page, 350)
        page.click("#next-event")
        at_metre(page, 700)
        assert page.text_content("#source") == "Dead reckoning"
        page.click("#previous-event")
        at_metre(page, 0)

        # At its own speed the journey would outlast the wait for its end.
        page.select_option("#rate", "30")
        page.fill("#seek", "55")
        page.click("#pause")
        at_metre(page, 900)
        assert page.get_attribute("#pause use", "href") == "#icon-play"

        player.send_signal(signal.SIGINT)
        assert player.wait(30) == 0


def test_events_are_marked_named_and_reached_and_a_reload_keeps_the_place(
    new_page, serve, tmp_path
):
    spoofed = (600, 643, {"gnss": "rejected", "gnss_reason": "jump", "mode": "blind"})
    slips = [(t, t + 3, {"slip": True}) for t in (100, 300, 500)]
    path = made_up.write(tmp_path / "a.msgpack", made_up.frames(900, spoofed, *slips, rate_hz=2))
    feed = PlayerFeed(open_frames(path))
    while feed.loading:
        feed.advance()
    page = new_page()

    def at(pattern):
        page.locator("#elapsed").get_by_text(re.compile(f"^{pattern} /")).wait_for()

    page.goto(serve(feed).url + "?paused")
    page.locator("#clock").get_by_text("23:58:00 UTC").wait_for()
    assert page.locator("#marks .grave").get_attribute("x1").startswith("66.6")
    assert page.locator("#marks .notable").count() == 3
    page.select_option("#events", label="10:00 Satellite fixes rejected (jump)")
    at_metre(page, "216\u00a0000")
    assert page.text_content("#clock") == "00:08:00 UTC"
    assert page.locator("#marks line").count() == 4

    page.select_option("#rate", "5")
    page.click("#pause")
    for moved_on, back_to in ((r"10:(0[3-9]|[1-5].)", "8:.."), (r"8:(2[3-9]|[3-5].)", "5:..")):
        at(moved_on)
        page.click("#previous-event")
        at(back_to)
    page.click("#pause")

    page.focus("#next-event")
    page.keyboard.press("Space")
    at("8:20")
    assert page.get_attribute("#pause use", "href") == "#icon-play"
    page.reload()
    at("8:20")
    assert page.get_attribute("#pause use", "href") == "#icon-play"
    assert page.input_value("#rate") == "5"
    page.click("#language")
    chosen = page.locator("#events option:checked", has_text=re.compile("^8:20 [^A-Za-z]+$"))
    chosen.wait_for(state="attached")


@pytest.mark.parametrize(
    ("frames", "said"), [([], "is empty"), ([supervision()], "gives no position frame")]
)
def test_a_file_with_nothing_to_play_is_refused_before_a_page_is_served(
    chainage, tmp_path, frames, said
):
    with frame_writer(tmp_path / "frames.jsonl") as write:
        for frame in frames:
            write(frame)
    outcome = chainage("cab", tmp_path / "frames.jsonl", "--http", "127.0.0.1:0")
    assert (outcome.status, outcome.out) == (2, "")
    assert f"frames.jsonl: {said}" in outcome.err
