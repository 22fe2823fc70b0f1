"""Show what the running daemon sees: its position, ports, ticks and alarms.

The exit status is 1 if no daemon is running.

Example:
  chainage status --config /etc/chainage/chainage.toml
"""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from drivers.common.units import KMH_PER_MPS
from onboard.config import load_config
from onboard.daemon.control import INSTALLED_CONFIG, ask_status, not_running
from onboard.daemon.services import braking_state, describe_braking


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--config", type=Path, default=INSTALLED_CONFIG, metavar="TOML", help="default: %(default)s"
    )
    add("--json", action="store_true", help="every figure, and the latest frame, as JSON")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    if (status := ask_status(config)) is None:
        print(not_running(config), file=sys.stderr)
        return 1
    status["braking"] = braking_state()
    if args.json:
        print(json.dumps(status, indent=2, ensure_ascii=False))
    else:
        for label, text in _rows(status):
            # A loop's name comes off a wire, and must not steer the terminal.
            print(f"{label:<10} {''.join(c if c.isprintable() else '?' for c in text)}")
    return 0


def _rows(status: dict[str, Any]) -> Iterator[tuple[str, str]]:
    frame, ticks, trip = status["frame"], status["ticks"], status["trip"]
    yield "Daemon", f"{status['version']}, run {frame['run']}, up {status['uptime_s']:.0f} s"
    if status["braking"] is not None:
        yield "Braking", describe_braking(status["braking"])
    yield "Position", _position(frame)
    yield "GNSS", ": ".join(filter(None, (frame["gnss"], frame["gnss_reason"])))
    if frame["occupancy"]:
        yield "Loops", ", ".join(f"{name} {state}" for name, state in frame["occupancy"].items())
    train = "set" if trip["train"] else "not set"
    rows = f"{trip['limits']} temporary limits, {trip['route']} route rows"
    yield "Trip", f"train {train}, {rows}, cab {frame['cab'] or 'unknown'}"
    late = "{late_median_ms:.2f} ms, p99 {late_p99_ms:.2f}, most {late_max_ms:.2f}".format(**ticks)
    yield "Ticks", f"{status['rate_hz']:g} Hz, late by {late}; {ticks['skipped']} skipped"
    for port in status["ports"]:
        yield from _port_rows(port)
    yield "Recording", (status["recording"]["file"] or "no file") if status["recording"] else "off"
    yield "Alarms", " ".join(frame["alarms"]) or "none"
    yield from (("", "{alarm}: {cause}".format(**fault)) for fault in status["faults"])


def _position(frame: dict[str, Any]) -> str:
    parts = [frame["mode"]]
    if frame["coordinate_m"] is not None:
        parts.append("line {line}, {coordinate_m:.1f} m".format(**frame))
        if frame["min_m"] is not None:
            parts[-1] += " ({min_m:.1f} to {max_m:.1f})".format(**frame)
    elif frame["lat"] is not None:
        parts.append("{lat:.6f}, {lon:.6f}".format(**frame))
    if frame["speed_mps"] is not None:
        parts.append(f"{frame['speed_mps'] * KMH_PER_MPS:.1f} km/h")
    return ", ".join(parts)


def _port_rows(port: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Port", ("{device}" + " at {baud} baud" * bool(port["baud"]) + ": {state}").format(**port)
    if port["bytes_per_s"] is not None:
        rates = "{sentences_per_s} sentences, {fixes_per_s} fixes, {bytes_per_s:.0f} bytes a second"
        yield "", rates.format(**port)
    errors = "errors: {bad_check} wrong checks, {torn} torn, {impossible} impossible, "
    yield "", (errors + "{noise_bytes} bytes of noise").format(**port)
