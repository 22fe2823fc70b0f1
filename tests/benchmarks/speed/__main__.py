"""A replayed tick beside the same steps in the usual libraries, and each kernel beside its peers.

All data is simulated, and all times are CPU time. Needs `pip install ".[peers]"`.
"""

import argparse
import sys

from tests.benchmarks import long_replay
from tests.benchmarks.speed import kernels, release, tick

PARTS = ("tick", "release", "kernels", "journey")


def main(argv):
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.speed", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, default=PARTS, help="default: all of them")
    add("--huge", action="store_true", help="also tick on a map of 10,000 km")
    add("--hours", type=float, default=5, help="the long journey's length (default: 5)")
    args = parser.parse_args(argv)
    parts = {
        "tick": lambda: tick.compare((1000, 10_000) if args.huge else (1000,)),
        "release": release.compare,
        "kernels": kernels.compare,
        "journey": lambda: long_replay.main(["--hours", str(args.hours)]) == 0,
    }
    missed = []
    for name in args.only:
        print(f"\n== {name}", flush=True)
        if not parts[name]():
            missed.append(name)
    print(f"\nA target is missed in: {', '.join(missed)}." if missed else "\nAll targets are met.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
