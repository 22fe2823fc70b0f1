import pytest

from drivers.errors import InputError
from onboard.offline.player.feed import PlayerFeed
from tests.onboard.cab.frames import position, supervision


def pairs(count, supervised=(), damaged=False):
    for seq in range(count):
        yield position(seq=seq, t=seq / 50), supervision() if seq in supervised else None
    if damaged:
        raise InputError("is damaged.", "trip.mcap")


def loaded(*arguments, has_map=True, **more):
    feed = PlayerFeed(pairs(*arguments, **more), has_map)
    while feed.loading:
        feed.advance()
    return feed


def test_a_long_journey_can_be_watched_before_it_has_all_been_read():
    feed = PlayerFeed(pairs(10**9), has_map=True)
    assert feed.state(0.5)["position"]["frame"]["seq"] == 25
    state = feed.state(3600)
    assert (state["position"], state["cause"]) == (None, "loading")


def test_a_file_that_is_bad_from_the_start_is_refused():
    with pytest.raises(InputError):
        PlayerFeed(pairs(0, damaged=True), has_map=True)


def test_a_file_that_is_damaged_further_in_plays_up_to_there_and_says_so(caplog):
    state = loaded(226, damaged=True).state(4.5)
    assert (state["position"]["frame"]["seq"], state["alarms"]) == (225, ["file_damaged"])
    assert caplog.messages == ["trip.mcap: is damaged. What comes before it can be watched."]


def test_a_journey_without_a_train_is_told_from_a_braking_module_that_fell_silent():
    assert loaded(100).state(1)["supervision"]["frame"]["reason"] == "no_train"
    assert loaded(100, has_map=False).state(1)["supervision"]["frame"]["reason"] == "no_map"
    assert loaded(100, supervised=range(20)).state(1)["supervision"] is None
