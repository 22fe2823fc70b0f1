"""Supervise speed against the braking curves: a supervision frame for each position frame.

With FRAMES it works through a file. Without, it listens for the daemon until it is stopped.
Chainage advises and is not certified.

Examples:
  chainage brake frames.msgpack --map line.map --train train.toml -o supervision.jsonl
  chainage brake --listen 127.0.0.1:4710 --send 127.0.0.1:4711 --map line.map --train train.toml
"""

import argparse
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.errors import InputError
from onboard.cli.consumer import add_live_arguments, check_flags, connected

if TYPE_CHECKING:
    from maps.railmap import RailMap
    from onboard.braking.supervisor import Supervisor

LISTEN = "127.0.0.1:4710"

REASONS = {
    "other_map": "they were made with another map",
    "no_position": "the position is not known",
    "off_map": "the train is not on the map",
    "no_speed": "the speed is not known",
    "trip_pending": "they name a trip that no frame has yet brought",
    "bad_trip": "the trip that was set is unfit",
    "bad_frame": "they hold impossible values",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("frames", type=Path, nargs="?", metavar="FRAMES", help="position frames, msgpack or JSON")
    add("--map", type=Path, required=True, help="the map that the frames were made with")
    add("--train", type=Path, required=True, metavar="TOML", help="the train and its brakes")
    add("--limits", type=Path, metavar="CSV", help="temporary limits and stops")
    add("--route", type=Path, metavar="CSV", help="default: every branch is supervised")
    add(
        "-o", "--output", type=Path, metavar="OUT", help=".msgpack, .jsonl or .csv; default: stdout"
    )
    live = add_live_arguments(parser, LISTEN)
    keeps = "keep an intervention, the signals, the loops and an override here over a restart"
    live("--state-dir", type=Path, metavar="DIR", help=keeps)


def run(args: argparse.Namespace) -> int:
    check_flags(args)

    from maps.file import load_map
    from maps.limits import read_limits
    from maps.route import read_route
    from onboard.train.braked import braked_train
    from onboard.train.description import read_train

    train = read_train(args.train)
    braked = braked_train(train, args.train)
    railmap = load_map(args.map)
    limits = read_limits(args.limits, railmap) if args.limits else ()
    route = read_route(args.route, railmap) if args.route else None

    from onboard.braking.supervisor import Supervisor

    supervisor = Supervisor(railmap, train, limits, route)
    braked.say_assumptions(args.train)
    if args.frames is None:
        _run_live(args, supervisor, railmap)
    else:
        _run_file(args, supervisor)
    return 0


def _run_file(args: argparse.Namespace, supervisor: "Supervisor") -> None:
    from onboard.frames.files import frame_writer, read_frames

    counts: Counter[tuple[str, str | None]] = Counter()
    inputs = [args.frames, args.map, args.train, args.limits, args.route]
    with frame_writer(args.output, inputs) as write:
        for position in read_frames(args.frames):
            if position["kind"] == "position":
                write(frame := supervisor.step(position))
                counts[frame["status"], frame["reason"]] += 1
        if not counts:
            raise InputError("holds no position frames. Make them with replay.", args.frames)
    statuses: Counter[str] = Counter()
    for (status, reason), count in counts.items():
        statuses[status] += count
        if reason is not None:
            print(f"{count:,} frames not supervised: {REASONS[reason]}.", file=sys.stderr)
    shares = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    print(f"{args.frames}: {shares}.", file=sys.stderr)


def _run_live(args: argparse.Namespace, supervisor: "Supervisor", railmap: "RailMap") -> None:
    from onboard.braking.live import Live
    from onboard.braking.memory import Memory
    from onboard.frames.consumer import run_until_stopped

    memory = Memory(args.state_dir) if args.state_dir else None
    with connected(args, LISTEN, "supervision", railmap) as (listener, outlet):
        run_until_stopped(Live(supervisor, listener, outlet, memory).turn)
