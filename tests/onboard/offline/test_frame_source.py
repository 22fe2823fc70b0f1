import pytest

from drivers.errors import InputError
from maps.file import map_bytes, save_map
from onboard.offline.demo import TRAIN
from onboard.offline.follower import Follower
from onboard.offline.frame_source import open_frames
from tests.onboard.offline.report.made_up import frames, north, record, supervision, write


@pytest.fixture
def railmap():
    return north()


def test_a_recording_gives_what_was_sent_its_map_and_the_supervision_beside_it(tmp_path, railmap):
    sent = list(frames(3, (0, 9, {"map": railmap.id})))
    record(tmp_path, sent, map=map_bytes(railmap))
    ahead = [{"front_m": 20.0 * t, "objects": [[900.0, "signal", f"S{t // 2}"]]} for t in range(4)]
    record(tmp_path, (supervision(t, ahead=ahead[t]) for t in range(4)))
    source = open_frames(tmp_path)
    pairs = list(source.pairs)
    assert source.railmap.id == railmap.id
    assert [position["coordinate_m"] for position, _ in pairs] == [f["coordinate_m"] for f in sent]
    assert [judged["ahead"] for _, judged in pairs[::10]] == ahead
    # Half a second after a supervision frame, it says nothing any more.
    assert [judged is None for _, judged in pairs[:10]] == 6 * [False] + 4 * [True]


def test_only_supervision_that_was_asked_for_has_to_match(tmp_path):
    record(tmp_path, frames(1))
    record(tmp_path, [supervision(0, run="last week")])
    assert [judged for _, judged in open_frames(tmp_path).pairs] == 11 * [None]
    with pytest.raises(InputError, match="no supervision frame of the same run"):
        list(open_frames(tmp_path, supervision_path=tmp_path).pairs)


def test_supervision_of_another_run_is_never_paired(tmp_path):
    positions = write(tmp_path / "a.msgpack", frames(2, (1, 9, {"run": "b"})))
    judged = write(tmp_path / "b.msgpack", (supervision(t / 10) for t in range(21)))
    pairs = open_frames(positions, supervision_path=judged).pairs
    assert [judged is None for _, judged in pairs] == 10 * [False] + 11 * [True]


@pytest.mark.parametrize(
    ("held", "reads"), [("abc", 1), ("xaybzc", 1), ("ac", 2), ("cba", 3), ("x", 1), ("", 1)]
)
def test_runs_are_matched_in_any_order_and_read_once_if_they_can_be(held, reads):
    def read():
        opened.append(True)
        return (supervision(t, run=run) for run in held for t in (0, 1))

    opened, follower = [], Follower(read)
    found = [follower.at({"run": run, "t": t}) for run in "abc" for t in (0, 1)]
    assert found == [supervision(t, run=r) if r in held else None for r in "abc" for t in (0, 1)]
    assert len(opened) == reads


def test_every_supervision_frame_is_paired_with_its_own_position(tmp_path):
    falling = (supervision(n / 50, permitted_mps=30 - n / 50) for n in range(251))
    path = write(tmp_path / "a.msgpack", [*frames(5, rate_hz=50), *falling])
    assert all(judged["permitted_mps"] == 30 - at["t"] for at, judged in open_frames(path).pairs)


@pytest.mark.parametrize(("given", "ceiling_kmh"), [(False, 90), (True, 60)])
def test_a_train_is_supervised_from_when_it_was_set_unless_another_is_given(
    tmp_path, railmap, given, ceiling_kmh
):
    trip = {"trip_id": 1, "trip": {"train": TRAIN, "limits": None, "route": None}}
    path = write(tmp_path / "a.msgpack", frames(30, (25, 99, trip)))
    save_map(railmap, tmp_path / "line.map")
    (slow := tmp_path / "slow.toml").write_text(TRAIN.replace("kmh = 120", "kmh = 60"))
    source = open_frames(path, map_path=tmp_path / "line.map", train_path=slow if given else None)
    judged = [judged for _, judged in source.pairs]
    assert [each["reason"] for each in judged[249:251]] == [None if given else "no_train", None]
    assert 3.6 * judged[-1]["ceiling_mps"] == pytest.approx(ceiling_kmh)
    assert (("Train", slow) in source.inputs) == given
    assert ("slow.toml" if given else "the train that was set") in source.origins["supervision"]


def test_estimates_in_a_table_of_frames_are_not_replayed_as_fixes(tmp_path):
    with pytest.raises(InputError, match="is a table of frames"):
        open_frames(write(tmp_path / "a.csv", frames(1)))


def test_frames_of_another_map_are_refused(tmp_path, railmap):
    path = write(tmp_path / "a.msgpack", frames(1, (0, 9, {"map": "other"})))
    save_map(railmap, tmp_path / "line.map")
    with pytest.raises(InputError, match="was made with the map other"):
        open_frames(path, map_path=tmp_path / "line.map")
