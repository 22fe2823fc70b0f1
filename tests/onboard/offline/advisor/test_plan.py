import csv
import math

import numba
import numpy as np
import pytest

from drivers.common.jit import OPTIONS
from onboard.advisor.optimiser import tabulate
from tests.onboard.offline.advisor.support import HILLY, INTERCITY, TABLE_A, Simple, Track, audit
from tests.support import shared

LEVEL = Track(10_000, [(0, 72)])


@pytest.mark.parametrize("returned", [0, 0.7])
@pytest.mark.parametrize(("name", "time_s", "without_kwh", "with_kwh"), TABLE_A)
def test_the_energy_is_that_of_ttobench(advise, name, time_s, without_kwh, with_kwh, returned):
    path, train = shared(f"data/ttobench/{name}.json"), INTERCITY._replace(returned=returned)
    plan = advise("plan", path, train, "--time", time_s, "--end-speed", 1)
    assert plan["time_s"] == pytest.approx(time_s, abs=1)
    energy_kwh = audit(plan["profile"], Track.read(path), train)
    assert energy_kwh == pytest.approx(with_kwh if returned else without_kwh, rel=0.005)
    assert plan["energy_kwh"] == pytest.approx(energy_kwh, rel=1e-4)


def test_the_minimum_times_are_those_of_railtoolkit(advise):
    folder = shared("data/railtoolkit")
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert len(rows) == 12
    for row in rows:
        files = folder / f"paths/{row['path']}.yaml", folder / f"trains/{row['train']}.yaml"
        plan = advise("plan", *files, "--time", "fastest")
        assert plan["min_time_s"] == pytest.approx(float(row["minimum_time_s"]), rel=0.01), row


@pytest.mark.parametrize("time", ["fastest", 480])
def test_a_limit_holds_until_the_tail_has_cleared_it(advise, time):
    track = Track(6000, [(0, 80), (2000, 40), (2500, 80)])
    profile = advise("plan", track, Simple(length_m=700), "--time", time)["profile"]
    speeds = {row["position_m"]: 3.6 * row["speed_mps"] for row in profile}
    assert max(kmh for at, kmh in speeds.items() if 2000 <= at <= 3200) == pytest.approx(40)
    assert max(kmh for at, kmh in speeds.items() if 3200 < at < 3300) > 41


def test_a_time_that_cannot_be_made_is_refused_with_the_minimum(advise):
    plan = advise("plan", LEVEL, Simple(), "--time", 450)
    assert (plan["status"], plan["feasible"], plan["time_s"], plan["profile"]) == (
        1,
        False,
        None,
        [],
    )
    assert plan["min_time_s"] == pytest.approx(540, abs=0.1)
    assert "minimum time is 540.0 s" in plan["said"]


@pytest.mark.parametrize("time_s", [540, 600, 1200, 3600])
def test_with_no_resistance_the_least_energy_is_that_of_the_least_top_speed(advise, time_s):
    # 10 km = v T − v² / a, with a = 0.5 m/s².
    top_mps = (time_s - math.sqrt(time_s**2 - 8 * 10_000)) / 4
    plan = advise("plan", LEVEL, Simple(), "--time", time_s)
    assert plan["time_s"] == pytest.approx(time_s, abs=0.1)
    least_kwh = 0.5e6 * top_mps**2 / 3.6e6
    assert audit(plan["profile"], LEVEL, Simple()) == pytest.approx(least_kwh, rel=0.005)


@pytest.mark.parametrize("time_s", [520, 900])
def test_a_descent_with_time_to_spare_is_taken_on_time_and_for_nothing(advise, time_s):
    track = Track(5000, [(0, 100)], [(0, -15)])
    plan = advise("plan", track, INTERCITY, "--time", time_s)
    assert plan["time_s"] == pytest.approx(time_s, abs=1)
    assert audit(plan["profile"], track, INTERCITY) < 0.2


def test_a_time_too_long_for_any_run_is_said_to_be_missed(advise):
    plan = advise("plan", Track(500, [(0, 40)]), INTERCITY, "--time", 50_000)
    assert plan["late_s"] == pytest.approx(plan["time_s"] - 50_000, abs=0.01)
    assert f"arrives {-plan['late_s']:.0f} s early" in plan["said"]


CLIMB = Track(6000, [(0, 36)], [(0, 0), (3000, 15)])


def test_a_stall_is_reported_where_it_happens(advise):
    plan = advise("plan", CLIMB, Simple(force_kn=100), "--time", 2000)
    assert (plan["status"], plan["cause"]) == (1, "stall")
    assert plan["position_m"] == pytest.approx(3000 + 50 / (0.14715 - 0.1), abs=1)


def test_a_train_that_cannot_start_is_told_the_force_that_it_needs(advise):
    plan = advise("plan", CLIMB, Simple(force_kn=100), "--time", 2000, "--from", 3500)
    assert plan["status"] == 1
    assert "cannot start at 3500 m: it needs 147 kN and has 100 kN" in plan["said"]


def test_a_short_climb_beyond_the_trains_force_is_rushed(advise):
    track, train = Track(6000, [(0, 60)], [(0, 0), (3000, 15), (4500, 0)]), Simple(force_kn=100)
    plan = advise("plan", track, train, "--time", 1500)
    audit(plan["profile"], track, train)
    assert plan["time_s"] == pytest.approx(1500, abs=1)


@pytest.mark.parametrize("length_m", [3000, 8000])
def test_brakes_that_cannot_hold_a_descent_make_the_run_infeasible(advise, length_m):
    track = Track(length_m, [(0, 60)], [(0, -20), (3000, 0)])
    plan = advise("plan", track, Simple(brake_kn=100), "--time", "fastest")
    assert (plan["status"], plan["cause"]) == (1, "brakes")
    assert "reaches 86 km/h" in plan["said"]


@pytest.mark.parametrize(("ends", "net_kwh"), [((0, 5000), 27.25), ((5000, 0), -27.25)])
def test_a_climb_one_way_is_a_descent_the_other(advise, ends, net_kwh):
    track = Track(5000, [(0, 80)], [(0, 0), (1000, 5), (3000, 0)])
    plan = advise("plan", track, Simple(), "--time", 400, "--from", ends[0], "--to", ends[1])
    assert plan["traction_work_kwh"] - plan["braking_work_kwh"] == pytest.approx(net_kwh, abs=0.01)
    sloped = [row["distance_m"] for row in plan["profile"] if row["gradient_permille"]]
    assert min(sloped) == (1000 if net_kwh > 0 else 2000)
    assert (plan["profile"][0]["position_m"], plan["profile"][-1]["position_m"]) == ends


def test_a_long_train_feels_the_gradient_under_all_of_it(advise):
    train = INTERCITY._replace(length_m=800, returned=0.6)
    plan = advise("plan", HILLY, train, "--time", 520, "--from", 8500, "--to", 200)
    assert audit(plan["profile"], HILLY, train) == pytest.approx(plan["energy_kwh"], rel=1e-3)


def test_a_curve_resists_as_a_gradient_of_700_over_its_radius(advise, tmp_path):
    curves = {
        "values": [[0, "infinity", "infinity"], [2000, -350, -350], [3000, "infinity", "infinity"]]
    }
    plan = advise(
        "plan", LEVEL.write(tmp_path / "t.json", curvatures=curves), Simple(), "--time", 700
    )
    net_kwh = plan["traction_work_kwh"] - plan["braking_work_kwh"]
    assert net_kwh == pytest.approx(1e6 * 9.81 * 0.002 * 1000 / 3.6e6, rel=1e-3)


@pytest.mark.usefixtures("roughly")
def test_energy_falls_as_the_time_grows(advise):
    times_s = (425, 440, 470, 520, 600, 800, 1400)
    energies = [advise("plan", HILLY, INTERCITY, "--time", time)["energy_kwh"] for time in times_s]
    assert (np.diff(energies) < 0).all()


@pytest.mark.usefixtures("roughly")
def test_a_timetable_is_kept_at_every_stop_across_midnight(advise, tmp_path):
    timetable = tmp_path / "timetable.csv"
    timetable.write_text(
        "position_m,arrival,departure,dwell_s,name\n"
        "0,,23:57:00,,A\n3000,00:00:50,00:01:30,,B\n5500,,,30,C\n9000,00:10:00,,,D\n"
    )
    plan = advise("plan", HILLY, INTERCITY, "--timetable", timetable)
    audit(plan["profile"], HILLY, INTERCITY)
    stands = [
        (row["position_m"], row["time_s"]) for row in plan["profile"] if row["speed_mps"] == 0
    ]
    assert [place for place, _ in stands] == [0, 3000, 3000, 5500, 5500, 9000]
    times = [time for _, time in stands]
    assert [*times[:3], times[4] - times[3], times[5]] == pytest.approx(
        [0, 230, 270, 30, 780], abs=0.5
    )


def test_a_stop_that_cannot_be_reached_in_time_is_named(advise, tmp_path):
    timetable = tmp_path / "timetable.csv"
    timetable.write_text("position_m,arrival_s,departure_s\n0,,0\n3000,100,130\n9000,900,\n")
    plan = advise("plan", HILLY, INTERCITY, "--timetable", timetable)
    assert (plan["status"], plan["cause"], plan["position_m"]) == (1, "time", 3000)


def test_a_temporary_limit_holds_only_in_its_direction(advise, tmp_path):
    limits = tmp_path / "limits.csv"
    limits.write_text("from_m,to_m,limit_kmh,direction\n4000,5000,36,-1\n")
    words = "--time", "fastest", "--limits", limits
    assert advise("plan", LEVEL, Simple(), *words)["time_s"] == pytest.approx(540, abs=0.1)
    # 50 s more in the limit, and 5 s more each to slow down and to speed up.
    back = advise("plan", LEVEL, Simple(), *words, "--from", 10_000)
    assert back["time_s"] == pytest.approx(600, abs=0.1)


def test_a_limit_of_zero_is_not_passed(advise):
    plan = advise("plan", Track(5000, [(0, 80), (3000, 0), (3100, 80)]), Simple(), "--time", 900)
    assert (plan["status"], plan["cause"], plan["position_m"]) == (1, "closed", 3000)


@pytest.mark.parametrize(("speed_mps", "status"), [(15, 0), (25, 1)])
def test_the_speed_at_both_ends_is_kept_if_the_limit_allows(advise, speed_mps, status):
    plan = advise("plan", LEVEL, INTERCITY, "--time", 800, "--end-speed", speed_mps)
    assert plan["status"] == status
    ends = plan["profile"][:1] + plan["profile"][-1:]
    assert [row["speed_mps"] for row in ends] == pytest.approx([] if status else [15, 15], abs=0.01)


def test_the_optimiser_counts_no_references_in_its_loops():
    """Each array is counted once on the way in. One more, in a loop, slows a plan by a quarter."""
    [signature] = tabulate.signatures
    code = numba.njit(signature, **OPTIONS)(tabulate.py_func).inspect_llvm(signature)
    assert code.count("call void @NRT_incref") <= len(signature)
