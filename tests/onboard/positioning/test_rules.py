"""The motion rules: their file, what they learn, and that they do real work."""

import math

import pytest

from drivers.errors import InputError
from onboard.config import Config, Wheel
from onboard.core import Core
from onboard.offline.simulation.scenario import Fault
from onboard.positioning.motion import probe
from onboard.positioning.rule_file import parse_rules, shipped_rules
from tests.onboard.positioning.trips import NO_HELD_SLIP, ONE_WHEEL, Trip, play, width

RULES = shipped_rules()
NO_CREEP = "\n".join(line for line in RULES.splitlines() if not line.startswith("creep ="))
NO_LEARNING = RULES.replace("enabled = true", "enabled = false")
WHEELS = {**ONE_WHEEL, "wear": 0.04, "creep_per_mps2": 0.025}


@pytest.mark.parametrize(("speed", "turn_dps"), [(30, 2), (-12, -1), (83, 0.5)])
def test_shipped_rules_are_plain_kinematics(speed, turn_dps):
    turn = math.radians(turn_dps)
    gain, aside_m, *_ = probe(parse_rules(RULES, "rules"), speed, turn, 0.4)
    assert gain == pytest.approx(1)
    assert aside_m == pytest.approx(speed / turn * (1 - math.cos(turn)), rel=1e-3)


def test_wear_and_creep_are_learned():
    trip = Trip(odometers={"wear": 0.04, "creep_per_mps2": 0.02}, drive={"stops_m": [3000, 7500]})
    learned = trip.run().core.learned()
    assert learned["wear"][0] == pytest.approx(1 / 1.04 - 1, abs=0.001)
    # The terms for traction and braking are full at 1.5 m/s².
    assert learned["traction_creep"][0] == pytest.approx(-0.029, abs=0.008)
    assert learned["braking_creep"][0] == pytest.approx(0.029, abs=0.008)


def test_ablation_each_learned_part_of_the_rules_does_work():
    trip = Trip(tunnels_m=[(5000, 8000)], odometers=WHEELS, drive={"stops_m": [2500, 6500]})
    full, no_creep, unlearned = (
        trip.run(Core(NO_HELD_SLIP, trip.map, rules_text=text)).score
        for text in (RULES, NO_CREEP, NO_LEARNING)
    )
    assert full.unaided_max_m < 4
    assert no_creep.unaided_max_m > 1.3 * full.unaided_max_m
    assert unlearned.unaided_max_m > 1.3 * full.unaided_max_m
    assert trip.core.learned()["wear"][0] == 0
    assert list(unlearned.outside) == []


def test_learning_stays_within_the_files_bounds():
    trip = Trip(odometers={"wear": 0.05})
    trip.run(
        Core(Config(), trip.map, rules_text=RULES.replace("max_wear = 0.12", "max_wear = 0.02"))
    )
    assert abs(trip.core.learned()["wear"][0]) <= 0.021
    assert list(trip.score.outside) == []


def test_reloaded_rules_move_the_train_from_the_next_tick():
    trip = Trip(tunnels_m=[(0, 8000)], odometers=ONE_WHEEL)
    runs_m = []
    for text in (RULES, RULES.replace("dx = [1,", "dx = [0.9,")):
        core = Core(NO_HELD_SLIP, trip.map)
        core.set_position(None, 300, facing=trip.journey.world.facing)
        start_m = play(core, trip.readings, 10)[-1]["coordinate_m"]
        core.set_rules(text, "rules.toml")
        runs_m.append(play(core, trip.readings, 200, from_s=10.1)[-1]["coordinate_m"] - start_m)
    assert runs_m[1] / runs_m[0] == pytest.approx(0.9, abs=0.005)


def test_reloading_the_same_rules_forgets_nothing():
    core = Trip().run().core
    before = core.learned()
    core.set_rules(f"# a new comment\n{RULES}", "rules.toml")
    assert core.learned() == before


def restarted(trip, learned, config=None):
    core = Core(config or Config(), trip.map)
    if learned:
        core.resume(learned)
    core.set_position(None, 300, facing=trip.journey.world.facing, accuracy_m=2)
    return trip.run(core)


def test_what_is_learned_survives_a_restart():
    learned = Trip(odometers=WHEELS, drive={"stops_m": [3000, 7500]}).run().core.learned()
    trip = Trip(tunnels_m=[(0, 3000)], odometers=WHEELS)
    assert restarted(trip, None).error_at(150) > 60
    assert restarted(trip, learned).error_at(150) < 4
    trip.assert_honest()


def test_what_was_learned_of_another_wheel_is_left_unused():
    trip, config = Trip(tunnels_m=[(0, 3000)]), Config(wheel=Wheel(diameter_mm=1240))
    fresh = width(restarted(trip, None, config).at(60))
    assert width(restarted(trip, Trip().run().core.learned(), config).at(60)) == fresh


def test_wheels_turned_while_switched_off_are_learned_again():
    trip = Trip(odometers={"wear": 0.07}, tunnel=True)
    core = Core(Config(), trip.map)
    core.resume(Trip(odometers={"wear": 0.01}).run().core.learned())
    trip.run(core)
    assert list(trip.score.outside) == []
    assert trip.score.unaided_max_m < 6


def test_saved_state_is_not_touched_by_a_spoof_that_has_just_begun():
    sound, trip = Trip(), Trip(Fault("false-wear", at_s=200, size=0.004))
    cores = [Core(Config(), trip.map) for _ in range(2)]
    play(cores[0], sound.readings, 215)
    play(cores[1], trip.readings, 215)
    assert cores[1].learned()["wear"][0] == pytest.approx(cores[0].learned()["wear"][0], abs=1e-4)


@pytest.mark.parametrize("damage", [{"version": 2}, {"wear": [5, 0.1]}, {"wear": "x"}])
def test_damaged_memory_is_refused(damage):
    core = Core(Config(), None)
    with pytest.raises(ValueError, match="not what was learned"):
        core.resume(core.learned() | damage)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", r"rules.toml:\d+: version"),
        ("max_wear = 0.12", "max_wear = 12", r"rules.toml:\d+: learning.max_wear"),
        ('effort = "pulling"', 'effort = "pushing"', "rule 3: .* no term 'pushing'"),
        ("[-1.5, 0, 0, 1.5]", "[0.5, 0.6, 0.6, 1.5]", "no rule fires at .* effort 0"),
        ("[-1.5, 0, 0, 1.5]", "[1.5, 0, 0, 1.5]", "terms.effort.coasting: .* rising order"),
        ("[-1.5, 0, 0, 1.5]", "[nan, 0, 0, 1.5]", "terms.effort.coasting"),
        ("dx = [1, 0, 0, 0]", "dx = [3.6, 0, 0, 0]", "far from the speed"),
        ("dx = [1, 0, 0, 0]", "dx = [inf, 0, 0, 0]", r"rules.toml:\d+: .* finite"),
        ("dx = [1, 0, 0, 0]", "dx = [1, 0, 0]", r"rules.toml:\d+: rule\[0\].dx"),
    ],
)
def test_bad_rules_are_refused_with_the_cause(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_rules(RULES.replace(old, new), "rules.toml")
