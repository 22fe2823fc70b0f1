"""The page itself. Every text that came from a file is escaped here or in the charts."""

import base64
import hashlib
import json
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from maps.railmap import RailMap
from onboard.offline.report.charts import (
    KMH,
    interval_chart,
    lanes_chart,
    rejected_chart,
    speed_chart,
)
from onboard.offline.report.events import GRAVE, MAX_EVENTS, Event, events, first_look
from onboard.offline.report.plan import plan
from onboard.offline.report.story import Story, duration_text
from onboard.offline.scoring import Floats

DATED = "%Y-%m-%d %H:%M:%S"
MAX_LINES_NAMED = 6


def page(story: Story, title: str, sources: list[tuple[str, str]], railmap: RailMap | None) -> str:
    found = events(story)
    shown = story.thinned([event.span.from_s for event in found if event.weight == GRAVE])
    figure, plan_x, plan_y = plan(story, shown, railmap, found)
    style, script = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js")
    )
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{script_hash}'"
    thinned = (
        "This journey is long, so the charts keep the peaks of each stretch, and full detail round "
        "grave events. For full detail elsewhere, make a report with --from and --to."
    ) * (len(shown) < len(story.rows["t"]))
    if railmap is not None and railmap.attribution:
        sources = [*sources, ("Map data", "; ".join(railmap.attribution))]
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Journey report: {escape(title)}</title><style>{style}</style></head><body>
<header><h1>Journey report: {escape(title)}</h1><p>{escape(_headline(story))}</p></header>
<section class="overview"><div><dl class="figures">{_figures(story)}</dl>
<h2>Look first at</h2>{_first_look(story, found)}</div>{figure}</section>
<section><h2>Charts</h2>
<div id="controls" hidden><output id="readout">Point at a chart to read it. Drag across it, or
choose an event, to zoom.</output><button id="whole" disabled>Whole journey</button></div>
{speed_chart(story, shown, "run_m")}{speed_chart(story, shown, "elapsed_s")}
{interval_chart(story, shown)}{rejected_chart(story)}{lanes_chart(story)}
<p class="aside">{thinned}</p></section>
<section><h2>Timeline</h2>{_timeline(story, found)}</section>
<footer><h2>Sources</h2><dl>{_pairs(sources)}</dl>
<p>Chainage advises and is not certified. This page is no substitute for a juridical recorder.</p>
</footer><script id="rows" type="application/json">{_data(story, shown, plan_x, plan_y)}</script>
<script>{script}</script></body></html>
"""


def _headline(story: Story) -> str:
    start, end = story.clock(0, DATED), story.clock(story.duration_s, DATED)
    parts = [f"{start} to {end}" + " UTC" * (not np.isnan(story.utc).all())]
    if lines := story.lines:
        more = f" and {len(lines) - MAX_LINES_NAMED} more" * (len(lines) > MAX_LINES_NAMED)
        parts.append(f"line{'s' * (len(lines) > 1)} {', '.join(lines[:MAX_LINES_NAMED])}{more}")
    placed = story.rows["coordinate_m"][~np.isnan(story.rows["coordinate_m"])] / 1000
    parts.append(f"km {placed[0]:.3f} to {placed[-1]:.3f}" if len(placed) else "no coordinate")
    return " · ".join(parts)


def _figures(story: Story) -> str:
    rows = story.rows

    def greatest(values: Floats, form: str) -> str:
        return "none given" if np.isnan(values).all() else form.format(np.nanmax(values))

    figures = [
        ("Distance run", f"{rows['run_m'][-1] / 1000:.2f} km"),
        ("Duration", duration_text(story.duration_s)),
        ("Top speed", greatest(KMH * rows["speed_mps"], "{:.1f} km/h")),
        ("Without a fix", duration_text(story.seconds_in("gnss", "none"))),
        ("Fixes rejected", duration_text(story.seconds_in("gnss", "rejected"))),
        ("Widest interval", greatest((rows["along_max_m"] - rows["along_min_m"]) / 2, "±{:.1f} m")),
    ]
    if (score := story.score) is not None:
        judged = int((~np.isnan(score.below_m)).sum())
        outside = f"{len(score.outside):,} of {judged:,} rows"
        figures += [
            ("Error, p95", "unknown" if score.p95_m is None else f"{score.p95_m:.1f} m"),
            ("Error, worst", "unknown" if score.max_m is None else f"{score.max_m:.1f} m"),
            ("Truth outside interval", outside if judged else "unknown"),
        ]
    return _pairs(figures)


def _pairs(pairs: list[tuple[str, str]]) -> str:
    return "".join(f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in pairs)


def _opening(tag: str, event: Event) -> str:
    span = event.span
    return (
        f'<{tag} class="{event.weight.name.lower()}" '
        f'data-from="{span.from_s:.2f}" data-to="{span.to_s:.2f}">'
    )


def _first_look(story: Story, found: list[Event]) -> str:
    items = []
    for event in first_look(found):
        span = event.span
        kilometre = story.place(span.from_s)
        where = [story.clock(span.from_s), kilometre and f"km {kilometre}"]
        where.append(f"for {duration_text(span.to_s - span.from_s)}")
        items.append(
            f"{_opening('li', event)}<b>{escape(event.text)}</b> "
            f"<span>{escape(', '.join(filter(None, where)))}</span></li>"
        )
    return f'<ol class="first">{"".join(items)}</ol>' if items else "<p>Nothing stands out.</p>"


def _timeline(story: Story, found: list[Event]) -> str:
    kept = sorted(found[:MAX_EVENTS], key=lambda event: event.span.from_s)
    lines = []
    for event in kept:
        from_s, to_s = event.span.from_s, event.span.to_s
        t, speed_kmh = story.value("t", from_s), KMH * story.value("speed_mps", from_s)
        cells = (
            story.clock(from_s, DATED, tenths=True),
            "" if np.isnan(t) else f"{t:.2f}",
            story.place(from_s),
            "" if np.isnan(speed_kmh) else f"{speed_kmh:.0f}",
            event.text,
            *((duration_text(to_s - from_s), story.place(to_s)) if to_s > from_s else ("", "")),
        )
        lines.append(_opening("tr", event) + "".join(f"<td>{escape(c)}" for c in cells) + "</tr>")
    left_out = len(found) - len(kept)
    note = (
        f'<p class="aside">{left_out:,} lighter and shorter events are left out. '
        "Make a report with --from and --to to see them.</p>"
    ) * (left_out > 0)
    heads = ("UTC", "t, s", "km", "km/h", "Event", "Lasted", "Until km")
    return (
        '<input type="checkbox" id="routine" checked><label for="routine">Show routine events'
        f'</label>{note}<div class="timeline"><table><thead><tr>'
        f"{''.join(f'<th>{head}' for head in heads)}</thead>"
        f"<tbody>{''.join(lines)}</tbody></table></div>"
    )


def _data(story: Story, shown: np.ndarray, plan_x: Floats, plan_y: Floats) -> str:
    """Numbers alone, for the script's readout and axes."""
    rows = {key: values[shown] for key, values in story.rows.items()}
    columns = {
        "elapsed_s": (rows["elapsed_s"], 2),
        "run_m": (rows["run_m"], 1),
        "t_offset_s": (rows["t"] - rows["elapsed_s"], 2),
        "utc_offset_s": (story.utc[shown] - rows["elapsed_s"], 2),
        "km": (rows["coordinate_m"] / 1000, 3),
        "behind_m": (rows["along_m"] - rows["along_min_m"], 1),
        "ahead_m": (rows["along_max_m"] - rows["along_m"], 1),
        "kmh": (KMH * rows["speed_mps"], 1),
        "permitted_kmh": (KMH * rows["permitted_mps"], 1),
        "x": (plan_x, 1),
        "y": (plan_y, 1),
    }
    if story.score is not None:
        errors = np.interp(rows["t"], story.score.truth.t, story.score.errors_m, np.nan, np.nan)
        columns["error_m"] = errors, 1
    data: dict[str, Any] = {}
    for key, (values, decimals) in columns.items():
        cells = [v if np.isfinite(v) else None for v in np.round(values, decimals).tolist()]
        # A column that never changes is written once.
        data[key] = cells if key in ("elapsed_s", "run_m") or len(set(cells)) > 1 else cells[:1]
    return json.dumps(data, separators=(",", ":"))
