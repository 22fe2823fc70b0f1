"""List a journey's satellite fixes as they are read, a row an epoch.

Example:
  chainage fixes receiver.nmea -o fixes.csv
"""

import argparse
import csv
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from drivers.common.output import whole_file
from drivers.readings import Fix

# Column -> decimals. Nine decimals of a degree are a tenth of a millimetre.
COLUMNS = {
    "time_of_day_s": 3,
    "lat": 9,
    "lon": 9,
    "speed_mps": 4,
    "course_deg": 2,
    "journey_s": 6,
    "since_1970_s": 3,
    "quality": 0,
    "satellites": 0,
    "hdop": 2,
    "sigma_m": 3,
    "altitude_m": 3,
    "port": 0,
}
# With one column alone named as a time, the table can be read as a journey again.
FIELDS = {"journey_s": "t", "since_1970_s": "utc"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "journey", type=Path, metavar="JOURNEY", help="anything that `replay` reads"
    )
    parser.add_argument("--config", type=Path, metavar="TOML", help="names a logger's columns")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="OUT.csv", help="default: standard output"
    )


def run(args: argparse.Namespace) -> int:
    from onboard.config import load_config
    from onboard.daemon.settings import open_journeys

    journey = open_journeys([args.journey], args.config and load_config(args.config))
    # A receiver's own dead reckoning is listed only where the user's table had it as a row.
    fixes = (fix for fix in journey.fixes() if not fix.estimated or journey.form == "table")
    if args.output is None:
        count = _write(fixes, sys.stdout)
    else:
        with (
            whole_file(args.output, journey.files) as scratch,
            scratch.open("w", newline="") as file,
        ):
            count = _write(fixes, file)
    print(f"{args.journey}: {count or 'no'} fix{'' if count == 1 else 'es'}.", file=sys.stderr)
    return 0


def _write(fixes: Iterable[Fix], file: TextIO) -> int:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)
    count = 0
    for fix in fixes:
        values = ((getattr(fix, FIELDS.get(name, name)), COLUMNS[name]) for name in COLUMNS)
        writer.writerow(None if value is None else round(value, places) for value, places in values)
        count += 1
    return count
