"""The dial, the bar and the planning area, in Chromium."""

import math

import pytest

from tests.onboard.cab.browser import (
    BACKGROUND,
    DARK_GREY,
    GREY,
    MEDIUM_GREY,
    ORANGE,
    RED,
    WHITE,
    YELLOW,
    hub_colour,
    on_dial,
    pixels,
)
from tests.onboard.cab.frames import mps, position, supervision, unsupervised


def test_every_figure_is_rounded_to_the_safe_side(display):
    display.show(position(), supervision())
    assert display.figure("speed") == "97"  # 96.2
    assert display.figure("permitted") == "108"  # 108.9
    assert display.figure("target-distance") == "730"  # 738
    assert display.figure("interval") == "204 746 … 204 754 m"  # 204,746.7 to 204,753.2
    assert display.figure("uncertainty") == "±4 m"  # 3.7 behind, 2.8 ahead
    assert (display.figure("km"), display.figure("picket")) == ("204", "8")


def test_a_standing_train_reads_zero(display):
    display.show(position(), supervision(speed_mps=0.004))
    assert display.figure("speed") == "0"


@pytest.mark.parametrize("error_mps", [-1e-9, 1e-9])
def test_dial_bar_and_planning_area_agree_on_a_drop_from_160_to_140(display, error_mps):
    frame = supervision(
        speed_kmh=150,
        ceiling_mps=mps(160),
        permitted_mps=mps(160) + error_mps,
        target_mps=mps(140) + error_mps,
        target_distance_m=500.0,
    )
    frame["ahead"]["limits"] = [[0, 1500, mps(160), None], [1500, 9000, frame["target_mps"], None]]
    display.show(position(), frame)
    picture = pixels(display.page.screenshot())
    speeds = (139.3, 140.7, 159.3, 160.7)
    assert [on_dial(picture, kmh) for kmh in speeds] == [DARK_GREY, YELLOW, YELLOW, BACKGROUND]
    assert display.figure("target-speed") == display.figure("planned-target") == "140"
    assert display.texts(".speed-change") == ["140"]
    assert display.figure("permitted") == "160"
    assert display.figure("target-distance") == "500"
    label = display.page.locator("#planned-target").bounding_box()
    mark = display.page.locator("#planning text", has_text="500").bounding_box()
    assert label["y"] + label["height"] / 2 == pytest.approx(mark["y"] + mark["height"] / 2, abs=2)


@pytest.mark.parametrize(
    ("changes", "needle", "arc_at_80", "arc_at_114"),
    [
        ({"status": "normal", "target_mps": None}, GREY, DARK_GREY, BACKGROUND),
        ({"status": "normal", "monitoring": "ceiling"}, WHITE, WHITE, BACKGROUND),
        ({"status": "indication"}, YELLOW, YELLOW, BACKGROUND),
        ({"status": "indication", "speed_kmh": 60}, GREY, YELLOW, BACKGROUND),
        ({"status": "overspeed", "speed_kmh": 110}, ORANGE, YELLOW, ORANGE),
        ({"status": "service_brake", "speed_kmh": 125}, RED, YELLOW, RED),
    ],
)
def test_needle_and_arc_have_the_colours_of_etcs(display, changes, needle, arc_at_80, arc_at_114):
    display.show(position(), supervision(**changes))
    picture = pixels(display.page.screenshot())
    assert hub_colour(picture) == needle
    assert on_dial(picture, changes.get("speed_kmh", 96.2), radius=55) == needle
    assert (on_dial(picture, 80), on_dial(picture, 114)) == (arc_at_80, arc_at_114)


def test_the_release_speed_has_its_band_and_its_digits(display):
    frame = supervision(speed_kmh=20, permitted_mps=mps(10), target_mps=0.0, release_mps=mps(40))
    display.show(position(), frame)
    picture = pixels(display.page.screenshot())
    assert [on_dial(picture, kmh, radius=134.5) for kmh in (38, 42)] == [MEDIUM_GREY, BACKGROUND]
    assert display.figure("release") == "40"


def test_the_bar_is_linear_to_100_m_then_logarithmic_then_full(display):
    def height(distance_m):
        display.show(position(), supervision(target_distance_m=distance_m))
        return display.page.locator("#distance-bar").bounding_box()["height"]

    full = height(1000)
    shares = [height(distance_m) / full for distance_m in (50, 100, math.sqrt(100 * 1000), 9000)]
    assert shares == pytest.approx([0.09, 0.18, 0.59, 1], abs=0.005)


def test_the_planning_area_lists_what_lies_within_its_range(display):
    display.show(position(), supervision())
    assert display.texts(".speed-change") == ["60", "100", "0"]
    assert display.texts(".gradient") == ["+5", "−12", "0"]
    assert {"N4", "Mill Road", "L1", "Hillside"} < set(display.texts(".object"))
    widths = [stretch.bounding_box()["width"] for stretch in display.page.locator(".profile").all()]
    # 60 is half of the ceiling, and the profile does not widen again at 100.
    assert [width / widths[0] for width in widths] == pytest.approx([1, 0.5, 0.5])

    for _ in range(2):
        display.page.click("#zoom-in")
    assert display.texts(".speed-change") == ["60"]
    assert set(display.texts(".object")) == {"N4", "Mill Road"}
    for _ in range(2):
        display.page.click("#zoom-out")


def test_a_crowded_plan_names_the_signal_and_the_lowest_limit(display):
    frame = supervision(target_mps=None)
    frame["ahead"]["objects"] = [[2000 + n, "switch", str(n)] for n in range(5)]
    frame["ahead"]["objects"].append([2010, "signal", "N6"])
    frame["ahead"]["limits"] = [[0, 3000, 30, None], [3000, 3020, 20, None], [3020, 9000, 10, None]]
    display.show(position(), frame)
    assert (display.texts(".object"), display.texts(".speed-change")) == (["N6", "0"], ["72", "36"])


@pytest.mark.parametrize("second", [None, unsupervised("no_train")])
def test_without_supervision_the_speed_stays_and_every_limit_goes(display, second):
    display.show(position(), supervision())
    display.show(position(speed_kmh=42), second)
    assert display.figure("speed") == "42"
    assert display.text("#status") == "Speed is not supervised"
    assert display.texts("#permitted, #arc *, #distance *, #target *, .speed-change") == []


def test_a_fast_train_gets_the_400_dial_with_200_at_48_degrees(display):
    display.reopen()
    display.show(position(), supervision(speed_kmh=200, max_speed_mps=mps(320)))
    assert display.page.get_attribute("#needle", "transform") == "rotate(48.0)"
    display.show(position(), None)
    assert display.texts("#dial .scale")[-1] == "400"
