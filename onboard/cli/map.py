"""Build a map from survey files, improve it from journeys, check, draw or export it.

Example: chainage map build posts.csv limits.csv -o line.map
"""

import argparse
import gc
import logging
from contextlib import suppress
from pathlib import Path

from drivers.errors import InputError

log = logging.getLogger(__name__)

BUILD = """Build one map from survey files.

Inputs are tables (CSV or workbooks) of posts, gradients, jumps, speed limits and objects; GeoJSON
lines and networks; and OpenStreetMap. Each row or node that is distrusted is named, with what was
done about it.

Example: chainage map build area.osm.pbf gradients.xlsx --line 5919 -o 5919.map
"""

SURVEY = """Make a better map from a rough one and journeys over it.

The fixes give the line, the gyro and wheels its shape under cover, and the accelerometer and the
fixes' heights its gradients. Coordinates, links and objects stay those of the rough map. Each
JOURNEY is one run; join the files of one run with commas. Six runs in both directions are good.

Example: chainage map survey monday.log tuesday.log --map rough.map -o line.map
"""

EXPORT = """Write a map as GeoJSON for a GIS, or as posts that build the same map again.

Beside OUT.csv go OUT.jumps.csv, OUT.limits.csv, OUT.uses.csv, OUT.objects.csv and OUT.links.csv, if
the map has any. Give them all to `map build`.

Example: chainage map export line.map -o line.geojson
"""

CHECK = """Report what a map holds, test its networks and links, and list what was distrusted.

Each line has a row: its totals and range of coordinates, the share of it with known limits and
gradients, its tightest curve, the widest gap between the points that shaped it, and the worst
standard deviation of its coordinate.

The exit status is 1 on a fault: a network that errs against its centreline by over 0.2 m on the
track or 0.5 m at 10 m beside it, or a link across a gap of over 35 m or a bend of over 80°.

Example: chainage map check line.map
"""

SHOW = """Draw a map: as a page with pan, zoom and search, or as a picture with profiles.

The page shows track ids, kilometres, switches, signals, limits, findings and a route. Click a track
to read its place as `chainage route` takes it. A picture has the plan, and the limits, gradients,
curvature and sigmas of the largest line's longest track. It needs `pip install ".[plots]"`.

Example: chainage map show line.map --route route.csv -o line.html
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
        "--bbox", type=_bbox, metavar="W,S,E,N", help="keep only this part of OpenStreetMap files"
    )
    build.add_argument(
        "--attribution",
        action="append",
        default=[],
        metavar="TEXT",
        help="a credit that travels in the map; may be repeated",
    )

    survey = action("survey", "journeys and a rough map to a better map", SURVEY)
    survey.set_defaults(action=_survey)
    add = survey.add_argument
    add("journeys", type=Path, nargs="+", metavar="JOURNEY", help="anything that `replay` reads")
    add("--map", type=Path, required=True, metavar="ROUGH", help="it is not changed")
    add("--config", type=Path, metavar="TOML", help="the vehicle's wheel, axes and signals")
    add("-o", "--output", type=Path, required=True, metavar="MAP", help="to write")

    export = action("export", "a map to GeoJSON or posts", EXPORT)
    export.set_defaults(action=_export)
    export.add_argument("map", type=Path, metavar="MAP", help="made by `chainage map build`")
    export.add_argument("--line", metavar="REF", help="write only this line")
    export.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help=".geojson or .csv"
    )

    check = action("check", "report on a map", CHECK)
    check.set_defaults(action=_check)
    check.add_argument("map", type=Path, metavar="MAP", help="made by `chainage map build`")
    check.add_argument(
        "--strict", action="store_true", help="fail also if the builder distrusted anything"
    )

    show = action("show", "draw a map", SHOW)
    show.set_defaults(action=_show)
    show.add_argument("map", type=Path, metavar="MAP", help="made by `chainage map build`")
    show.add_argument("--line", metavar="REF", help="draw only this line")
    show.add_argument("--route", type=Path, metavar="CSV", help="mark this route, on a page")
    show.add_argument(
        "-o", "--output", type=Path, metavar="OUT", help=".html, .png, .svg or .pdf (MAP.png)"
    )


def _bbox(text: str) -> tuple[float, float, float, float]:
    with suppress(ValueError):
        west, south, east, north = map(float, text.split(","))
        if -90 <= south < north <= 90 and abs(west) <= 180 and abs(east) <= 180:
            return west, south, east, north
    raise argparse.ArgumentTypeError("write WEST,SOUTH,EAST,NORTH in degrees: 6.9,50.7,7.1,50.95")


def run(args: argparse.Namespace) -> int:
    return int(args.action(args))


def _build(args: argparse.Namespace) -> int:
    from drivers.common.output import whole_file
    from maps.build.builder import build_map
    from maps.check import summary

    # A build makes millions of small objects that last, and collecting takes a tenth of its time.
    gc.set_threshold(100_000)
    route = None if args.route is None else [name.strip() for name in args.route.split(",")]
    with whole_file(args.output, args.inputs) as scratch:
        railmap = build_map(args.inputs, args.line, route, args.attribution, args.bbox)
        scratch.write_bytes(railmap.content)
    for finding in railmap.findings:
        log.warning("%s", finding)
    log.warning("%s: %s", args.output, summary(railmap))
    return 0


def _check(args: argparse.Namespace) -> int:
    from maps.check import check
    from maps.file import load_map

    railmap = load_map(args.map)
    report = check(railmap)
    print(report.text)
    return int(bool(report.faults or (args.strict and railmap.findings)))


def _survey(args: argparse.Namespace) -> int:
    from onboard.cli.compiling import compile_notice

    with compile_notice():
        from onboard.offline.surveying.runs import read_run
        from onboard.offline.surveying.survey import survey
    from drivers.common.output import whole_file
    from maps.build.progress import counted
    from maps.check import summary
    from maps.file import load_map
    from onboard.config import Config, load_config
    from onboard.daemon.settings import open_journeys

    rough, config = load_map(args.map), load_config(args.config) if args.config else Config()
    parts = [
        [path] if path.exists() else list(map(Path, str(path).split(","))) for path in args.journeys
    ]
    journeys = [open_journeys(files, config) for files in parts]
    inputs = [args.map, args.config, *(file for journey in journeys for file in journey.files)]
    with whole_file(args.output, inputs) as scratch:
        runs = [read_run(journey, config) for journey in counted(journeys, "Reading", "journeys")]
        railmap, report, findings = survey(rough, runs)
        scratch.write_bytes(railmap.content)
    print(report)
    for finding in findings:
        log.warning("%s", finding)
    log.warning("%s: %s", args.output, summary(railmap))
    return 0


def _export(args: argparse.Namespace) -> int:
    from maps.export import export_map
    from maps.file import load_map

    written = export_map(load_map(args.map), args.output, args.line, [args.map])
    log.warning("%s: written.", ", ".join(map(str, written)))
    return 0


def _show(args: argparse.Namespace) -> int:
    from drivers.common.output import whole_file
    from maps.drawing import draw_map
    from maps.file import load_map
    from maps.page import map_page
    from maps.route import read_route, resolve_route

    railmap = load_map(args.map)
    output = args.output or args.map.with_name(f"{args.map.name}.png")
    is_page = output.suffix.lower() in (".html", ".htm")
    if args.route and not is_page:
        raise InputError("--route is marked on a page. Give -o a name that ends in .html.")
    legs = resolve_route(railmap, read_route(args.route, railmap)) if args.route else []
    with whole_file(output, [args.map, args.route]) as scratch:
        if is_page:
            scratch.write_text(map_page(railmap, args.map.name, args.line, legs), "utf-8")
        else:
            draw_map(railmap, scratch, args.line)
    log.warning("%s: drawn.", output)
    return 0
