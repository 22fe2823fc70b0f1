"""A model's score over the unit square: as text, as a table, or as a picture."""

from pathlib import Path
from typing import Any

import numpy as np

from drivers.common.arrays import Floats
from drivers.errors import require_extra
from onboard.occupancy.model import OCCUPIED_FROM, Model, Term
from onboard.occupancy.scoring import Scorer

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
# Close together about the published boundary, and far apart where nothing changes.
TEXT_CHANGES = np.array([0, 0.05, 0.1, 0.15, 0.16, 0.2, 0.3, 0.4, 0.6, 0.8, 1])
TABLE_POINTS = 101
BOUNDARY_POINTS = 10_001
PICTURE_POINTS = 401


def boundaries(scorer: Scorer) -> list[float | None]:
    """For each section, the least change that reads as occupied while the other shows none."""
    side, still = np.linspace(0, 1, BOUNDARY_POINTS), np.zeros(1)
    along = (scorer.scores(side, still), scorer.scores(still, side))
    return [next(map(float, side[scores >= OCCUPIED_FROM]), None) for scores in along]


def boundary_text(scorer: Scorer) -> str:
    first, second = (
        "never occupied" if change is None else f"occupied from {change:.4f}"
        for change in boundaries(scorer)
    )
    return f"Section 1 alone is {first}; section 2 alone is {second}."


def moves_text(scorer: Scorer, shipped: Scorer) -> str:
    first, second = (
        f"{(1 if new is None else new) - (old or 0):+z.4f}"
        for new, old in zip(boundaries(scorer), boundaries(shipped), strict=True)
    )
    return f"Against the shipped model they moved by {first} and {second}: + reads more as free."


def as_text(scorer: Scorer) -> str:
    lines = ["change_2"]
    for change in TEXT_CHANGES[::-1]:
        scores = scorer.scores(TEXT_CHANGES, np.array(change))
        cells = (f"{score:z5.2f}{' ' if score < OCCUPIED_FROM else '*'}" for score in scores)
        lines.append(f"{change:6.2f} |{''.join(cells)}".rstrip())
    lines += [
        f"{'+':>8}{'-' * 6 * len(TEXT_CHANGES)}",
        f"{'':8}{''.join(f'{change:5.2f} ' for change in TEXT_CHANGES)}change_1",
        f"* is occupied. {boundary_text(scorer)}",
    ]
    return "\n".join(lines)


def as_csv(scorer: Scorer) -> str:
    first, second = _square(TABLE_POINTS)
    rows = (
        f"{one:.2f},{two:.2f},{score:z.6f},{int(not score < OCCUPIED_FROM)}\n"
        for one, two, score in zip(
            first.flat, second.flat, scorer.scores(first, second).flat, strict=True
        )
    )
    return "change_1,change_2,score,occupied\n" + "".join(rows)


def draw(model: Model, path: Path) -> None:
    """The surface, the same seen from above with its boundary, and the terms behind them."""
    figure = require_extra("matplotlib.figure", "plots").Figure((13, 4.6), layout="constrained")
    panels = figure.subplot_mosaic(
        [["surface", "plan", "change_1"], ["surface", "plan", "change_2"]],
        per_subplot_kw={"surface": {"projection": "3d"}},
        width_ratios=(1.25, 1, 0.9),
    )
    scorer = Scorer(model)
    first, second = _square(PICTURE_POINTS)
    scores = scorer.scores(first, second)
    shading = {"cmap": "coolwarm", "vmin": 0, "vmax": 1}
    sections = {"xlabel": "change of section 1", "ylabel": "change of section 2"}

    surface = panels["surface"]
    surface.plot_surface(first, second, scores, edgecolor="#0005", linewidth=0.3, **shading)
    surface.set(title="Score: 0 is free, 1 is occupied", **sections)
    surface.view_init(elev=28, azim=-125)

    plan = panels["plan"]
    plan.imshow(scores.T, origin="lower", extent=(0, 1, 0, 1), **shading)
    if scores.min() < OCCUPIED_FROM < scores.max():
        plan.contour(first, second, scores, [OCCUPIED_FROM], colors="black")
    plan.set(title=f"From above: the line is a score of {OCCUPIED_FROM}", **sections)

    for number, terms in enumerate((model.change_1, model.change_2), 1):
        _draw_terms(panels[f"change_{number}"], terms, number)
    panels["change_1"].set_title("Terms, and their shares (dashed)")
    figure.suptitle(f"Loop occupancy. {boundary_text(scorer)}")
    figure.savefig(path, dpi=110)


def _draw_terms(panel: Any, terms: dict[str, Term], section: int) -> None:
    side = np.linspace(0, 1, PICTURE_POINTS)
    logs = np.array([-0.5 * ((side - term.centre) / term.sigma) ** 2 for term in terms.values()])
    curves = panel.plot(side, np.exp(logs).T)
    for curve, share in zip(curves, np.exp(logs - np.logaddexp.reduce(logs)), strict=True):
        panel.plot(side, share, "--", color=curve.get_color(), linewidth=1)
    for label in panel.legend(curves, list(terms), loc="center right").get_texts():
        label.set_parse_math(False)
    panel.set(xlabel=f"change of section {section}", ylabel="membership", xlim=(0, 1))


def _square(points: int) -> tuple[Floats, ...]:
    side = np.linspace(0, 1, points)
    return tuple(np.meshgrid(side, side, indexing="ij"))
