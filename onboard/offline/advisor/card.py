"""The driving card: A4 sheets with the run against distance, and its cues in a list."""

import math
from pathlib import Path
from typing import Any, Literal

import numpy as np

from drivers.errors import InputError, require_extra
from maps.picket import kilometre_and_picket
from onboard.advisor.course import Trip
from onboard.offline.advisor.cues import Cue, cues

SUFFIXES = (".pdf", ".png", ".svg")
A4_INCHES = (11.69, 8.27)
CUES_ON_A_SHEET, SHEET_M = 40, 70_000
LONGEST_TEXT = 30
# Told apart by shape as well, for a printer with no colour.
MARKS = {"coast": ("o", "#1b7837", "coasting point"), "brake": ("v", "#b2182b", "braking point")}
INK, GREY = "#08306b", "#777777"
STYLE = {
    "font.size": 8,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "axes.grid": True,
    "grid.color": "#e3e3e3",
    "axes.axisbelow": True,
}

Numbering = Literal["completed", "current"]


def check_card(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError("a card must end in .pdf, .png or .svg.", path)
    require_extra("matplotlib", "plots")


def draw_card(document: dict[str, Any], trip: Trip, numbering: Numbering, path: Path) -> None:
    """A PDF has a page for each sheet; a picture has them one below another."""
    from matplotlib import rc_context
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.figure import Figure

    names = {halt.distance_m: halt.name for halt in trip.halts if halt.name}
    sheets = _sheets(cues(document["profile"], names), document["profile"][-1]["distance_m"])
    card = _Card(document, trip, numbering, len(sheets))
    with rc_context(STYLE):  # type: ignore[arg-type]
        if path.suffix.lower() == ".pdf":
            with PdfPages(path) as pages:
                for number, sheet in enumerate(sheets):
                    figure = Figure(A4_INCHES)
                    card.draw(figure, number, *sheet)
                    pages.savefig(figure)
            return
        figure = Figure((A4_INCHES[0], A4_INCHES[1] * len(sheets)))
        for number, part in enumerate(figure.subfigures(len(sheets), squeeze=False)[:, 0]):
            card.draw(part, number, *sheets[number])
        figure.savefig(path, dpi=min(130, 7000 // len(sheets)))


def _sheets(found: list[Cue], end_m: float) -> list[tuple[list[Cue], float]]:
    """The cues of each sheet, and the distance at which it ends."""
    length_m = end_m - found[0].row["distance_m"]
    count = max(math.ceil(len(found) / CUES_ON_A_SHEET), math.ceil(length_m / SHEET_M))
    each = math.ceil(len(found) / count)
    groups = [found[first : first + each] for first in range(0, len(found), each)]
    ends_m = [*(group[0].row["distance_m"] for group in groups[1:]), end_m]
    if len(groups) > 1 and groups[-1][0].row["distance_m"] == end_m:
        return [*zip(groups[:-2], ends_m, strict=False), (groups[-2] + groups[-1], end_m)]
    return list(zip(groups, ends_m, strict=True))


class _Card:
    def __init__(
        self, document: dict[str, Any], trip: Trip, numbering: Numbering, sheets: int
    ) -> None:
        self.document, self.line, self.sheets = document, trip.line, sheets
        self.numbering: Numbering = numbering
        self.places = [*trip.line.places, *((h.distance_m, h.name) for h in trip.halts if h.name)]

    def draw(self, figure: Any, number: int, found: list[Cue], end_m: float) -> None:
        start_m = found[0].row["distance_m"]
        rows = [row for row in self.document["profile"] if start_m <= row["distance_m"] <= end_m]
        column = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        heights = [3.2, 1.3, 1.3, *([1.3] if "motor_rise_c" in column else [])]
        frame = {"left": 0.06, "right": 0.66, "top": 0.87, "bottom": 0.09, "hspace": 0.1}
        axes = figure.subplots(len(heights), sharex=True, height_ratios=heights, gridspec_kw=frame)
        self._speed(axes[0], column, found)
        along = column["distance_m"]
        axes[1].fill_between(along, column["gradient_permille"], step="post", fc="#d9c9a3", ec=GREY)
        axes[1].set_ylabel("gradient, ‰ (+ up)")
        self._notch(axes[2], column)
        if "motor_rise_c" in column:
            axes[3].plot(along, column["motor_rise_c"], color=INK)
            axes[3].axhline(self.document["motor_rise_limit_c"], color=MARKS["brake"][1], ls="--")
            axes[3].set(ylabel="motors, °C above air", ylim=(0, None))
        self._kilometres(axes[-1], column)
        figure.align_ylabels(axes)
        self._heading(figure, number)
        self._list(figure, found)

    def _speed(self, axes: Any, column: dict[str, Any], found: list[Cue]) -> None:
        along, top = column["distance_m"], 1.22 * column["limit_kmh"].max()
        axes.step(along, column["limit_kmh"], where="post", color=GREY, ls="--", label="limit")
        axes.plot(along, 3.6 * column["speed_mps"], color=INK, lw=1.6, label="speed")
        for regime, (marker, colour, label) in MARKS.items():
            rows = [cue.row for cue in found if cue.regime == regime]
            points = [row["distance_m"] for row in rows], [3.6 * row["speed_mps"] for row in rows]
            axes.plot(*points, marker, color=colour, ms=6, label=label)
        for distance_m, name in dict(self.places).items():
            if along[0] <= distance_m <= along[-1]:
                axes.axvline(distance_m, color=GREY, lw=0.6)
                axes.text(distance_m, 0.02 * top, _short(name), rotation=90, ha="right", size=7)
        axes.set(ylabel="km/h", ylim=(0, top))
        axes.legend(loc="upper center", ncols=4, frameon=False)

    def _notch(self, axes: Any, column: dict[str, Any]) -> None:
        along, top = (
            column["distance_m"],
            max(*column["notch"], *column.get("advised_notch", ()), 4),
        )
        axes.fill_between(along, column["notch"], step="post", fc="#9ecae1", ec=INK)
        braking = np.where(column["force_kn"] < 0, -0.15 * top, 0)
        axes.fill_between(along, braking, step="post", fc=MARKS["brake"][1], lw=0)
        if "advised_notch" in column and "guard" not in column:
            advised = np.maximum(column["advised_notch"], 0)
            axes.step(along, advised, where="post", color="black", ls=":", label="advised")
            axes.legend(loc="upper right")
        ticks = list(range(0, top + 1, math.ceil(top / 3)))
        axes.set_yticks([-0.15 * top, *ticks], ["brake", *map(str, ticks)])
        axes.set(ylabel="notch", ylim=(-0.22 * top, 1.1 * top))

    def _kilometres(self, axes: Any, column: dict[str, Any]) -> None:
        """Ticks at round positions, wherever jumps and the direction put them."""
        from matplotlib.ticker import MaxNLocator

        along, positions = column["distance_m"], column["position_m"]
        ticks = []
        for mark in MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(
            min(positions), max(positions)
        ):
            for row in np.flatnonzero((positions[:-1] - mark) * (positions[1:] - mark) <= 0):
                way_m, labelled_m = along[row + 1] - along[row], positions[row + 1] - positions[row]
                if way_m and abs(abs(labelled_m) - way_m) < way_m:
                    ticks.append((along[row] + way_m * (mark - positions[row]) / labelled_m, mark))
        labels = {round(place, 1): f"{mark / 1000:g}" for place, mark in ticks}
        axes.set_xticks(list(labels), list(labels.values()))
        axes.set(xlim=(along[0], along[-1]), xlabel="km")

    def _heading(self, figure: Any, number: int) -> None:
        document = self.document
        first, last = (self._place(document["profile"][row]) for row in (0, -1))
        ends = f"km {first[0]} pk {first[1]} to km {last[0]} pk {last[1]}"
        title = f"{_short(document['track'], 60)}: {ends}"
        facts = [
            _short(document["train"] or "Train", 60),
            f"{document['mass_t']:,.0f} t in all",
            f"arrives at {_clock(document['time_s'])}",
            f"{document['energy_kwh']:,.0f} kWh",
        ]
        if document["min_time_s"]:
            facts.insert(3, f"flat out {_clock(document['min_time_s'])}")
        figure.text(0.06, 0.94, title, size=14, weight="bold")
        figure.text(0.06, 0.905, "  ·  ".join(facts), size=10)
        note = "Advice only, and not certified. Signals, speed limits and the rule book come first."
        figure.text(0.06, 0.02, note, color=GREY)
        figure.text(0.97, 0.02, f"Sheet {number + 1} of {self.sheets}", color=GREY, ha="right")

    def _list(self, figure: Any, found: list[Cue]) -> None:
        lines: list[tuple[tuple[Any, ...], str, str]] = [
            (("km", "pk", "time", "km/h", "do"), "black", "bold")
        ]
        for cue in found:
            speed = f"{3.6 * cue.row['speed_mps']:.0f}"
            cells = (*self._place(cue.row), _clock(cue.row["time_s"]), speed, _short(cue.text))
            marked = cue.regime in MARKS
            lines.append(
                (cells, MARKS[cue.regime][1] if marked else "black", "bold" if marked else "normal")
            )
        for number, (cells, colour, weight) in enumerate(lines):
            for x, cell in zip((0.70, 0.722, 0.772, 0.808, 0.82), cells, strict=True):
                style = {"color": colour, "weight": weight, "ha": "left" if x > 0.81 else "right"}
                figure.text(x, 0.86 - 0.0192 * number, str(cell), **style)

    def _place(self, row: dict[str, Any]) -> tuple[int, int]:
        return kilometre_and_picket(round(row["position_m"], 3), self.numbering)


def _clock(time_s: float) -> str:
    minutes, seconds = divmod(round(abs(time_s)), 60)
    sign = "−" if time_s <= -0.5 else ""
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _short(text: str, most: int = LONGEST_TEXT) -> str:
    text = " ".join(text.split())
    return text if len(text) <= most else text[: most - 1] + "…"
