"""The flags and the sockets of a command that runs live or on a file of frames."""

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.errors import InputError

if TYPE_CHECKING:
    from drivers.recording.recorder import Recorder
    from maps.railmap import RailMap
    from onboard.frames.consumer import Outlet
    from onboard.frames.listener import Listener

CAB = "127.0.0.1:4711"
RECORD_MB = 500
LIVE_FLAGS = ("listen", "send", "key_file", "record", "record_mb", "state_dir")
RECORDED_INPUTS = ("train", "limits", "route", "timetable")


def add_live_arguments(parser: argparse.ArgumentParser, listen: str) -> Callable[..., object]:
    """Returns the way to add more to their group."""
    add = parser.add_argument_group("live").add_argument
    add("--listen", metavar="ADDR", help=f"where the frames come (default: {listen})")
    add("--send", action="append", metavar="ADDR", help=f"may be repeated (default: {CAB})")
    add("--key-file", type=Path, metavar="FILE", help="the frames' key, needed beyond loopback")
    add("--record", type=Path, metavar="DIR", help="record the frames that are sent")
    add("--record-mb", type=float, metavar="MB", help=f"room for that (default: {RECORD_MB})")
    return add


def check_flags(args: argparse.Namespace) -> None:
    if not args.frames and args.output is not None:
        raise InputError("-o needs a file of FRAMES. To keep live frames, use --record.")
    for flag in LIVE_FLAGS:
        if args.frames and getattr(args, flag, None) is not None:
            raise InputError(f"--{flag.replace('_', '-')} is for live use. Leave out FRAMES or it.")
    if args.record_mb is not None and not (args.record and 0 < args.record_mb < math.inf):
        raise InputError("--record-mb needs --record, and a size above 0.")


@contextmanager
def connected(
    args: argparse.Namespace, listen: str, kind: str, railmap: "RailMap"
) -> Iterator[tuple["Listener", "Outlet"]]:
    """`kind` is that of the frames that are sent."""
    from onboard.frames.consumer import Outlet
    from onboard.frames.listener import Listener
    from onboard.frames.sender import Sender
    from onboard.frames.signing import read_key

    key, addresses = read_key(args.key_file), args.send or [CAB]
    with ExitStack() as stack:
        sender = stack.enter_context(Sender(addresses, key))
        listener = stack.enter_context(Listener(args.listen or listen, key))
        recorder = _recorder(args, kind, railmap) if args.record else None
        if recorder is not None:
            stack.callback(recorder.close)
        print(
            f"Listening on {listener.address}, sending to {', '.join(addresses)}.", file=sys.stderr
        )
        yield listener, Outlet(listener, sender, recorder)
    dropped = ", ".join(f"{count:,} {why}" for why, count in listener.dropped.items())
    print(f"Datagrams dropped: {dropped or 'none'}.", file=sys.stderr)


def _recorder(args: argparse.Namespace, kind: str, railmap: "RailMap") -> "Recorder":
    """Each file holds the map and the inputs, so that it can be understood alone."""
    from drivers.recording.layout import Start
    from drivers.recording.recorder import Recorder
    from maps.file import map_bytes
    from onboard import __version__
    from onboard.frames.schema import frame_schema

    inputs = {name: getattr(args, name, None) for name in RECORDED_INPUTS}
    attachments = {name: path.read_bytes() for name, path in inputs.items() if path}
    start = Start(
        {"product": __version__, "map": railmap.id}, {"map": map_bytes(railmap)} | attachments
    )
    return Recorder(
        args.record, args.record_mb or RECORD_MB, kind, lambda: start, frame_schema(kind)
    )
