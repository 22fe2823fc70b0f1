import csv

import numpy as np
import pytest
from pyproj import Geod

from drivers.journey import open_journey
from drivers.readings import CabReading, Fix, LoopReading, OdometryReading
from maps.file import load_map
from onboard.cli import simulate as command
from onboard.offline.simulation.faults import DEFAULTS
from onboard.offline.simulation.presets import HARD_KINDS, HARDSHIPS, KINDS
from onboard.offline.truth_file import read_truth

SHORT = ("--set", "line.length_m=3000")


def run(chainage, *words):
    outcome = chainage(*words)
    assert outcome.status == 0, outcome.err
    return outcome


def network_map(chainage, folder):
    run(chainage, "simulate", "three-lines", "--set", "line.survey_error_m=0.02", "-o", folder)
    path = folder / "line.map"
    run(chainage, "map", "build", folder / "posts.csv", folder / "jumps.csv", "-o", path)
    return path


def test_it_writes_posts_a_log_and_the_truth_and_the_same_again(chainage, tmp_path):
    for name in "ab":
        run(chainage, "simulate", *SHORT, "--loops", 2, "--cab", "-o", tmp_path / name)
    files = {path.name: path.read_text() for path in (tmp_path / "a").iterdir()}
    assert files == {path.name: path.read_text() for path in (tmp_path / "b").iterdir()}
    assert files["posts.csv"].startswith("coordinate_m,lat,lon,gradient_permille,accuracy_m\n")
    assert files["truth.csv"].startswith("t,coordinate_m,speed_mps,gnss,")
    assert [row["name"] for row in csv.DictReader(files["objects.csv"].splitlines())] == [
        "L1",
        "L2",
    ]
    kinds = {type(reading) for reading in open_journey(tmp_path / "a/journey.log")}
    assert kinds == {Fix, OdometryReading, LoopReading, CabReading}
    truth = read_truth(tmp_path / "a/truth.csv")
    assert np.ptp(truth.coordinate_m[np.array(truth.gnss) == "none"]) == pytest.approx(1000, abs=60)


@pytest.mark.parametrize(("words", "name"), [(["simulate"], "posts.csv"), (["demo"], "train.toml")])
def test_a_users_own_file_is_not_overwritten(chainage, tmp_path, words, name):
    (tmp_path / name).write_text("mine")
    outcome = chainage(*words, "-o", tmp_path)
    assert (outcome.status, "would be overwritten" in outcome.err) == (2, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_a_simulation_replaces_an_earlier_one(chainage, tmp_path):
    logs = []
    for seed in (1, 2):
        run(chainage, "simulate", *SHORT, "--seed", seed, "-o", tmp_path)
        logs.append((tmp_path / "journey.log").read_bytes())
    assert logs[0] != logs[1]


def test_a_second_receiver_and_unit_get_a_log_of_their_own(chainage, tmp_path):
    run(chainage, "simulate", "open-sky", *SHORT, "--harder", "doubled", "-o", tmp_path)
    rows = len(read_truth(tmp_path / "truth.csv").t)
    first, second = (
        list(open_journey(tmp_path / n).fixes()) for n in ("journey.log", "second.log")
    )
    assert len(first) == len(second) == rows
    assert first[0].lat != second[0].lat


def test_on_a_map_the_train_follows_its_route_backwards_over_a_jump(chainage, tmp_path):
    line_map, route = network_map(chainage, tmp_path), tmp_path / "route.csv"
    route.write_text("line,from_m,to_m\nC,53000,55000\nB,5800,0\nA,106000,104000\n")
    run(chainage, "simulate", "--map", line_map, "--route", route, "-o", tmp_path / "trip")
    truth, railmap = read_truth(tmp_path / "trip/truth.csv"), load_map(line_map)
    assert list(dict.fromkeys(truth.line)) == ["C", "B", "A"]
    # 10 km of rail, less the 1.5 % and 2.5 % at the ends that every kind leaves out.
    assert np.trapezoid(truth.speed_mps, truth.t) == pytest.approx(9600, abs=2)
    for line, coordinate_m, lat, lon in zip(
        truth.line, truth.coordinate_m, truth.lat, truth.lon, strict=True
    ):
        points = [railmap.point(*place) for place in railmap.find(line, coordinate_m)]
        assert min(Geod(ellps="WGS84").inv(lon, lat, *point[::-1])[2] for point in points) < 0.3


def test_a_route_that_turns_back_is_refused(chainage, tmp_path):
    line_map, route = network_map(chainage, tmp_path), tmp_path / "route.csv"
    route.write_text("line,from_m,to_m\nA,101000,103000\nA,103000,102000\n")
    outcome = chainage("simulate", "--map", line_map, "--route", route, "-o", tmp_path / "trip")
    assert (outcome.status, "turns back" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["cloudy"], "Choose from open-sky"),
        (["--harder", "moon"], "Choose from rates"),
        (["--seed", "-1"], "--seed"),
        (["--loops", "1000"], "--loops"),
        (["--route", "route.csv"], "--route needs --map"),
        (["--map", "absent.map"], "absent.map"),
        (["--set", "receivers.rate_hz"], "KEY=VALUE"),
        (["--set", "receivers.rate=5"], "unknown field `rate`"),
        (["--set", "line.survey_error_m=NaN"], "line.survey_error_m"),
        (["--fault", "drag@99km"], "stays between"),
        (["--fault", "drag@30+0"], "would do nothing"),
        (["three-lines", "--harder", "fast"], "a length of its own"),
        (["open-sky", *SHORT, "--set", "loops_m=[5000]"], "beyond the way's end"),
        (["open-sky", *SHORT, "--set", "line.surveyed_m=50"], "under two posts"),
    ],
)
def test_a_bad_request_is_named_and_writes_nothing(chainage, tmp_path, words, cause):
    outcome = chainage("simulate", *words, "-o", tmp_path / "trip")
    assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
    assert not list(tmp_path.iterdir())


def test_the_help_names_every_kind_fault_and_harder_world():
    assert {*KINDS, *HARD_KINDS, *DEFAULTS, *HARDSHIPS} <= set(command.__doc__.split())
