"""Turn a journey or a recording into position frames, one a tick.

Several files are merged by their times, each as a port, and `t` is as the first has it.
A recording brings its own map, configuration and ticks. Given another map, configuration or route,
it shows what the daemon would have sent with those.

Example:
  chainage replay journey.log --map line.map -o frames.csv
  chainage replay recordings --verify --from 2026-03-14T10:15 --to 2026-03-14T10:20 -o frames.jsonl
"""

import argparse
import sys
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from drivers.errors import InputError
from onboard.config import Config, load_config
from onboard.daemon.window import BEGINNING, END, moment, within
from onboard.frames.codec import Frame

if TYPE_CHECKING:
    from drivers.journey import Journey
    from onboard.daemon.replay import Given
    from onboard.daemon.verify import Verifier


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    forms = "a text log, NMEA, UBX, gpsd's JSON, candump, GPX, a table or a recording"
    add("journeys", nargs="+", type=Path, metavar="JOURNEY", help=forms)
    add("--map", type=Path, help="default: the configuration's; with none, no coordinate is given")
    add("--route", type=Path, metavar="CSV", help="line,from_m,to_m in running order")
    add("--config", type=Path, metavar="TOML", help="the daemon's: wheel, loops, rules, map")
    add("--rate", type=rate, metavar="HZ", help="frames a second (default: 50, or as configured)")
    for flag, name, default in (("--from", "start", BEGINNING), ("--to", "end", END)):
        text = f"{name} here: t in seconds, or a UTC time such as 2026-03-14T10:15:00"
        add(flag, dest=name, type=moment, default=default, metavar="TIME", help=text)
    recorded = parser.add_mutually_exclusive_group().add_argument
    recorded("--verify", action="store_true", help="compare with the frames in the recording")
    recorded("--as-sent", action="store_true", help="give the frames in the recording as they are")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help=".msgpack, .jsonl or .csv; or a point a second as .geojson or .gpx "
        "(default: JSON lines on stdout)",
    )


def rate(text: str) -> float:
    try:
        return msgspec.convert({"rate_hz": float(text)}, Config).rate_hz
    except msgspec.ValidationError as error:
        raise argparse.ArgumentTypeError("must be from 0.1 to 1000") from error


def run(args: argparse.Namespace) -> int:
    from onboard.daemon.progress import drain
    from onboard.daemon.settings import open_journeys
    from onboard.daemon.verify import Verifier
    from onboard.frames.files import frame_writer

    config = load_config(args.config) if args.config else None
    journey = open_journeys(args.journeys, config)
    _check_flags(args, journey)
    map_path = args.map
    if map_path is None and config and config.map and not journey.recording:
        map_path = Path(config.map)
    inputs = [*journey.files, args.route, args.config, map_path]
    verifier = Verifier()
    with frame_writer(args.output, inputs, placed=True) as write:
        frames = _frames(args, journey, _given(config, map_path, args.route), verifier)
        is_only_checked = args.verify and args.output is None
        summary = drain(frames, len if is_only_checked else write, journey)
    print(f"{journey.path}: {verifier.verdict() if args.verify else summary}", file=sys.stderr)
    return 1 if verifier.different else 0


def _check_flags(args: argparse.Namespace, journey: "Journey") -> None:
    if (args.verify or args.as_sent) and not journey.recording:
        raise InputError(
            f"is not a recording, so it holds no frames for "
            f"{'--verify' if args.verify else '--as-sent'}. Give a .mcap file or its folder.",
            journey.path,
        )
    if args.as_sent and (args.map or args.config or args.route):
        raise InputError("--as-sent works nothing out, so it takes no --map, --config or --route.")
    if args.start.is_utc == args.end.is_utc and args.start > args.end:
        raise InputError("--from is later than --to.")


def _given(config: Config | None, map_path: Path | None, route_path: Path | None) -> "Given":
    from maps.file import load_map
    from maps.route import read_route
    from onboard.daemon.settings import Settings

    settings = Settings.read(config) if config else None
    railmap = load_map(map_path) if map_path else None
    route = read_route(route_path, railmap) if route_path else None
    # Last, so that a wrong file is named before the core is compiled.
    from onboard.daemon.replay import Given

    return Given(railmap, settings, route)


def _frames(
    args: argparse.Namespace, journey: "Journey", given: "Given", verifier: "Verifier"
) -> Iterator[Frame]:
    from onboard.daemon.replay import journey_frames, rerun, sent_frames, thinned

    start, end, recording = args.start, args.end, journey.recording
    if recording and not args.as_sent:
        pairs = rerun(recording, given, BEGINNING.seconds if start.is_utc else start.seconds)
        pairs = within(pairs, start, end, itemgetter(1))
        frames = verifier.watch(pairs) if args.verify else (frame for frame, _ in pairs)
        return thinned(frames, args.rate)
    if recording:
        frames = thinned(sent_frames(recording), args.rate)
    else:
        frames = journey_frames(journey, given, args.rate)
    return frames if (start, end) == (BEGINNING, END) else within(frames, start, end, dict)
