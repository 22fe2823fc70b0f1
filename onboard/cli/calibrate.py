"""Work a configuration out from a trial run: wheel size, delays, antenna offset and mounting.

Drive 20 km under open sky, with curves, a few stops and, if you can, a reversal. Several files are
merged by their times. Each figure is printed with its uncertainty at 95 %.

Example:
  chainage calibrate trial.log --map line.map -o chainage.toml
  chainage calibrate gnss.nmea candump.log --config draft.toml --map line.map -o chainage.toml
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from drivers.common.output import whole_file
from drivers.errors import InputError
from onboard.config import Config, load_config

# These are written even where they are the defaults.
FOUND = ("wheel", "gnss", "gyro")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("journeys", nargs="+", type=Path, metavar="JOURNEY", help="anything that `replay` reads")
    add("--map", type=Path, help="default: the configuration's")
    add("--config", type=Path, metavar="TOML", help="to start from: ports, signals, the wheel")
    add("-o", "--output", type=Path, required=True, metavar="OUT.toml")


def run(args: argparse.Namespace) -> int:
    from maps.file import load_map
    from onboard.daemon.settings import open_journeys
    from onboard.offline.calibration.calibrate import calibrate

    config = load_config(args.config) if args.config else Config()
    if (map_path := args.map or config.map) is None:
        raise InputError("Give --map: the run is measured against it.")
    config = msgspec.structs.replace(config, map=str(Path(map_path).absolute()))
    open_with = partial(open_journeys, args.journeys)
    with whole_file(args.output, [*args.journeys, args.config, Path(map_path)]) as scratch:
        found, figures = calibrate(open_with, config, load_map(map_path))
        lines = [f"{figure.key}: {figure.text}" for figure in figures]
        remarks = "".join(f"# {line}\n" for line in ("From `chainage calibrate`.", *lines))
        keys = msgspec.to_builtins(found)
        written = _changed(keys, msgspec.to_builtins(Config())) | {key: keys[key] for key in FOUND}
        scratch.write_bytes(f"{remarks}\n".encode() + msgspec.toml.encode({"version": 1} | written))
    print(*lines, sep="\n")
    return 0


def _changed(keys: Any, usual: Any) -> Any:
    """Without what is as usual, or None, which TOML cannot say."""
    if isinstance(keys, list | tuple):
        return [_changed(each, {}) for each in keys]
    if not isinstance(keys, dict):
        return keys
    usual = usual or {}
    return {
        k: _changed(v, usual.get(k))
        for k, v in keys.items()
        if v not in (None, usual.get(k), (), {})
    }
