"""`doctor` and `status` beside a stand-in for systemctl."""

import pytest

from onboard.cli import main
from tests.onboard.daemon.rig import Rig, write_map


@pytest.fixture
def systemd(tmp_path, monkeypatch):
    def answers(load, active):
        script = tmp_path / "systemctl"
        script.write_text(f"#!/bin/sh\necho LoadState={load}\necho ActiveState={active}\n")
        script.chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path), prepend=":")

    return answers


@pytest.mark.parametrize(
    ("load", "active", "status"),
    [("loaded", "active", 0), ("loaded", "failed", 1), ("not-found", "inactive", 0)],
)
def test_doctor_fails_if_braking_is_installed_and_not_running(
    systemd, capsys, load, active, status
):
    systemd(load, active)
    assert main(["doctor", "--only", "services"]) == status
    assert ("NOT RUNNING" in capsys.readouterr().out) == bool(status)


def test_status_says_that_braking_is_not_running(systemd, tmp_path, capsys):
    systemd("loaded", "inactive")
    with Rig(tmp_path, write_map(tmp_path)) as rig:
        rig.start()
        assert main(["status", "--config", str(rig.config)]) == 0
    assert "NOT RUNNING (inactive)" in capsys.readouterr().out
