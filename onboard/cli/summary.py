"""Give a row for each of a fleet's journeys: distance, overspeeds, sensor faults, wheel size.

Folders are searched to any depth, and each run of the daemon in a recording is a journey. A page
also shows where along the line slips and rejected fixes cluster. A damaged file is named, and what
is sound in it is used. A file that cannot be read at all is left out, and the status is still 0.
A folder's tables count as journeys only if it holds no other kind.

Example:
  chainage summary fleet -o journeys.csv -o fleet.html
"""

import argparse
import csv
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from drivers.common.output import as_spreadsheet_text, whole_file
from drivers.errors import InputError

if TYPE_CHECKING:
    from onboard.offline.summary.row import Row

PAGES = (".html", ".htm")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("journeys", nargs="+", type=Path, metavar="JOURNEY", help="a folder, or what report reads")
    add(
        "-o",
        "--output",
        type=Path,
        action="append",
        default=[],
        metavar="OUT",
        help=".csv or .html, and may be repeated (default: CSV on stdout)",
    )
    add("--map", type=Path, help="for the journeys that bring none")
    add("--config", type=Path, metavar="TOML", help="to replay the journeys that are no recordings")
    add("--jobs", type=int, metavar="N", help="worker processes (default: one for each core)")


def run(args: argparse.Namespace) -> int:
    for output in args.output:
        if output.suffix.lower() not in (".csv", *PAGES):
            raise InputError("must end in .csv or .html.", output)
    if args.jobs is not None and args.jobs < 1:
        raise InputError("--jobs must be 1 or more.")

    from maps.file import load_map
    from onboard.config import load_config
    from onboard.offline.summary.journeys import files_in

    files = files_in(args.journeys)
    # So that a bad one is refused once, and not for each journey.
    for path, load in ((args.map, load_map), (args.config, load_config)):
        if path is not None:
            load(path)

    from onboard.offline.summary.fleet import read_fleet
    from onboard.offline.summary.page import page

    with ExitStack() as stack:
        inputs = [*files, args.map, args.config]
        scratches = [stack.enter_context(whole_file(output, inputs)) for output in args.output]
        fleet = read_fleet(files, args.map, args.config, args.jobs)
        if not fleet.rows:
            raise InputError(
                "No journey could be read. Each needs position frames or sensors' data."
            )
        if not scratches:
            _write_table(fleet.rows, sys.stdout)
        for scratch in scratches:
            with scratch.open("w", encoding="utf-8", errors="replace", newline="") as file:
                if scratch.suffix.lower() in PAGES:
                    file.write(page(fleet))
                else:
                    _write_table(fleet.rows, file)
    run_km = sum(row.distance_m for row in fleet.rows) / 1000
    damaged = sum(bool(row.damage) for row in fleet.rows)
    print(
        f"Journeys: {len(fleet.rows):,}, of {run_km:,.1f} km. Damaged or cut off: {damaged:,}. "
        f"Files left out: {len(fleet.unread):,}.",
        file=sys.stderr,
    )
    return 0


def _write_table(rows: "list[Row]", file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns := rows[0].__struct_fields__)
    for row in rows:
        cells = (getattr(row, column) for column in columns)
        writer.writerow(as_spreadsheet_text(c) if isinstance(c, str) else c for c in cells)
