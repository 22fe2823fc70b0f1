"""Make a journey with its truth: posts.csv, journey.log and truth.csv.

The same kind, seed and flags always give the same files.

Kinds:
  open-sky           19 km with GNSS throughout
  shunting           reverses four times, partly under cover
  tunnel             10 km with no fix
  tunnel-one-wheel   the same, with one axle and no inertial sensor
  slippery           slip and slide of up to 30 %, and a stop inside a 5 km tunnel
  spoof-jump         for 4 km, fixes lie 150 m further on
  spoof-drag         for 4 km, fixes are dragged at 0.5 m/s, with a matching speed
  three-lines        a switch in a tunnel, labels that overlap by 200 m, and labels that fall

Kinds with the physics of a real railway. Most run 20 km. * marks a tunnel of 7 km:
  creep                    traction control holds both axles 5 % fast up 4 km of 20 ‰, within 2 s
  creep-slow-onset         the same, within 20 s
  creep-one-wheel          as creep, with one axle and no inertial sensor
  creep-tunnel-3 *         3 % on a climb in the tunnel
  creep-tunnel-8 *         the same at 8 %
  slide-no-gradients *     slide protection holds both axles 12 to 18 % slow before each stop,
                           and the map has no gradients
  slide-wrong-gradients *  the same, with gradients that are 5 ‰ off
  locked *                 both axles lock for up to a minute before each stop
  autumn *                 slides, a rough ride, cant, a cutting, a receiver that smooths and
                           extrapolates, and a map that is 2 m and 2 ‰ off
  askew *                  the inertial unit is 5° off in pitch and yaw, on cant of up to 150 mm
  antenna-offset *         the antenna is 8 m from the middle between the bogies
  smoothing *              the receiver's speed lags by 0.5 s
  extrapolating *          one wheel, and a receiver that goes straight on and calls it a fix
  urban                    spells of 10 to 60 s with fixes 10 to 30 m off, at a good HDOP
  standing                 6 km, with a stop of 30 minutes in which multipath grows to about 5 m
  bridges                  40 m of cover every 700 m, with reflections at each

Faults, with their default length and size. "end" is to the journey's end:
  outage                  60 s            the receiver reports no fix
  jump                    180 s  150 m    fixes lie further along the way
  drag                    180 s  0.5 m/s  fixes drift, with a matching speed, then jump back
  ramped-drag             180 s  0.5 m/s  the same, but the false speed builds up over 60 s
  false-wear              180 s  0.02     fixes gain this share of the distance run
  reflection              4 s    20 m     each fix is off in a random direction, at a good HDOP
  repeated-time           60 s            the receiver repeats its last epoch
  held-fix                20 s            it repeats its last fix, with new times
  bad-values              8 s             swapped digits, speed nan, latitude 100°, no hemisphere
  wrong-course            1 s    150°     the fixes' course is off
  speed-unit              end    3.6      the fixes' speed is this many times too large
  slip                    7 s    0.3      a half sine of slip; a negative size is a slide
  locked-wheels           end             counts freeze, while the clock and inertial sensors go on
  odometry-restart        0 s             silence, then seq, clock and counts start from zero
  odometry-silent         end             no $ODO
  repeated-seq            end             the unit repeats its last sentence
  accelerometer-inverted  end             it is mounted back to front
  gyro-unit               end    π/180    the rate of turn is multiplied by this
  backlog                 5 s             everything is held back, and arrives in one burst
  power-off               120 s           all is silent, as when towed; then the odometry restarts
  loop-fault              10 s            loops send empty fields
  loop-silent             10 s            loops send nothing

Harder worlds:
  rates         odometry at 10, 50 or 100 Hz; fixes at 0.5, 2, 5 or 10 Hz
  noise         GNSS and inertial noise 1.5 to 3 times as large; 2 % of odometry lost
  delay         fixes 0.2 to 0.6 s late, and odometry up to 40 ms
  wear          wheels count 2 % short to 8 % long, creep up to 4 % per m/s², and wander more
  survey        posts surveyed to 1 to 3 m, and up to 5 m from their labels; columns may be missing
  straight      no curves, so the gyro tells nothing
  fast          234 to 300 km/h with no stop, on a line three times as long, with radii from 4 km
  tunnel-start  a start up to 2.5 km inside a tunnel, at rest or at speed
  ramp          a drag builds up over 60 s
  elsewhere     anywhere from 70° S to 70° N, beside the 180° meridian
  held-slip     traction control holds 2 to 8 % up a climb of 1 to 4 km, built up over 1 to 20 s
  slide         before each stop, both axles slide by 5 to 25 % for 10 to 45 s
  lock          before each stop, both axles lock for 5 to 60 s
  gradients     the map's gradients are 1 to 5 ‰ off, or missing
  rough-ride    vibration, shocks, hunting and warming, at 0.3 to 1.3 times those of autumn
  mounting      cant, an inertial unit up to 5° askew, and an antenna up to 8 m from the middle
  smoothing     the speed lags by 0.1 to 0.6 s; fixes may be extrapolated for 5 s, 30 s or for ever
  town          multipath up to 30 m, a cutting, and longer stops; GST may be sent
  bridges       20 to 80 m of cover every 500 to 1,500 m
  doubled       two receivers and two odometry units
  one-wheel     one axle and no inertial sensor
  gnss-alone    no odometry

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
    report += ["--route", args.route] if args.route else []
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
