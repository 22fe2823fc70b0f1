"""Make a journey with its truth: posts.csv, journey.log and truth.csv.

The same kind, seed and flags always give the same files.

Kinds:
  open-sky           19 km with GNSS throughout
  shunting           reverses several times, partly under cover
  tunnel             10 km with no fix
  tunnel-one-wheel   the same, with one axle and no inertial sensor
  slippery           slip and slide, and a stop inside a 5 km tunnel
  spoof-jump         for 4 km, fixes lie 150 m further on
  spoof-drag         for 4 km, fixes are dragged at 0.5 m/s
  three-lines        a switch in a tunnel, and a jump whose labels overlap

Kinds with the physics of a real railway (docs/simulation.md):
  creep creep-slow-onset creep-one-wheel creep-tunnel-3 creep-tunnel-8
  slide-no-gradients slide-wrong-gradients locked autumn askew antenna-offset
  smoothing urban extrapolating standing bridges

Faults:
  outage jump drag ramped-drag false-wear reflection repeated-time bad-values
  slip locked-wheels odometry-restart odometry-silent repeated-seq
  backlog power-off loop-fault loop-silent
  wrong-course held-fix speed-unit accelerometer-inverted gyro-unit

Harder worlds:
  rates noise delay wear survey straight fast tunnel-start ramp elsewhere
  held-slip slide lock gradients rough-ride mounting smoothing town bridges
  doubled one-wheel gnss-alone

Example:
  chainage simulate tunnel --seed 7 --fault odometry-restart@20km -o trip
"""

import argparse
import json
import shlex
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drivers.errors import InputError

if TYPE_CHECKING:
    from onboard.offline.simulation.journey import Journey
    from onboard.offline.simulation.scenario import Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("kind", nargs="?", metavar="KIND", help="default: tunnel, or open-sky with --map")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="where to write")
    add("--seed", type=int, default=0, help="chooses the line and all noise (default 0)")
    add("--map", type=Path, help="run on this map, and not on a made-up line")
    add("--route", type=Path, metavar="CSV", help="the way to take (default: the longest track)")
    add("--loops", type=int, default=0, metavar="N", help="lay N loops, named L1, L2, …")
    add("--cab", action="store_true", help="send $CAB; on a map, call at stations and red signals")
    forms = ("ubx", "gpsd", "candump", "table")
    add("--form", choices=forms, help="also write the journey as such equipment would log it")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add(
        "--fault",
        metavar="KIND@START[+LENGTH][=SIZE]",
        help="inject a fault; START and LENGTH are in s, m or km: drag@13km+4km=-0.25",
        **repeated,
    )
    add("--harder", metavar="NAME", help="make the world harder in this way", **repeated)
    add("--set", metavar="KEY=VALUE", help="change a parameter: receivers.rate_hz=5", **repeated)


def run(args: argparse.Namespace) -> int:
    from onboard.offline.simulation.files import LOG, TRUTH, write_journey

    journey = _journey(args)
    tables = write_journey(journey, args.output, [args.map, args.route], args.form)
    motion, sky = journey.world.motion, journey.truth.gnss
    print(
        f"{args.output}: {motion.run_m[-1] / 1000:.1f} km in {motion.duration_s:.0f} s, "
        f"with {sky.count('none')} s of no fix and {sky.count('spoofed')} s spoofed. Next:"
    )
    line_map = args.map or args.output / "line.map"
    commands = [] if args.map else [["map", "build", *tables, "-o", line_map]]
    report = ["report", args.output / LOG, "--map", line_map, "--truth", args.output / TRUTH]
    for words in [*commands, [*report, "-o", args.output / "report.html"]]:
        print("  chainage", shlex.join(map(str, words)))
    return 0


def _journey(args: argparse.Namespace) -> "Journey":
    from onboard.offline.simulation.journey import simulate
    from onboard.offline.simulation.network import THREE_LINES, three_lines
    from onboard.offline.simulation.presets import HARD_KINDS, HARDSHIPS, KINDS, fitted, harder

    kinds = KINDS | HARD_KINDS | {THREE_LINES.name: THREE_LINES}
    kind = args.kind or ("open-sky" if args.map else "tunnel")
    _check_names("kind", [kind], kinds)
    _check_names("harder world", args.harder, HARDSHIPS)
    if args.seed < 0:
        raise InputError("--seed must be 0 or more.")
    if args.route and not args.map:
        raise InputError("--route needs --map.")
    scenario = harder(kinds[kind], args.seed, *args.harder)
    if args.map:
        from maps.file import load_map
        from maps.route import read_route, resolve_route
        from onboard.offline.simulation.on_map import as_service, way_on_map, with_red_signal

        railmap = load_map(args.map)
        way = way_on_map(
            railmap, args.route and resolve_route(railmap, read_route(args.route, railmap))
        )
        scenario = fitted(scenario, way.rail.length_m)
        if args.cab:
            scenario = (with_red_signal if args.kind else as_service)(scenario, way)
        return simulate(_changed(scenario, args), args.seed, way)
    if kind == THREE_LINES.name:
        return three_lines(args.seed, _changed(scenario, args))
    return simulate(_changed(scenario, args), args.seed)


def _check_names(what: str, names: list[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"there is no {what} called {name!r}. Choose from {', '.join(known)}.")


def _changed(scenario: "Scenario", args: argparse.Namespace) -> "Scenario":
    from onboard.offline.simulation.faults import parse_fault
    from onboard.offline.simulation.presets import fitted
    from onboard.offline.simulation.scenario import MAX_LOOPS, vary

    for setting in args.set:
        changed = vary(scenario, **_nested(setting))
        resized = changed.line.length_m != scenario.line.length_m
        scenario = fitted(scenario, changed.line.length_m) if resized else changed
    if not 0 <= args.loops <= MAX_LOOPS:
        raise InputError(f"--loops must be from 0 to {MAX_LOOPS}.")
    spacing_m = scenario.line.length_m / (args.loops + 1)
    return vary(
        scenario,
        loops_m=[*scenario.loops_m, *(spacing_m * (n + 1) for n in range(args.loops))],
        cab=scenario.cab or args.cab,
        faults=[*scenario.faults, *map(parse_fault, args.fault)],
    )


def _nested(setting: str) -> dict[str, Any]:
    """`a.b=1` as {"a": {"b": 1}}."""
    key, _, text = setting.partition("=")
    try:
        value = json.loads(text)
    except ValueError as error:
        raise InputError(
            f"--set {setting}: write KEY=VALUE. A value is a number, true, false or a [list]."
        ) from error
    for part in reversed(key.strip().split(".")):
        value = {part: value}
    return value
