"""Charts as SVG in the data's own units, so that the page zooms by changing a view box alone.

They need no script to be read or printed.
"""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.units import KMH_PER_MPS
from onboard.offline.events.spans import Span, was_supervised
from onboard.offline.events.wording import ECHOES, GRAVE, WORDS
from onboard.offline.report.story import PAGE_ROWS, Story, peaks

HEIGHT = 1000
X_TICKS = 7
ERROR_TICKS_M = (1, 3, 10, 30, 100, 300, 1000, 3000, 10_000)
MAX_LOOP_LANES = 12
LANE_PX = 24
# A lane is drawn to this share of the journey, which bounds its size whatever flickers.
LANE_RESOLUTION = 1 / 20_000

# What each state is called in a lane's legend, and its colour. Others are left blank.
LANES = {
    "mode": ("Position", {"gnss": "good", "blind": "dim", "init": "idle", "lost": "bad"}),
    "gnss": ("GNSS", {"ok": "good", "none": "dim", "rejected": "bad"}),
    "truth": ("Truth", {"spoofed": "warn", "position": "bad", "speed": "bad"}),
    "supervision": (
        "Supervision",
        {
            "normal": "good",
            "unknown": "idle",
            "unrecorded": "idle",
            "indication": "note",
            "overspeed": "warn",
            "warning": "warn",
            "service_brake": "bad",
            "emergency_brake": "bad",
        },
    ),
}
GRAVE_BRAKING_ALARMS = {
    value for (lane, value), (weight, _) in WORDS.items() if (lane, weight) == ("braking", GRAVE)
}
LOOP_COLOURS = {"free": "good", "occupied": "dim", "fault": "bad"}


class Scale(NamedTuple):
    low: float
    high: float
    ticks: list[tuple[float, str]]

    def place(self, values: Floats) -> Floats:
        share = (self.high - values) / (self.high - self.low)
        return np.round(HEIGHT * np.clip(share, -0.01, 1.01))


def polyline(x: Floats, y: Floats) -> str:
    """Path data, broken wherever a value is unknown."""
    return "".join(f"M{points(x[run], y[run])}" for run in _known_runs(x, y))


def dots(x: Floats, y: Floats) -> str:
    places = zip(np.round(x, 2).tolist(), y.tolist(), strict=True)
    marks = (f"M{across:.10g} {down:g}h0" for across, down in places if np.isfinite(across + down))
    return path("line dots", "".join(dict.fromkeys(marks)))


def speed_chart(story: Story, shown: np.ndarray, axis: str) -> str:
    rows = {key: values[shown] for key, values in story.rows.items() if key.endswith("_mps")}
    x = story.rows[axis][shown]
    top_kmh = KMH_PER_MPS * np.nanmax(
        [0, *rows["top_mps"], *rows["speed_min_mps"], *rows["intervention_mps"]]
    )
    scale = _linear_scale(0, max(1.04 * top_kmh, 10))
    y = {key: scale.place(KMH_PER_MPS * values) for key, values in rows.items()}
    shapes = shading(story, axis) + path("band", _band(x, y["speed_min_mps"], y["speed_max_mps"]))
    legend = [("line speed", "estimate"), ("area band", "speed interval")]
    for key, style, name in (
        ("ceiling_mps", "ceiling", "limit"),
        ("intervention_mps", "intervention", "service brake intervention"),
        ("permitted_mps", "permitted", "permitted"),
    ):
        if data := polyline(x, y[key]):
            shapes += path(f"line {style}", data)
            legend.append((f"line {style}", name))
    shapes += path("line speed", polyline(x, y["speed_mps"]))
    title = "Speed against distance" if axis == "run_m" else "Speed against time"
    return chart(story, axis, f"{title}, km/h", scale, shapes, legend + _shading_legend(story))


def interval_chart(story: Story, shown: np.ndarray) -> str:
    """Linear within a metre or so and logarithmic beyond: both 0.5 m and 500 m must be legible."""
    rows = story.rows
    low, high = ((rows[key] - rows["along_m"])[shown] for key in ("along_min_m", "along_max_m"))
    errors = np.empty(0) if story.score is None else -story.score.errors_m
    if np.isnan(low).all() and np.isnan(errors).all():
        return ""
    reach_m = np.nanmax(np.abs([*low, *high, *errors]))
    ticks = ERROR_TICKS_M[: max(np.searchsorted(ERROR_TICKS_M, reach_m) + 1, 3)]
    ticks = ticks[:0:-2] if len(ticks) > 5 else ticks[::-1]
    labels = [(np.arcsinh(m * sign), f"{m * sign:+,}") for m in ticks for sign in (1, -1)]
    top = 1.06 * np.arcsinh(ticks[0])
    scale = Scale(-top, top, [(0, "0"), *labels])
    band = _band(rows["elapsed_s"][shown], *(scale.place(np.arcsinh(end)) for end in (low, high)))
    shapes = shading(story, "elapsed_s") + path("band", band)
    legend = [("area band", "interval")]
    if story.score is not None:
        kept = peaks([errors], PAGE_ROWS)
        x, y = story.elapsed(story.score.truth.t), scale.place(np.arcsinh(errors))
        shapes += path("line truth", polyline(x[kept], y[kept]))
        legend.append(("line truth", "the truth: it must stay within the interval"))
        outside = np.flatnonzero(np.isin(story.score.truth.t, story.score.outside))
        outside = outside[:: len(outside) // PAGE_ROWS + 1]
        if len(outside):
            shapes += dots(x[outside], y[outside])
            legend.append(("area bad", "outside"))
    title = "Interval" if story.score is None else "Interval and error"
    return chart(story, "elapsed_s", f"{title}, metres from the estimate", scale, shapes, legend)


def rejected_chart(story: Story) -> str:
    """A jump shows as a step, a drag as a ramp, and reflections as scatter."""
    if story.rejected is None or np.isnan(story.rejected.apart_m).all():
        return ""
    elapsed_s, _, _, apart_m = story.rejected
    kept = peaks([apart_m], PAGE_ROWS)
    scale = _linear_scale(0, max(1.08 * np.nanmax(apart_m), 10))
    shapes = shading(story, "elapsed_s") + dots(elapsed_s[kept], scale.place(apart_m[kept]))
    title = "Rejected fixes, metres from the estimate"
    return chart(story, "elapsed_s", title, scale, shapes, [("area bad", "a fix")])


def lanes_chart(story: Story) -> str:
    by_lane: dict[tuple[str, str], list[Span]] = {}
    for span in story.spans:
        lane, value, name = span.state
        by_lane.setdefault((lane, value if lane == "alarm" else name), []).append(span)
    lanes = [
        (title, by_lane[lane, ""], colours)
        for lane, (title, colours) in LANES.items()
        if (lane, "") in by_lane and (lane != "supervision" or was_supervised(story.whole.spans))
    ]
    lanes.append(("Slip", by_lane.pop(("alarm", "wheel_slip"), []), {"wheel_slip": "warn"}))
    alarms = [
        span
        for (lane, name), spans in by_lane.items()
        for span in spans
        if (lane == "alarm" and name not in ECHOES) or span.state.value in GRAVE_BRAKING_ALARMS
    ]
    lanes.append(("Alarms", alarms, {span.state.value: "bad" for span in alarms}))
    loops = [(name, spans) for (lane, name), spans in by_lane.items() if lane == "loop"]
    loops.sort(key=lambda loop: -len(loop[1]))
    lanes += [
        (f"Loop {name}", spans, LOOP_COLOURS)
        for name, spans in sorted(loops[:MAX_LOOP_LANES], key=lambda loop: loop[0])
    ]
    step = HEIGHT / len(lanes)
    shapes = ""
    for number, (_, spans, colours) in enumerate(lanes):
        top, bottom = step * (number + 0.15), step * (number + 0.85)
        shapes += path("empty", _block(story.from_s, story.to_s, top, bottom))
        # The worse a state, the later it is drawn, so that a moment of it still shows.
        for colour in ("good", "idle", "dim", "note", "warn", "bad"):
            chosen = [span for span in spans if colours.get(span.state.value) == colour]
            shapes += path(f"state {colour}", _blocks(story, chosen, "elapsed_s", top, bottom))
    ticks = [(-number - 0.5, title) for number, (title, _, _) in enumerate(lanes)]
    legend = [
        ("area good", "fixes used, free, normal"),
        ("area dim", "no fix, dead reckoning, occupied"),
        ("area idle", "not known, not supervised"),
        ("area note", "indication"),
        ("area warn", "slip, overspeed, spoofed"),
        ("area bad", "rejected, lost, alarm, fault, brake"),
    ]
    title = "States" + (f" (the {MAX_LOOP_LANES} busiest loops)" * (len(loops) > MAX_LOOP_LANES))
    scale = Scale(-len(lanes), 0, ticks)
    return chart(story, "elapsed_s", title, scale, shapes, legend, LANE_PX * len(lanes))


def nice_step(least: float) -> float:
    """The smallest of 1, 2, 5, 10, 20, … that is at least `least`."""
    power = 10 ** np.floor(np.log10(least))
    return float(next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least))


def legend_html(entries: Sequence[tuple[str, str]]) -> str:
    items = "".join(f'<li><i class="{style}"></i>{escape(name)}</li>' for style, name in entries)
    return f'<ul class="legend">{items}</ul>'


def _linear_scale(low: float, high: float) -> Scale:
    step = nice_step((high - low) / 7)
    return Scale(low, high, [(tick, f"{tick:,.10g}") for tick in np.arange(low, high, step)])


def chart(
    story: Story,
    axis: str,
    title: str,
    scale: Scale,
    shapes: str,
    legend: Sequence[tuple[str, str]],
    lanes_px: int = 0,
) -> str:
    start = float(story.rows[axis][0])
    width = max(float(story.rows[axis][-1]) - start, 1.0)
    heights = scale.place(np.array([value for value, _ in scale.ticks]))
    lines = "".join(f"M{start:.2f} {y:.0f}h{width:.2f}" for y in heights)
    grid = "" if lanes_px else path("line grid", lines)
    y_labels = "".join(
        f'<span style="top:{100 * y / HEIGHT:.1f}%">{escape(text)}</span>'
        for y, (_, text) in zip(heights, scale.ticks, strict=True)
    )
    size = f' style="height:{lanes_px}px"' if lanes_px else ""
    return (
        f'<figure data-axis="{axis}"><figcaption><h3>{title}</h3>{legend_html(legend)}</figcaption>'
        f'<div class="plot"{size}><div class="y">{y_labels}</div>'
        f'<svg role="img" aria-label="{title}" viewBox="{start:.2f} 0 {width:.2f} {HEIGHT}" '
        f'preserveAspectRatio="none">{grid}{shapes}</svg>'
        '<div class="cursor" hidden></div><div class="brush" hidden></div></div>'
        f'<div class="x">{_x_labels(story, axis, start, width)}</div></figure>'
    )


def _x_labels(story: Story, axis: str, start: float, width: float) -> str:
    labels = []
    for x in np.linspace(start, start + width, X_TICKS):
        elapsed_s = float(np.interp(x, story.rows[axis], story.rows["elapsed_s"]))
        first = f"{x / 1000:.2f} km run" if axis == "run_m" else story.clock(elapsed_s)
        place = escape(story.place(story.point(elapsed_s), "\n"))
        labels.append(f"<span>{first}\n{place and 'km '}{place}</span>")
    return "".join(labels)


def shading(story: Story, axis: str) -> str:
    return "".join(
        path(f"shade {value}", _blocks(story, story.spans_in("gnss", value), axis, 0, HEIGHT))
        for value in ("none", "rejected")
    )


def _shading_legend(story: Story) -> list[tuple[str, str]]:
    names = {"none": "no fix", "rejected": "fixes rejected"}
    return [
        (f"area shade {key}", name) for key, name in names.items() if story.spans_in("gnss", key)
    ]


def _blocks(story: Story, spans: list[Span], axis: str, top: float, bottom: float) -> str:
    edges_s = np.array(sorted(edges for span in spans for edges in span.stretches())).reshape(-1, 2)
    edges_s = edges_s[(edges_s[:, 1] >= story.from_s) & (edges_s[:, 0] <= story.to_s)]
    least = LANE_RESOLUTION * (story.rows[axis][-1] - story.rows[axis][0])
    edges = np.interp(edges_s, story.rows["elapsed_s"], story.rows[axis])
    joined: list[list[float]] = []
    for start, end in edges.tolist():
        if joined and start - joined[-1][1] <= least:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([start, end])
    return "".join(_block(start, end, top, bottom) for start, end in joined)


def _block(start: float, end: float, top: float, bottom: float) -> str:
    return f"M{start:.2f} {top:.0f}H{end:.2f}V{bottom:.0f}H{start:.2f}z"


def path(style: str, data: str) -> str:
    return data and f'<path class="{style}" d="{data}"/>'


def _band(x: Floats, low: Floats, high: Floats) -> str:
    return "".join(
        f"M{points(x[run], low[run])} {points(x[run][::-1], high[run][::-1])}z"
        for run in _known_runs(x, low + high)
    )


def _known_runs(x: Floats, y: Floats) -> list[slice]:
    known = np.concatenate([[False], np.isfinite(x + y), [False]])
    return [slice(*ends) for ends in np.flatnonzero(np.diff(known)).reshape(-1, 2)]


def points(x: Floats, y: Floats) -> str:
    """Points in the middle of a level stretch are left out."""
    needed = np.ones(len(x), dtype=bool)
    needed[1:-1] = (y[1:-1] != y[:-2]) | (y[1:-1] != y[2:])
    pairs = zip(np.round(x[needed], 2).tolist(), y[needed].tolist(), strict=True)
    return " ".join(f"{across:.10g} {down:g}" for across, down in pairs)
