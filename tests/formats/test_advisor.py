"""A rule base of version 1 must always open, and no key of a run's JSON may go."""

import json
from pathlib import Path

import pytest

from onboard.advisor.rules import encode_rules, read_rules
from tests.onboard.offline.advisor.support import INTERCITY, Track

RULES = Path(__file__).with_name("advisor-rules-1.json")


def test_a_rule_base_of_version_1_opens_whole():
    assert json.loads(encode_rules(read_rules(RULES))) == json.loads(RULES.read_text())


def test_a_rule_base_of_version_1_still_brings_a_train_in_on_time(chainage, tmp_path):
    track = Track(400, [(0, 40)]).write(tmp_path / "tiny.json")
    words = "--track", track, "--train", INTERCITY.write(tmp_path / "t.toml"), "--rules", RULES
    run = json.loads(chainage("advise", "follow", *words).out)
    assert not run["replanned"] and run["late_s"] == pytest.approx(0, abs=3)


def test_every_key_of_a_run_of_version_1_is_still_written(chainage, tmp_path):
    frozen = json.loads(RULES.with_name("advisor-run-1.json").read_text())
    track = Track(400, [(0, 40)]).write(tmp_path / "tiny.json")
    words = "--track", track, "--train", INTERCITY.write(tmp_path / "t.toml"), "--time", 70
    plan = json.loads(chainage("advise", "plan", *words).out)
    assert plan.keys() >= frozen.keys()
    assert plan["profile"][0].keys() >= frozen["profile"][0].keys()
    assert plan["energy_kwh"] == pytest.approx(frozen["energy_kwh"], rel=0.01)
