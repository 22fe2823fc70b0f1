"""Add the line's coordinate to each row of a table of points.

Every column is copied. `coordinate_m` and `offset_m` (left positive, facing rising coordinates)
are added, with `line`, `track` and `along_m`. They are empty for a point over 500 m aside, or over
10 m beyond a track's end. An input column with one of those names becomes `input_NAME`.

Example: chainage locate points.csv --map line.map -o located.csv
"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("points", type=Path, metavar="POINTS", help="a table with lat and lon")
    parser.add_argument("--map", type=Path, required=True, help="made by `chainage map build`")
    parser.add_argument("--line", metavar="REF", help="use only this line (default: the nearest)")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="OUT.csv", help="default: standard output"
    )


def run(args: argparse.Namespace) -> int:
    import sys

    from drivers.common.output import whole_file
    from maps.file import load_map
    from maps.locate import write_located

    railmap = load_map(args.map)
    if args.output is None:
        write_located(args.points, railmap, args.line, sys.stdout)
        return 0
    with (
        whole_file(args.output, [args.points, args.map]) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as out,
    ):
        write_located(args.points, railmap, args.line, out)
    return 0
