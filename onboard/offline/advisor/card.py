"""The driving card: A4 sheets with the run against distance, and its cues in a list."""

import math
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np

from drivers.common.tables import Numbering
from drivers.common.units import KMH_PER_MPS, MPS_PER_KMH
from drivers.errors import InputError, require_extra
from maps.picket import kilometre_and_picket
from onboard.advisor.inputs import Service
from onboard.advisor.line import SpeedLimit
from onboard.advisor.timetable import time_of_day
from onboard.offline.advisor.card_words import Words
from onboard.offline.advisor.cues import Cue, cues, notices

SUFFIXES = (".pdf", ".png", ".svg")
A4_INCHES = (11.69, 8.27)
CUES_ON_A_SHEET, SHEET_M = 38, 70_000
LONGEST_TEXT = 30
# Told apart by shape as well, for a printer with no colour.
MARKS = {"coast": ("o", "#1b7837"), "brake": ("v", "#b2182b")}
TEMPORARY, TEMPORARY_INK = "#ffe699", "#8c5100"
# A note at the foot has this many letters in a line. Shorter gaps in the map are not named.
NOTE_LETTERS, SHORTEST_GAP_M, MOST_GAPS = 170, 50.0, 6
INK, GREY = "#08306b", "#777777"
STYLE = {
    "font.size": 8,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "axes.grid": True,
    "grid.color": "#e3e3e3",
    "axes.axisbelow": True,
}


def check_card(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError("a card must end in .pdf, .png or .svg.", path)
    require_extra("matplotlib", "plots")


def draw_card(
    document: dict[str, Any], service: Service, numbering: Numbering, language: str, path: Path
) -> None:
    """A PDF has a page for each sheet; a picture has them one below another."""
    from matplotlib import rc_context
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.figure import Figure

    card = _Card(document, service, numbering, Words(language))
    sheets = card.sheets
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
        self, document: dict[str, Any], service: Service, numbering: Numbering, words: Words
    ) -> None:
        trip, profile = service.trip, document["profile"]
        self.document, self.line, self.clock, self.words = document, trip.line, service.clock, words
        self.numbering: Numbering = numbering
        calls = [(call.distance_m, call.name) for call in trip.halts if call.name]
        calls += [(call.distance_m, call.name) for call in trip.passes if call.name]
        self.places = [*trip.line.places, *calls]
        self.temporary = [limit for limit in trip.line.limits_ahead() if limit.temporary]
        limits = [
            (max(it.from_m, 0.0), words("temporary_cue", kmh=_kmh(it.limit_mps), **self._ends(it)))
            for it in self.temporary
            if it.to_m > 0
        ]
        passes = [(it.distance_m, words("pass", name=it.name or "")) for it in trip.passes]
        found = notices(profile, "temporary", limits) + notices(profile, "pass", passes)
        found += notices(profile, "line", self._changes_of_line())
        found += cues(profile, dict(self.places), words)
        found.sort(key=lambda cue: cue.row["time_s"])
        self.sheets = _sheets(found, profile[-1]["distance_m"])

    def _changes_of_line(self) -> list[tuple[float, str]]:
        """Each line has kilometres of its own. A run on one line needs no name for it."""
        line = self.line
        run_over = (it for it in line.lines if it[1] > 1 and it[0] < line.length_m - 1)
        firsts = [next(same) for _, same in groupby(run_over, itemgetter(2))]
        named = [(max(from_m, 0.0), self.words("line", name=name)) for from_m, _, name in firsts]
        return named if len(named) > 1 else []

    def _ends(self, limit: SpeedLimit) -> dict[str, int]:
        """The kilometre and the picket in which it ends."""
        last_m = float(self.line.position(max(limit.to_m - 0.01, limit.from_m)))
        return dict(zip(("km", "pk"), kilometre_and_picket(last_m, self.numbering), strict=True))

    def draw(self, figure: Any, number: int, found: list[Cue], end_m: float) -> None:
        start_m = found[0].row["distance_m"]
        rows = [row for row in self.document["profile"] if start_m <= row["distance_m"] <= end_m]
        column = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        heights = [3.2, 1.3, 1.3, *([1.3] if "motor_rise_c" in column else [])]
        frame = {"left": 0.075, "right": 0.66, "top": 0.87, "bottom": 0.16, "hspace": 0.1}
        axes = figure.subplots(len(heights), sharex=True, height_ratios=heights, gridspec_kw=frame)
        self._speed(axes[0], column, found)
        along = column["distance_m"]
        axes[1].fill_between(along, column["gradient_permille"], step="post", fc="#d9c9a3", ec=GREY)
        axes[1].set_ylabel(self.words("gradient"))
        axes[1].update_datalim([(along[0], -1), (along[0], 1)])
        axes[1].autoscale_view(scalex=False)
        for part, gaps in ((axes[0], self.line.no_limit()), (axes[1], self.line.no_gradient)):
            for from_m, to_m in gaps:
                part.axvspan(from_m, to_m, fc="none", ec="#d0d0d0", hatch="//", lw=0, zorder=0)
        self._notch(axes[2], column)
        if "motor_rise_c" in column:
            axes[3].plot(along, column["motor_rise_c"], color=INK)
            axes[3].axhline(self.document["motor_rise_limit_c"], color=MARKS["brake"][1], ls="--")
            axes[3].set(ylabel=self.words("motors"), ylim=(0, None))
        self._kilometres(axes[-1], column)
        figure.align_ylabels(axes)
        self._heading(figure, number)
        self._list(figure, found)
        self._notes(figure, start_m, end_m)

    def _speed(self, axes: Any, column: dict[str, Any], found: list[Cue]) -> None:
        along, top = column["distance_m"], 1.3 * column["limit_kmh"].max()
        words = self.words
        limit = {"where": "post", "color": GREY, "ls": "--", "label": words("limit")}
        axes.step(along, column["limit_kmh"], **limit)
        axes.plot(along, KMH_PER_MPS * column["speed_mps"], color=INK, lw=1.6, label=words("speed"))
        shown = [it for it in self.temporary if it.from_m <= along[-1] and it.to_m >= along[0]]
        for it in shown:
            label = words("temporary") if it is shown[0] else None
            axes.axvspan(it.from_m, it.to_m, ymax=0.88, fc=TEMPORARY, ec=TEMPORARY_INK, label=label)
            middle_m = (max(it.from_m, along[0]) + min(it.to_m, along[-1])) / 2
            sign = {"boxstyle": "circle", "fc": "white", "ec": TEMPORARY_INK}
            axes.text(middle_m, 0.86 * top, _kmh(it.limit_mps), ha="center", va="center", bbox=sign)
        for regime, (marker, colour) in MARKS.items():
            rows = [cue.row for cue in found if cue.regime == regime]
            points = (
                [row["distance_m"] for row in rows],
                [KMH_PER_MPS * row["speed_mps"] for row in rows],
            )
            axes.plot(*points, marker, color=colour, ms=6, label=words(f"{regime}_point"))
        for distance_m, name in dict(self.places).items():
            if along[0] <= distance_m <= along[-1]:
                axes.axvline(distance_m, color=GREY, lw=0.6)
                side = "left" if distance_m == along[0] else "right"
                axes.text(distance_m, 0.02 * top, _short(name), rotation=90, ha=side, size=7)
        axes.set(ylabel=words("kmh"), ylim=(0, top))
        axes.legend(loc="upper center", ncols=5, frameon=False, columnspacing=1, borderpad=0)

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
            axes.step(
                along, advised, where="post", color="black", ls=":", label=self.words("advised")
            )
            axes.legend(loc="upper right")
        ticks = list(range(0, top + 1, math.ceil(top / 3)))
        axes.set_yticks([-0.15 * top, *ticks], [self.words("brake"), *map(str, ticks)])
        axes.set(ylabel=self.words("notch"), ylim=(-0.22 * top, 1.1 * top))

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
        axes.set(xlim=(along[0], along[-1]), xlabel=self.words("km"))

    def _heading(self, figure: Any, number: int) -> None:
        document, words, profile = self.document, self.words, self.document["profile"]
        ends = self._stretch(profile[0]["distance_m"], profile[-1]["distance_m"])
        used = "fuel_kg" if "fuel_kg" in document else "energy_kwh"
        facts = [
            _short(document["train"] or words("train"), 40),
            words("mass", tonnes=words.number(document["mass_t"])),
            words("departs", time=self._time(profile[0]["time_s"])) if self.clock else None,
            words("arrives", time=self._time(document["time_s"])),
            document["min_time_s"] and words("flat_out", time=_duration(document["min_time_s"])),
            words(used, amount=words.number(document[used])),
        ]
        figure.text(0.06, 0.94, f"{_short(document['track'], 50)}: {ends}", size=14, weight="bold")
        figure.text(0.06, 0.905, "  ·  ".join(filter(None, facts)), size=9.5)
        sheet = words("sheet", number=number + 1, count=len(self.sheets))
        figure.text(0.97, 0.02, sheet, color=GREY, ha="right")

    def _notes(self, figure: Any, start_m: float, end_m: float) -> None:
        """What the run takes for granted on this sheet, and whose the map is."""
        words, line, margin_kmh = self.words, self.line, self.document.get("margin_kmh")
        notes = [words("margin", kmh=f"{margin_kmh:g}")] if margin_kmh else []
        for key, gaps in (("no_limit", line.no_limit()), ("no_gradient", line.no_gradient)):
            named = [self._stretch(*gap) for gap in _joined(gaps, start_m, end_m)]
            if named:
                places = "; ".join(named[:MOST_GAPS]) + "; …" * (len(named) > MOST_GAPS)
                notes.append(words(key, places=places))
        rows = wrap(" ".join(notes), NOTE_LETTERS, max_lines=4, placeholder=" …")
        if line.attribution:
            credit = words("map", credit="; ".join(line.attribution))
            rows += wrap(credit, NOTE_LETTERS, max_lines=2, placeholder=" …")
        figure.text(0.06, 0.04, "\n".join(rows), size=7, va="bottom")
        figure.text(0.06, 0.02, words("notice"), color=GREY)

    def _stretch(self, from_m: float, to_m: float) -> str:
        first, last = (self._place({"position_m": self.line.position(m)}) for m in (from_m, to_m))
        return self.words("stretch", km=first[0], pk=first[1], to_km=last[0], to_pk=last[1])

    def _time(self, time_s: float) -> str:
        return time_of_day(self.clock.departure_s + time_s) if self.clock else _duration(time_s)

    def _list(self, figure: Any, found: list[Cue]) -> None:
        header = tuple(map(self.words, ("km", "pk", "time", "kmh", "do")))
        lines: list[tuple[tuple[Any, ...], str, str]] = [(header, "black", "bold")]
        inks = {regime: ink for regime, (_, ink) in MARKS.items()} | {"temporary": TEMPORARY_INK}
        for cue in found:
            speed = f"{KMH_PER_MPS * cue.row['speed_mps']:.0f}"
            time = self._time(cue.row["time_s"])
            cells = (*self._place(cue.row), time, speed, _short(cue.text))
            marked = cue.regime in inks
            lines.append((cells, inks.get(cue.regime, "black"), "bold" if marked else "normal"))
        for number, (cells, colour, weight) in enumerate(lines):
            for x, cell in zip((0.69, 0.71, 0.762, 0.805, 0.813), cells, strict=True):
                style = {"color": colour, "weight": weight, "ha": "left" if x > 0.81 else "right"}
                figure.text(x, 0.86 - 0.0192 * number, str(cell), **style)

    def _place(self, row: dict[str, Any]) -> tuple[int, int]:
        return kilometre_and_picket(round(float(row["position_m"]), 3), self.numbering)


def _joined(
    stretches: Sequence[tuple[float, float]], start_m: float, end_m: float
) -> list[tuple[float, float]]:
    """Those parts that lie between two distances, with neighbours made one."""
    joined: list[tuple[float, float]] = []
    for from_m, to_m in sorted(stretches):
        if joined and from_m <= joined[-1][1] + 1:
            from_m = joined.pop()[0]
        joined.append((from_m, to_m))
    within = ((max(from_m, start_m), min(to_m, end_m)) for from_m, to_m in joined)
    return [(from_m, to_m) for from_m, to_m in within if to_m - from_m >= SHORTEST_GAP_M]


def _kmh(speed_mps: float) -> str:
    return f"{round(speed_mps / MPS_PER_KMH, 1):g}"


def _duration(time_s: float) -> str:
    minutes, seconds = divmod(round(abs(time_s)), 60)
    sign = "−" if time_s <= -0.5 else ""
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _short(text: str, most: int = LONGEST_TEXT) -> str:
    text = "".join(filter(str.isprintable, " ".join(text.split())))
    return text if len(text) <= most else text[: most - 1] + "…"
