import pytest

from onboard.offline.player.timeline import Timeline
from tests.onboard.cab.frames import position


def timeline_of(*runs):
    """Each run is its name and its ticks' times."""
    timeline = Timeline()
    for run, times in runs:
        for t in times:
            timeline.add(position(run=run, t=t), None)
    return timeline


def ticks(from_s, to_s, rate_hz=50):
    return [tick / rate_hz for tick in range(from_s * rate_hz, to_s * rate_hz + 1)]


def test_a_seek_finds_the_last_frame_before_it_within_a_tenth_of_a_second():
    timeline = timeline_of(("a", ticks(1000, 1035)))
    assert timeline.duration_s == pytest.approx(35)
    for at_s in (33.33, 0, 9.99, 10, 35, 20.05):
        assert -1e-6 < 1000 + at_s - timeline.at(at_s)[0]["t"] < 0.1


def test_a_gap_is_blank_as_it_was_in_the_cab():
    timeline = timeline_of(("a", ticks(0, 2) + ticks(5, 6)))
    assert [timeline.at(at_s) is None for at_s in (-1, 2.3, 2.6, 4.9, 5)] == [1, 0, 1, 1, 0]


def test_frames_thinned_to_one_a_second_play_without_gaps():
    timeline = timeline_of(("a", ticks(0, 9, rate_hz=1)))
    assert timeline.at(4.95)[0]["t"] == 4


def test_runs_follow_one_another_whatever_their_clocks_say():
    timeline = timeline_of(("a", ticks(9000, 9002)), ("b", ticks(3, 4) + ticks(86400, 86401)))
    assert timeline.duration_s == pytest.approx(2 + 5 + 1 + 5 + 1)
    assert [timeline.at(at_s)[0]["t"] for at_s in (1, 7.5, 13)] == [9001, 3.5, 86400]


def test_an_intervention_of_one_tick_is_kept_and_can_be_jumped_to():
    timeline = Timeline()
    for t in ticks(0, 30):
        status = "service_brake" if t == 7.04 else "normal"
        timeline.add(position(t=t, mode="blind" if t >= 20 else "gnss"), {"status": status})
    brake, blind = timeline.events()
    assert timeline.at(brake["at_s"])[1] == {"status": "service_brake"}
    assert (brake["text"], brake["weight"]) == ("Service brake called for", "grave")
    assert (blind["text"], blind["at_s"]) == ("Dead reckoning", pytest.approx(20))


def test_an_event_after_a_long_gap_is_marked_where_it_is_played():
    timeline = Timeline()
    for t in ticks(0, 2) + ticks(600, 610):
        timeline.add(position(t=t, alarms=["backlog"] * (t >= 605)), {"status": "normal"})
    marks = [(event["text"], round(event["at_s"], 2)) for event in timeline.events()]
    assert marks == [("No frames", 2), ("Alarm: backlog", 12)]


def test_the_permitted_speed_that_is_shown_is_never_above_that_of_the_playhead():
    timeline = Timeline()
    for t in ticks(0, 9):
        timeline.add(position(t=t), {"status": "normal", "permitted_mps": 30 - t})
    for t in ticks(0, 9):
        assert int(3.6 * timeline.at(t)[1]["permitted_mps"] + 0.05) == int(3.6 * (30 - t) + 0.05)


def test_further_kinds_of_frame_are_kept_beside_the_two():
    timeline = Timeline()
    timeline.add(position(), None, {"kind": "other"})
    assert timeline.at(0)[1:] == [None, {"kind": "other"}]
