import tomllib
from itertools import pairwise

import numpy as np
import pytest

from onboard.advisor import layout as at
from onboard.advisor.dynamics import build_dynamics
from onboard.train.description import parse_train, read_train
from tests.onboard.offline.advisor.support import SECTION, VL10, Simple, Track, notch_holds_s

TABLES = tomllib.loads(VL10.read_text())
P_FF = at.COAST + 11


def hottest_rise_c(profile):
    """The textbook recurrence, with currents read from the train file for each row's notch."""
    heating, start = TABLES["heating"], TABLES["starting"]
    rise = hottest = heating["start_rise_c"]
    for row, after in pairwise(profile):
        kmh, current = 1.8 * (row["speed_mps"] + after["speed_mps"]), 0.0
        if row["notch"]:
            notch = TABLES["notch"][row["notch"] - 1]
            force, envelope = (
                np.interp(kmh, c["speed_kmh"], c["force_kgf"]) for c in (notch, start)
            )
            curve = start if kmh < notch["speed_kmh"][0] or force > envelope else notch
            currents = np.divide(curve["current_a"], curve["parallel_paths"])
            current = np.interp(kmh, curve["speed_kmh"], currents)
        steady = np.interp(
            current, [0, *heating["motor_current_a"]], [0, *heating["steady_rise_c"]]
        )
        rise += (steady - rise) * (after["time_s"] - row["time_s"]) / heating["time_constant_s"]
        hottest = max(hottest, rise)
    return hottest


def changed(tmp_path, old, new):
    path = tmp_path / "changed.toml"
    path.write_text(VL10.read_text().replace(old, new))
    return path


def test_the_heating_limit_binds_and_is_kept_in_notches_that_a_person_can_drive(advise, tmp_path):
    plan = advise("plan", SECTION, VL10, "--time", 3600)
    assert plan["time_s"] == pytest.approx(3600, abs=1)
    assert 125 < hottest_rise_c(plan["profile"]) < 130.3
    assert plan["max_motor_rise_c"] <= 130
    holds_s = notch_holds_s(plan["profile"])
    assert len(holds_s) < 30
    assert holds_s.min() >= 10
    unlimited = advise(
        "plan", SECTION, changed(tmp_path, "rise_c = 130", "rise_c = 999"), "--time", 3600
    )
    assert hottest_rise_c(unlimited["profile"]) > 135
    assert unlimited["energy_kwh"] < plan["energy_kwh"]


def test_with_time_for_a_crawl_the_train_arrives_early_rather_than_burn_it_in_resistors(
    advise, tmp_path
):
    track = Track(3000, [(0, 80)], [(0, 0), (800, 3), (1800, -2)])
    train = changed(tmp_path, "auxiliary_kw = 125", "")
    slack, crawl = (advise("plan", track, train, "--time", time_s) for time_s in (600, 2500))
    assert crawl["energy_kwh"] <= slack["energy_kwh"]
    assert notch_holds_s(crawl["profile"]).min() >= 10
    assert f"arrives {2500 - crawl['time_s']:.0f} s early" in crawl["said"]


def test_motors_too_hot_for_a_climb_make_the_run_infeasible(advise, tmp_path):
    track = Track(12_000, [(0, 80)], [(0, 0), (1000, 9)])
    plan = advise("plan", track, changed(tmp_path, "rise_c = 130", "rise_c = 40"), "--time", 3000)
    assert (plan["status"], plan["cause"]) == (1, "heating")
    assert 1000 < plan["position_m"] < 12_000


def test_a_notch_gives_its_published_force_and_draws_its_published_current():
    row = build_dynamics(read_train(VL10)).at_speed(54 / 3.6)[P_FF]
    force_kgf, current_a = 25_600 + 10_500 / 5, 1380 + 380 / 5
    assert row[at.FORCE] == pytest.approx(force_kgf * 9.80665)
    assert row[at.FORCE] * row[at.DRAW] == pytest.approx(3000 * current_a)
    assert row[at.MOTOR_CURRENT] == pytest.approx(current_a / 4)


def test_a_low_voltage_gives_the_same_force_at_a_lower_speed():
    row = build_dynamics(read_train(VL10), voltage_share=0.9).at_speed(54 / 3.6)[P_FF]
    assert row[at.FORCE] == pytest.approx(18_800 * 9.80665)
    assert row[at.FORCE] * row[at.DRAW] == pytest.approx(2700 * 1120)


def test_no_notch_beats_adhesion_or_the_greatest_efficiency():
    notches = build_dynamics(read_train(VL10)).controls[at.COAST + 1 :]
    speeds = at.TABLE_STEP_MPS * np.arange(notches.shape[1])
    adhesion = 0.28 + 3 / (50 + 72 * speeds) - 0.00252 * speeds
    assert (notches[..., at.FORCE] <= 184_000 * 9.80665 * adhesion + 1).all()
    assert (speeds <= 0.95 * notches[..., at.DRAW] + 1e-9).all()


def test_the_motor_current_limit_is_kept(advise, tmp_path):
    train = changed(tmp_path, "auxiliary_kw", "max_motor_current_a = 500\nauxiliary_kw")
    profile = advise("plan", Track(4000, [(0, 80)]), train, "--time", "fastest")["profile"]
    assert max(row["motor_current_a"] for row in profile) == pytest.approx(500)


def test_a_force_in_kgf_and_the_same_in_kn_give_the_same_run(advise, tmp_path):
    in_kn = Simple(mass_t=3584, force_kn=451.1).write(tmp_path / "kn.toml")
    in_kgf = tmp_path / "kgf.toml"
    in_kgf.write_text(in_kn.read_text().replace("max_force_kn = 451.1", "max_force_kgf = 46000"))
    track = Track(5000, [(0, 80)])
    one, other = (advise("plan", track, train, "--time", "fastest") for train in (in_kn, in_kgf))
    assert one["time_s"] == pytest.approx(other["time_s"], abs=0.01)


def test_wagons_resist_with_their_specific_resistance():
    text = VL10.read_text().replace("[1.9, 0.01, 0.0003]", "[0, 0, 0]")
    a, b, c = build_dynamics(parse_train(text, "vl10")).train[at.POWERING_RESISTANCE :][:3]
    # At 60 km/h the formula gives 1.547 kgf/t.
    assert np.polyval([c, b, a], 60 / 3.6) == pytest.approx(51_600, abs=50)


def test_auxiliaries_draw_for_the_whole_time(advise, tmp_path):
    track, words = Track(3000, [(0, 60)]), ("--time", 400)
    without = advise("plan", track, changed(tmp_path, "auxiliary_kw = 125", ""), *words)
    extra_kwh = advise("plan", track, VL10, *words)["energy_kwh"] - without["energy_kwh"]
    assert extra_kwh == pytest.approx(125 * 400 / 3600, abs=0.01)


def test_only_the_regenerative_part_of_the_brake_returns_energy(advise, tmp_path):
    more = "[regeneration]\nefficiency = 0.5\nmax_force_kn = 100\n"
    train = Simple().write(tmp_path / "t.toml", more)
    plan = advise("plan", Track(10_000, [(0, 72)]), train, "--time", "fastest")
    # 400 m of braking, a fifth of it regenerative.
    assert plan["regenerated_kwh"] == pytest.approx(0.5 * 100e3 * 400 / 3.6e6, rel=0.05)


def test_a_heavy_train_spares_its_motors_and_keeps_moving_over_the_hill(advise):
    """A driver who follows the rules keeps the heating limit with this train, in 4,073 s."""
    run = advise("plan", SECTION, VL10, "--mass", 4400, "--time", "fastest")
    assert run["min_time_s"] < 4000 and run["max_motor_rise_c"] <= 130
    assert min(row["speed_mps"] for row in run["profile"] if 5e3 < row["position_m"] < 6e4) > 3


def test_a_diesels_fuel_is_each_notchs_rate_for_its_time_and_idling_for_the_rest(advise, tmp_path):
    diesel = VL10.with_name("sd40.toml")
    fuel = tomllib.loads(diesel.read_text())["fuel"]
    rates = [fuel["idle_kg_per_h"], *fuel["notch_kg_per_h"]]
    # The published first notch is too good to be true, and is taken at 45 %.
    rates[1] = rates[0] + fuel["power_kw"][0] / 0.45 * 3.6 / 42.7
    (stops := tmp_path / "stops.csv").write_text("position_m,dwell_s\n0,\n3000,600\n6000,\n")
    run = advise("plan", Track(6000, [(0, 80)]), diesel, "--time", 1300, "--timetable", stops)
    burnt_kg = sum(
        rates[row["notch"]] * (after["time_s"] - row["time_s"]) / 3600
        for row, after in pairwise(run["profile"])
    )
    assert run["fuel_kg"] == pytest.approx(burnt_kg, rel=0.005)
    assert "kg of fuel" in run["said"]


def test_a_diesel_with_an_electric_trains_figures_is_refused(advise, tmp_path):
    text = VL10.with_name("sd40.toml").read_text()
    (train := tmp_path / "mixed.toml").write_text(f"{text}[regeneration]\nefficiency = 0.5\n")
    run = advise("plan", SECTION, train, "--time", "fastest")
    assert run["status"] == 2 and "[regeneration] would not be used" in run["said"]
