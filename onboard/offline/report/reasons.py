"""Why the estimator decided: a strip for each source's test ratio and each mode's probability."""

from collections.abc import Callable
from html import escape

import numpy as np

from drivers.common.arrays import Floats
from onboard.offline.report.charts import HEIGHT, Scale, chart, path, points, shading
from onboard.offline.report.digest import Steps
from onboard.offline.report.story import INCIDENT_MARGIN_S, Story

# A longer strip keeps the greatest value of this many stretches, and as many steps round incidents.
MAX_STEPS = 2400
STRIP_PX = 30
# Of a strip's height. The rest keeps it clear of the next.
FILLED = 0.86
# A mode that stays below the first gets no strip, and one below the second is not read out.
DRAWN_FROM, READ_FROM = 0.02, 0.1


def ratios_chart(story: Story, incidents_s: list[float]) -> str:
    """r / (1 + r) puts the threshold halfway up, and leaves room for any ratio."""
    legend = [("area good", "fits"), ("area bad", "does not fit"), ("line grid", "a ratio of 1")]
    title = "Why the estimator decided: each source's test ratio"
    series = _in_view(story, story.test_ratios, incidents_s)
    figure = _strips(story, title, legend, series, lambda r: np.abs(r) / (1 + np.abs(r)))
    aside = "Once the likeliest explanation of a source is a fault, below, its readings fit again."
    return figure and f'{figure}<p class="aside quiet">{aside}</p>'


def modes_chart(story: Story, incidents_s: list[float]) -> str:
    series = _in_view(story, story.modes, incidents_s)
    drawn = {name: steps for name, steps in series.items() if (steps.values >= DRAWN_FROM).any()}
    legend = [("area good", "unlikely"), ("area bad", "likely"), ("line grid", "a half")]
    title = "Why the estimator decided: each fault's probability, from 0 to 1"
    figure = _strips(story, title, legend, drawn, lambda share: np.clip(share, 0, 1))
    if quiet := ", ".join(_words(name) for name in series if name not in drawn):
        figure += (
            f'<p class="aside quiet">Faults that stay below {DRAWN_FROM}: {escape(quiet)}.</p>'
        )
    return figure


def readouts(
    story: Story, incidents_s: list[float]
) -> list[tuple[str, list[float], list[float | None]]]:
    """For the script: words, and the times and values of what is worth saying."""
    found = []
    for series, words, least in (
        (story.test_ratios, "{} test ratio", 1.0),
        (story.modes, "{} probability", READ_FROM),
    ):
        for name, (elapsed_s, values) in _in_view(story, series, incidents_s).items():
            said = np.where(values > least, values, -1)
            changes = np.flatnonzero(np.diff(said, prepend=-1))
            cells = [None if value < 0 else value for value in said[changes].round(2).tolist()]
            found.append((words.format(_words(name)), elapsed_s[changes].round(2).tolist(), cells))
    return found


def _words(name: str) -> str:
    return name.replace("_", " ").replace("gnss", "GNSS")


def _in_view(story: Story, series: dict[str, Steps], incidents_s: list[float]) -> dict[str, Steps]:
    found = {}
    for name, (elapsed_s, values) in series.items():
        first, last = np.searchsorted(elapsed_s, (story.from_s, story.to_s), side="right")
        part = slice(max(first - 1, 0), last)
        elapsed_s, values = np.maximum(elapsed_s[part], story.from_s), values[part]
        if len(values) > MAX_STEPS:
            elapsed_s, values = _thinned(Steps(elapsed_s, values), story.to_s, incidents_s)
        if not np.isnan(values).all():
            found[name] = Steps(elapsed_s, values)
    return found


def _thinned(steps: Steps, to_s: float, incidents_s: list[float]) -> Steps:
    elapsed_s, values = steps
    edges_s = np.linspace(elapsed_s[0], to_s, MAX_STEPS, endpoint=False)
    for at_s in incidents_s:
        margins_s = at_s - INCIDENT_MARGIN_S, at_s + INCIDENT_MARGIN_S
        edges_s = np.append(edges_s, elapsed_s[slice(*np.searchsorted(elapsed_s, margins_s))])
        if len(edges_s) > 2 * MAX_STEPS:
            break
    edges_s = np.unique(edges_s)
    # What holds as a stretch begins belongs to it too.
    firsts = np.searchsorted(elapsed_s, edges_s, side="right") - 1
    lasts = np.append(np.searchsorted(elapsed_s, edges_s[1:]), len(values)) - 1
    return Steps(edges_s, np.fmax(np.fmax.reduceat(values, firsts), values[lasts]))


def _strips(
    story: Story,
    title: str,
    legend: list[tuple[str, str]],
    series: dict[str, Steps],
    share_of: Callable[[Floats], Floats],
) -> str:
    """Where a strip has no floor, there was no value."""
    if not series:
        return ""
    step, shapes = HEIGHT / len(series), shading(story, "elapsed_s")
    for number, (elapsed_s, values) in enumerate(series.values()):
        floor, shares = step * (number + 0.95), share_of(values)
        x = np.repeat(np.append(elapsed_s, story.to_s), 2)[1:-1]
        # In twenty-fifths, as a strip has about that many pixels. The least still shows.
        y = np.repeat(floor - step * FILLED * np.maximum(np.ceil(25 * shares), 1) / 25, 2).round()
        halfway = floor - step * FILLED / 2
        shapes += path("line grid", f"M{story.from_s:.2f} {halfway:.0f}H{story.to_s:.2f}")
        for colour, chosen in (("good", shares <= 0.5), ("bad", shares > 0.5)):
            ends = np.flatnonzero(np.diff(np.repeat(chosen, 2), prepend=False, append=False))
            areas = (
                f"M{x[a]:.2f} {floor:.0f} {points(x[a:b], y[a:b])}V{floor:.0f}z"
                for a, b in ends.reshape(-1, 2)
            )
            shapes += path(f"state {colour}", "".join(areas))
    ticks = [(-number - 0.5, _words(name)) for number, name in enumerate(series)]
    scale = Scale(-len(series), 0, ticks)
    return chart(story, "elapsed_s", title, scale, shapes, legend, STRIP_PX * len(series))
