import csv
import json

import numpy as np
import pytest
from msgspec import structs

from onboard.advisor.dynamics import build_dynamics
from onboard.advisor.inference import Advisor
from onboard.advisor.rules import Rule, Term, memberships, read_rules
from onboard.advisor.wang_mendel import RuleMaker, make_terms
from onboard.train.description import read_train
from tests.onboard.offline.advisor.support import (
    HILLY,
    INTERCITY,
    VL10,
    Track,
    audit,
    notch_holds_s,
)

TERMS = make_terms(np.array([0.0, 200.0, 400.0]), mass_span_t=300)


def test_80_tonnes_belong_most_to_the_published_term_at_100():
    grades = memberships(np.array(TERMS.mass_t), np.array(80.0))
    found = {term.peak: grade for term, grade in zip(TERMS.mass_t, grades, strict=True) if grade}
    assert found == pytest.approx({0: 0.2, 50: 0.7, 100: 0.8, 150: 0.3})


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_conflicting_rules_the_one_of_higher_degree_stays(order):
    maker = RuleMaker(TERMS, reference_notches=np.array([0, 5, 0]))
    for sample in [[250, 80, 1, 0, 3], [220, 80, 1, 0, 9]][::order]:
        maker.add(np.array([sample], float))
    [rule] = maker.rules()
    peaks = [terms[place].peak for terms, place in zip(TERMS.inputs(), rule[:4], strict=True)]
    assert peaks == [200, 100, 0, 0]
    assert (rule.change, rule.degree) == (9 - 5, pytest.approx(0.9 * 0.8 * 0.75))


@pytest.mark.parametrize(("mass_t", "late_s"), [(313, 40), (362, -10), (440, 23), (469, 40)])
def test_an_unseen_train_arrives_on_time_with_nearly_the_least_energy(
    advise, hilly_rules, mass_t, late_s
):
    train = INTERCITY._replace(mass_t=mass_t)
    run = advise("follow", HILLY, train, "--rules", hilly_rules, "--late", late_s)
    assert run["profile"][0]["time_s"] == late_s
    assert run["time_s"] == pytest.approx(500, abs=10)
    due, best = (advise("plan", HILLY, train, "--time", t - late_s) for t in (500, run["time_s"]))
    assert audit(run["profile"], HILLY, train) <= 1.03 * min(due["energy_kwh"], best["energy_kwh"])
    assert run["optimal_energy_kwh"] == pytest.approx(best["energy_kwh"], rel=0.003)
    repeating = run["repeating_reference"]
    assert repeating is None or abs(repeating["late_s"]) > abs(run["late_s"]) + 5


def test_the_guard_gives_no_more_power_than_the_rules_ask_for(advise, hilly_rules):
    profile = advise("follow", HILLY, INTERCITY, "--rules", hilly_rules, "--late", 60)["profile"]
    for row in profile:
        if row["position_m"] < HILLY.length_m - 100:
            assert row["notch"] <= max(row["advised_notch"], 0)
            assert row["guard"] or row["notch"] == max(row["advised_notch"], 0)


def test_a_driver_who_is_on_time_changes_notch_no_more_than_the_plan(advise, hilly_rules):
    run = advise("follow", HILLY, INTERCITY, "--rules", hilly_rules)
    plan = advise("plan", HILLY, INTERCITY, "--time", 500)
    assert len(notch_holds_s(run["profile"])) <= len(notch_holds_s(plan["profile"]))
    assert (run["time_s"], run["replanned"]) == (pytest.approx(500, abs=1), False)


@pytest.mark.parametrize("stretch", ["2000,2400,40", "6000,6003,50"])
def test_a_new_limit_is_planned_for_and_no_power_is_advised_before_it(
    advise, hilly_rules, tmp_path, stretch
):
    (limits := tmp_path / "slow.csv").write_text(f"from_m,to_m,limit_kmh\n{stretch}\n")
    run = advise("follow", HILLY, INTERCITY, "--rules", hilly_rules, "--limits", limits)
    plan = advise("plan", HILLY, INTERCITY, "--time", 500, "--limits", limits)
    assert run["replanned"] and "planned again" in run["said"]
    assert run["time_s"] == pytest.approx(500, abs=3)
    assert run["energy_kwh"] <= 1.02 * plan["energy_kwh"]
    braking = [row["advised_notch"] for row in run["profile"] if row["regime"] == "brake"]
    assert braking and max(braking) <= 0


def test_follow_takes_no_time_and_does_not_read_it_as_a_timetable(advise, hilly_rules):
    run = advise("follow", HILLY, INTERCITY, "--rules", hilly_rules, "--time", 500)
    assert (run["status"], "unrecognized arguments: --time" in run["said"]) == (2, True)


def test_rules_that_say_coast_leave_the_train_standing(advise, hilly_rules, tmp_path):
    base = json.loads(hilly_rules.read_text())
    base["reference"]["notch"] = [0] * len(base["reference"]["notch"])
    for rule in base["rules"]:
        rule[4] = 0
    (tmp_path / "coast.json").write_text(json.dumps(base))
    run = advise("follow", HILLY, INTERCITY, "--rules", tmp_path / "coast.json")
    assert (run["status"], run["cause"], run["position_m"]) == (1, "stand", 0)


def test_a_train_too_late_to_make_the_time_runs_flat_out_and_says_so(advise, hilly_rules):
    run = advise("follow", HILLY, INTERCITY, "--rules", hilly_rules, "--late", 500)
    assert run["time_s"] - 500 == pytest.approx(run["min_time_s"], abs=10)
    assert run["late_s"] == pytest.approx(run["time_s"] - 500, abs=0.01)
    assert "cannot be made" in run["said"]


@pytest.mark.parametrize(
    ("rules", "delay_s", "notch", "basis"),
    [
        ("early late", -30, 0, "rules"),
        ("early late", 500, 14, "rules"),
        ("early late", 0, 7, "nearest_rule"),
        ("early late", 5, 14, "nearest_rule"),
        ("", 0, 7, "reference"),
    ],
)
def test_when_no_rule_fires_the_advice_is_marked_as_a_fallback(
    hilly_rules, rules, delay_s, notch, basis
):
    base, anything = read_rules(hilly_rules), [Term(-1, 0, 1)]
    known = {"early": Rule(0, 0, 0, 0, -7, 1), "late": Rule(0, 0, 1, 0, 7, 1)}
    base = structs.replace(
        base,
        reference=structs.replace(base.reference, notch=[7] * len(base.reference.notch)),
        terms=type(TERMS)(anything, anything, [Term(-110, -60, -10), Term(10, 60, 110)], anything),
        rules=[known[name] for name in rules.split()],
    )
    advisor = Advisor(base, build_dynamics(read_train(hilly_rules.with_name("train.toml"))))
    advice = advisor.advise(1000, 100 + delay_s, 20, (100, 20, 7))
    assert (advice.notch, advice.basis) == (notch, basis)


def test_each_piece_of_advice_names_a_rule_of_the_printed_table(
    advise, chainage, hilly_rules, tmp_path
):
    run = advise("follow", HILLY, INTERCITY, "--rules", hilly_rules, "--late", 16)
    assert chainage("advise", "rules", hilly_rules, "-o", tmp_path / "rules.csv").status == 0
    table = list(csv.DictReader((tmp_path / "rules.csv").read_text().splitlines()))
    row = run["profile"][0]
    rule = table[row["rule"] - 1]
    assert [float(rule[key]) for key in list(rule)[1:5]] == [0, 0, 16, 0]
    assert run["rules"][str(row["rule"])].endswith(f"the notch by {int(rule['change']):+d}")
    printed = chainage("advise", "rules", hilly_rules, "--at", 0).out
    assert f"At 0 m: due at 0 s, at 0 km/h, in notch {rule['reference_notch']}" in printed
    [line] = [line for line in printed.splitlines() if line.startswith("  +16 s")]
    assert int(line.split("|")[1]) == int(rule["change"])


@pytest.mark.usefixtures("roughly")
def test_a_late_train_with_stops_makes_up_its_time_and_never_leaves_early(advise, tmp_path):
    timetable = tmp_path / "timetable.csv"
    timetable.write_text("position_m,arrival,departure\n0,,0\n2500,230,260\n5000,490,\n")
    advise("learn", HILLY, INTERCITY, "--timetable", timetable)
    for late_s in (-40, 25):
        run = advise(
            "follow", HILLY, INTERCITY, "--rules", tmp_path / "learn.json", "--late", late_s
        )
        audit(run["profile"], HILLY, INTERCITY)
        arrives, leaves = (row["time_s"] for row in run["profile"] if row["position_m"] == 2500)
        assert (arrives, run["time_s"]) == pytest.approx((230, 490), abs=10)
        assert leaves == pytest.approx(max(260, arrives + 30))


@pytest.mark.parametrize(
    ("track", "message"),
    [
        (Track(5000, [(0, 80)]), "is not on track"),
        (HILLY._replace(gradients=[(0, 0)]), "other limits"),
    ],
)
def test_rules_for_another_track_are_noticed(advise, hilly_rules, track, message):
    assert message in advise("follow", track, INTERCITY, "--rules", hilly_rules)["said"]


def test_rules_for_a_train_with_other_notches_are_refused(advise, hilly_rules, tmp_path):
    train = tmp_path / "fewer.toml"
    train.write_text(VL10.read_text().rpartition("[[notch]]")[0])
    run = advise("follow", HILLY, train, "--rules", hilly_rules)
    assert (run["status"], "has 14 notches" in run["said"]) == (2, True)


@pytest.mark.usefixtures("roughly")
def test_a_train_that_the_rules_would_overheat_is_planned_for_again(advise, tmp_path):
    track, train = Track(7000, [(0, 80)], [(0, 0), (2500, 9), (6000, 0)]), tmp_path / "hot.toml"
    train.write_text(VL10.read_text().replace("rise_c = 130", "rise_c = 60"))
    advise("learn", track, train, "--time", 640)
    rules = "--rules", tmp_path / "learn.json"
    assert not advise("follow", track, train, *rules)["replanned"]
    run = advise("follow", track, train, *rules, "--mass", 4400, "--late", 60)
    assert run["replanned"] and "heating limit" in run["said"]
    assert run["late_s"] == pytest.approx(0, abs=3) and run["max_motor_rise_c"] <= 60
