import math

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.readings import LoopReading
from onboard.config import Loops
from onboard.occupancy.tracker import MAX_UNLISTED, Occupancy

RAIN, TRAIN = (0.1, 0.1), (0.1, 0.6)


class Site:
    """Loops that report at 5 Hz."""

    def __init__(self, **keys):
        self.occupancy, self.t, self.seq = Occupancy(Loops(**keys)), 0.0, 65530

    def send(self, change, seconds=0.2, name="L1", step=1, port=0):
        """The state after each sentence."""
        seen = []
        for _ in range(round(seconds / 0.2)):
            self.t += 0.2
            self.seq = (self.seq + step) % 65536
            self.occupancy.add(LoopReading(self.t, port, self.seq, 0, name, change))
            seen.append(self.occupancy.states(self.t)[name])
        return seen


@pytest.fixture
def free():
    site = Site()
    assert site.send(RAIN, 3)[-1] == "free"
    return site


def test_a_listed_loop_is_a_fault_until_it_is_heard():
    site = Site(ids=("L1", "L2"))
    assert site.occupancy.states(0) == {"L1": "fault", "L2": "fault"}
    site.send(RAIN, 3)
    assert site.occupancy.states(site.t) == {"L1": "free", "L2": "fault"}


def test_occupied_shows_at_once_and_free_only_after_it_has_lasted(free):
    assert free.send(TRAIN) == ["occupied"]
    assert free.send(RAIN, 2.4) == ["occupied"] * 10 + ["free"] * 2


def test_the_gaps_between_bogies_never_read_as_free(free):
    for _ in range(5):
        assert set(free.send(TRAIN, 0.4) + free.send(RAIN, 1.8)) == {"occupied"}


def test_a_silent_loop_is_a_fault_and_must_earn_free_again(free):
    assert free.occupancy.states(free.t + 0.99) == {"L1": "free"}
    assert free.occupancy.states(free.t + 1.01) == {"L1": "fault"}
    free.t += 1.01
    assert free.send(RAIN, 2.2) == ["occupied"] * 10 + ["free"]


def test_a_silence_that_no_frame_saw_still_counts(free):
    free.t += 5
    assert free.send(RAIN) == ["occupied"]


@pytest.mark.parametrize("change", [None, (math.nan, 0), (0, -0.1), (1.5, 0)])
def test_a_faulty_sensor_is_a_fault_at_once(free, change):
    assert free.send(change) == ["fault"]
    assert free.send(RAIN) == ["occupied"]


def test_a_repeated_seq_is_silence(free):
    seen = free.send(RAIN, 3, step=0)
    assert seen[:4] == ["free"] * 4 and set(seen[5:]) == {"fault"}


def test_a_repeated_seq_that_shows_a_train_takes_free_away(free):
    seen = free.send(TRAIN, 3, step=0)
    assert seen[0] == "occupied" and seen[-1] == "fault"


def test_a_modem_that_cycles_through_old_sentences_cannot_hold_free(free):
    for _ in range(10):
        assert "free" not in free.send(RAIN, step=-3) + free.send(RAIN, 0.6)


def test_a_loop_heard_on_two_ports_keeps_a_seq_for_each(free):
    for _ in range(10):
        assert free.send(RAIN, step=-4, port=1) + free.send(RAIN, step=5) == ["free"] * 2


def test_a_train_between_two_ticks_shows_in_one_frame():
    occupancy = Occupancy(Loops(clear_s=0))
    for seq, change in enumerate([RAIN, TRAIN, RAIN]):
        occupancy.add(LoopReading(seq * 0.01, 0, seq, 0, "L1", change))
    assert [occupancy.states(now)["L1"] for now in (0.02, 0.04)] == ["occupied", "free"]


def test_a_returned_dict_is_never_changed(free):
    earlier = free.occupancy.states(free.t)
    free.send(TRAIN)
    free.send(TRAIN, name="L2")
    assert earlier == {"L1": "free"}


def test_a_flood_of_names_is_bounded_and_pushes_out_no_live_or_listed_loop():
    site = Site(ids=("quiet",))
    site.send(TRAIN)
    for number in range(1000):
        site.occupancy.add(LoopReading(site.t, 0, number, 0, f"noise{number}", RAIN))
    states = site.occupancy.states(site.t)
    assert len(states) == 1 + MAX_UNLISTED
    assert (states["quiet"], states["L1"]) == ("fault", "occupied")
    site.t += 10
    assert site.send(TRAIN, name="next") == ["occupied"]
    states = site.occupancy.states(site.t)
    assert len(states) == 1 + MAX_UNLISTED and "quiet" in states


EVENTS = st.tuples(
    st.sampled_from([0.05, 0.3, 1.5]),
    st.integers(0, 3),
    st.sampled_from("AB"),
    st.sampled_from([RAIN, RAIN, RAIN, TRAIN, None]),
)


@given(st.lists(EVENTS, max_size=40))
def test_a_restored_snapshot_gives_the_same_states(events):
    loops = Loops(ids=("B",), clear_s=0.3)
    original, copy, t = Occupancy(loops), Occupancy(loops), 0.0
    for wait, seq, name, change in events:
        copy.restore(msgpack.unpackb(msgpack.packb(original.snapshot())))
        t += wait
        assert copy.states(t) == original.states(t)
        for occupancy in (original, copy):
            occupancy.add(LoopReading(t, 0, seq, 0, name, change))
        assert list(copy.states(t).items()) == list(original.states(t).items())


def test_a_damaged_snapshot_is_refused(free):
    with pytest.raises(ValueError, match="not a snapshot"):
        free.occupancy.restore([["L1", ["clear"]]])
