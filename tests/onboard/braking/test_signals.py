"""What supervision remembers of signals, and what it must not brake for."""

from dataclasses import replace

import msgspec
import pytest

from maps.build.builder import build_survey
from maps.build.survey import Survey
from maps.limits import LimitRow
from maps.periods import Period
from onboard.braking.memory import Remembered
from onboard.braking.supervisor import Supervisor
from tests.maps.lines import Line, straight
from tests.maps.railways import SWITCH_M, furnished, junction, line_with, posts_along
from tests.onboard.braking.drives import drive
from tests.onboard.braking.driving import INTERVENTIONS, Ride, in_kmh, train

SIGNALS = [(5000, "signal", "A", 1), (6100, "signal", "B", 1)]
KMH_17, KMH_34 = 17 * 3.6, 34 * 3.6
# From 17 m/s the test train stops within this, build-up included.
STOPS_IN_M = 17 * 5 + 17**2 / 1.4


def ride(brake=(), limits=(), **features):
    railmap = line_with(9000, **{"objects": SIGNALS} | features)
    return Ride(railmap, train(brake), limits, error_m=6.0, facing=1)


def restarted(ride):
    kept = msgspec.json.encode(ride.supervisor.remembered())
    ride.supervisor = Supervisor(ride.railmap, train())
    ride.supervisor.resume(None, msgspec.json.decode(kept, type=Remembered))


@pytest.mark.parametrize("restart", [False, True])
def test_a_red_signal_outlasts_silence_a_roll_back_and_a_restart(restart):
    run = ride()
    run(3900, 20, aspect="stop")
    for at_m, kmh, way in ((4000, 0, 1), (3999, 2, -1), (3998, 0, 1)):
        run(at_m, kmh, direction=way)
    if restart:
        restarted(run)
    assert run.onsets(3998, 5000, KMH_17, 1)["emergency_brake"] < 5000 - STOPS_IN_M


def test_a_signal_that_was_passed_is_met_afresh_after_setting_back():
    run = ride()
    run.onsets(4900, 4998, 40, 1, aspect="proceed")
    run.onsets(4998, 5100, 40, 1, aspect="stop")
    run.onsets(5100, 4000, 20, 2, aspect="stop")
    assert run.onsets(4000, 5000, KMH_17, 1, aspect="stop")["emergency_brake"] < 5000 - STOPS_IN_M


def test_a_signal_put_back_before_a_standing_train_trips_it_on_passing():
    run = ride()
    run.onsets(4980, 4992, 3, aspect="proceed")
    run(4992, 2, aspect="stop")
    for _ in range(100):
        run(4992, 0, aspect="stop")
    assert run.onsets(4992, 5020, 8, aspect="stop")["emergency_brake"] == pytest.approx(5000, abs=1)
    assert run(5020, 8, aspect="stop")["cause"] == "signal_passed"


@pytest.mark.parametrize(
    ("halt_m", "error_m", "before", "tripped"),
    [
        (5003, 6, "stop", True),
        (4998, 6, "stop", True),
        (4995, 6, "stop", False),  # it may stand 11 m short
        (5020, 50, "stop", False),  # so may this one
        (5003, 6, "proceed", False),
    ],
)
def test_a_train_that_halts_at_the_foot_of_a_red_signal_may_hear_the_next_one(
    halt_m, error_m, before, tripped
):
    run = Ride(line_with(9000, objects=SIGNALS), train(), error_m=error_m, facing=1)
    run.onsets(4900, halt_m, 10, aspect=before)
    for aspect in ("stop", "proceed"):
        run(halt_m, 0, aspect=aspect)
    restarted(run)
    assert ("emergency_brake" in run.onsets(halt_m, 5100, 10, aspect="proceed")) == tripped


def test_caution_announces_the_following_signal_in_good_time():
    run = ride()
    onsets = run.onsets(3500, 4990, KMH_34, 1, aspect="caution")
    assert list(onsets)[:3] == ["normal", "indication", "overspeed"]
    assert onsets["overspeed"] - onsets["indication"] == pytest.approx(9 * 34, abs=2)
    assert run(4990, 50, aspect="caution")["target_name"] == "B"


def test_the_release_speed_is_capped_by_the_ceiling_and_then_gives_a_warning():
    run = ride(limits=[LimitRow(0, 9000, 30)])
    assert in_kmh(run(4000, 29, aspect="stop"), "release") == 30
    assert "warning" in run.onsets(4500, 4990, 29, aspect="stop")


@pytest.mark.parametrize(
    ("keys", "rolls"),
    [({}, True), ({"reverser": 1}, True), ({"reverser": -1}, False), ({"cab": "b"}, False)],
)
def test_moving_against_the_cab_or_the_reverser_is_rolling_away(keys, rolls):
    run = ride()
    frames = [run(3000 - step / 10, 4, direction=-1, **keys) for step in range(40)]
    assert "roll_away" not in frames[10]["alarms"]
    assert ("roll_away" in frames[-1]["alarms"], frames[-1]["status"]) == (rolls, "normal")


def test_a_railway_may_have_rolling_away_braked():
    run = ride({"brake_on_roll_away": True})
    frame = [run(3000 - step / 10, 4, direction=-1) for step in range(40)][-1]
    assert (frame["status"], frame["cause"]) == ("emergency_brake", "roll_away")


@pytest.mark.parametrize(("brake", "ceiling"), [({}, 200), ({"unknown_limit_kmh": 40}, 40)])
def test_where_the_map_has_no_limit_that_is_said(brake, ceiling):
    run = Ride(line_with(limits=[(0, 3000, 80)]), train(brake))
    assert run(1000, 30)["alarms"] == []
    frame = run(4000, 30)
    assert (frame["alarms"], in_kmh(frame, "ceiling")) == (["limit_unknown"], ceiling)


def test_a_stop_just_behind_a_lower_limit_is_the_target_that_is_shown():
    run = ride(limits=[LimitRow(3000, 3500, 60), LimitRow(3150, 3150, 0, "Works")])
    assert run(1900, 100)["target_name"] == "Works"


def test_a_limit_that_begins_at_an_open_switch_lies_on_a_branch():
    railmap = furnished(junction(), branch={"limits": [(0, 300, 40)]})
    assert "branches_ahead" in Ride(railmap)(SWITCH_M - 800, 100)["alarms"]


@pytest.mark.parametrize(
    ("utc", "ceiling", "alarms"),
    [(999, 200, []), (1500, 40, []), (2000, 200, []), (None, 40, ["limit_time_unknown"])],
)
def test_a_dated_limit_holds_in_its_period_and_while_the_time_is_unknown(utc, ceiling, alarms):
    frame = ride(limits=[LimitRow(0, 2000, 40, period=Period(1000, 2000))])(1000, 30, utc=utc)
    assert (in_kmh(frame, "ceiling"), frame["alarms"]) == (ceiling, alarms)


@pytest.mark.parametrize("after", [{"run": "second"}, {}])
def test_a_loop_that_has_yet_to_prove_free_is_restrictive_and_latches_nothing(after):
    run = ride(objects=[(3500, "loop", "L1")])
    run(2960, 94, occupancy={"L1": "free"})
    run.seq += 75
    frame = run(3000, 94, occupancy={"L1": "occupied"}, **after)
    assert (frame["status"] in INTERVENTIONS, frame["cause"], frame["cause_name"]) == (
        True,
        "loop",
        "L1",
    )
    assert run(3050, 94, occupancy={"L1": "free"}, **after)["status"] == "normal"


def test_a_loop_that_stays_occupied_keeps_the_brake_and_its_cause():
    run = ride(objects=[(3500, "loop", "L1")])
    for step in range(300):
        run(3000 + step / 2, 94, occupancy={"L1": "occupied"})
    frame = run(3160, 60, occupancy={"L1": "free"})
    assert (frame["status"], frame["cause"]) == ("emergency_brake", "loop")


def test_a_start_with_the_facing_unknown_latches_no_emergency_brake():
    run = Ride(line_with(), train(length_m=700), [LimitRow(3000, 3000, 0)])
    assert run(1900, 80, facing=None)["status"] == "emergency_brake"
    assert run(1905, 80)["status"] not in INTERVENTIONS


@pytest.mark.parametrize(("away_s", "is_kept"), [(5, True), (40, False)])
def test_the_cab_the_facing_and_the_time_outlast_a_quick_restart_of_the_daemon(away_s, is_kept):
    lapsed = LimitRow(0, 2000, 40, period=Period(100, 200))
    run = Ride(line_with(), train(length_m=700), [lapsed, LimitRow(3000, 3000, 0)])
    before = run(1000, 30, t=0, utc=1000)
    after = run(1000, 30, t=away_s, run="second", cab=None, facing=None)
    assert [after[key] == before[key] for key in ("ceiling_mps", "ahead")] == [is_kept] * 2


def test_noise_at_rest_keeps_the_target_and_raises_no_alarm():
    run = ride()
    run(4900, 5, aspect="stop")
    for keys in ({"direction": -1}, {"direction": None, "facing": None}):
        frame = run(4900, 0.004 * 3.6, aspect="stop", **keys)
        assert frame["target_name"] == "A"
        assert "signal_not_mapped" not in frame["alarms"]


AUTHORITY = {"t": 0, "kind": "signal", "name": "A", "speed_kmh": 30, "distance_m": 200}


def overridden(time_s=60, **changes):
    run = ride()
    assert run(4950, 0, aspect="stop")["next_stop"]["name"] == "A"
    run.usual |= {"override": AUTHORITY | {"time_s": time_s} | changes, "aspect": "stop"}
    run(4950, 0)
    return run


def test_an_override_passes_one_signal_under_a_low_ceiling():
    run = overridden()
    assert in_kmh(run(4950, 0), "ceiling") == 30
    assert set(run.onsets(4950, 5100, 25)) == {"normal"}
    frame = run(5100, 25)
    assert (frame["override"], frame["target_name"], in_kmh(frame, "ceiling")) == (None, "B", 200)


@pytest.mark.parametrize("changes", [{"time_s": 1}, {"name": "B"}, {"distance_m": 20}])
def test_an_override_that_has_lapsed_or_names_another_stop_excuses_nothing(changes):
    assert "emergency_brake" in overridden(**changes).onsets(4950, 5020, 25)


def test_generated_drives_pass_no_red_signal_and_brake_no_obedient_driver():
    verdicts = [drive(seed) for seed in range(60)]
    assert [fault for verdict in verdicts for fault in verdict.faults] == []
    assert sum(verdict.interventions > 0 for verdict in verdicts) > 15
    assert len(set().union(*(verdict.happenings for verdict in verdicts))) == 7


@pytest.mark.parametrize("seed", [1809, 3641, 5353])
def test_a_signal_that_was_overrun_is_still_red_after_setting_back_in_silence(seed):
    verdict = drive(seed)
    assert (verdict.faults, verdict.reds_met > 1) == ([], True)


def test_a_drive_that_halts_just_past_a_red_signal_is_tripped_when_it_goes_on():
    assert drive(6981).faults == []


def test_the_judge_of_the_drives_notices_a_module_that_forgets(monkeypatch):
    monkeypatch.setattr("onboard.braking.signals.AT_STOP", ())
    assert any(drive(seed).faults for seed in range(1, 10, 2))


def test_a_stop_placed_by_doubtful_posts_is_braked_for_at_the_nearest_that_it_may_be():
    posts = posts_along(Line(straight(6000)), "main")
    railmap = build_survey(Survey(posts=[replace(post, accuracy_m=10) for post in posts]))
    doubt_m = 4.4 * railmap.survey(0, 3000)[3]
    frame = Ride(railmap, limits=[LimitRow(3000, 3000, 0)])(2000, 60)
    assert doubt_m > 15
    assert frame["target_distance_m"] == pytest.approx(1000 - doubt_m, abs=2)
