"""The junction as a picture: each line as thick as its load."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import require_extra
from onboard.offline.fund.plan import Plan
from onboard.offline.fund.sketch import WHOLE_SECTIONS, Line, Sketch, sketch
from onboard.offline.fund.wording import shortened

LOADED, SHARED, IDLE, CLOSED, INK = "#3B78B0", "#E08A1E", "#B5BCC4", "#B3261E", "#1B2129"
KEY = {
    (LOADED, "-"): "pairs a day",
    (SHARED, "-"): "(n): up to n numbers on a path",
    (IDLE, "-"): "idle",
    (CLOSED, "--"): "closed to freight",
}
CAPTION = "Not to scale. Flows start or end at the filled stations."
THICKEST_PT = 12
# Room for a load and a name on a line of middling length, as far as the page allows.
INCHES_A_LINE = 1.2
NAME_CHARACTERS = 24
# Labels are tried for this many stations and lines, busiest first, and dropped where crowded.
MAX_LABELS = 150
AROUND = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))


def write_diagram(plan: Plan, path: Path) -> None:
    """In the format of the path's suffix."""
    matplotlib = require_extra("matplotlib", "plots")
    drawing = sketch(plan)
    # A name with two dollar signs in it is not a formula.
    with matplotlib.rc_context({"text.parse_math": False, "svg.hashsalt": "fund"}):
        figure = _figure(drawing)
        axes = figure.axes[0]
        _draw_lines(axes, drawing)
        terminals = {code for flow in plan.junction.flows for code in flow[:2]}
        _draw_stations(axes, drawing, terminals)
        axes.set_title("Freight load, in pairs of trains a day", loc="left", color=INK)
        figure.supxlabel(f"{CAPTION} {drawing.note}", x=0.01, ha="left", size=9, color=INK)
        figure.draw_without_rendering()
        # The labels are placed in pixels, so the axes may no longer move.
        figure.set_layout_engine("none")
        _label(axes, drawing, plan, terminals)
        figure.savefig(path, format=path.suffix[1:].lower())


def _figure(drawing: Sketch) -> Any:
    extent = np.max([*drawing.points.values(), np.array([1, 0])], axis=0)
    width_in = np.clip(extent[0] * INCHES_A_LINE, 12, 22)
    height_in = np.clip(width_in * extent[1] / extent[0], 1.5, width_in) + 1.5
    figures = require_extra("matplotlib.figure", "plots")
    figure = figures.Figure((width_in, height_in), dpi=110, layout="constrained")
    require_extra("matplotlib.backends.backend_agg", "plots").FigureCanvasAgg(figure)
    axes = figure.add_subplot()
    axes.set_axis_off()
    axes.set_aspect("equal", "datalim")
    axes.margins(0.08)
    return figure


def _style(line: Line) -> tuple[str, str]:
    if not line.freight:
        return CLOSED, "--"
    return (SHARED if line.numbers_per_path > 1 else LOADED if line.pairs else IDLE), "-"


def _draw_lines(axes: Any, drawing: Sketch) -> None:
    most = max((line.pairs for line in drawing.lines), default=0) or 1
    for line in sorted(drawing.lines, key=lambda line: line.pairs):
        colour, dashes = _style(line)
        ends = np.array([drawing.points[line.start], drawing.points[line.end]])
        width = 1.3 + THICKEST_PT * line.pairs / most
        axes.plot(*ends.T, color=colour, ls=dashes, lw=width, solid_capstyle="round")
    used = set(map(_style, drawing.lines))
    for (colour, dashes), meaning in KEY.items():
        if (colour, dashes) in used:
            axes.plot([], [], color=colour, ls=dashes, lw=2.5, label=meaning)
    if used:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=9)


def _draw_stations(axes: Any, drawing: Sketch, terminals: set[str]) -> None:
    size = 60 if len(drawing.lines) <= WHOLE_SECTIONS else 14
    points = np.reshape(list(drawing.points.values()), (-1, 2))
    fills = [INK if code in terminals else "white" for code in drawing.points]
    axes.scatter(*points.T, s=size, facecolors=fills, edgecolors=INK, linewidths=0.8, zorder=3)


def _label(axes: Any, drawing: Sketch, plan: Plan, terminals: set[str]) -> None:
    labels = _Labels(axes, drawing)
    busiest = sorted(drawing.lines, key=lambda line: -line.pairs)
    for line in busiest[:MAX_LABELS]:
        if line.pairs:
            labels.add_load(line)
    by_load = dict.fromkeys(code for line in busiest for code in line[:2])
    for code in sorted(by_load, key=lambda code: code not in terminals)[:MAX_LABELS]:
        labels.add_name(code, shortened(plan.junction.name(code), NAME_CHARACTERS))


class _Labels:
    """Puts text where it covers no other text, and as little track as it can."""

    def __init__(self, axes: Any, drawing: Sketch) -> None:
        self._axes, self._points, self._taken = axes, drawing.points, list[Any]()
        self._is_crowded = len(drawing.lines) > WHOLE_SECTIONS
        along = [np.linspace(self._points[a], self._points[b], 40) for a, b, *_ in drawing.lines]
        self._track = axes.transData.transform(np.reshape(along, (-1, 2)))

    def add_load(self, line: Line) -> None:
        words = f"{line.pairs:g}" + (f" ({line.numbers_per_path})" * (line.numbers_per_path > 1))
        middle = (self._points[line.start] + self._points[line.end]) / 2
        plate = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": _style(line)[0], "lw": 0.8}
        label = self._text(words, middle, bbox=plate, weight="bold")
        self._settle(label, [(0, 0)], clearance_px=16 if self._is_crowded else 2)

    def add_name(self, code: str, name: str) -> None:
        plate = {"boxstyle": "square,pad=0.05", "fc": "white", "ec": "none", "alpha": 0.75}
        self._settle(self._text(name, self._points[code], bbox=plate), AROUND, clearance_px=4)

    def _text(self, words: str, point: Any, **style: Any) -> Any:
        size = 8 if self._is_crowded else 10
        return self._axes.annotate(
            words,
            point,
            (0, 0),
            textcoords="offset points",
            size=size,
            color=INK,
            zorder=4,
            **style,
        )

    def _settle(self, label: Any, sides: Iterable[tuple[int, int]], clearance_px: int) -> None:
        choices = []
        for preference, side in enumerate(sides):
            box = self._move(label, side).padded(clearance_px)
            is_inside = self._axes.figure.bbox.count_contains(box.corners()) == 4
            covered = box.count_overlaps(self._taken) + (not is_inside)
            choices.append((covered, box.count_contains(self._track), preference, side))
        covered, *_, side = min(choices)
        if covered and self._is_crowded:
            label.remove()
        else:
            self._taken.append(self._move(label, side))

    def _move(self, label: Any, side: tuple[int, int]) -> Any:
        across, up = side
        label.set(ha=("center", "left", "right")[across], va=("center", "bottom", "top")[up])
        gap_pt = 4 if self._is_crowded else 8
        label.xyann = (gap_pt * across, gap_pt * up)
        return label.get_window_extent()
