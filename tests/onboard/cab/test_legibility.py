"""What a driver must be able to read and tell apart, in Chromium."""

import pytest

from tests.onboard.cab.frames import mps, position, supervision, unsupervised

ALIKE = ["Київ-Волинський парна 1", "Київ-Волинський непарна 1"]
LOOPS = [
    "Шлейф 101",
    "Шлейф 103",
    "Шлейф станції Боярка 101 північ",
    "Шлейф станції Боярка 103 північ",
]
CLIPPED = """(selector) => [...document.querySelectorAll(selector)].filter((element) => {
  const range = new Range();
  range.selectNodeContents(element);
  const text = range.getBoundingClientRect();
  const room = (element.closest("svg") ?? element).getBoundingClientRect();
  return text.left < room.left - 0.5 || text.right > room.right + 0.5;
}).map((element) => element.textContent)"""


def test_a_speed_whose_bounds_are_far_apart_is_not_shown_as_known(display):
    display.show(position(speed_min_mps=mps(85), speed_max_mps=mps(105)), supervision())
    assert (display.figure("speed"), display.page.locator("#speed-bounds").count()) == ("97", 1)
    display.show(position(speed_min_mps=0, speed_max_mps=mps(235)), supervision())
    assert (display.figure("speed"), display.page.locator("#needle").count()) == ("?", 0)
    assert "The speed is not known" in display.text("#messages")


def test_names_that_differ_look_different(display):
    frame = supervision()
    frame["ahead"]["objects"] = [[1300, "station", ALIKE[0]], [2500, "station", ALIKE[1]]]
    display.show(position(occupancy=dict.fromkeys(LOOPS, "occupied")), frame)
    assert len(set(display.texts(".object"))) == 2
    shown = display.texts(".loop .words")
    assert (shown[:2], len(set(shown))) == (LOOPS[:2], 4)


@pytest.mark.parametrize("size", [(640, 480), (1920, 1080)])
def test_no_figure_is_cut_nor_a_target_of_25_letters(display, size):
    # The font comes first: words are fitted again at a new size, and not in a new font.
    display.page.evaluate("document.body.style.fontFamily = 'DejaVu Sans'")
    display.page.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
    wide = position(km=1204, picket=10, min_m=203_600.0, max_m=205_984.0)
    display.show(wide, supervision(target_distance_m=19_013.0, target_name=ALIKE[1]))
    assert display.page.evaluate(CLIPPED, "#target-distance, #place .words, #target-name") == []
    assert display.text("#target-name").endswith(ALIKE[1])
    assert display.text("#uncertainty") == "±1 234 m"
    display.page.evaluate("document.body.style.fontFamily = ''")


def test_a_stop_behind_the_target_is_drawn_and_ends_the_profile(display):
    frame = supervision(target_mps=mps(25), target_distance_m=1010.0, stops=[2310.0])
    frame["ahead"]["limits"] = [
        [0, 2010, 33, None],
        [2010, 2800, mps(25), None],
        [2800, 9000, 33, None],
    ]
    display.show(position(), frame)
    assert display.texts(".speed-change") == ["25", "0"]
    assert display.page.locator("#planning [href='#icon-stop']").count() == 1
    known, grid = (display.page.locator(s).first.bounding_box() for s in (".known", "#planning"))
    assert known["y"] - grid["y"] > 70


def test_a_standing_train_is_not_told_to_slow_down(display):
    display.show(position(speed_kmh=0), supervision(speed_kmh=0, target_mps=0))
    assert display.text("#status") == "Standing: stop ahead"


def test_an_intervention_shows_its_cause_even_on_the_cover(display):
    cause = {"cause": "loop", "cause_name": "L1"}
    display.show(position(), supervision(status="emergency_brake", **cause))
    assert display.texts(".message")[0] == "Loop not free: L1"
    display.feed.frames = None, unsupervised("no_frames", "emergency_brake") | cause
    display.page.wait_for_selector("#cover-status")
    assert display.text("#cover-status") == "APPLY EMERGENCY BRAKE. Loop not free: L1"


def test_the_address_does_not_undo_the_drivers_language(new_page, display):
    page = new_page()
    page.goto(display.url + "?language=uk")
    page.wait_for_selector("#display")
    page.click("#language")
    page.wait_for_selector("html[lang=ru]")
    page.reload()
    page.wait_for_selector("#display")
    assert page.get_attribute("html", "lang") == "ru"


def test_a_hung_server_is_not_blamed_on_the_positioning_unit(new_page, display):
    display.feed.age_s, page = 0.05, new_page()
    page.goto(display.url)
    page.wait_for_selector("#display")
    page.evaluate("() => { window.fetch = () => new Promise(() => {}); }")
    page.wait_for_timeout(700)
    cause, display.feed.age_s = page.inner_text("#cover-cause"), -3600.0
    assert cause == "The display’s server does not answer."
