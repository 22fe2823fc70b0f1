import csv
import json

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from onboard.frames.files import frame_writer, read_frames
from tests.onboard.frames.samples import position


def written(path, frames):
    with frame_writer(path) as write:
        for frame in frames:
            write(frame)
    return path


@pytest.mark.parametrize("name", ["frames.msgpack", "frames.jsonl"])
def test_frames_come_back_as_they_were_written(tmp_path, name):
    frames = [position(seq, line="Київ–Ніжин", more=seq / 7) for seq in range(4000)]
    back = list(read_frames(written(tmp_path / name, frames)))
    assert [{key: frame[key] for key in frames[0]} for frame in back] == frames
    assert back[0]["along_m"] is None


def test_csv_keeps_numbers_exact_and_text_as_text(tmp_path):
    frame = position(line='=cmd,"null"', utc=None, lat=-1 / 3, alarms=["off_map", "backlog"])
    with written(tmp_path / "frames.csv", [frame]).open(newline="") as file:
        (row,) = csv.DictReader(file)
    assert list(row) == list(frame)
    assert (row["line"], row["utc"], float(row["lat"])) == ('\'=cmd,"null"', "", -1 / 3)
    assert row["alarms"] == "off_map backlog"
    assert json.loads(row["occupancy"]) == {"L1": "free"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"0.25 $ODO,1", "frame 1, at byte 0, is not a Chainage frame"),
        (msgpack.packb(position()) * 2 + msgpack.packb(position())[:50], "frame 3.*cut short"),
        (msgpack.packb(position(v=2)), "version 2"),
        (json.dumps(position()).encode() + b"\n{", ":2: this line is not a frame"),
        (b"\xdd\xff\xff\xff\xff" + bytes(3_000_000), "has no end"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_named_with_its_frame(tmp_path, content, message):
    (tmp_path / "frames").write_bytes(content)
    with pytest.raises(InputError, match=message):
        list(read_frames(tmp_path / "frames"))


def test_an_unknown_ending_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="must end in"):
        written(tmp_path / "frames.txt", [position()])
    assert not list(tmp_path.iterdir())


@given(st.sampled_from([b"", b"{", msgpack.packb(position())]), st.binary(max_size=60))
def test_no_bytes_in_a_frame_file_crash_its_reader(tmp_path_factory, head, rest):
    path = tmp_path_factory.getbasetemp() / "any.msgpack"
    path.write_bytes(head + rest)
    try:
        assert all(frame["v"] == 1 for frame in read_frames(path))
    except InputError as error:
        assert error.path == path
