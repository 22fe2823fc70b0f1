"""Train the neuro-fuzzy model that tells a free loop from an occupied one, or draw it.

Example:
  chainage loops train samples.csv -o loops.toml
  chainage loops surface --model loops.toml -o surface.png
"""

import argparse
import logging
from pathlib import Path

from drivers.common.output import whole_file
from drivers.errors import InputError, located

log = logging.getLogger(__name__)

# Lines of wrongly read samples that a warning lists.
LINES_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    train = actions.add_parser(
        "train",
        help="fit a model to labelled samples",
        epilog="Example: chainage loops train samples.csv -o loops.toml",
    )
    train.add_argument(
        "samples", type=Path, metavar="SAMPLES", help="a table of change_1,change_2,occupied"
    )
    train.add_argument(
        "-o", "--output", type=Path, required=True, metavar="MODEL", help="the TOML file to write"
    )
    train.set_defaults(action=_train)
    surface = actions.add_parser(
        "surface",
        help="show a model's score for every pair of changes",
        epilog="Example: chainage loops surface -o surface.png",
    )
    surface.add_argument("--model", type=Path, help="default: the shipped model")
    surface.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help="a .png, .svg, .pdf or .csv file (default: a small table on standard output)",
    )
    surface.set_defaults(action=_surface)


def run(args: argparse.Namespace) -> int:
    return int(args.action(args))


def _train(args: argparse.Namespace) -> int:
    from onboard.occupancy.model import format_model
    from onboard.occupancy.samples import read_samples
    from onboard.occupancy.scoring import Scorer, safe_scorer
    from onboard.occupancy.surface import boundary_text, moves_text
    from onboard.occupancy.training import train, unvouched

    samples = read_samples(args.samples)
    with whole_file(args.output, [args.samples]) as scratch:
        fit = train(samples.changes, samples.occupied)
        if fit.danger:
            raise InputError(
                f"no safe model fits these samples: {fit.danger}. "
                "Check the labels: 1 is occupied, and a train gives the greater change.",
                args.samples,
            )
        scratch.write_text(format_model(fit.model), encoding="utf-8")
    for places, wrong in (
        (fit.missed, "occupied samples that read as FREE"),
        (fit.false_alarms, "free samples that read as occupied"),
    ):
        if places:
            lines = ", ".join(str(samples.lines[place]) for place in places[:LINES_SHOWN])
            more = ", …" if len(places) > LINES_SHOWN else ""
            log.warning(located(f"{wrong}: {len(places)} (line {lines}{more}).", args.samples))
    if place := unvouched(fit.model, samples.changes, samples.occupied):
        cause = f"({place[0]:g}, {place[1]:g}) now reads as free, and no free sample is near it."
        log.warning(located(f"{cause} Add samples there.", args.samples))
    total = len(samples.lines)
    print(
        f"{len(fit.model.rule)} rules read {total - fit.mistakes} of {total} samples right. "
        f"RMS error {fit.rmse:.4f}, from {fit.first_rmse:.4f} before the terms were tuned.\n"
        + f"{boundary_text(Scorer(fit.model))}\n"
        + moves_text(Scorer(fit.model), safe_scorer(None, ""))
    )
    return 0


def _surface(args: argparse.Namespace) -> int:
    from drivers.common.toml_file import read_text
    from onboard.occupancy import surface
    from onboard.occupancy.model import SHIPPED_MODEL, parse_model
    from onboard.occupancy.scoring import Scorer

    path = args.model or SHIPPED_MODEL
    model = parse_model(read_text(path), path)
    scorer = Scorer(model)
    if danger := scorer.danger():
        log.warning(located(f"the daemon will refuse this model: {danger}.", path))
    if args.output is None:
        print(surface.as_text(scorer))
        return 0
    suffix = args.output.suffix.lower()
    if suffix not in (*surface.PICTURE_SUFFIXES, ".csv"):
        raise InputError("must end in .png, .svg, .pdf or .csv.", args.output)
    with whole_file(args.output, [path]) as scratch:
        if suffix == ".csv":
            scratch.write_text(surface.as_csv(scorer), encoding="utf-8")
        else:
            surface.draw(model, scratch)
    return 0
