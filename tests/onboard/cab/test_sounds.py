"""The notes that the page really hands to the browser's audio."""

import pytest

from tests.onboard.cab.frames import mps, position, supervision, unsupervised

EAVESDROP = """() => {
  window.notes = [];
  window.start ??= OscillatorNode.prototype.start;
  OscillatorNode.prototype.start = function (when) {
    notes.push(this.frequency.value);
    start.call(this, when);
  };
}"""

CRUISING = {"status": "normal", "monitoring": "ceiling"}


def heard(display, before, after, first=None):
    display.show(position(), before)
    display.page.evaluate(EAVESDROP)
    for _ in range(3):
        display.show(first or position(), after)
    return display.page.evaluate("notes")


@pytest.mark.parametrize(
    ("before", "after", "notes_hz"),
    [
        (supervision(**CRUISING), supervision(), [880]),
        (supervision(), supervision(target_mps=mps(40)), [880]),
        (supervision(), supervision(target_distance_m=745.0), []),
        (supervision(), supervision(status="overspeed"), [660, 880, 1100]),
        (supervision(**CRUISING), supervision(status="overspeed", monitoring="ceiling"), []),
        (supervision(), unsupervised("no_frames"), [520, 390]),
    ],
    ids=["indication", "new target", "same target", "overspeed", "over the ceiling", "lost"],
)
def test_a_change_sounds_once(display, before, after, notes_hz):
    assert heard(display, before, after) == notes_hz


def test_a_new_fault_sounds_and_a_note_does_not(display):
    assert heard(display, supervision(), supervision(), position(alarms=["clock_stepped"])) == []
    assert heard(display, supervision(), supervision(), position(alarms=["port_lost"])) == [
        520,
        390,
    ]


@pytest.mark.parametrize(("status", "note_hz"), [("warning", 800), ("emergency_brake", 1320)])
def test_warning_and_intervention_sound_for_as_long_as_they_last(display, status, note_hz):
    heard(display, supervision(), supervision(status=status))
    display.page.wait_for_function("() => notes.length > 6")
    assert note_hz in display.page.evaluate("notes")
    assert heard(display, supervision(), supervision()) == []


def test_the_driver_can_turn_the_sound_down_but_not_off(display):
    display.show(position(), supervision())
    levels = set()
    for _ in range(6):
        display.page.click("#volume")
        levels.add(display.text("#volume"))
    assert levels == {"●○○", "●●○", "●●●"}
