"""Simulate a journey through a tunnel, build its map, replay it and show the result.

It needs no files. The train passes a loop, halts at a station, slips in a 5 km tunnel, and is then
spoofed by 150 m. The exit status is 1 if the truth leaves the interval or the position is lost.

Example:
  chainage demo
  chainage demo --cab
"""

import argparse
import shlex
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from drivers.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cab", action="store_true", help="then play it on the driver's display, until Ctrl-C")
    where = "where --cab serves the display (default: a free port on loopback)"
    add("--http", default="127.0.0.1:0", metavar="ADDR", help=where)
    add("--seed", type=int, default=0, help="another line, and other sensors (default 0)")
    add("-o", "--output", type=Path, metavar="FOLDER", help="keep the journey, its map and train")


def run(args: argparse.Namespace) -> int:
    if args.seed < 0:
        raise InputError("--seed must be 0 or more.")
    print("Simulating and replaying. A first run also compiles the kernels.", file=sys.stderr)
    with TemporaryDirectory(prefix="chainage-demo-") as scratch:
        return _show(args, args.output or Path(scratch))


def _show(args: argparse.Namespace, folder: Path) -> int:
    from onboard.offline.demo import prepare, replay, result_lines
    from onboard.offline.simulation.files import TRUTH

    demo = prepare(folder, args.seed)
    result = replay(demo)
    motion = demo.journey.world.motion
    print(
        f"\nA simulated journey of {motion.run_m[-1] / 1000:.1f} km "
        f"in {motion.duration_s / 60:.0f} minutes, with worn wheels:\n"
    )
    print(*result_lines(demo.journey, result), sep="\n")
    print("\nChainage advises and is not certified.", flush=True)
    if args.output:
        words = [demo.log, "--map", demo.map, "--truth", folder / TRUTH, "--train", demo.train]
        words += ["-o", folder / "report.html"]
        print("Next: chainage report", shlex.join(map(str, words)), flush=True)
    elif not args.cab:
        print("Next: chainage demo --cab shows the driver's display; -o FOLDER keeps the files.")
    if args.cab:
        from onboard.offline.player import play

        watched = sys.stdout.isatty()
        play(
            demo.log, map_path=demo.map, train_path=demo.train, http=args.http, open_browser=watched
        )
    return int(len(result.outside) + len(result.unplaced) > 0)
