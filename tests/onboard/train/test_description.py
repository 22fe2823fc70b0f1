import subprocess
import sys

import pytest

from drivers.errors import InputError
from onboard.train.description import parse_train, require
from tests.support import environment

BRAKING_ONLY = """
length_m = 600
antenna_to_end_m = [3, 30]
max_speed_kmh = 100
[brake]
safe_deceleration_mps2 = 0.7
service_deceleration_mps2 = 0.6
traction_cutoff_s = 1
emergency_buildup_s = 5
service_buildup_s = 4
"""
VEHICLES = """
[locomotive]
mass_t = 184
length_m = 33
[[wagons]]
count = 40
mass_t = 85
length_m = 14
"""


def test_a_file_with_only_the_braking_keys_loads():
    train = parse_train(BRAKING_ONLY, "train.toml")
    assert (train.length_m, train.antenna_to_end_m, train.mass_t) == (600, (3, 30), None)


def test_a_file_with_only_the_advisors_keys_loads():
    train = parse_train("mass_t = 391\n[brake]\nmax_force_kn = 200", "train.toml")
    assert (train.mass_t, train.brake.max_force_kn) == (391, 200)


def test_mass_and_length_are_added_up_from_the_vehicles():
    train = parse_train(VEHICLES, "train.toml")
    assert (train.mass_t, train.length_m) == (3584, 593)


def test_a_command_names_every_key_that_it_lacks():
    train = parse_train(BRAKING_ONLY, "train.toml")
    with pytest.raises(InputError, match=r"train.toml: advise needs mass_t, traction.efficiency\."):
        require(train, ["mass_t", "length_m", "traction.efficiency"], "train.toml", "advise")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("length_m = 500\n" + VEHICLES, "add up to 593"),
        (VEHICLES + "[traction]\nmax_force_kn = 46000", "own weight of 1,804 kN"),
        ("[traction]\nmax_force_kn = 451\nmax_force_kgf = 46000", "not both"),
        ("mass_t = 391\nlenght_m = 3", "t.toml:2: lenght_m: unknown key"),
        ("mass_t = -1", "t.toml:1: mass_t"),
        ("version = 2\nnew_key = 1", "version 2.*Upgrade"),
        ("[[notch]]\nspeed_kmh = [20, 10]\nforce_kn = [1, 2]", "t.toml:1: .*10 follows 20"),
        ("[[notch]]\nspeed_kmh = [10, 20]\nforce_kn = [1, 2, 3]", "force_kn has 3 values"),
        ("[[wagons]]\ncount = 1\nmass_t = 80\nlength_m = 14", "need a .locomotive"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_train(text, "t.toml")


def test_reading_a_train_loads_no_numerical_library():
    code = "import sys, onboard.train.description; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], env=environment()).returncode == 0
