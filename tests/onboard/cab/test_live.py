"""What the server makes of the datagrams that reach it."""

import math
import socket

import msgpack
import pytest

from onboard.cab.live import LiveFeed
from onboard.frames.listener import Listener
from onboard.frames.signing import sign
from tests.onboard.cab.frames import position, supervision, unsupervised

KEY = b"0123456789abcdef"


class Cab:
    """A live feed on a real socket, with a clock that the test moves."""

    def __init__(self, listener_of, map_id=None):
        self.now = 50.0
        self.listener = listener_of(lambda: self.now)
        self.feed = LiveFeed(self.listener, map_id, lambda: self.now)

    def send(self, *frames):
        host, port = self.listener.address.split(":")
        with socket.socket(type=socket.SOCK_DGRAM) as link:
            for frame in frames:
                signed = frame if isinstance(frame, bytes) else sign(msgpack.packb(frame), KEY)
                link.sendto(signed, (host, int(port)))

    def hear(self, *frames):
        self.feed.advance()
        self.send(*frames)
        self.feed.advance()
        return self.feed.state()


@pytest.fixture
def new_cab(monkeypatch):
    # The test's clock stands still, so a wait would never end.
    monkeypatch.setattr("onboard.cab.live.WAIT_S", 0)
    listeners = []

    def listener_of(clock):
        listeners.append(Listener("127.0.0.1:0", KEY, clock))
        return listeners[-1]

    yield lambda map_id=None: Cab(listener_of, map_id)
    for listener in listeners:
        listener.close()


@pytest.fixture
def cab(new_cab):
    return new_cab()


def test_each_kind_of_frame_ages_from_its_own_arrival(cab):
    cab.hear(unsupervised("no_train"))
    cab.now += 0.2
    cab.hear(position())
    cab.now += 0.1
    state = cab.feed.state()
    assert state["position"]["age_s"] == pytest.approx(0.1)
    assert state["supervision"]["age_s"] == pytest.approx(0.3)


def test_a_frame_that_waited_while_the_server_was_held_up_is_not_taken_for_new(cab):
    cab.send(position())
    cab.now += 0.2
    cab.feed.advance()
    assert cab.feed.state()["position"]["age_s"] == pytest.approx(0.2)


def test_limits_are_as_old_as_the_position_that_they_were_worked_out_for(cab):
    state = cab.hear(position(seq=15, t=100.3), supervision(seq=0, t=100.0))
    assert state["supervision"]["age_s"] == pytest.approx(0.3)
    state = cab.hear(position(seq=50, t=101.0), supervision(seq=1, t=100.02))
    assert state["supervision"]["frame"] == {"status": "indication", "reason": "no_supervision"}


def test_after_a_stall_the_backlog_is_dropped_and_a_fresh_frame_awaited(cab):
    cab.hear(position(seq=1))
    cab.send(position(seq=2), position(seq=3))
    cab.now += 2
    state = cab.hear()
    assert (state["position"]["frame"]["seq"], state["position"]["age_s"]) == (1, 2)
    assert state["dropped"] == {"backlog": 2}
    assert cab.hear(position(seq=101))["position"]["age_s"] == 0


def test_a_restarted_daemon_is_followed_and_the_old_run_s_limits_are_not_shown(cab):
    cab.hear(position(seq=900), supervision(seq=900))
    state = cab.hear(position(run="second"), position(seq=901))
    assert state["position"]["frame"]["run"] == "second"
    assert "permitted_mps" not in state["supervision"]["frame"]
    assert state["dropped"] == {"old_run": 1}
    assert cab.hear(supervision(run="second"))["supervision"]["frame"]["permitted_mps"] > 0


@pytest.mark.parametrize(
    ("first", "own_map", "reason"),
    [
        (position(map="other"), None, "other_map"),
        (position(), "other", "other_map"),
        (position(mode="lost"), "line", "no_position"),
        (position(mode="init"), None, "no_position"),
    ],
)
def test_limits_are_withheld_on_doubt_and_an_intervention_stays(new_cab, first, own_map, reason):
    state = new_cab(own_map).hear(first, supervision(status="emergency_brake"))
    assert state["supervision"]["frame"] == {"status": "emergency_brake", "reason": reason}


@pytest.mark.parametrize(
    ("datagram", "reason"),
    [
        (sign(msgpack.packb(position(seq=8))[:40], KEY), "unfit"),
        (position(seq=8, speed_mps=math.nan), "unfit"),
        (sign(msgpack.packb(position(seq=8)), b"another key"), "signature"),
        (position(seq=7), "played_again"),
    ],
    ids=["torn", "NaN", "wrong HMAC", "played again"],
)
def test_a_bad_datagram_is_dropped_counted_and_freshens_nothing(cab, caplog, datagram, reason):
    cab.hear(position(seq=7))
    cab.now += 0.2
    state = cab.hear(datagram)
    assert state["position"]["age_s"] == pytest.approx(0.2)
    assert (state["dropped"], state["alarms"]) == ({reason: 1}, ["frames_dropped"])
    assert state["cause"] == ("wrong_key" if reason == "signature" else "bad_frame")
    cab.hear(datagram)
    assert caplog.messages == [f"Datagrams dropped so far: {reason} 1."]
    cab.now += 6
    assert cab.feed.state()["alarms"] == []


def test_the_trip_s_files_are_not_handed_to_viewers(cab):
    state = cab.hear(position(trip={"train": "mass_t = 391"}))
    assert "trip" not in state["position"]["frame"]


def test_a_unit_that_sends_only_the_coordinate_still_gets_a_kilometre_and_picket(cab):
    bare = {key: value for key, value in position().items() if key not in ("km", "picket")}
    shown = cab.hear(bare)["position"]["frame"]
    assert (shown["km"], shown["picket"]) == (204, 8)
