import threading
import time

import pytest
from playwright.sync_api import expect

from drivers.recording.recorder import SYNC_S
from onboard.frames.files import frame_writer
from onboard.frames.sender import Sender
from onboard.offline.frame_source import open_frames, with_advice
from tests.onboard.advisor.rides import Ride, write_files
from tests.onboard.cab.browser import pixels
from tests.onboard.cab.frames import mps, position, supervision, unsupervised
from tests.onboard.cab.processes import announced, free_address, live_cab, running

ADVICE = {
    "action": "power",
    "notch": 12,
    "speed_mps": mps(104.4),
    "next_action": "coast",
    "next_notch": 0,
    "next_distance_m": 1290.0,
    "late_s": 17.6,
}
WITHDRAWN_IN_HALF_A_SECOND = """() => new Promise((resolve) => setTimeout(
  () => resolve(!document.getElementById("advice-speed") || display.hidden), 500))"""


@pytest.mark.parametrize(
    ("language", "row"),
    [
        ("en", "Notch 12 104 km/h Then: coast, in 1 200 m 18 s late"),
        ("uk", "Позиція 12 104 км/год Далі: вибіг, за 1 200 м Запізнення 18 с"),
        ("ru", "Позиция 12 104 км/ч Далее: выбег, через 1 200 м Опоздание 18 с"),
    ],
)
def test_the_advice_is_one_row_in_the_drivers_language(display, language, row):
    display.reopen(f"?language={language}")
    display.show(position(), supervision(), ADVICE)
    assert display.text("#advice") == row
    colours = pixels(display.page.locator("#advice").screenshot()).reshape(-1, 3)
    # Yellow, orange and red belong to the supervision.
    assert (colours[:, 0] - colours[:, 2]).max() < 130


def test_the_page_itself_keeps_advice_under_the_supervision(display):
    display.reopen("?language=en")
    display.show(position(), supervision(), ADVICE | {"notch_name": "series-parallel 4"})
    assert display.text("#advice-action") == "Notch 12 (series-parallel 4)"
    display.show(position(), supervision(permitted_mps=mps(99.9)), ADVICE)
    assert display.text("#advice-speed") == "99"
    statuses = "overspeed", "warning", "service_brake", "emergency_brake"
    for frames in (
        *((position(), supervision(status=status)) for status in statuses),
        (position(mode="lost"), supervision()),
        (position(), unsupervised("no_frames")),
    ):
        display.show(*frames, ADVICE)
        assert display.text("#advice") == "No advice"


def test_frames_become_advice_on_the_screen_until_the_advisor_dies(new_page, tmp_path):
    files, listen, done = write_files(tmp_path), free_address(), threading.Event()
    trip = "--from", 500, "--to", 5500, "--time", 330
    ride, page = Ride(files, *trip), new_page()
    journey, record = tmp_path / "frames.msgpack", tmp_path / "record"

    def send(addresses):
        with Sender(addresses) as sender, frame_writer(journey) as write:
            while not done.wait(0.05):
                for frame in ride.frames(500, 0, t=time.monotonic()):
                    sender.send(frame)
                    write(frame)

    with live_cab() as cab:
        flags = "--listen", listen, "--send", cab.listen, "--record", record
        train = threading.Thread(target=send, args=([listen, cab.listen],))
        train.start()
        try:
            page.goto(cab.url)
            expect(page.locator("#status")).to_be_visible()
            expect(page.locator("#advice")).to_be_hidden()
            with running("advise", "live", *files, *trip, *flags) as advisor:
                expect(page.locator("#advice-action")).to_have_text("Notch 15", timeout=120_000)
                expect(page.locator("#advice-time")).to_have_text("On time")
                time.sleep(2 * SYNC_S)
                advisor.kill()
                advisor.wait()
                assert page.evaluate(WITHDRAWN_IN_HALF_A_SECOND)
            expect(page.locator("#advice")).to_have_text("No advice: the advisor is silent")
            expect(page.locator("#status")).to_have_text("Speed within the limit")
        finally:
            done.set()
            train.join()

    # What was recorded up to its death plays with the journey.
    played = list(with_advice(open_frames(journey), journey, record))
    advised_t = next(placed["t"] for placed, _, advice in played if advice and advice["action"])
    with running("cab", journey, "--advice", record, "--http", "127.0.0.1:0") as player:
        page.goto(f"{announced(player)}?paused&at={advised_t - played[0][0]['t'] + 0.2}")
        expect(page.locator("#advice-action")).to_have_text("Notch 15")
