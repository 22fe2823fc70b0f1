"""A picture of a map: its plan, and the profile of the main track of its largest line."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drivers.common.arrays import Floats
from drivers.errors import InputError, require_extra
from maps.check import summary
from maps.earth import EQUATOR_RADIUS_M
from maps.outline import chosen_tracks
from maps.railmap import RailMap

FORMATS = (".png", ".svg", ".pdf")
MOST_SAMPLES = 60_000  # on the plan; more would not show
PROFILE_SAMPLES = 2_000
NAME_SIZE = (0.25, 0.04)  # a name's width and height, as shares of the plan
MOST_MARKS = 400  # of one kind; more would hide the tracks

INK, FAINT, ALERT = "#1f2933", "#9aa5b1", "#c62828"
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b5ea7", "#8c6d31")
MARKERS = {
    "station": ("s", 34),
    "tunnel_portal": ("^", 30),
    "tag": ("d", 14),
    "crossing": ("x", 16),
    "loop": ("o", 16),
    "signal": ("|", 14),
    "switch": (".", 8),
}
# A name such as "$5" is text, not a formula.
STYLE = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def draw_map(railmap: RailMap, path: Path, line: str | None = None) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"the picture's name must end in {', '.join(FORMATS)} or .html.")
    numbers = chosen_tracks(railmap, line)
    lengths: dict[str, float] = defaultdict(float)
    for number in numbers:
        lengths[railmap.tracks[number].line] += railmap.tracks[number].length_m
    lines = sorted(lengths, key=lengths.__getitem__, reverse=True)
    longest = max(railmap.tracks_of(lines[0]), key=lambda number: railmap.tracks[number].length_m)
    with require_extra("matplotlib", "plots").rc_context(STYLE):
        figure = require_extra("matplotlib.figure", "plots").Figure((12, 13), layout="constrained")
        plan, *profiles = figure.subplots(5, height_ratios=(7, 1, 1, 1, 1))
        _Plan(railmap, numbers, longest, plan).draw(lines)
        _draw_profiles(railmap, longest, profiles)
        plan.set_title(summary(railmap), loc="left", fontsize=12)
        figure.supxlabel("\n".join(railmap.attribution), fontsize=8)
        figure.savefig(path, dpi=110)


class _Plan:
    def __init__(self, railmap: RailMap, numbers: list[int], longest: int, axes: Any) -> None:
        self.railmap, self.numbers, self.longest, self.axes = railmap, numbers, longest, axes
        self.centre = np.radians(railmap.point(longest, railmap.tracks[longest].length_m / 2))
        self.written: list[Floats] = []

    def draw(self, lines: list[str]) -> None:
        """The first of the lines get a colour and a name."""
        self._tracks(lines)
        self._kilometres()
        self._objects()
        self.axes.set(xlabel="km east", ylabel="km north")
        self.axes.set_aspect("equal", adjustable="datalim")
        self.axes.margins(0.06)
        self.axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

    def _places(self, places: Sequence[tuple[int, float]]) -> Floats:
        """Kilometres east and north in the stereographic projection, which is valid anywhere."""
        lat, lon = np.radians([self.railmap.point(*place) for place in places]).T
        sin, cos, east = np.sin(self.centre[0]), np.cos(self.centre[0]), lon - self.centre[1]
        scale = EQUATOR_RADIUS_M / 500 / (1 + sin * np.sin(lat) + cos * np.cos(lat) * np.cos(east))
        north = cos * np.sin(lat) - sin * np.cos(lat) * np.cos(east)
        return scale * np.array([np.cos(lat) * np.sin(east), north])

    def _tracks(self, lines: list[str]) -> None:
        by_line: dict[str, list[Floats]] = {}
        step_m = max(sum(self.railmap.tracks[n].length_m for n in self.numbers) / MOST_SAMPLES, 5)
        for number in self.numbers:
            track = self.railmap.tracks[number]
            along = np.linspace(0, track.length_m, int(track.length_m / step_m) + 2)
            points = self._places([(number, at) for at in along])
            by_line.setdefault(track.line, []).extend([points, np.full((2, 1), np.nan)])
        if others := [part for line in lines[len(COLOURS) :] for part in by_line[line]]:
            label = f"{len(lines) - len(COLOURS)} more"
            self.axes.plot(*np.hstack(others), color=FAINT, linewidth=0.7, label=label)
        for line, colour in zip(lines, COLOURS, strict=False):
            self.axes.plot(*np.hstack(by_line[line]), color=colour, label=f"line {line[:24]}")

    def _objects(self) -> None:
        tracks = [(number, self.railmap.tracks[number]) for number in self.numbers]
        things = [(number, thing) for number, track in tracks for thing in track.objects]
        for kind, (marker, size) in MARKERS.items():
            places = [(number, thing.along_m) for number, thing in things if thing.kind == kind]
            if 0 < len(places) <= MOST_MARKS:
                label = kind.replace("_", " ")
                self.axes.scatter(
                    *self._places(places), size, INK, marker=marker, label=label, zorder=3
                )
        if jumps := [(number, jump.along_m) for number, track in tracks for jump in track.jumps]:
            self.axes.scatter(*self._places(jumps), 40, ALERT, marker="D", label="jump", zorder=4)
        stations = {
            thing.name: (number, thing.along_m)
            for number, thing in things
            if thing.kind == "station" and thing.name
        }
        self._write(stations, (7, -9), INK)

    def _kilometres(self) -> None:
        rounds = _round_kilometres(self.railmap, self.longest)
        marks = {f"km {text}": (self.longest, along) for along, text in rounds}
        if marks:
            self.axes.scatter(
                *self._places(list(marks.values())), 14, "w", edgecolors=INK, zorder=5
            )
        self._write(marks, (-7, 6), "#52606d")

    def _write(
        self, names: Mapping[str, tuple[int, float]], at: tuple[int, int], colour: str
    ) -> None:
        """Name places, leaving out those that would be written over another."""
        if not names:
            return
        room = max(self.axes.dataLim.size) * np.array(NAME_SIZE)
        for name, point in zip(names, self._places(list(names.values())).T, strict=True):
            if all(any(abs(point - other) > room) for other in self.written):
                self.written.append(point)
                side = "left" if at[0] > 0 else "right"
                style = {"textcoords": "offset points", "color": colour, "ha": side, "fontsize": 8}
                self.axes.annotate(name[:40], point, at, **style)


def _draw_profiles(railmap: RailMap, number: int, panels: list[Any]) -> None:
    track = railmap.tracks[number]
    along = np.linspace(0, track.length_m, PROFILE_SAMPLES)
    gradient, gradient_sigma, lateral, coordinate, _ = np.array(
        [railmap.survey(number, at) for at in along]
    ).T
    limits, slopes, curves, sigmas = panels
    limits.set_title(f"track {track.id}", loc="left")
    for limit in track.limits:
        # A stop, or a limit at a point, has no length to draw.
        marker = "o" if limit.to_m - limit.from_m < 1 or limit.limit_kmh == 0 else ""
        ends = [limit.from_m, limit.to_m]
        limits.plot(ends, [limit.limit_kmh] * 2, color=COLOURS[0], marker=marker, linewidth=2)
    limits.set_ylim(0, 1.15 * max([40, *(limit.limit_kmh for limit in track.limits)]))
    slopes.plot(along, np.where(np.isnan(gradient_sigma), np.nan, gradient * 1000), COLOURS[0])
    curves.plot(along, [railmap.rail(number, at)[3] * 1000 for at in along], COLOURS[0], lw=1)
    sigmas.plot(along, coordinate, COLOURS[0], label="coordinate")
    sigmas.plot(along, lateral, COLOURS[1], label="sideways")
    sigmas.set_yscale("log")
    sigmas.set_ylim(0.01, max(100, 2 * lateral.max(), 2 * coordinate.max()))
    sigmas.yaxis.set_major_formatter("{x:g}")
    sigmas.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for panel, known in ((limits, track.limits), (slopes, track.gradients)):
        if not known:
            panel.set_yticks([])
            panel.text(0.5, 0.5, "none in the map", ha="center", transform=panel.transAxes)
    labels = ("limit, km/h", "gradient, ‰", "curvature, 1/km", "sigma, m")
    _mark_kilometres(railmap, number, dict(zip(labels, panels, strict=True)))


def _round_kilometres(railmap: RailMap, number: int) -> list[tuple[float, str]]:
    """Metres along of a dozen round coordinates, with each in kilometres."""
    track = railmap.tracks[number]
    ticks = require_extra("matplotlib.ticker", "plots").MaxNLocator(12, steps=(1, 2, 5, 10))
    return [
        (along, f"{value / 1000:g}")
        for value in ticks.tick_values(*railmap.coordinate_range(number, 0.0, track.length_m))
        for found, along in railmap.find(track.line, value, track.id)
        if found == number
    ]


def _mark_kilometres(railmap: RailMap, number: int, panels: dict[str, Any]) -> None:
    """Panels are drawn in metres along, which have no jumps, and ticked with the coordinate."""
    track = railmap.tracks[number]
    marks = _round_kilometres(railmap, number)
    for label, panel in panels.items():
        panel.set_xticks([at for at, _ in marks], [text for _, text in marks])
        panel.set(ylabel=label, xlim=(0, track.length_m))
        panel.grid(color="#e4e7eb")
        for jump in track.jumps:
            panel.axvline(jump.along_m, color=ALERT, linewidth=0.8)
    panel.set_xlabel("coordinate, km")
