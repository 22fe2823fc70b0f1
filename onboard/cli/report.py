"""Make one self-contained HTML page about a journey, for whoever looks into an incident.

It shows the track, speed against distance and time, the interval, GNSS, slip, occupancy and a
timeline in UTC and kilometres. With --truth it shows the error, and with --train or
--supervision the braking curves. brake's frames are matched by run and time.

--from and --to cut the page, which takes as long to make as the whole. A time of day is the first
within the journey, or else the nearest to it. Give 2026-03-14T23:55:10 for another day. UTC is
counted back to before it was trusted, but never over a restart.

Example:
  chainage report trip/journey.log --map trip/line.map --truth trip/truth.csv -o report.html
"""

import argparse
from pathlib import Path

from drivers.common.output import whole_file
from drivers.errors import InputError
from onboard import __version__

# So that a short journey shows no progress bar.
PROGRESS_AFTER_S = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "journey",
        type=Path,
        metavar="JOURNEY",
        help="anything that replay reads, or frames (.msgpack, .jsonl)",
    )
    add("-o", "--output", type=Path, required=True, metavar="REPORT.html", help="the page to write")
    add("--map", type=Path, help="the map; a recording brings its own")
    add("--route", type=Path, metavar="CSV", help="the trip's route")
    add("--config", type=Path, metavar="TOML", help="the configuration to replay with")
    add("--truth", type=Path, metavar="CSV", help="the truth: t,coordinate_m,speed_mps")
    curves = parser.add_mutually_exclusive_group().add_argument
    curves("--train", type=Path, metavar="TOML", help="work out the braking curves for this train")
    curves("--supervision", type=Path, metavar="FILE", help="brake's frames, or its recording")
    add("--limits", type=Path, metavar="CSV", help="temporary speed limits, with --train")
    add("--from", dest="start", metavar="TIME", help="UTC (23:55:10), or the frames' t in seconds")
    add("--to", dest="end", metavar="TIME", help="the same, for the end")


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from onboard.offline.frame_source import open_frames
    from onboard.offline.report.compose import fingerprint, tell
    from onboard.offline.report.page import page
    from onboard.offline.report.rejected import with_rejected_fixes
    from onboard.offline.report.window import cut, ends_within, parse_window
    from onboard.offline.truth_file import read_truth

    if args.output.suffix.lower() not in (".html", ".htm"):
        raise InputError("must end in .html.", args.output)
    start, end = parse_window(args.start, args.end)
    truth = read_truth(args.truth) if args.truth else None
    source = open_frames(
        args.journey,
        map_path=args.map,
        train_path=args.train,
        limits_path=args.limits,
        route_path=args.route,
        config_path=args.config,
        supervision_path=args.supervision,
    )
    source.uses("Truth", args.truth)
    given = [args.map, args.route, args.config, args.train, args.limits, args.supervision]
    with whole_file(args.output, [*given, *(path for _, path in source.inputs)]) as scratch:
        pairs = tqdm(
            source.pairs, unit=" frames", unit_scale=True, delay=PROGRESS_AFTER_S, disable=None
        )
        story = tell(pairs, truth, source.railmap)
        if source.has_fixes:
            story = with_rejected_fixes(story, args.journey, source.config)
        # Input that cannot be read spoils only a page that reaches it.
        if source.stop and not ends_within(story, start, end):
            raise source.stop
        story = cut(story, start, end)
        sources = [(role, fingerprint(path)) for role, path in source.inputs]
        sources += [(f"{kind.capitalize()} frames", how) for kind, how in source.origins.items()]
        maps = dict.fromkeys(span.state.value for span in story.whole.spans_in("map"))
        sources += [
            (
                "Frames",
                f"{story.frames:,} in the whole journey; map id {', '.join(maps) or 'none'}",
            ),
            ("Made by", f"Chainage {__version__}"),
        ]
        flaws = [flaw.by_name() for flaw in source.flaws]
        flaws += [f"The rest of the journey. {source.stop.by_name()}"] if source.stop else []
        if source.is_supervised_afresh:
            how = source.origins["supervision"]
            flaws.append(f"What the braking module really said. Supervision here is {how}.")
        html = page(story, args.journey.absolute().name, sources, source.railmap, flaws)
        scratch.write_text(html, encoding="utf-8", errors="replace")
    part = "a part of " * (story.cut_from is not None)
    print(f"{args.output}: a report on {part}{story.frames:,} frames.")
    return 0
