"""Status, place, loops and messages, in Chromium."""

import json

import pytest

from onboard.cab.server import PAGE
from tests.onboard.cab.frames import position, supervision, unsupervised

STATUSES = ["normal", "indication", "overspeed", "warning", "service_brake", "emergency_brake"]
MARKUP = "<b>x</b>"

CUT_SHORT = """() => [...document.querySelectorAll(".words, footer span, #place div")]
  .filter((element) => element.scrollWidth > element.clientWidth)
  .map((element) => element.textContent)"""

MOVE_CLOCK_ON = """() => {
  const now = performance.now.bind(performance);
  performance.now = () => now() + 1500;
}"""


def sign_and_words(display, panel):
    return display.page.get_attribute(f"{panel} use", "href"), display.text(panel)


def all_differ(looks):
    return all(len(set(column)) == len(looks) for column in zip(*looks, strict=True))


def test_each_status_and_mode_has_its_own_sign_and_words_beside_its_colour(display):
    statuses, modes = [], []
    for status in [*STATUSES, "unknown"]:
        display.show(position(), supervision(status=status))
        statuses.append(sign_and_words(display, "#status"))
    for mode in ("init", "gnss", "blind", "lost"):
        display.show(position(mode=mode), None)
        modes.append(sign_and_words(display, "#source"))
    assert all_differ(statuses)
    assert all_differ(modes)


def test_a_driver_who_has_reached_the_target_speed_is_not_told_to_slow_down(display):
    for speed_kmh, advice in ((61, "Prepare to slow down"), (60, "Keep to the target speed")):
        display.show(position(), supervision(speed_kmh=speed_kmh))
        assert display.text("#status") == advice


def test_an_intervention_stays_in_force_when_the_position_is_lost(display):
    display.show(position(mode="lost"), unsupervised("no_position", "emergency_brake"))
    assert display.text("#status") == "APPLY EMERGENCY BRAKE"
    assert display.figure("permitted") is None


@pytest.mark.parametrize("changes", [{"mode": "lost"}, {"mode": "init"}, {"max_m": None}])
def test_a_coordinate_that_has_no_bound_is_not_shown(display, changes):
    display.show(position(**changes), None)
    assert display.text("#place") == "? km ? pk"


def test_an_unknown_speed_is_not_shown_as_zero(display):
    display.show(position(speed_mps=None), None)
    assert (display.figure("speed"), display.figure("needle")) == ("?", None)


def test_loops_that_are_not_free_come_first_and_say_so_in_words(display):
    occupancy = {**{f"F{n}": "free" for n in range(5)}, "B": "fault", "A": "occupied"}
    display.show(position(occupancy=occupancy), None)
    assert display.texts(".loop")[:3] == ["Aoccupied", "Bfault", "F0free"]


def test_alarms_are_in_plain_words_with_the_gravest_first(display):
    first = position(alarms=["recording_gap", "wheel_slip", "made_up_tomorrow"])
    display.show(first, supervision(alarms=["stop_passed"]))
    assert display.texts(".message") == [
        "Alarm: made_up_tomorrow",
        "The stopping point has been passed",
        "Wheels are slipping or sliding",
        "The journey is not being recorded",
    ]


def test_alarms_that_find_no_room_take_turns(display):
    seen = set()
    for _ in range(6):
        display.page.evaluate(MOVE_CLOCK_ON)
        display.show(position(alarms=list("abcde")), supervision())
        seen.add(tuple(text.removeprefix("Alarm: ") for text in display.texts(".message")))
    assert seen == {("a", "b", "c", "d4/5"), ("a", "b", "c", "e5/5")}


def test_every_name_from_a_user_is_shown_as_text(display):
    second = supervision(target_name=MARKUP, target_kind="signal")
    second["ahead"]["objects"] = [[1500, "signal", MARKUP], [3000, MARKUP, "__proto__"]]
    first = position(line=MARKUP, occupancy={MARKUP: "free"}, alarms=[MARKUP, "{name}$&"])
    display.show(first, second)
    assert display.text("#target-name") == f"Signal: {MARKUP}"
    assert display.text("#line") == f"Line {MARKUP}"
    assert display.texts(".object") == [MARKUP, "__proto__"]
    assert display.texts(".loop .words") == [MARKUP]
    assert display.texts(".message") == [f"Alarm: {MARKUP}", "Alarm: {name}$&"]
    assert "x" not in display.texts("b")


def test_a_frame_that_cannot_be_drawn_blanks_the_page(display):
    display.show(position(), supervision())
    display.feed.frames = position(), supervision(ahead={"front_m": 0, "limits": 7})
    display.page.locator("#cover-cause", has_text="damaged").wait_for()
    assert display.page.is_hidden("#display")
    display.show(position(), supervision())
    assert display.page.is_visible("#display")


@pytest.mark.parametrize("size", [(640, 480), (800, 480), (1280, 1024), (1920, 1080), (600, 1024)])
def test_the_display_fills_the_screen_and_stays_on_it(display, size):
    width, height = size
    display.page.set_viewport_size({"width": width, "height": height})
    display.show(position(), supervision())
    box = display.page.locator("#screen").bounding_box()
    assert box["x"] > -1 and box["y"] > -1
    assert box["width"] == pytest.approx(width, abs=1)
    assert box["height"] == pytest.approx(min(height, width * 3 / 4), abs=1)
    assert display.page.evaluate(CUT_SHORT) == []


@pytest.mark.parametrize("language", ["en", "uk", "ru"])
def test_no_text_of_ours_is_cut_short_on_the_smallest_screen(display, language):
    texts = json.loads((PAGE / "texts" / f"{language}.json").read_text("utf-8"))
    parts = (key.partition(".") for key in texts)
    alarms = [name for grade, _, name in parts if grade in ("fault", "caution", "note")]
    display.reopen(f"?language={language}")
    # The widest font that the page may fall back on.
    display.page.evaluate("document.body.style.fontFamily = 'DejaVu Sans'")
    for turn, start in enumerate(range(0, len(alarms), 4)):
        first = position(
            alarms=alarms[start : start + 4],
            mode=["gnss", "blind", "init", "lost"][turn % 4],
            aspect=["proceed", "caution", "stop", None][turn % 4],
            occupancy={"L1": "free", "L2": "occupied", "L3": "fault"},
        )
        display.show(first, supervision(status=[*STATUSES, "unknown"][turn % 7]))
        assert display.page.evaluate(CUT_SHORT) == []
    assert display.text("#notice") == texts["notice"]
