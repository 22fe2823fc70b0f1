import pytest

from drivers.errors import InputError
from onboard.offline.frame_source import FrameSource, open_frames
from onboard.offline.player.feed import PlayerFeed
from tests.onboard.cab.frames import position
from tests.onboard.offline.report.made_up import frames, north, record, spoil, supervision, write


def loaded(path):
    feed = PlayerFeed(open_frames(path))
    while feed.loading:
        feed.advance()
    return feed


def cut_short(path, seconds):
    path.write_bytes(write(path, frames(seconds)).read_bytes()[:-9])
    return path


def test_a_long_journey_can_be_watched_before_it_has_all_been_read():
    feed = PlayerFeed(FrameSource(pairs=((position(seq=n, t=n / 50), None) for n in range(10**9))))
    assert feed.state(0.5)["position"]["frame"]["seq"] == 25
    state = feed.state(3600)
    assert (state["position"], state["cause"]) == (None, "loading")


def test_a_file_that_is_bad_from_the_start_is_refused(tmp_path):
    with pytest.raises(InputError, match="cut short"):
        loaded(cut_short(tmp_path / "trip.msgpack", 1))


def test_a_file_that_is_damaged_further_in_plays_up_to_there_and_says_so(tmp_path, caplog):
    state = loaded(cut_short(tmp_path / "trip.msgpack", 20)).state(19.9)
    assert (state["position"]["frame"]["t"], state["alarms"]) == (19.9, ["file_damaged"])
    assert caplog.text.count("is cut short. What comes before it can be watched.") == 1


def test_bad_bytes_in_brakes_recording_cost_only_their_own_seconds(tmp_path):
    record(tmp_path, frames(40))
    path, ends = record(tmp_path, (supervision(t / 10) for t in range(401)))
    spoil(path, ends[1] + 99)
    feed = loaded(tmp_path)
    shown = [feed.state(at_s)["supervision"]["frame"].get("reason") for at_s in (5, 25, 35)]
    assert (shown, feed.state(0)["alarms"]) == ([None, "record_damaged", None], ["file_damaged"])
    jumps_s = [
        feed.state(at_s)["player"][f"{key}_event_s"]
        for at_s, key in ((5, "next"), (35, "previous"))
    ]
    assert jumps_s == pytest.approx([20.5, 20.5], abs=0.11)


def test_a_journey_without_a_train_is_told_from_a_braking_module_that_fell_silent(tmp_path):
    def shown(folder):
        return loaded(tmp_path / folder).state(3)["supervision"]

    record(tmp_path / "unmapped", frames(5))
    record(tmp_path / "mapped", frames(5), map=north().content)
    assert shown("unmapped")["frame"]["reason"] == "no_map"
    assert shown("mapped")["frame"]["reason"] == "no_train"
    record(tmp_path / "mapped", [supervision(0)])
    assert shown("mapped") is None
