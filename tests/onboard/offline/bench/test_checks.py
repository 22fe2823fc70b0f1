"""Each defect fails its own check, and no other. The runs are in simulated time."""

import pytest

from onboard.offline.bench import session
from onboard.offline.bench.checks import Limits, judge
from onboard.offline.bench.faults import parse_fault
from onboard.offline.bench.script import Script
from onboard.offline.truth_file import read_truth
from tests.onboard.offline.bench.device import Device, Rig, write_journey


@pytest.fixture
def bench(tmp_path, monkeypatch):
    def run(device, *faults, seconds=20, **wiring):
        journey, truth = write_journey(tmp_path, seconds)
        run.rig = rig = Rig(device, **wiring)
        monkeypatch.setattr(session, "time", rig)
        script = Script(journey, [parse_fault(fault) for fault in faults], None, None)
        seen = session.play(script, rig, rig, read_truth(truth), wait_s=2)
        return {check.name: check for check in judge(seen, Limits(50, 0.2, 0.1, 5))}

    return run


def named(checks, result):
    return {name for name, check in checks.items() if check.result == result}


def test_a_sound_device_passes_every_check_and_none_is_skipped(bench):
    faults = ["gnss-outage@3", "noise@11", "unplug@19", "gnss-jump@27", "gnss-freeze@35"]
    checks = bench(Device(), *faults, "backlog@43", "loop-outage@51", "bit-errors@59", seconds=70)
    assert named(checks, "pass") == set(checks) and len(checks) == 8 + 7 + 8


@pytest.mark.parametrize(
    ("defect", "failed"),
    [
        ({"rate_hz": 45}, {"rate"}),
        ({"rate_hz": 60}, {"rate"}),
        ({"hangs": (5, 5.3)}, {"gap"}),
        ({"hangs": (19.5, 99)}, {"gap"}),
        ({"delay_s": 0.15}, {"latency"}),
        ({"hears_loops_until": 15}, {"latency"}),
        ({"loses_every": 40}, {"datagrams"}),
        ({"restarts_at": 5}, {"datagrams"}),
        ({"ahead_m": 6}, {"error"}),
        ({"ahead_m": -2, "reach_m": 1}, {"interval"}),
        ({"has_map": False}, {"error"}),
        ({"holds_fix_s": 0}, {"fixes"}),
    ],
)
def test_a_defect_fails_its_own_check(bench, defect, failed):
    assert named(bench(Device(**defect)), "fail") == failed


@pytest.mark.parametrize(
    ("defect", "fault", "failed"),
    [
        ({"holds_fix_s": 60}, "gnss-outage@5", {"gnss-outage@5 shown"}),
        ({"gate_m": 1000}, "gnss-jump@5", {"gnss-jump@5 shown", "interval"}),
        ({"stays_deaf": True}, "unplug@5", {"unplug@5 recovered"}),
        ({"hears_loops_until": 6}, "unplug@5", {"latency"}),
        ({}, "odometry-outage@5", {"odometry-outage@5 shown"}),
    ],
)
def test_a_device_that_mishandles_a_fault_fails(bench, defect, fault, failed):
    assert named(bench(Device(**defect), fault), "fail") == failed


@pytest.mark.parametrize("delay_s", [0, 0.3, 0.9])
def test_latency_is_the_devices_delay_and_at_most_one_tick(bench, delay_s):
    assert delay_s <= bench(Device(delay_s=delay_s))["latency"].value <= delay_s + 0.041


def test_a_steady_delay_counts_as_error_and_a_drifting_clock_does_not(bench):
    assert bench(Device(delay_s=0.09))["error"].value == pytest.approx(0.1 * 20, abs=0.05)
    for clock_rate in (1 - 1e-4, 1 + 1e-4):
        assert bench(Device(clock_rate=clock_rate), seconds=60)["error"].value < 0.02


def test_a_dead_device_passes_nothing_and_is_not_played_to_for_ever(bench):
    checks = bench(Device(hangs=(0, 999)), "unplug@5", seconds=60)
    assert not named(checks, "pass")
    assert checks["played"].detail.startswith("30.0 of 60.0 s")


def test_what_the_run_was_too_short_to_show_is_skipped(bench):
    checks = bench(Device(stays_deaf=True), "unplug@11", "gnss-outage@3+0.6")
    assert named(checks, "skip") == {"unplug@11 recovered", "gnss-outage@3 shown"}


@pytest.mark.parametrize(
    ("traits", "wires", "latency"),
    [
        ({}, 1, "skip"),
        ({"clock_origin_s": 0}, 1, "skip"),
        ({"clock_origin_s": 0, "delay_s": 0.15}, 1, "fail"),
        ({"holds_fix_s": 0}, 1, "fail"),
        ({}, 2, "fail"),
    ],
)
def test_a_device_with_no_loops_passes_unless_it_is_late_or_may_be_deaf(
    bench, traits, wires, latency
):
    checks = bench(Device(hears_loops_until=0, **traits), seconds=8, wires=wires)
    assert checks.pop("latency").result == latency and not named(checks, "fail")


@pytest.mark.parametrize(("makes_terminals", "first"), [(False, b"$ODO,0,"), (True, b"$LOOP,1,")])
def test_only_a_new_terminal_is_probed_before_the_journey(bench, makes_terminals, first):
    checks = bench(Device(hangs=(0, 1)), makes_terminals=makes_terminals)
    assert bench.rig.sent[0][1].startswith(first) and not named(checks, "fail")
    began = next(now for now, data in bench.rig.sent if data.startswith(b"$ODO"))
    assert began == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("alarms", [(), ("ticks_late",)])
def test_a_low_rate_is_put_down_to_load_only_if_the_device_says_so(bench, alarms):
    rate = bench(Device(rate_hz=40, alarms=alarms), seconds=3)["rate"]
    assert rate.result == "fail" and ("processor busy" in rate.detail) == bool(alarms)


def test_frames_that_the_bench_dropped_in_its_own_stall_were_still_sent(bench, monkeypatch):
    receive = Rig.receive

    def stalling(rig, timeout_s):
        frames = receive(rig, timeout_s)
        if 1 < rig.now < 2:
            rig.dropped["backlog"] += len(frames)
            return []
        return frames

    monkeypatch.setattr(Rig, "receive", stalling)
    checks = bench(Device(), seconds=4)
    assert checks["rate"].value == pytest.approx(50, abs=0.5)
    assert checks["datagrams"].result == "pass" and "bench itself" in checks["gap"].detail


@pytest.mark.parametrize(("has_map", "result"), [(True, "skip"), (False, "fail")])
def test_a_run_that_is_all_fault_has_no_error_to_judge(bench, has_map, result):
    checks = bench(Device(has_map=has_map), "gnss-outage@0", seconds=15)
    assert checks["error"].result == result
