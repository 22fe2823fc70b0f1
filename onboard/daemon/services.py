"""Whether the braking module runs beside the daemon, as systemd tells."""

import subprocess

BRAKE_UNIT = "chainage-brake.service"
PATIENCE_S = 5.0


def braking_state() -> str | None:
    """`active`, or systemd's word for why it is not. None where its unit is not installed."""
    command = ["systemctl", "show", "--property=LoadState,ActiveState", BRAKE_UNIT]
    try:
        shown = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    state = dict(line.partition("=")[::2] for line in shown.splitlines())
    return None if state.get("LoadState", "not-found") == "not-found" else state.get("ActiveState")


def describe_braking(state: str) -> str:
    if state == "active":
        return "running"
    return (
        f"installed and NOT RUNNING ({state}), so speed is not supervised. "
        f"See: systemctl status {BRAKE_UNIT}"
    )
