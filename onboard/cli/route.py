"""Write a trip's route: planned between places, or as a journey ran it.

A place is a station's name, a coordinate (12+500, LINE:12+500 or TRACK:12+500), or LAT,LON.

Examples:
  chainage route --map area.map --from "Köln Süd" --to Sechtem -o route.csv
  chainage route --map area.map --journey journey.log -o route.csv
"""

import argparse
import logging
from pathlib import Path

from drivers.errors import InputError

log = logging.getLogger(__name__)

# Less double track than this is a station's loop.
UNDECIDED_M = 2000.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--map", type=Path, required=True, help="made by `chainage map build`")
    add("--from", dest="start", metavar="PLACE", help="where the trip starts")
    add("--to", dest="end", metavar="PLACE", help="where it ends")
    add("--via", action="append", default=[], metavar="PLACE", help="may be repeated, in order")
    add("--side", choices=("left", "right"), help="of double track (default: as the map says)")
    add("--journey", type=Path, help="find the route that this journey ran")
    add("--config", type=Path, metavar="TOML", help="for a journey that needs its signals named")
    add("-o", "--output", type=Path, required=True, metavar="ROUTE.csv", help="to write")


def run(args: argparse.Namespace) -> int:
    if args.journey and (args.start or args.end or args.via or args.side):
        raise InputError(
            "--journey shows its own way, so it takes no --from, --to, --via or --side."
        )
    if not args.journey and None in (args.start, args.end):
        raise InputError("give --from and --to, or --journey.")
    from drivers.common.output import whole_file
    from maps.file import load_map
    from maps.routing.journeys import follow
    from maps.routing.planner import Planner
    from maps.routing.rows import describe, route_rows, write_route
    from onboard.config import load_config
    from onboard.daemon.settings import open_journeys

    railmap = load_map(args.map)
    config = load_config(args.config) if args.config else None
    journey = open_journeys([args.journey], config) if args.journey else None
    inputs = [args.map, args.config, *(journey.files if journey else ())]
    with whole_file(args.output, inputs) as scratch:
        if journey:
            legs = follow(railmap, list(journey.fixes()), args.journey, whole=True).legs
        else:
            planner = Planner(railmap, args.side)
            legs = planner.plan([args.start, *args.via, args.end])
            if (open_m := planner.undecided_m(legs)) > UNDECIDED_M:
                log.warning(
                    "On %.1f km of double track the map does not say which side trains keep to. "
                    "Give --side.",
                    open_m / 1000,
                )
        write_route(route_rows(railmap, legs), scratch)
    print(f"{args.output}: {describe(railmap, legs)}")
    return 0
