import pytest

from drivers.errors import InputError
from drivers.recording.layout import Start
from drivers.recording.recorder import Recorder
from maps.build.builder import build_survey
from maps.build.survey import LimitRow, Post, Survey
from maps.file import map_bytes, save_map
from onboard.offline.demo import TRAIN
from onboard.offline.frame_source import open_frames
from tests.onboard.offline.report.made_up import frames, supervision, write


@pytest.fixture(scope="module")
def railmap():
    posts = [Post(204_000 + m, 30 + m / 110_852, 23, 0, line="North") for m in range(0, 3001, 100)]
    return build_survey(Survey(posts=posts, limits=[LimitRow(204_000, 207_000, 90, line="North")]))


def record(folder, kind, stream, **attachments):
    recorder = Recorder(folder, 50, kind, lambda: Start({}, attachments))
    for frame in stream:
        recorder.add_frame(frame["t"], frame)
    recorder.close()


def test_a_recording_gives_what_was_sent_its_map_and_the_supervision_beside_it(tmp_path, railmap):
    sent = list(frames(3, (0, 9, {"map": railmap.id})))
    record(tmp_path, "position", sent, map=map_bytes(railmap))
    ahead = [{"front_m": 20.0 * t, "objects": [[900.0, "signal", f"S{t // 2}"]]} for t in range(4)]
    record(tmp_path, "supervision", (supervision(t, ahead=ahead[t]) for t in range(4)))
    source = open_frames(tmp_path)
    pairs = list(source.pairs)
    assert source.railmap.id == railmap.id
    assert [position["coordinate_m"] for position, _ in pairs] == [f["coordinate_m"] for f in sent]
    assert [judged["ahead"] for _, judged in pairs[::10]] == ahead
    # Half a second after a supervision frame, it says nothing any more.
    assert [judged is None for _, judged in pairs[:10]] == 6 * [False] + 4 * [True]


def test_only_supervision_that_was_asked_for_has_to_match(tmp_path):
    record(tmp_path, "position", frames(1))
    record(tmp_path, "supervision", [supervision(0, run="last week")])
    assert [judged for _, judged in open_frames(tmp_path).pairs] == 11 * [None]
    with pytest.raises(InputError, match="no supervision frame of the same run"):
        list(open_frames(tmp_path, supervision_path=tmp_path).pairs)


def test_supervision_of_another_run_is_never_paired(tmp_path):
    positions = write(tmp_path / "a.msgpack", frames(2, (1, 9, {"run": "b"})))
    judged = write(tmp_path / "b.msgpack", (supervision(t / 10) for t in range(21)))
    pairs = open_frames(positions, supervision_path=judged).pairs
    assert [judged is None for _, judged in pairs] == 10 * [False] + 11 * [True]


def test_a_train_that_was_set_on_the_daemon_is_supervised(tmp_path, railmap):
    trip = {"trip_id": 1, "trip": {"train": TRAIN, "limits": None, "route": None}}
    path = write(tmp_path / "a.msgpack", frames(30, (0, 99, trip)))
    save_map(railmap, tmp_path / "line.map")
    *_, (_, judged) = open_frames(path, map_path=tmp_path / "line.map").pairs
    assert judged["ceiling_mps"] == pytest.approx(25)


def test_estimates_in_a_table_of_frames_are_not_replayed_as_fixes(tmp_path):
    with pytest.raises(InputError, match="is a table of frames"):
        open_frames(write(tmp_path / "a.csv", frames(1)))


def test_frames_of_another_map_are_refused(tmp_path, railmap):
    path = write(tmp_path / "a.msgpack", frames(1, (0, 9, {"map": "other"})))
    save_map(railmap, tmp_path / "line.map")
    with pytest.raises(InputError, match="was made with the map other"):
        open_frames(path, map_path=tmp_path / "line.map")
