"""Maps as tracks, and recorded journeys on them."""

import json
import math

import numpy as np
import pytest

from drivers.readings import CabReading, Fix
from drivers.sentences import encode
from maps.build.builder import build_survey
from maps.build.survey import GradientRow, JumpRow, LimitRow, Post, Survey
from maps.file import save_map
from onboard.cli import main
from tests.onboard.offline.advisor.support import INTERCITY, Simple, Track

# Along the equator, a degree of longitude is this long.
METRES_A_DEGREE = 2 * math.pi * 6_378_137 / 360
FIRST_POST_M, LENGTH_M = 204_000, 5000


def write_map(path, jump_m=0, **tables):
    """A straight line, whose coordinate jumps by `jump_m` halfway."""
    posts = [
        Post(FIRST_POST_M + along + jump_m * (along > 2550), 0.0, along / METRES_A_DEGREE)
        for along in range(0, LENGTH_M + 1, 100)
    ]
    jumps = [JumpRow(FIRST_POST_M + 2550, FIRST_POST_M + 2550 + jump_m)] if jump_m else []
    save_map(build_survey(Survey(posts=posts, jumps=jumps, **tables)), path)
    return path


@pytest.fixture(scope="module")
def level_map(tmp_path_factory):
    tables = {
        "limits": [LimitRow(204_000, 209_000, 120)],
        "gradients": [GradientRow(204_000, 209_000, 0)],
    }
    return write_map(tmp_path_factory.mktemp("map") / "line.map", **tables)


def write_journey(path, corners, start_m=0.0, way=1, notch=None):
    """Fixes each second, with the speed linear between `corners` of (s, m/s)."""
    times = np.arange(corners[-1][0] + 1.0)
    speeds = np.interp(times, *np.transpose(corners))
    along = start_m + way * np.r_[0, np.cumsum(speeds[1:] + speeds[:-1]) / 2]
    lines = []
    for t, speed, metres in zip(times.tolist(), speeds.tolist(), along.tolist(), strict=True):
        readings = [Fix(t, 0, 36_000 + t, 0.0, metres / METRES_A_DEGREE, speed, 180 - 90 * way)]
        if notch is not None:
            readings.append(CabReading(t, 0, int(t), int(1000 * t), "a", notch))
        lines += [f"{t} {line.decode()}" for reading in readings for line in encode(reading)]
    path.write_text("".join(lines))
    return path


# 4,400 m in 270 s at up to 20 m/s, after 20 s at rest.
STEADY = [(0, 0), (20, 0), (70, 20), (240, 20), (290, 0), (300, 0)]
# The same way, with 10 m/s needlessly gained and braked away.
WASTEFUL = [
    (0, 0),
    (20, 0),
    (70, 20),
    (110, 25),
    (130, 15),
    (170, 20),
    (240, 20),
    (290, 0),
    (300, 0),
]


@pytest.fixture(scope="module")
def steady_rules(level_map):
    folder = level_map.parent
    journey = write_journey(folder / "steady.log", STEADY, 300)
    words = ["--track", level_map, "--train", INTERCITY.write(folder / "train.toml")]
    words += ["--reference", journey, "--runs", journey, "-o", folder / "rules.json"]
    assert main(["advise", "learn", *map(str, words)]) == 0
    return folder / "rules.json"


@pytest.mark.parametrize(
    ("ends", "net_kwh"), [((204_000, 210_000), 27.25), ((210_000, 204_000), -27.25)]
)
def test_a_map_is_run_in_metres_along_the_rail_across_a_jump(advise, tmp_path, ends, net_kwh):
    tables = {
        "limits": [LimitRow(204_000, 210_000, 72)],
        "gradients": [GradientRow(204_200, 206_200, 5)],
    }
    track = write_map(tmp_path / "jump.map", 1000, **tables)
    plan = advise("plan", track, Simple(), "--time", "fastest", "--from", ends[0], "--to", ends[1])
    assert plan["time_s"] == pytest.approx(LENGTH_M / 20 + 40, abs=1)
    assert plan["traction_work_kwh"] - plan["braking_work_kwh"] == pytest.approx(net_kwh, abs=0.1)
    assert [plan["profile"][row]["position_m"] for row in (0, -1)] == pytest.approx(ends, abs=0.1)
    assert "3000 m have no gradient" in plan["said"]


@pytest.mark.parametrize(("row", "kmh"), [("205100,208000", 30), ("205100,204000", 160)])
def test_a_limit_behind_the_start_of_a_route_holds_the_tail_in_its_direction(
    advise, tmp_path, row, kmh
):
    track = write_map(tmp_path / "line.map", limits=[LimitRow(204_000, 205_000, 30, direction=1)])
    (tmp_path / "route.csv").write_text(f"from_m,to_m\n{row}\n")
    words = "--time", "fastest", "--route", tmp_path / "route.csv"
    profile = advise("plan", track, Simple(length_m=400), *words)["profile"]
    assert {row["limit_kmh"] for row in profile if row["distance_m"] < 295} == {kmh}
    assert profile[-1]["limit_kmh"] == 160


def test_a_journeys_energy_is_worked_out_from_its_motion(advise, level_map, steady_rules, tmp_path):
    journey = write_journey(tmp_path / "run.log", STEADY, 300, notch=4)
    run = advise("follow", level_map, INTERCITY, journey, "--rules", steady_rules, "--late", 12)
    kinetic_j = 0.5 * 391e3 * 1.06 * 20**2
    speeding_up_j = 500 * (5854 + 20.6 * 48 + 72**2 / 2)
    cruising_j = 3400 * (5854 + 20.6 * 72 + 72**2)
    expected_kwh = (kinetic_j + speeding_up_j + cruising_j) / 0.875 / 3.6e6
    assert run["energy_kwh"] == pytest.approx(expected_kwh, rel=0.03)
    assert (run["profile"][0]["time_s"], run["time_s"]) == pytest.approx((12, 282), abs=3)
    middle = run["profile"][len(run["profile"]) // 2]
    assert middle["time_difference_s"] == pytest.approx(12, abs=0.5)
    assert (middle["notch"], middle["change"]) == (4, middle["advised_notch"] - 4)
    assert str(middle["rule"]) in run["rules"]


def test_needless_braking_shows_as_energy_that_could_have_been_saved(
    advise, level_map, steady_rules, tmp_path
):
    steady, wasteful = (
        advise(
            "follow",
            level_map,
            INTERCITY,
            write_journey(tmp_path / "run.log", corners, 300),
            "--rules",
            steady_rules,
        )
        for corners in (STEADY, WASTEFUL)
    )
    braked_kwh = (0.5 * 391e3 * 1.06 * (25**2 - 15**2) - 400 * 12_500) / 0.875 / 3.6e6
    assert wasteful["saving_kwh"] - steady["saving_kwh"] == pytest.approx(braked_kwh, rel=0.15)


def test_rules_from_a_recorded_run_drive_that_run_again(advise, level_map, steady_rules):
    run = advise("follow", level_map, INTERCITY, "--rules", steady_rules)
    assert run["time_s"] == pytest.approx(270, abs=15)
    assert json.loads(steady_rules.read_text())["reference"]["source"] == "recorded"


def test_a_journey_the_other_way_is_learned_that_way_and_refused_by_these_rules(
    advise, level_map, steady_rules, tmp_path
):
    journey = write_journey(tmp_path / "back.log", STEADY, 4700, way=-1)
    rules = advise("learn", level_map, INTERCITY, "--time", 330, "--runs", journey, "--masses", 440)
    assert rules["section"]["positions_m"][0] == pytest.approx(209_000, abs=1)
    masses = {rules["terms"]["mass_t"][rule[1]][1] for rule in rules["rules"]}
    assert list(masses) == [pytest.approx(49, abs=1)]
    refused = advise("follow", level_map, INTERCITY, journey, "--rules", steady_rules)
    assert (refused["status"], "does not run from" in refused["said"]) == (2, True)


def test_on_a_track_with_no_geography_a_journey_starts_at_its_start(advise, tmp_path):
    halting = [(0, 0), (20, 0), (70, 20), (120, 0), (150, 0), (200, 20), (250, 0), (260, 0)]
    journey = write_journey(tmp_path / "run.log", halting)
    section = advise(
        "learn", Track(3000, [(0, 100)]), INTERCITY, "--reference", journey, "--runs", journey
    )["section"]
    [halt] = section["halts"]
    assert (halt["distance_m"], section["marks_m"][-1]) == pytest.approx((1000, 2000), abs=15)
    assert halt["dwell_s"] == pytest.approx(30, abs=4)


@pytest.mark.usefixtures("roughly")
def test_rules_for_a_recorded_reference_fire_along_that_reference(advise, tmp_path, monkeypatch):
    monkeypatch.setattr("onboard.advisor.trials.RUNS_FOR_A_MASS", 4)
    journey, track = write_journey(tmp_path / "run.log", WASTEFUL), Track(5000, [(0, 100)])
    advise("learn", track, INTERCITY, "--reference", journey)
    run = advise("follow", track, INTERCITY, journey, "--rules", tmp_path / "learn.json")
    assert run["steps_by_basis"]["rules"] >= 0.98 * sum(run["steps_by_basis"].values())
