"""Build a map from survey files, check it, or draw it.

Example: chainage map build posts.csv limits.csv -o line.map
"""

import argparse
import logging
from pathlib import Path

log = logging.getLogger(__name__)

BUILD = """Build one map from survey files.

Inputs are tables (CSV or workbooks) of posts, gradients, jumps, speed limits and objects; GeoJSON
lines and networks; and OpenStreetMap. Each row or node that is distrusted is named, with what was
done about it.

Example: chainage map build area.osm.pbf gradients.xlsx --line 5919 -o 5919.map
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    def action(name: str, summary: str, description: str) -> argparse.ArgumentParser:
        style = argparse.RawDescriptionHelpFormatter
        return actions.add_parser(
            name, help=summary, description=description, formatter_class=style
        )

    build = action("build", "survey files to one map file", BUILD)
    build.set_defaults(action=_build)
    build.add_argument("inputs", type=Path, nargs="+", metavar="INPUT", help="a survey file")
    build.add_argument("-o", "--output", type=Path, required=True, metavar="MAP", help="to write")
    build.add_argument(
        "--line", metavar="REF", help="keep only this line, and give its name to what has none"
    )
    build.add_argument(
        "--route", metavar="ID,ID,…", help="join these elements of a network into one line"
    )
    build.add_argument(
        "--attribution",
        action="append",
        default=[],
        metavar="TEXT",
        help="a credit that travels in the map; may be repeated",
    )


def run(args: argparse.Namespace) -> int:
    return int(args.action(args))


def _build(args: argparse.Namespace) -> int:
    from drivers.output import whole_file
    from maps.build.builder import build_map
    from maps.check import summary

    route = None if args.route is None else [name.strip() for name in args.route.split(",")]
    with whole_file(args.output, args.inputs) as scratch:
        railmap = build_map(args.inputs, args.line, route, args.attribution)
        scratch.write_bytes(railmap.content)
    for finding in railmap.findings:
        log.warning("%s", finding)
    log.warning("%s: %s", args.output, summary(railmap))
    return 0
