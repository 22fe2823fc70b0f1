"""Give the running daemon what changes from trip to trip.

Everything is checked first, and then all of it holds from one tick, or none of it. It is recorded,
and it survives a restart.

Example:
  chainage set --train freight.toml --limits today.csv --route route.csv --cab a
  chainage set --position 204+750 --facing rising
"""

import argparse
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from drivers.errors import InputError
from onboard.config import load_config
from onboard.daemon.control import INSTALLED_CONFIG, RowError, ask, not_running

if TYPE_CHECKING:
    from drivers.common.tables import Table
    from onboard.daemon.trip import Change

PARTS = ("train", "limits", "route", "cab")
FACINGS = {"rising": 1, "1": 1, "falling": -1, "-1": -1}
# Anything vaguer is no position to brake by.
MAX_ACCURACY_M = 1000.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--config", type=Path, default=INSTALLED_CONFIG, metavar="TOML", help="default: %(default)s"
    )
    add("--train", type=Path, metavar="TOML", help="the train, for the braking module")
    add("--limits", type=Path, metavar="CSV", help="temporary limits, in place of the earlier ones")
    add("--route", type=Path, metavar="CSV", help="line,from_m,to_m in running order")
    add("--cab", choices=("a", "b"), type=str.lower, help="the cab in use")
    add("--clear", choices=PARTS, action="append", default=[], help="forget this; may be repeated")
    add("--position", type=coordinate, metavar="M", help="the antenna's, as 204750 or 204+750")
    add("--line", help="the line of --position, if the map has several")
    add("--facing", choices=FACINGS, help="the way cab A points at --position")
    add(
        "--accuracy",
        type=accuracy,
        metavar="M",
        help="how far off --position may be (default: 20)",
    )


def coordinate(text: str) -> float:
    from drivers.common.tables import parse_coordinate

    if not math.isfinite(coordinate_m := parse_coordinate(text)):
        raise ValueError(text)
    return coordinate_m


def accuracy(text: str) -> float:
    if not 0 < (accuracy_m := float(text)) <= MAX_ACCURACY_M:
        raise argparse.ArgumentTypeError(f"must be above 0, and at most {MAX_ACCURACY_M:g}")
    return accuracy_m


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    config = load_config(args.config)
    change, tables = _read(args)
    try:
        answer = ask(config, msgspec.json.encode(change))
    except RowError as error:
        raise tables[error.part].error(error.row, error.cause) from error
    if answer is None:
        raise InputError(f"{not_running(config)} Nothing was set.")
    if not answer["saved"]:
        print("Set, but not saved: a restart would lose it. See chainage status.", file=sys.stderr)
        return 1
    print("Set.", file=sys.stderr)
    return 0


def _check_flags(args: argparse.Namespace) -> None:
    given = [part for part in PARTS if getattr(args, part)]
    if args.position is None and (args.line or args.facing or args.accuracy):
        raise InputError("--line, --facing and --accuracy go with --position.")
    if not (given or args.clear) and args.position is None:
        raise InputError("Give --train, --limits, --route, --cab, --position or --clear.")
    for part in set(given) & set(args.clear):
        raise InputError(f"--{part} and --clear {part} contradict each other.")


def _read(args: argparse.Namespace) -> tuple["Change", dict[str, "Table"]]:
    """The daemon checks the tables' rows against its map, so no kernel is needed here."""
    from drivers.common.tables import read_table
    from drivers.common.toml_file import read_text
    from maps.limits import TEMPORARY_LIMITS, temporary_limit_rows
    from maps.route import ROUTE, route_rows
    from onboard.daemon.trip import Change, Position
    from onboard.train.braked import braked_train
    from onboard.train.description import parse_train

    parts: dict[str, Any] = dict.fromkeys(args.clear)
    tables = {}
    if args.train:
        parts["train"] = read_text(args.train)
        braked_train(parse_train(parts["train"], args.train), args.train).say_assumptions(
            args.train
        )
    if args.limits:
        tables["limits"] = read_table(args.limits, TEMPORARY_LIMITS)
        parts["limits"] = temporary_limit_rows(tables["limits"])
    if args.route:
        tables["route"] = read_table(args.route, ROUTE)
        parts["route"] = route_rows(tables["route"])
    if args.cab:
        parts["cab"] = args.cab
    if args.position is not None:
        facing: Any = FACINGS.get(args.facing)
        parts["position"] = Position(args.line, args.position, args.accuracy, facing)
    return Change(**parts), tables
