import math
import tomllib
from pathlib import Path

import msgspec
import pytest

from onboard.config import load_config
from onboard.positioning import motion
from onboard.positioning.rule_file import parse_rules

HERE = Path(__file__).parent


def flat(value, key=""):
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for name, item in items for k, v in flat(item, f"{key}.{name}").items()}
    return {key: value.removeprefix(f"{HERE}/") if isinstance(value, str) else value}


def test_every_key_of_a_configuration_of_version_1_keeps_its_value():
    path = HERE / "config-1.toml"
    written = flat(tomllib.loads(path.read_text()))
    assert written.items() <= flat(msgspec.to_builtins(load_config(path))).items()


def test_motion_rules_of_version_1_give_the_same_step():
    model = parse_rules((HERE / "motion-rules-1.toml").read_text(), "rules")
    # An effort of 0.5 is three quarters pulling.
    step = motion.probe(model, 20.0, math.radians(2), 0.5)[:4]
    assert step == pytest.approx((0.25 * 1.02 + 0.75 * 0.98, 0.4, 0.75, 0.25))
    assert (model[motion.MAX_WEAR], model[motion.MAX_CREEP]) == (0.1, 0.05)
