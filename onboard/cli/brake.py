"""Supervise speed against the braking curves: a supervision frame for each position frame.

With FRAMES it works through a file. Without, it listens for the daemon until it is stopped.
Chainage advises and is not certified.

Examples:
  chainage brake frames.msgpack --map line.map --train train.toml -o supervision.jsonl
  chainage brake --listen 127.0.0.1:4710 --send 127.0.0.1:4711 --map line.map --train train.toml
"""

import argparse
import math
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.errors import InputError

if TYPE_CHECKING:
    from drivers.recording.recorder import Recorder
    from maps.railmap import RailMap
    from onboard.braking.supervisor import Supervisor

LISTEN, SEND = "127.0.0.1:4710", "127.0.0.1:4711"
RECORD_MB = 500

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
    add = parser.add_argument_group("live").add_argument
    add("--listen", metavar="ADDR", help=f"where position frames come (default: {LISTEN})")
    add("--send", action="append", metavar="ADDR", help=f"may be repeated (default: {SEND})")
    add("--key-file", type=Path, metavar="FILE", help="the frames' key, needed beyond loopback")
    add("--record", type=Path, metavar="DIR", help="record the frames that are sent")
    add("--record-mb", type=float, metavar="MB", help=f"room for that (default: {RECORD_MB})")
    add("--state-dir", type=Path, metavar="DIR", help="keep an intervention here over a restart")


def run(args: argparse.Namespace) -> int:
    _check_flags(args)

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


def _check_flags(args: argparse.Namespace) -> None:
    if args.frames is None and args.output is not None:
        raise InputError("-o needs a file of FRAMES. To keep live frames, use --record.")
    for flag in ("listen", "send", "key_file", "record", "record_mb", "state_dir"):
        if args.frames is not None and getattr(args, flag) is not None:
            raise InputError(f"--{flag.replace('_', '-')} is for live use. Leave out FRAMES or it.")
    if args.record_mb is not None and not (args.record and 0 < args.record_mb < math.inf):
        raise InputError("--record-mb needs --record, and a size above 0.")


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
    from onboard.frames.listener import Listener
    from onboard.frames.sender import Sender
    from onboard.frames.signing import read_key

    key, addresses = read_key(args.key_file), args.send or [SEND]
    memory = Memory(args.state_dir) if args.state_dir else None
    with ExitStack() as stack:
        sender = stack.enter_context(Sender(addresses, key))
        listener = stack.enter_context(Listener(args.listen or LISTEN, key))
        recorder = _recorder(args, railmap) if args.record else None
        if recorder is not None:
            stack.callback(recorder.close)
        print(
            f"Listening on {listener.address}, sending to {', '.join(addresses)}.", file=sys.stderr
        )
        Live(supervisor, listener, sender, recorder, memory).run()
    dropped = ", ".join(f"{count:,} {why}" for why, count in listener.dropped.items())
    print(f"Datagrams dropped: {dropped or 'none'}.", file=sys.stderr)


def _recorder(args: argparse.Namespace, railmap: "RailMap") -> "Recorder":
    """Each file holds the map and the inputs, so that it can be understood alone."""
    from drivers.recording.layout import Start
    from drivers.recording.recorder import Recorder
    from maps.file import map_bytes
    from onboard import __version__
    from onboard.frames.schema import frame_schema

    inputs = {"train": args.train, "limits": args.limits, "route": args.route}
    attachments = {name: path.read_bytes() for name, path in inputs.items() if path}
    start = Start(
        {"product": __version__, "map": railmap.id}, {"map": map_bytes(railmap)} | attachments
    )
    room_mb = args.record_mb or RECORD_MB
    return Recorder(args.record, room_mb, "supervision", lambda: start, frame_schema("supervision"))
