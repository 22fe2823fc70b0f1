"""Route freight flows over a junction or a network, and reserve their train numbers.

Each flow takes its shortest route that is open to freight. The result gives the pairs and numbers
on each route and section, the stretches that routes share, and the actual numbers of each flow.
Tables are CSV files or sheets of a workbook. A flow with no route, or a range of numbers that runs
out, gives a warning, and the rest is still worked out.

Examples:
  chainage fund --example -o junction.png
  chainage fund --sections sections.csv --flows flows.csv -o fund.json -o fund.xlsx
"""

import argparse
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.common.output import whole_file
from drivers.errors import InputError

if TYPE_CHECKING:
    from onboard.offline.fund.plan import Plan

EXAMPLE = Path(__file__).parent.parent / "offline" / "fund" / "example"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for flag, columns in (
        ("--sections", "from,to,km, and maybe tariff_km, freight or closed (yes or no) and paths"),
        ("--flows", "from,to,pairs (of trains a day), and maybe category and via; or a matrix"),
        ("--stations", "code,name, so that stations may be given by either"),
        ("--ranges", "category,first,last, to change or add ranges of freight numbers"),
    ):
        parser.add_argument(flag, type=Path, metavar="TABLE", help=f"a table of {columns}")
    parser.add_argument(
        "--example", action="store_true", help="use the tables of a small made-up junction"
    )
    parser.add_argument(
        "--length",
        choices=("actual", "tariff"),
        default="actual",
        help="the length that routes are chosen and measured by (default: actual)",
    )
    parser.add_argument(
        "--paths",
        type=_count,
        metavar="N",
        help="pairs of timetable paths a day, on each section that gives none of its own",
    )
    parser.add_argument(
        "--close",
        action="append",
        metavar="A-B",
        help="close this section, and show which flows and numbers change; may be repeated",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        action="append",
        default=[],
        metavar="OUT",
        help="a .json, .csv or .xlsx file, or a diagram as .svg, .png or .pdf; may be repeated",
    )
    parser.add_argument(
        "--table",
        choices=("routes", "sections", "stretches", "categories"),
        default="routes",
        help="the table that a .csv file holds (default: routes)",
    )


def run(args: argparse.Namespace) -> int:
    # The idle threads of numpy's and scipy's BLAS spin for longer than our work takes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from onboard.offline.fund.closure import changes, with_closed
    from onboard.offline.fund.inputs import read_junction
    from onboard.offline.fund.plan import Plan
    from onboard.offline.fund.summary import summary, warn
    from onboard.offline.fund.wording import Warnings

    tables = _tables(args)
    with ExitStack() as stack, Warnings() as warnings:
        # Every output is checked before the work starts, and none is kept unless all succeed.
        outputs = [
            (_writer(path, args.table, warnings), stack.enter_context(whole_file(path, tables)))
            for path in args.output
        ]
        plan = Plan(read_junction(*tables, args.length, args.paths))
        if args.close:
            before, plan = plan, Plan(with_closed(plan.junction, args.close))
            plan.closure = list(changes(before, plan))
        warn(plan)
        for write, scratch in outputs:
            write(plan, scratch)
    # A pipe, such as /dev/stdout, gets the result alone.
    screen = sys.stdout if all(path.is_file() for path in args.output) else sys.stderr
    encoding = screen.encoding or "utf-8"
    print(summary(plan).encode(encoding, "replace").decode(encoding), file=screen)
    return 0


def _tables(args: argparse.Namespace) -> tuple[Path, Path, Path | None, Path | None]:
    if args.example:
        print(f"The example's tables are in {EXAMPLE}", file=sys.stderr)
        return (
            args.sections or EXAMPLE / "sections.csv",
            args.flows or EXAMPLE / "flows.csv",
            args.stations or EXAMPLE / "stations.csv",
            args.ranges,
        )
    if args.sections is None or args.flows is None:
        raise InputError("Give both --sections and --flows, or try: chainage fund --example")
    return args.sections, args.flows, args.stations, args.ranges


def _writer(path: Path, table: str, warnings: list[str]) -> Callable[["Plan", Path], None]:
    from onboard.offline.fund import files

    match path.suffix.lower():
        case ".json" | "":
            return files.write_json
        case ".csv":
            return partial(files.write_csv, table=table)
        case ".xlsx":
            return partial(files.write_workbook, warnings=warnings)
        case ".svg" | ".png" | ".pdf":
            from onboard.offline.fund.diagram import write_diagram

            return write_diagram
    raise InputError("must end in .json, .csv, .xlsx, .svg, .png or .pdf.", path)


def _count(text: str) -> int:
    if not text.isdecimal() or len(text) > 5:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 99999")
    return int(text)
