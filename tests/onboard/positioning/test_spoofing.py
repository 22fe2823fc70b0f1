"""False fixes are rejected with a reason, and good ones are taken again. All is simulated."""

import pytest
from msgspec.structs import replace

from drivers.readings import Fix, OdometryReading
from onboard.config import Config
from onboard.core import Core
from onboard.offline.simulation.scenario import Fault
from tests.benchmarks.campaign import Case, run_case
from tests.onboard.positioning.trips import ONE_WHEEL, Trip, alarms, play, values, width

SENSORS = pytest.mark.parametrize("sensors", [{}, ONE_WHEEL], ids=["all", "one-wheel"])
FROM_S, TO_S = 200, 320


def spoofed(kind, size, **changes):
    return Trip(Fault(kind, at_s=FROM_S, for_s=TO_S - FROM_S, size=size), **changes)


def gaining(readings, from_s, for_s):
    """The wheel runs 0.4 m/s fast for a while."""

    def gained(reading):
        pulses = round(min(max(reading.t - from_s, 0), for_s) * 0.4 / 0.0935)
        return replace(reading, count_a=(reading.count_a + pulses) % 2**32)

    return [gained(r) if type(r) is OdometryReading else r for r in readings]


@SENSORS
@pytest.mark.parametrize(
    ("kind", "size", "within_s"),
    [
        ("jump", 150, 1.5),
        ("jump", -15, 1.5),
        ("drag", 0.25, 8),
        ("drag", -0.25, 8),
        ("drag", 3, 1.5),
        ("ramped-drag", -0.5, 40),
    ],
)
def test_spoof_is_rejected_and_good_fixes_are_taken_within_30_s(sensors, kind, size, within_s):
    trip = spoofed(kind, size, odometers=sensors).run()
    trip.assert_honest()
    during = trip.between(FROM_S + within_s, TO_S)
    assert (values(during, "gnss"), values(during, "mode")) == ({"rejected"}, {"blind"})
    assert values(during, "gnss_reason") <= {"position", "jump", "speed", "drag"}
    assert trip.score.unaided_max_m < 4
    assert values(trip.between(TO_S + 30, 400), "gnss") == {"ok"}


def test_drag_is_caught_by_position_when_fixes_have_no_speed():
    trip = spoofed("drag", 0.5, receivers={"doppler": False}).run()
    trip.assert_honest()
    assert values(trip.between(FROM_S + 35, TO_S), "gnss") == {"rejected"}


def test_spoof_that_looks_like_wear_is_unlearned():
    trip = spoofed("false-wear", 0.008)
    true_wear = Trip().run().core.learned()["wear"][0]
    core = Core(Config(), trip.map)
    assert play(core, trip.readings, TO_S - 1)[-1]["gnss_reason"] == "drag"
    assert core.learned()["wear"][0] == pytest.approx(true_wear, abs=0.001)
    trip.run().assert_honest()


def test_fixes_that_return_from_a_drag_too_slow_to_catch_are_taken_again():
    slow = Fault("drag", at_s=200, for_s=300, size=0.05)
    trip = Trip(slow, line={"length_m": 18_000}, drive={"stops_m": [17_500]}).run()
    # Their return by 15 m cannot be told from a spoof, and is resisted for some minutes.
    assert values(trip.between(830, 880), "gnss") == {"ok"}
    assert trip.error_at(850) < 6


@SENSORS
def test_reflections_at_both_portals_are_not_believed(sensors):
    trip = Trip(tunnel=True, odometers=sensors).run()
    trip.assert_honest()
    assert trip.score.max_m < 4
    assert values(trip.between(trip.time_at(6000) + 15, 400), "gnss") == {"ok"}


def test_wheels_that_erred_unseen_in_a_tunnel_do_not_lock_the_fixes_out():
    trip = Trip(tunnel=True, odometers=ONE_WHEEL, drive={"facing": 1})
    trip.readings = gaining(trip.readings, from_s=220, for_s=80)
    exit_s = trip.run().time_at(6000)
    assert trip.error_at(exit_s - 2) > 20
    assert (trip.at(exit_s + 30)["gnss"], trip.error_at(exit_s + 30) < 5) == ("ok", True)


def test_wheels_that_erred_for_a_while_under_open_sky_do_not_lock_the_fixes_out():
    trip = Trip(odometers=ONE_WHEEL, drive={"facing": 1})
    trip.readings = gaining(trip.readings, from_s=200, for_s=40)
    assert (trip.run().at(300)["gnss"], trip.error_at(300) < 5) == ("ok", True)


def test_spoof_that_waits_at_the_portal_is_not_taken():
    trip = Trip(Fault("jump", at_m=5900, for_s=70, size=150), tunnel=True).run()
    trip.assert_honest()
    assert trip.score.unaided_max_m < 4


def test_false_first_fix_gives_way_within_seconds():
    trip = Trip(Fault("jump", at_s=0, for_s=2, size=200)).run()
    assert trip.error_at(1.9) > 150
    assert trip.error_at(10) < 5
    assert max(trip.score.outside) < 4.5


def test_start_under_a_spoof_is_undone_by_the_curves():
    trip = Trip(Fault("jump", at_s=0, for_s=60, size=150)).run()
    assert trip.error_at(55) > 100
    assert (trip.at(300)["gnss"], trip.error_at(300) < 5) == ("ok", True)


def test_early_spoof_that_wins_is_left_when_the_true_fixes_return():
    trip = Trip(Fault("jump", at_s=15, for_s=100, size=150), line={"straight": True}).run()
    assert (trip.at(145)["gnss"], trip.error_at(145) < 6) == ("ok", True)
    assert list(trip.score.outside) == []


def test_early_spoof_that_wins_is_refuted_by_the_curves():
    trip = Trip(Fault("jump", at_s=15, for_s=300, size=150)).run()
    assert list(trip.score.outside) == []
    assert trip.error_at(50) > 100
    assert (trip.at(280)["gnss"], trip.error_at(280) < 6) == ("rejected", True)
    assert trip.at(345)["gnss"] == "ok"


def test_without_wheels_a_jump_is_run_through_on_the_fixes_progress():
    trip = spoofed("jump", 150, odometers=[]).run()
    trip.assert_honest()
    assert "gnss_rejected" in alarms(trip.between(FROM_S, FROM_S + 3))
    assert trip.error_at(TO_S - 1) < 5
    unspoofed = Trip(odometers=[]).run()
    assert width(trip.at(TO_S + 40)) < 1.05 * width(unspoofed.at(TO_S + 40))


def test_spoofed_time_is_not_passed_on_while_fixes_are_rejected():
    trip = spoofed("jump", 150)
    trip.readings = [
        replace(r, utc=r.utc + 86_400) if type(r) is Fix and FROM_S + 1 < r.t < TO_S else r
        for r in trip.readings
    ]
    trip.run()
    assert trip.at(300)["utc"] - trip.at(100)["utc"] == pytest.approx(200, abs=0.1)


@pytest.mark.parametrize(("kind", "size", "seed"), [("jump", 150, 4), ("drag", 0.4, 6)])
def test_multipath_that_goes_on_during_a_spoof_does_not_make_it_believed(kind, size, seed):
    spoof = Fault(kind, at_s=120, for_s=200, size=size)
    Trip(spoof, receivers={"urban_m": (25, 30)}, seed=seed).run().assert_honest()


@pytest.mark.parametrize(
    ("kind", "seed", "hardships"),
    [
        # Multipath passed for a shift of the fixes, and kept it up from spell to spell.
        ("urban", 80197, ("rates",)),
        # Reflections at rest passed for a run that refutes the receiver's speed.
        ("tunnel-one-wheel", 80434, ("lock", "smoothing", "bridges")),
        ("slide-no-gradients", 80650, ("delay", "gnss-alone")),
    ],
)
def test_poor_fixes_do_not_lead_the_train_out_of_its_interval(kind, seed, hardships):
    assert run_case(Case(kind, seed, hardships)).misses == []


@pytest.mark.parametrize(("seed", "others"), [(150017, ()), (152011, ("rates",))])
def test_place_that_was_carried_through_a_spoof_does_not_lose_to_the_spoofed_one(seed, others):
    assert run_case(Case("spoof-jump", seed, (*others, "gnss-alone"))).misses == []


def test_train_that_blames_both_its_wheels_and_the_fixes_finds_its_way_back(monkeypatch):
    # Made-up fixes go unnoticed as the train moves off, so that its wheel seems to spin.
    monkeypatch.setattr("onboard.positioning.fix_quality.REPEATING_MPS", 2.0)
    assert run_case(Case("tunnel-one-wheel", 80434, ("lock", "smoothing", "bridges"))).outside < 30
