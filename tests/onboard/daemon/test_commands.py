"""`set`, `status` and SIGHUP against the real process."""

import json
import signal
import socket
import stat
import subprocess

import pytest

from drivers.errors import InputError
from onboard.config import load_config
from onboard.daemon import control
from onboard.daemon.replay import replay_frames
from onboard.positioning.rule_file import shipped_rules
from tests.onboard.daemon.rig import assert_replays_as_sent, is_located
from tests.support import COMMAND, environment

TRAIN = """
length_m = 300
antenna_to_end_m = [5, 15]
max_speed_kmh = 100
[brake]
safe_deceleration_mps2 = 0.7
service_deceleration_mps2 = 0.6
traction_cutoff_s = 1
emergency_buildup_s = 5
service_buildup_s = 4
"""
FILES = {
    "train.toml": TRAIN,
    "limits.csv": "from_m,to_m,limit_kmh,name\n3000,3500,40,Міст\n",
    "route.csv": "from_m,to_m\n0,7000\n",
    "no-brake.toml": TRAIN.replace("traction_cutoff_s = 1", ""),
    "far.csv": "from_m,to_m,limit_kmh\n3000,3500,40\n90000,91000,25\n",
    "gap.csv": "from_m,to_m\n0,2000\n\n7000,6000\n",
    "many.csv": "from_m,to_m,limit_kmh\n" + "3000,3500,40\n" * 2000,
}


@pytest.fixture
def told(chainage, rig, monkeypatch):
    for name, text in FILES.items():
        (rig.folder / name).write_text(text)
    monkeypatch.chdir(rig.folder)
    return lambda words: chainage(*words.split(), "--config", rig.config)


def test_what_is_set_holds_from_one_tick_is_recorded_and_survives_a_power_cut(rig, told):
    assert rig.start()["trip_id"] is None
    rig.run_for(0.05)
    assert stat.S_IMODE((rig.state / control.NAME).stat().st_mode) == 0o660
    everything = "set --train train.toml --limits limits.csv --route route.csv --cab b"
    assert told(f"{everything} --position 2+500 --accuracy 25 --facing falling").status == 0
    rig.run_for(0.7)
    first = next(frame for frame in rig.frames if frame["trip_id"])
    assert (first["cab"], first["facing"]) == ("b", -1)
    assert first["min_m"] <= 2475 < first["coordinate_m"] < 2525 <= first["max_m"]
    assert first["trip"] == {
        "train": TRAIN,
        "limits": [[3000, 3500, 40, "Міст", 0, None, None]],
        "route": [[None, 0, 7000, None]],
    }
    assert 2 <= sum(frame["trip"] is not None for frame in rig.frames) < len(rig.frames) / 2

    for words, message in [
        ("--cab a --train no-brake.toml", "no-brake.toml: "),
        ("--cab a --limits far.csv", "far.csv:3: "),
        ("--limits limits.csv --route gap.csv", "gap.csv:4: Nothing was set: row 2 of the route"),
        ("--cab a --limits many.csv", "a frame carries"),
        ("--cab a --clear route --position 90000", "Nothing was set"),
        ("--facing rising", "go with --position"),
    ]:
        refused = told(f"set {words}")
        assert (refused.status, message in refused.err) == (2, True), refused.err
    unchanged = rig.run_for(0.05)
    assert (unchanged["cab"], unchanged["trip_id"]) == ("b", first["trip_id"])
    assert told("set --clear limits").status == 0
    rig.kill()

    again = rig.start()
    assert (again["cab"], again["trip"]) == ("b", {**first["trip"], "limits": None})
    # It may have been towed since.
    assert (again["mode"], again["coordinate_m"]) == ("init", None)
    assert rig.stop() == 0
    assert first in assert_replays_as_sent(rig)


def test_set_compiles_no_kernel_even_to_refuse_a_row(rig, told):
    rig.start()
    command = [*COMMAND, "set", "--config", rig.config, "--train", "train.toml"]
    cold = environment(NUMBA_CACHE_DIR=str(rig.folder / "kernels"), PYTHONPROFILEIMPORTTIME="1")
    for limits, status, said in (("limits.csv", 0, "Set."), ("far.csv", 2, "far.csv:3: ")):
        words = ["--limits", limits, "--route", "route.csv", "--position", "2+500"]
        done = subprocess.run([*command, *words], env=cold, capture_output=True, text=True)
        assert (done.returncode, said in done.stderr) == (status, True), done.stderr[-500:]
        assert "maps.limits" in done.stderr and "numba" not in done.stderr
    assert not (rig.folder / "kernels").exists()


def test_status_shows_the_ports_and_no_caller_can_disturb_the_daemon(rig, told):
    assert (told("status").status, told("set --cab a").status) == (1, 2)
    rig.cables[1].unplug()
    rig.start()
    rig.drive()
    rig.until(is_located)
    config = load_config(rig.config)
    for request in (b"{", b"\xff", b"[" * 50_000, b'{"event":"set","cab":"c"}', b'{"x":1}'):
        with pytest.raises(InputError, match="Nothing was set"):
            control.ask(config, request)
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as mute:
        mute.connect(f"state/{control.NAME}")
        command = [*COMMAND, "run", "--config", rig.config]
        second = subprocess.run(command, env=environment(), capture_output=True, timeout=600)
        rig.run_for(0.5)
        shown, status = told("status"), json.loads(told("status --json").out)

    assert (second.returncode, b"a daemon that is running" in second.stderr) == (2, True)
    assert [port["state"] for port in status["ports"]] == ["ok", "lost"]
    assert status["ports"][0]["fixes_per_s"] == pytest.approx(5, abs=2.5)
    assert 0 <= status["ticks"]["late_median_ms"] <= status["ticks"]["late_max_ms"]
    assert "Position   gnss, line " in shown.out
    assert "sensors: No such file or directory" in shown.out


def test_new_rules_are_taken_on_sighup_and_recorded_and_bad_ones_are_not(rigged, tmp_path):
    rules, shipped = tmp_path / "rules.toml", shipped_rules()
    rules.write_text(shipped)
    # So small a folder that the recording runs over several files, and soon at this rate.
    rig = rigged(top='rules = "rules.toml"\nrate_hz = 250', record="max_mb = 0.4")
    rig.start()
    rig.drive()
    rig.until(is_located)
    rules.write_text("version = ")
    rig.process.send_signal(signal.SIGHUP)
    rig.alarm("rules_rejected")
    rules.write_text(shipped.replace("dx = [1, ", "dx = [1.02, "))
    rig.process.send_signal(signal.SIGHUP)
    taken = rig.alarm("rules_rejected", raised=False)
    newest = max(rig.recordings.glob("*"), default=rig.recordings / "position-00000001.mcap")
    while max(rig.recordings.glob("*"), default=newest) <= newest:
        rig.run_for(0.1)
    rig.run_for(0.2)
    assert rig.stop() == 0
    assert rig.logged("rules.toml:1: not valid TOML") == 1
    assert assert_replays_as_sent(rig)[-1] == rig.frames[-1]

    alone = list(replay_frames(max(rig.recordings.iterdir())))
    assert alone == rig.frames[-len(alone) :]
    assert alone[-1]["seq"] > taken["seq"]
    rules.write_text(shipped)
    as_before = list(replay_frames(max(rig.recordings.iterdir()), config=load_config(rig.config)))
    assert as_before[-1]["speed_mps"] != alone[-1]["speed_mps"]
