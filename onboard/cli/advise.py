"""Plan the least-energy run, learn fuzzy rules that lead back to it, and advise on the way.

Chainage advises and is not certified.

Example:
  chainage advise example vl10 && cd vl10
  chainage advise plan --track section.json --train vl10.toml --time 1:00:00 -o plan.json
  chainage advise learn --track section.json --train vl10.toml --time 3900 -o rules.json
  chainage advise follow --rules rules.json --track section.json --train vl10.toml --late 40
"""

import argparse
import re
import shutil
from collections.abc import Callable
from pathlib import Path

from drivers.common.output import whole_file
from drivers.errors import InputError
from onboard.cli import advise_live
from onboard.cli.consumer import add_live_arguments

EXAMPLES = Path(__file__).resolve().parent.parent / "offline" / "advisor" / "examples"
DAY_S, WEEK_S = 86_400, 7 * 86_400
HOURS = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
FILES = "--track section.json --train vl10.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True, dest="action")

    def action(name: str, summary: str, example: str) -> argparse.ArgumentParser:
        epilog = f"Example: chainage advise {name} {example}"
        # Else `follow --time` would be taken for `--timetable`.
        return actions.add_parser(
            name, help=summary, description=summary, epilog=epilog, allow_abbrev=False
        )

    plan = action("plan", "the least-energy run in a given time", f"{FILES} --time 3600 -o p.json")
    _add_trip(plan, timed=True)
    _add_card(plan)

    learn = action(
        "learn", "rules from simulated or recorded runs", f"{FILES} --time 3900 -o r.json"
    )
    _add_trip(learn, timed=True)
    _add_learning(learn)

    follow = action(
        "follow",
        "advice along a journey, or a simulated driver who follows it",
        f"--rules r.json {FILES} --late 40 -o f.json",
    )
    follow.add_argument("journey", type=Path, nargs="?", metavar="JOURNEY", help="a recorded run")
    follow.add_argument("--rules", type=Path, required=True, help="from `advise learn`")
    follow.add_argument(
        "--late", type=_delay, default=0.0, metavar="SECONDS", help="at the start (default: 0)"
    )
    _add_trip(follow, timed=False)
    _add_card(follow)
    for command in (learn, follow):
        command.add_argument("--config", type=Path, metavar="TOML", help="for replaying journeys")

    live = action(
        "live",
        "advice frames for the cab: on the train, or from a file of frames",
        "--map line.map --train train.toml --timetable timetable.csv",
    )
    _add_trip(live, timed=True)
    _add_live(live)

    rules = action("rules", "print a rule base as tables", "r.json --at 18+200 --mass 4000")
    rules.add_argument("rules", type=Path, metavar="RULES", help="from `advise learn`")
    rules.add_argument("--at", type=_position, metavar="POSITION", help="only the table nearest it")
    rules.add_argument("--mass", type=_tonnes, metavar="TONNES", help="default: the reference's")
    rules.add_argument(
        "-o", "--output", type=Path, metavar="CSV", help="every rule's terms, change and degree"
    )

    example = action("example", "write three trains and a 63 km section", "vl10")
    example.add_argument("folder", type=Path, metavar="FOLDER", help="made if it is not there")


def _add_trip(parser: argparse.ArgumentParser, timed: bool) -> None:
    add = parser.add_argument
    kinds = "a TTOBench track, a railtoolkit path or a map"
    add("--track", "--map", type=Path, required=True, metavar="FILE", help=kinds)
    add("--path", metavar="NAME", help="which of a railtoolkit file's paths, if it has several")
    add("--train", type=Path, required=True, metavar="FILE", help="TOML or railtoolkit")
    if timed:
        add("--time", type=_time, help="3900, 1:05:00 or `fastest`; replaces the last arrival")
    add("-o", "--output", type=Path, metavar="FILE", help="default: standard output")
    start = "metres or 204+750; alone at the far end, it runs the track backwards"
    add("--from", dest="from_m", type=_position, metavar="POSITION", help=start)
    add("--to", dest="to_m", type=_position, metavar="POSITION", help="default: the track's end")
    add("--timetable", type=Path, metavar="CSV", help="position_m,arrival,departure,pass")
    add("--depart", type=_time_of_day, metavar="HH:MM:SS", help="in place of the timetable's")
    add("--margin", type=_within(0, 50), metavar="KMH", help="under each limit, down to half of it")
    add("--end-speed", type=_within(0, 170), metavar="MPS", help="at both ends (default: 0)")
    add("--route", type=Path, metavar="CSV", help="the way over a map: line,from_m,to_m")
    add("--limits", type=Path, metavar="CSV", help="temporary ones: from_m,to_m,limit_kmh")
    add("--mass", type=_tonnes, metavar="TONNES", help="of the whole train; wagons take the change")
    add("--voltage", type=_within(100, 1e5), metavar="VOLTS", help="default: the nominal one")
    add(
        "--numbering",
        choices=("completed", "current"),
        default="completed",
        help="of kilometres with pickets: 204,750 m is km 204 (the default), or km 205",
    )


def _add_card(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--card", type=Path, metavar="FILE", help="a driving card: .pdf, .png or .svg")
    add("--language", choices=("en", "uk", "ru"), default="en", help="of the card (default: en)")


def _add_live(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("frames", type=Path, nargs="?", metavar="FRAMES", help="or a recording, or a journey")
    add("supervision", type=Path, nargs="?", metavar="SUPERVISION", help="default: worked out")
    add("--rules", type=Path, help="take the stops and the times from `advise learn`'s rules")
    add("--late", type=_delay, default=0.0, metavar="SECONDS", help="at moving off, with no clock")
    add(
        "--time-zone", metavar="ZONE", help="the timetable's, as Europe/Kyiv (default: the board's)"
    )
    add_live_arguments(parser, advise_live.LISTEN)
    parser.set_defaults(margin=advise_live.MARGIN_KMH)


def _add_learning(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--runs",
        type=Path,
        nargs="+",
        default=[],
        metavar="JOURNEY",
        help="in place of simulated runs",
    )
    add(
        "--masses",
        type=_tonnes,
        nargs="+",
        metavar="TONNES",
        help="of --runs (default: the file's)",
    )
    add(
        "--delays",
        type=_delay,
        nargs="+",
        metavar="SECONDS",
        help="of --runs at the start (default: 0)",
    )
    add("--reference", type=Path, metavar="JOURNEY", help="gives the run, its stops and its times")
    add(
        "--mass-span",
        type=_tonnes,
        metavar="TONNES",
        help="the last peak of mass (default: 25 %% of the mass; 300 gives the published terms)",
    )


def _within(low: float, high: float) -> Callable[[str | float], float]:
    def number(text: str | float) -> float:
        if not low <= (value := float(text)) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not between {low:g} and {high:g}")
        return value

    return number


_tonnes, _running_time, _delay = _within(1, 100_000), _within(1, WEEK_S), _within(-WEEK_S, WEEK_S)


def _time(text: str) -> float | str:
    parts = HOURS.fullmatch(text.strip())
    if parts and not parts[3]:
        either = f"{text}:00 for hours and minutes, or 0:{int(parts[1]):02}:{parts[2]} for minutes"
        raise argparse.ArgumentTypeError(f"{text!r} may mean two things. Write {either}")
    try:
        return text if text == "fastest" else _running_time(_seconds(parts) if parts else text)
    except ValueError:
        cause = "is neither seconds, nor like 1:05:00, nor `fastest`"
        raise argparse.ArgumentTypeError(f"{text!r} {cause}") from None


def _time_of_day(text: str) -> float:
    parts = HOURS.fullmatch(text.strip())
    if parts is None or _seconds(parts) >= DAY_S:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time of day, like 08:15 or 08:15:30")
    return _seconds(parts)


def _seconds(parts: re.Match[str]) -> float:
    return 3600 * int(parts[1]) + 60 * int(parts[2]) + float(parts[3] or 0)


def _position(text: str) -> float:
    from drivers.common.tables import parse_coordinate

    try:
        return parse_coordinate(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 204750 or 204+750") from None


def run(args: argparse.Namespace) -> int:
    if args.action == "example":
        return _example(args.folder)
    if args.action == "rules":
        return _rules(args)
    if args.action == "live":
        return advise_live.run(args)
    from onboard.offline.advisor.commands import follow_command, learn_command, plan_command

    commands = {"plan": plan_command, "learn": learn_command, "follow": follow_command}
    return commands[args.action](args)


def _example(folder: Path) -> int:
    copies = {source: folder / source.name for source in sorted(EXAMPLES.iterdir())}
    for source, copy in copies.items():
        if copy.exists() and copy.read_bytes() != source.read_bytes():
            raise InputError("is there already, and differs. Choose another folder.", copy)
    folder.mkdir(parents=True, exist_ok=True)
    for source, copy in copies.items():
        with whole_file(copy) as scratch:
            shutil.copyfile(source, scratch)
        print(copy)
    return 0


def _rules(args: argparse.Namespace) -> int:
    from onboard.advisor.rules import read_rules
    from onboard.offline.advisor.rule_table import text_tables, write_csv

    base = read_rules(args.rules)
    if args.output is None:
        print(*text_tables(base, args.mass, args.at), sep="\n")
        return 0
    if args.mass is not None or args.at is not None:
        raise InputError("-o writes every rule. Leave out --at and --mass, or leave out -o.")
    with whole_file(args.output, [args.rules]) as scratch, scratch.open("w", newline="") as file:
        write_csv(base, file)
    return 0
