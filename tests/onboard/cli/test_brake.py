"""`chainage brake` on a file."""

import csv
import json
import re

import msgpack
import pytest
from pytest import approx

from maps.file import load_map
from tests.maps.lines import Line, straight
from tests.maps.railways import posts_along
from tests.onboard.braking.driving import position, train_text


@pytest.fixture
def brake(tmp_path, monkeypatch, chainage):
    """A level line from km 200, and a train that holds 100 km/h towards a stop at km 203."""
    monkeypatch.chdir(tmp_path)
    posts = posts_along(Line(straight(4000)), "main", label=lambda along: along + 200_000)
    rows = "".join(f"{post.coordinate_m},{post.lat},{post.lon},0\n" for post in posts)
    (tmp_path / "posts.csv").write_text("coordinate_m,lat,lon,gradient_permille\n" + rows)
    (tmp_path / "limits.csv").write_text("from_m,to_m,limit_kmh,name\n203000,203000,0,=Works\n")
    (tmp_path / "train.toml").write_text(train_text())
    assert chainage("map", "build", "posts.csv", "-o", "line.map").status == 0
    railmap = load_map(tmp_path / "line.map")
    along = dict.fromkeys(("along_m", "along_min_m", "along_max_m"))
    frames = [position(railmap, 201_500.5 + n, 100, seq=n, line="1", **along) for n in range(1000)]
    (tmp_path / "frames.msgpack").write_bytes(b"".join(map(msgpack.packb, frames)))
    inputs = ("--map", "line.map", "--train", "train.toml", "--limits", "limits.csv")
    return lambda *words, frames="frames.msgpack": chainage("brake", frames, *inputs, *words)


def test_each_position_frame_gets_its_supervision_frame(brake, tmp_path):
    outcome = brake("-o", "out.msgpack")
    with (tmp_path / "out.msgpack").open("rb") as file:
        frames = list(msgpack.Unpacker(file))
    assert [frame["seq"] for frame in frames] == list(range(1000))
    first = next(frame for frame in frames if frame["status"] == "emergency_brake")
    assert (first["target_name"], first["target_distance_m"]) == ("=Works", approx(690, abs=1))
    assert (outcome.status, outcome.out) == (0, "")
    assert "190 emergency_brake" in outcome.err


def test_national_values_that_are_assumed_are_said(brake, tmp_path):
    said = brake("-o", "out.jsonl").err
    assert "brake.release_speed_kmh = 40, brake.unknown_descent_permille = 25" in said
    assert "rotating_mass_factor = 1.15 uphill and 1.02 downhill" in said
    national = {"release_speed_kmh": 20, "unknown_descent_permille": 12, "unknown_limit_kmh": 40}
    (tmp_path / "train.toml").write_text(train_text(national, rotating_mass_factor=1.06))
    assert "not given" not in brake("-o", "out.jsonl").err


def test_a_name_stays_text_in_a_spreadsheet(brake, tmp_path):
    brake("-o", "out.csv")
    with (tmp_path / "out.csv").open() as file:
        assert {row["target_name"] for row in csv.DictReader(file)} == {"'=Works"}


def test_frames_made_with_another_map_are_unknown_and_the_cause_is_said(brake, tmp_path):
    frame = position(load_map(tmp_path / "line.map"), 201_000, 50, map="other")
    (tmp_path / "other.jsonl").write_text(json.dumps(frame))
    outcome = brake(frames="other.jsonl")
    assert json.loads(outcome.out)["status"] == "unknown"
    assert "another map" in outcome.err


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("train.toml", train_text({"service_buildup_s": None}), "train.toml: .*service_buildup_s"),
        ("train.toml", train_text(length_m=-1), "train.toml:1: length_m"),
        ("limits.csv", "from_m,to_m,limit_kmh\n203,204,40\n", "limits.csv:2: .*200000 to 204000"),
        ("frames.msgpack", "time,lat,lon\n", "frames.msgpack: frame 1"),
        ("line.map", "posts", "line.map: is not a Chainage map"),
    ],
)
def test_bad_input_is_one_line_and_nothing_is_written(brake, tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    outcome = brake("-o", "out.jsonl")
    assert outcome.status == 2
    (said,) = (line for line in outcome.err.splitlines() if "so taken as" not in line)
    assert re.match(message, said)
    assert not list(tmp_path.glob("*out*"))


def test_supervision_frames_are_no_input_and_no_input_is_overwritten(brake, tmp_path):
    brake("-o", "out.msgpack")
    assert "no position frames" in brake(frames="out.msgpack").err
    before = (tmp_path / "limits.csv").read_bytes()
    assert brake("-o", "limits.csv").status == 2
    assert (tmp_path / "limits.csv").read_bytes() == before


def test_a_live_flag_beside_a_file_is_refused(brake):
    outcome = brake("--record", "recordings")
    assert (outcome.status, "--record is for live use" in outcome.err) == (2, True)
