"""A driver's entries, from Chromium through the display's server to a real daemon."""

import json
from http.client import HTTPConnection

import pytest

from onboard.cab.server import CabServer
from onboard.cab.service import serving
from onboard.config import load_config
from onboard.daemon.entry import Entries
from onboard.train.description import parse_train
from tests.onboard.braking.driving import BY_PERCENTAGE, train_text
from tests.onboard.cab.browser import StillFeed
from tests.onboard.cab.frames import position, supervision
from tests.onboard.daemon.rig import Rig, assert_replays_as_sent, is_located, write_map

FREIGHT = train_text(
    BY_PERCENTAGE | {"percentage": 70, "position": "freight_p"}, length_m=400, max_speed_kmh=100
)
NEXT_STOP = {"kind": "signal", "name": "N4", "distance_m": 40.0}
JSON = {"Content-Type": "application/json"}


@pytest.fixture
def cab(tmp_path):
    """The display's frames are set by hand, and its entries go to the rig's daemon."""
    for name, text in {
        "trains/Freight.toml": FREIGHT,
        "routes/Down.csv": "line,from_m,to_m\n1,0,2000\n",
    }.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    entry = '[entry]\ntrains = "trains"\nroutes = "routes"'
    with Rig(tmp_path, write_map(tmp_path), top=entry) as rig:
        config, feed = load_config(rig.config), StillFeed()
        feed.frames = position(speed_kmh=0), supervision(speed_kmh=0, next_stop=NEXT_STOP)
        with (
            CabServer(feed, "127.0.0.1:0", "en", 4, Entries(config, config.entry)) as server,
            serving(server),
        ):
            yield rig, server


def press(page, *labels):
    for label in labels:
        page.locator("#entry").get_by_role(
            "button", name=label, exact=len(label) < 5 or label in ("Position", "Metres:")
        ).click()


def confirm(page):
    press(page, "Confirm")
    page.wait_for_function("() => /ntered$/.test(document.querySelector('#entry h2').textContent)")
    answer = page.inner_text("#entry")
    press(page, "Back")
    return answer


def post(server, body, **headers):
    link = HTTPConnection(*server.server_address, timeout=20)
    link.request("POST", "/entry", json.dumps(body), JSON | headers)
    with link.getresponse() as reply:
        return reply.status, reply.read().decode()


def test_each_entry_is_confirmed_checked_and_recorded(cab, new_page):
    rig, server = cab
    rig.start()
    page = new_page()
    page.goto(server.url)
    page.click("#enter")
    press(page, "Train", "Freight", *"620", "Brake percentage", *"9", "Next")
    assert "percentage" in confirm(page)
    press(page, "Train", "Freight", *"620", "Mass, t", *"1800", "Brake percentage", *"65", "Next")
    assert rig.frames[-1]["trip_id"] is None
    assert confirm(page).startswith("Entered")
    train = parse_train(rig.until(lambda frame: frame["trip"])["trip"]["train"], "entered")
    assert (train.length_m, train.mass_t, train.brake.percentage) == (620, 1800, 65)
    for labels in (
        ("Route", "Down"),
        ("Cab", "B"),
        ("Pass a stop",),
        ("Position", "1", "Metres:", *"250", "Next", "km rising"),
    ):
        press(page, *labels)
        assert confirm(page).startswith("Entered")
    frame = rig.until(lambda frame: frame["trip"] and frame["coordinate_m"])
    assert (frame["cab"], frame["facing"], len(frame["trip"]["route"])) == ("b", 1, 1)
    assert frame["coordinate_m"] == pytest.approx(1250, abs=1)
    assert (frame["override"]["name"], frame["override"]["speed_kmh"]) == ("N4", 30)
    server.feed.frames = position(), supervision()
    page.wait_for_selector("#entry", state="hidden")
    assert page.is_disabled("#enter")
    rig.stop()
    assert_replays_as_sent(rig)


def test_a_moving_train_takes_no_entry_and_its_place_is_offered_after_a_cold_start(cab):
    rig, server = cab
    rig.start()
    rig.drive()
    last = rig.until(is_located)
    status, answer = post(server, {"entry": "cab", "cab": "b"})
    assert (status, "not known to stand" in answer) == (422, True)
    rig.stop()
    for cable in rig.cables:
        cable.unplug()
    rig.start()
    # The control socket opens just after the first frame.
    rig.run_for(0.05)
    saved = server.entries.choices()["saved_position"]
    assert saved["coordinate_m"] == pytest.approx(last["coordinate_m"], abs=60)
    assert post(server, {"entry": "position", **saved})[0] == 200
    assert rig.until(lambda frame: frame["coordinate_m"])["mode"] == "blind"


def test_only_the_cabs_own_page_may_enter_and_only_prepared_files(cab, serve):
    _, server = cab
    entry = {"entry": "cab", "cab": "a"}
    assert post(server, entry, Origin="http://site.example")[0] == 403
    assert post(server, entry, Host="site.example")[0] == 403
    assert post(server, entry, **{"Content-Type": "text/plain"})[0] == 415
    assert post(server, {"entry": "route", "name": "x" * 5000})[0] == 413
    assert "No file has been prepared" in post(server, {"entry": "train", "name": "../chainage"})[1]
    assert "No daemon is running" in post(server, entry)[1]
    assert post(serve(StillFeed()), entry)[0] == 501
