"""Check an installation, and find what is on each serial port, at what baud rate.

  kernels   that they compile and can be cached
  files     that the map, rules, loop model, DBC signals, key, addresses and train.toml load, that
            the daemon's user can read them, and that there is room for state and recordings.
            It names the braking figures that train.toml leaves to be assumed
  ports     the baud rate (the configured one, then 4800 to 921600), the sentences and their rates,
            spoilt sentences, and a line that is more than 80 % busy
  services  that the braking module runs, if systemd has its unit, and that the daemon's unit
            allows its ports and outputs

It never writes to a port, puts its settings back, and leaves the ports of a running daemon alone.
The exit status is 1 if a check fails, and 2 if the configuration is unreadable.

Example:
  chainage doctor --config /etc/chainage/chainage.toml
  chainage doctor --only ports --scan
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from onboard.daemon.control import INSTALLED_CONFIG
from onboard.daemon.services import braking_state, describe_braking
from onboard.offline.doctor.finding import Finding

PARTS = ("kernels", "files", "ports", "services")
# Three fixes of a receiver that speaks once a second.
LISTEN_S = 3.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", type=Path, metavar="TOML", help=f"default: {INSTALLED_CONFIG}, if it exists")
    add("--port", action="append", default=[], metavar="DEV", help="listen to this port too")
    add("--scan", action="store_true", help="listen to every serial port but the console too")
    add("--only", choices=PARTS, help="make only these checks")
    add("--sandbox", action="store_true", help="print the systemd drop-in that the ports need")


def run(args: argparse.Namespace) -> int:
    if args.sandbox:
        from onboard.config import load_config
        from onboard.offline.doctor.sandbox import drop_in

        print(drop_in(load_config(args.config or INSTALLED_CONFIG)), end="")
        return 0
    failures = 0
    for finding in _findings(args):
        print(finding, flush=True)
        failures += finding.level == "FAIL"
    print(f"Failed checks: {failures}." if failures else "No check failed.")
    return int(failures > 0)


def _findings(args: argparse.Namespace) -> Iterator[Finding]:
    from onboard.config import Config, load_config
    from onboard.offline.doctor.kernels import check_kernels

    parts = [args.only] if args.only else PARTS
    path = args.config or (INSTALLED_CONFIG if INSTALLED_CONFIG.exists() else None)
    config = load_config(path) if path and args.only != "kernels" else Config()
    if "kernels" in parts:
        for finding in check_kernels():
            yield finding
            if finding.subject == "system" and finding.level == "FAIL":
                return
    if "files" in parts and path:
        from onboard.offline.doctor.files import check_files

        yield from check_files(config, path)
    elif "files" in parts:
        yield Finding("warn", "configuration", f"there is no {INSTALLED_CONFIG}. Give --config.")
    if "ports" in parts:
        from onboard.offline.doctor.ports import check_ports, serial_devices

        others = args.port + (serial_devices() if args.scan else [])
        if not (others or config.port):
            cause = "none found" if args.scan else "none to listen to. Give --port or --scan."
            yield Finding("warn", "ports", cause)
        yield from check_ports(config, others, LISTEN_S)
    if "services" in parts and (state := braking_state()) is not None:
        yield Finding("ok" if state == "active" else "FAIL", "braking", describe_braking(state))
        if path == INSTALLED_CONFIG:
            from onboard.offline.doctor.sandbox import check_sandbox

            yield from check_sandbox(config)
