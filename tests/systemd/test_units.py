import re
import shlex
import shutil
import subprocess
from argparse import ArgumentParser
from importlib import import_module
from pathlib import Path

import pytest

from onboard.config import Config, load_config
from tests.support import ROOT

FOLDER = ROOT / "systemd"
SERVICES = [f"chainage-{part}.service" for part in ("daemon", "brake", "cab", "advise")]
PROGRAM = "/opt/chainage/current/bin/chainage"

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")


def settings(unit, key):
    text = (FOLDER / unit).read_text().replace("\\\n", " ")
    return re.findall(rf"^{key}=(.*)", text, re.MULTILINE)


def arguments(unit):
    """The unit's command line, as the command itself understands it."""
    env, program, command, *words = shlex.split(settings(unit, "ExecStart")[0])
    assert (env, program) == ("/usr/bin/env", PROGRAM)
    parser = ArgumentParser()
    import_module(f"onboard.cli.{command}").add_arguments(parser)
    return parser.parse_args(words)


def verify(folder, edit=str):
    for unit in [*SERVICES, "chainage.target"]:
        (folder / unit).write_text(edit((FOLDER / unit).read_text()))
    command = ["systemd-analyze", "verify", "--recursive-errors=no", *sorted(folder.iterdir())]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@needs_systemd
def test_systemd_finds_no_fault_in_the_units_and_would_find_one(tmp_path):
    assert verify(tmp_path) == (0, "")
    assert "WatchdogSecs" in verify(tmp_path, lambda text: text.replace("dogSec", "dogSecs"))[1]


@needs_systemd
@pytest.mark.parametrize("unit", SERVICES)
def test_each_unit_has_an_exposure_of_at_most_2_5(unit):
    command = ["systemd-analyze", "security", "--offline=true", FOLDER / unit]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", said)[1]) <= 2.5


def test_the_units_share_one_sandbox():
    tails = {(FOLDER / unit).read_text().partition("# The sandbox")[2] for unit in SERVICES}
    assert len(tails) == 1 and "User=chainage" in tails.pop()


def test_no_hardening_takes_away_what_the_daemon_needs():
    for key in ("PrivateDevices", "ProtectClock", "MemoryDenyWriteExecute", "ProcSubset"):
        assert not settings(SERVICES[0], key)
    config = load_config(FOLDER / "chainage.toml")
    writable = settings(SERVICES[0], "StateDirectory")[0].split()
    assert [config.state_dir, config.record.dir] == [f"/var/lib/{name}" for name in writable]


@pytest.mark.parametrize("unit", SERVICES)
def test_a_hung_process_is_restarted_for_ever(unit):
    keys = {"Type": "notify", "Restart": "always", "StartLimitIntervalSec": "0", "WatchdogSec": "5"}
    assert {key: settings(unit, key)[0] for key in keys} == keys


def test_the_command_lines_parse_and_frames_go_where_they_are_awaited():
    daemon, brake, cab, advise = map(arguments, SERVICES)
    config = load_config(FOLDER / "chainage.toml")
    assert daemon.config == Path("/etc/chainage/chainage.toml")
    assert config.output.udp == (brake.listen, cab.listen, advise.listen) == Config().output.udp
    assert (brake.send, advise.send) == ([cab.listen, advise.listen], [cab.listen])
    assert not any("advise" in (FOLDER / unit).read_text() for unit in SERVICES[:3])
    assert brake.map == daemon.config.with_name(Path(config.map).name)


def test_the_udev_rules_make_the_ports_that_the_example_names():
    lines = (FOLDER / "99-chainage.rules").read_text().splitlines()
    rules = [line for line in lines if line and not line.startswith("#")]
    pair = r'[A-Z]+(\{[\w/]+\})?(==|!=|\+=|=)"[^"]*"'
    assert all(re.fullmatch(rf"{pair}(, {pair})*", rule) for rule in rules)
    links = re.findall(r'SYMLINK\+="(.*?)"', "".join(rules))
    ports = load_config(FOLDER / "chainage.toml").port
    assert [port.device for port in ports] == [f"/dev/{link}" for link in links]
