import json
import math
from concurrent.futures import Future
from itertools import groupby, pairwise
from operator import itemgetter

import jsonschema
import pytest

from onboard.advisor.live.planning import at_once
from onboard.frames.files import frame_writer, read_frames
from onboard.offline.frame_source import open_frames, with_advice
from tests.onboard.advisor.day import Day, train_text
from tests.onboard.advisor.rides import EIGHT_UTC, STEP_S, Ride, write_files
from tests.onboard.offline.advisor.support import VL10
from tests.support import ROOT

TRIP = "--from", 500, "--to", 5500, "--time", 330


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_files(tmp_path_factory.mktemp("line"))


@pytest.mark.parametrize("seed", [9, 19], ids=["a new limit", "a signal at danger"])
def test_a_driver_who_follows_the_advice_keeps_time_with_a_train_of_another_mass(seed):
    day = Day(seed)
    outcome = day.run()
    energy_j, changes = day.optimum()
    assert (outcome.interventions, outcome.warnings, outcome.above_permitted) == (0, 0, 0)
    assert abs(outcome.late_s) <= 10 and outcome.energy_j <= 1.03 * energy_j
    assert outcome.changes <= 2 * changes
    assert day.events.mass_share != 1 and outcome.mass_t == pytest.approx(day.mass_t, rel=0.02)


@pytest.mark.parametrize(
    ("kmh", "keys", "reason"),
    [
        (93, {}, "warning"),
        (60, {"mode": "lost"}, "no_position"),
        (60, {"map": "another"}, "other_map"),
        (60, {"direction": -1}, "off_route"),
        (60, {"trip_id": "new"}, "trip_pending"),
        (60, {"trip_id": "new", "trip": {"train": "length_m = 1"}}, "bad_trip"),
    ],
)
def test_advice_is_withdrawn_at_once_and_comes_back(files, kmh, keys, reason):
    ride = Ride(files, *TRIP)
    assert ride(1000, 60)["action"]
    advice = ride.step(1000, kmh, **keys)
    assert (advice["reason"], advice["action"], advice["speed_mps"]) == (reason, None, None)
    assert ride(1000, 60)["action"]


def test_positions_with_no_supervision_are_answered_without_advice(files):
    ride = Ride(files, *TRIP)
    ride(1000, 60)
    answers = [it for _ in range(4) for it in ride.advisor.hear(ride.frames(1000, 60)[0])]
    assert [answer["reason"] for answer in answers] == [None, "no_supervision", "no_supervision"]


def test_frames_do_not_wait_for_a_plan_and_the_old_one_keeps_under_a_new_limit(files):
    jobs = []

    def worker(job):
        jobs.append((job, Future()))
        return jobs[-1][1]

    ride = Ride(files, *TRIP[:4], "--time", "fastest", worker=worker)
    assert ride(1000, 60)["reason"] == "planning"
    jobs[0][1].set_result(jobs[0][0]())
    assert ride(1000, 60)["notch"] == 15
    works = {"trip_id": "works", "trip": {"limits": [[1420, 1700, 25]]}}
    advice = ride(1000, 60, **works)
    assert (len(jobs), advice["plan"], ride.supervision["status"]) == (2, 1, "indication")
    assert advice["notch"] == 0 and advice["speed_mps"] <= ride.supervision["permitted_mps"]


def test_a_limit_that_only_the_braking_module_knows_is_planned_for(files):
    ride = Ride(files, *TRIP[:4], "--time", "fastest")
    placed, supervision = ride.frames(1000, 88)
    supervision["ahead"]["limits"] = [[0, 2500, 25, None], [2500, 2900, 10, None]]
    for number in range(8):
        stamp = {"seq": number, "t": number / 4}
        advice = ride.advisor.answer(placed | stamp, supervision | stamp)
    assert advice["next_action"] == "brake" and 500 < advice["next_distance_m"] < 1300


def test_a_train_waits_at_a_red_signal_and_is_sent_on_when_it_clears(files):
    ride = Ride(files, *TRIP)
    assert ride(1900, 0, aspect="stop")["action"] == "stand"
    assert ride(1900, 0, aspect="proceed")["action"] == "power"


def test_a_timetable_by_the_clock_holds_the_train_until_each_departure(files, tmp_path):
    (timetable := tmp_path / "timetable.csv").write_text(
        "position_m,arrival,departure,pass,name\n500,,08:01:00,,A\n1700,,,08:03:00,B\n"
        "3000,08:05:00,08:06:00,,C\n5500,08:10:00,,,D\n"
    )
    ride = Ride(files, "--timetable", timetable, "--time-zone", "Europe/Kyiv")

    def at(seconds, at_m, kmh):
        ride.t = seconds
        return ride(at_m, kmh)

    early = at(0, 500, 0)
    assert (early["action"], early["depart_in_s"]) == ("stand", 58)
    assert (at(60, 500, 0)["action"], early["timing_name"]) == ("power", "B")
    assert at(280, 2920, 0)["depart_in_s"] == 78
    assert at(290, 2960, 5)["action"] == "stand", "it draws up the platform"
    late = at(600, 2990, 0)
    assert (late["action"], late["timing_name"]) == ("power", "D") and 120 < late["late_s"] < 160
    assert at(800, 5480, 0)["reason"] == "arrived"
    assert Ride(files, "--timetable", timetable)(500, 0, utc=None)["reason"] == "no_clock"
    wrong_zone = Ride(files, "--timetable", timetable, "--time-zone", "UTC")
    assert wrong_zone(600, 40, utc=EIGHT_UTC)["reason"] == "off_timetable"


def test_the_next_change_is_told_across_a_passing_place(files, tmp_path):
    (timetable := tmp_path / "timetable.csv").write_text(
        "position_m,arrival,pass\n500,0,\n3000,,155\n5500,380,\n"
    )
    advice = Ride(files, "--timetable", timetable)(2800, 60)
    assert advice["next_action"] and advice["next_distance_m"] > 200


def test_no_notch_is_advised_that_overheats_the_motors_of_a_train_that_gains_no_speed(
    files, tmp_path
):
    brakes = train_text("freight").partition("safe_")[2]
    text = VL10.read_text().replace("[brake]", f"[brake]\nsafe_{brakes}")
    text = text.replace("start_rise_c = 15", "start_rise_c = 100")
    (train := tmp_path / "vl10.toml").write_text(f"antenna_to_end_m = [4, 14]\n{text}")
    plans = []

    def only_once(job):
        plans.append(Future() if plans else at_once(job))
        return plans[-1]

    ride = Ride((*files[:3], train), *TRIP[:4], "--time", "fastest", worker=only_once)
    notch, hottest_c = 0, 0.0
    for _ in range(1000):
        notch = ride.step(1000, 30, notch=notch)["notch"] or 0
        hottest_c = max(hottest_c, ride.advisor.coach.condition.rise_c)
    assert 125 < hottest_c < 131.5


def test_an_advisor_that_starts_on_the_way_with_no_clock_shares_the_time_out(files):
    fresh = Ride(files, *TRIP[:2], "--to", 5500, "--time", 330)(3000, 40)
    assert fresh["action"] == "power" and fresh["late_s"] is None
    from_here = Ride(files, "--to", 5500, "--time", 330)(3000, 40)
    assert from_here["notch"] == 0 and from_here["late_s"] == pytest.approx(0, abs=7)


def test_advice_that_is_not_followed_still_stands_long_enough_to_be_read(files):
    ride, shown = Ride(files, *TRIP[:4], "--time", 400), []
    ride(500, 0)
    for step in range(200):
        kmh = 55 + 6 * math.sin(step / 5)
        shown.append(ride.step(500 + 55 / 3.6 * STEP_S * step, kmh))
    spells = [list(same) for _, same in groupby(shown, itemgetter("action", "notch"))]
    before_power = [one for one, two in pairwise(spells[1:]) if two[0]["action"] == "power"]
    assert len(before_power) > 2 and min(map(len, before_power)) * STEP_S >= 5
    assert all((it["action"], it["notch"]) != (it["next_action"], it["next_notch"]) for it in shown)


def test_a_train_that_is_set_replaces_the_files(files):
    ride = Ride(files, *TRIP)
    assert ride(500, 0)["mass_t"] == 250
    advice = ride(500, 0, trip_id="heavy", trip={"train": train_text("intercity")})
    assert (advice["mass_t"], advice["plan"]) == (480, 2)


def test_with_no_ends_given_the_trains_own_direction_is_taken(files):
    advice = Ride(files, "--time", 300)(3000, 40, direction=-1)
    assert advice["action"] and advice["late_s"] == pytest.approx(0, abs=7)


def test_a_file_of_frames_gets_an_answer_to_each_and_plays_with_them(files, chainage, tmp_path):
    ride, out = Ride(files, *TRIP), tmp_path / "advice.jsonl"
    with frame_writer(frames := tmp_path / "frames.msgpack") as write:
        for number in range(20):
            write(ride.frames(1000 + 4 * number, 58)[0])
    outcome = chainage("advise", "live", frames, *files, *TRIP, "-o", out)
    assert outcome.status == 0 and "16 frames advised" in outcome.err
    advice = list(read_frames(out))
    assert [frame["seq"] for frame in advice] == list(range(1, 21))
    schema = json.loads((ROOT / "docs" / "frames.schema.json").read_text())
    jsonschema.validate(advice[-1], schema)
    assert advice[-1].keys() <= schema["$defs"]["advice"]["properties"].keys()
    assert list(with_advice(open_frames(frames), frames, out))[-1][2] == advice[-1]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ((), "give --time"),
        (("--time", 300, "--time-zone", "Kyiv time"), "not a time zone"),
        (("--time", 300, "--from", 9000), "is not on"),
        (("--time", 300, "-o", "out.jsonl"), "-o needs"),
    ],
)
def test_a_trip_that_cannot_be_followed_is_refused_at_the_start(files, chainage, words, said):
    outcome = chainage("advise", "live", *files, *words)
    assert outcome.status == 2 and said in outcome.err
