"""From an extract to a supervised run, by the commands with which the manual starts."""

import json

import numpy as np
import pytest

from onboard.offline.truth_file import read_truth
from tests.maps.build.test_osm import Extract

TRAIN = """
length_m = 200
antenna_to_end_m = [5, 14]
max_speed_kmh = 140
[brake]
safe_deceleration_mps2 = 0.7
service_deceleration_mps2 = 0.6
traction_cutoff_s = 1
emergency_buildup_s = 5
service_buildup_s = 4
"""


def test_a_driver_who_obeys_calls_at_stations_and_a_red_signal_and_is_never_braked(
    chainage, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    osm = Extract()
    osm.way(0, 4000, ref="1", maxspeed="120", maxspeed__freight="80")
    for along, name in ((100, "A"), (1300, "B"), (4000, "C")):
        osm.node(along, railway="stop", name=name)
    for along in (1350, 2800):
        osm.node(along, railway="signal", railway__signal__direction="forward")
    osm.node(3950, railway="buffer_stop")
    osm.write(tmp_path / "area.osm")
    on_map = ("--map", "area.map", "--route", "route.csv")
    for words in (
        ("map", "build", "area.osm", "-o", "area.map"),
        ("route", "--map", "area.map", "--from", "A", "--to", "3900", "-o", "route.csv"),
        ("simulate", *on_map, "--cab", "-o", "trip"),
        ("replay", "trip/journey.log", *on_map, "--rate", 2, "-o", "frames.jsonl"),
    ):
        assert chainage(*words).status == 0, words
    truth = read_truth(tmp_path / "trip/truth.csv")
    halts = np.unique(np.round(truth.coordinate_m[truth.speed_mps == 0], -1))
    assert halts == pytest.approx([130, 1250, 2700, 3870], abs=10)

    for line, ceiling_kmh in (("", 80), ('class = "passenger"', 120)):
        (tmp_path / "train.toml").write_text(line + TRAIN)
        chainage("brake", "frames.jsonl", *on_map, "--train", "train.toml", "-o", "out.jsonl")
        frames = [json.loads(row) for row in (tmp_path / "out.jsonl").read_text().splitlines()]
        assert {frame["status"] for frame in frames} <= {"unknown", "normal", "indication"}
        assert "signal" in {frame["target_kind"] for frame in frames}
        assert 3.6 * frames[len(frames) // 2]["ceiling_mps"] == pytest.approx(ceiling_kmh, abs=0.1)
