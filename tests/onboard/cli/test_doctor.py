import os
import pwd
import subprocess
import sys
from types import SimpleNamespace

import pytest

from onboard.cli import doctor
from onboard.offline.doctor import ports
from tests.onboard.daemon.rig import Rig
from tests.onboard.offline.bench.device import write_posts
from tests.support import environment

CONFIG = 'map = "line.map"\n{top}\n[[port]]\ndevice = "port"\n{more}\n'


@pytest.fixture(autouse=True)
def no_real_installation(tmp_path, monkeypatch):
    monkeypatch.setattr(doctor, "INSTALLED_CONFIG", tmp_path / "not installed")
    monkeypatch.setattr(ports.list_ports, "comports", list)


@pytest.fixture
def examine(chainage, tmp_path):
    assert chainage("map", "build", write_posts(tmp_path), "-o", tmp_path / "line.map").status == 0

    def run(top="", more="", only="files"):
        (tmp_path / "chainage.toml").write_text(CONFIG.format(top=top, more=more))
        return chainage("doctor", "--config", tmp_path / "chainage.toml", "--only", only)

    return run


def test_a_desk_with_no_configuration_is_sound(chainage):
    outcome = chainage("doctor")
    assert outcome.status == 0 and "ok    kernels: ready" in outcome.out
    assert "Give --config" in outcome.out and "Give --port or --scan" in outcome.out


def test_sound_files_pass_and_nothing_is_made(examine, tmp_path):
    outcome = examine(more="[record]\nmax_mb = 1e12")
    assert outcome.status == 0 and "1.3 km of track" in outcome.out
    assert "the disk will fill before max_mb" in outcome.out
    assert not (tmp_path / "state").exists() and not (tmp_path / "recordings").exists()


def test_every_bad_file_is_named_in_one_run(examine, tmp_path):
    damaged = bytearray((tmp_path / "line.map").read_bytes())
    damaged[len(damaged) // 2] ^= 1
    (tmp_path / "line.map").write_bytes(damaged)
    for name in ("train.toml", "rules.toml", "loops.toml", "state"):
        (tmp_path / name).write_text("mass_t = 80\n")
    more = '[loops]\nmodel = "loops.toml"\n[output]\nkey_file = "lost.key"'
    outcome = examine('rules = "rules.toml"', more)
    failed = [line[6:].split(":")[0] for line in outcome.out.splitlines() if "FAIL " in line]
    assert outcome.status == 1
    assert failed == ["map", "rules", "loop model", "train", "frames", "state"]


def test_what_the_train_file_leaves_to_be_assumed_is_said(examine, tmp_path):
    (tmp_path / "train.toml").write_text(
        "length_m = 20\nantenna_to_end_m = [10, 10]\nmax_speed_kmh = 100\n[brake]\n"
        "safe_deceleration_mps2 = 0.7\nservice_deceleration_mps2 = 0.6\ntraction_cutoff_s = 1\n"
        "emergency_buildup_s = 5\nservice_buildup_s = 4\n"
    )
    outcome = examine()
    assert outcome.status == 0, outcome.out
    assert "train.toml: not given, so taken as" in outcome.err
    assert "rotating_mass_factor" in outcome.err


def test_a_misspelt_key_is_bad_input(examine):
    outcome = examine("rate = 50")
    assert outcome.status == 2 and "chainage.toml:2: rate: unknown key" in outcome.err


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder away")
def test_a_map_that_only_root_can_read_fails(examine, tmp_path):
    (tmp_path / "state").mkdir()
    os.chown(tmp_path / "state", pwd.getpwnam("nobody").pw_uid, -1)
    (tmp_path / "line.map").chmod(0o600)
    assert "line.map: the daemon's user, nobody, cannot read it" in examine().out


def test_a_scan_leaves_out_the_console(chainage, tmp_path, monkeypatch):
    found = [SimpleNamespace(name=name, device=str(tmp_path / name)) for name in ("ttyA", "ttyB")]
    (tmp_path / "active").write_text("tty0 ttyA\n")
    monkeypatch.setattr(ports.list_ports, "comports", lambda: found)
    monkeypatch.setattr(ports, "CONSOLES", tmp_path / "active")
    said = chainage("doctor", "--only", "ports", "--scan").out
    assert "ttyB" in said and "ttyA" not in said


def test_a_running_daemon_is_asked_and_its_ports_are_left_alone(chainage, examine, tmp_path):
    with Rig(tmp_path, tmp_path / "line.map") as rig:
        rig.start()
        rig.drive()
        rig.until(lambda frame: frame["gnss"] == "ok")
        rig.cables[1].unplug()
        rig.alarm("port_lost")
        words = ["--config", rig.config, "--only", "ports", "--port", tmp_path / "gnss"]
        outcome = chainage("doctor", *words)
    assert outcome.status == 1 and "daemon: is running" in outcome.out
    assert "sensors: 115200 baud: lost" in outcome.out and "in use" not in outcome.out


ALL_THAT_RUNS_ON_THE_TRAIN = """
import importlib, pkgutil
from drivers.common import jit
from onboard.offline.doctor.kernels import check_kernels

list(check_kernels())
del jit.kernel
for part in ("daemon", "braking", "cab", "positioning", "occupancy"):
    package = importlib.import_module(f"onboard.{part}")
    for module in pkgutil.walk_packages(package.__path__, f"onboard.{part}."):
        importlib.import_module(module.name)
"""


def test_the_doctor_leaves_no_kernel_for_the_train_to_compile():
    command = [sys.executable, "-c", ALL_THAT_RUNS_ON_THE_TRAIN]
    subprocess.run(command, env=environment(NUMBA_DISABLE_JIT="1"), check=True)
