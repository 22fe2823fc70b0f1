import hashlib
import hmac
import math
import socket

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from onboard.frames.address import resolve
from onboard.frames.codec import FrameError, decode_frame
from onboard.frames.listener import Listener
from onboard.frames.sender import Sender
from onboard.frames.signing import read_key
from tests.onboard.frames.samples import position, supervision

KEY = bytes(range(32))


class Link:
    """A listener on a clock that the test turns, and a socket that sends to it."""

    def __init__(self, key=None):
        self.now = 0.0
        self.listener = Listener("127.0.0.1:0", key, clock=lambda: self.now)
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.connect(("127.0.0.1", int(self.listener.address.split(":")[1])))

    def send(self, *frames):
        for frame in frames:
            self.socket.send(frame if isinstance(frame, bytes) else msgpack.packb(frame))

    def passed(self, *frames):
        self.send(*frames)
        return [(frame["run"], frame["seq"]) for frame in self.listener.receive(0)]

    def wait(self, seconds):
        self.now += seconds
        assert self.listener.receive(0) == []

    def close(self):
        self.socket.close()
        self.listener.close()


@pytest.fixture
def link(request):
    link = Link(getattr(request, "param", None))
    yield link
    link.close()


def test_silence_is_noticed_within_half_a_second(link):
    assert link.listener.is_silent()
    link.passed(position())
    link.wait(0.2)
    assert not link.listener.is_silent()
    link.wait(0.25)
    assert link.listener.is_silent()


def test_refused_frames_do_not_end_a_silence(link):
    link.passed(position(5))
    link.wait(0.45)
    assert link.passed(position(5), b"noise") == []
    assert link.listener.is_silent()


def test_a_consumer_that_stalled_drops_the_backlog_and_waits_for_a_fresh_frame(link):
    link.send(*(position(seq) for seq in range(40)))
    link.now += 0.8
    assert link.passed() == []
    assert link.listener.dropped == {"backlog": 40}
    assert link.passed(position(40)) == [("first", 40)]


def test_a_short_delay_loses_no_frame(link):
    link.send(position(0), position(1))
    link.now += 0.1
    assert link.passed(position(2)) == [("first", 0), ("first", 1), ("first", 2)]


def test_the_new_run_is_followed_and_the_old_one_refused(link):
    frames = position(900), position(0, run="second"), position(901), position(1, run="second")
    assert link.passed(*frames) == [("first", 900), ("second", 0), ("second", 1)]
    link.wait(60)
    assert link.passed(position(902)) == []
    assert link.listener.dropped == {"old_run": 2}


def test_one_datagram_of_a_past_run_does_not_shut_out_the_live_run_for_good(link):
    link.passed(position(0), position(7, run="last week"))
    link.wait(11)
    assert link.passed(position(550)) == [("first", 550)]


def test_a_frame_played_again_or_overtaken_is_dropped(link):
    assert link.passed(position(3), position(3), position(2), position(4)) == [
        ("first", 3),
        ("first", 4),
    ]
    assert link.listener.dropped == {"played_again": 2}


def test_supervision_shares_its_number_with_the_position_frame(link):
    assert len(link.passed(position(3), supervision(3), supervision(3))) == 2


def test_the_braking_module_is_still_heard_with_no_new_position_frame(link):
    unheard = supervision(status="unknown", run=None, t=None) | {"seq": None}
    held = supervision(3, status="emergency_brake", t=101.0)
    frames = unheard, supervision(3), held, held, supervision(3)
    assert link.passed(*frames) == [(None, None), ("first", 3), ("first", 3)]


@pytest.mark.parametrize(
    "unfit",
    [
        msgpack.packb(position())[:-9],
        msgpack.packb(position()) + b"\0",
        b"",
        msgpack.packb([1, 2]),
        position(speed_mps=math.nan),
        position(more={"deep": [math.inf]}),
        position(more=b"bytes"),
        position(speed_mps=-1.0),
        position(min_m=3e5),
        position(coordinate_m="204750"),
        position(mode="guess"),
        position(run=[1]),
        position(v=2),
        supervision(run=None),
    ],
)
def test_an_unfit_datagram_is_dropped_and_counted(link, unfit):
    assert link.passed(unfit, position(1)) == [("first", 1)]
    assert link.listener.dropped == {"unfit": 1}


@pytest.mark.parametrize("link", [KEY], indirect=True)
def test_only_frames_signed_with_the_key_pass(link):
    def signed(seq, key):
        payload = msgpack.packb(position(seq))
        return payload + hmac.new(key, payload, hashlib.sha256).digest()[:16]

    assert link.passed(position(9), signed(8, b"other"), signed(0, KEY)) == [("first", 0)]
    assert link.listener.dropped == {"signature": 2}
    with Sender([link.listener.address], KEY) as sender:
        sender.send(position(1))
    assert link.passed() == [("first", 1)]


def test_any_other_address_than_loopback_needs_a_key():
    with pytest.raises(InputError, match="key_file"):
        resolve("0.0.0.0:0", None)
    assert str(resolve("0.0.0.0:0", KEY)) == "0.0.0.0:0"
    assert str(resolve("0", None)) == "127.0.0.1:0"


@pytest.mark.parametrize("text", ["", "127.0.0.1", "127.0.0.1:70000", "127.0.0.1:-1", ":²"])
def test_a_bad_address_is_named(text):
    with pytest.raises(InputError, match="is not an address"):
        resolve(text, None)


def test_a_port_that_is_taken_is_named(link):
    with pytest.raises(InputError, match=f"cannot listen on {link.listener.address}"):
        Listener(link.listener.address)


def test_nothing_happens_when_no_consumer_listens(link):
    with Sender([link.listener.address]) as sender:
        link.listener.close()
        for seq in range(3):
            sender.send(position(seq))
            assert sender.failing is None
        sender.send(position(more="x" * 70_000))
        assert "too long" in sender.failing


def test_an_empty_key_is_refused(tmp_path):
    (tmp_path / "key").write_text("\n")
    with pytest.raises(InputError, match="must hold a key"):
        read_key(tmp_path / "key")


@given(st.integers(0, 150), st.integers(0, 8), st.binary(max_size=8))
def test_damage_to_a_datagram_gives_a_frame_or_a_refusal_and_nothing_else(at, cut, put):
    payload = msgpack.packb(position())
    try:
        frame = decode_frame(payload[:at] + put + payload[at + cut :])
    except FrameError:
        return
    assert frame["along_m"] is None
