"""The page itself. Every text that came from a file is escaped here or in the charts."""

import base64
import hashlib
import json
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.units import KMH_PER_MPS
from maps.railmap import RailMap
from onboard.offline.events.spans import Point
from onboard.offline.events.wording import GRAVE, ROUTINE, Event, duration_text, events, first_look
from onboard.offline.report.charts import interval_chart, lanes_chart, rejected_chart, speed_chart
from onboard.offline.report.figures import figures, unknowns
from onboard.offline.report.plan import plan
from onboard.offline.report.reasons import modes_chart, ratios_chart, readouts
from onboard.offline.report.story import DATED, Story

MAX_LINES_NAMED = 6
UNKNOWN = "unknown"
NOT_CERTIFIED = (
    "Chainage advises and is not certified. This page is no substitute for a juridical recorder."
)
# More rows than this make a browser crawl. The gravest and longest are kept.
MAX_EVENTS = 2000
# A longer timeline is several tables, each laid out only when it is scrolled to.
TABLE_ROWS = 200


def page(
    story: Story,
    title: str,
    sources: list[tuple[str, str]],
    railmap: RailMap | None,
    flaws: Sequence[str] = (),
) -> str:
    """`flaws` say what the files that were read leave unknown."""
    found = [event for event in events(story.whole.spans) if story.shows(event.span)]
    foremost = first_look(found)
    incidents_s = [event.span.from_s for event in found if event.weight == GRAVE]
    shown = story.thinned(incidents_s)
    figure, plan_x, plan_y = plan(story, shown, railmap, foremost)
    thinned = (
        "This journey is long, so the charts keep the peaks of each stretch, and full detail round "
        "grave events. For full detail elsewhere, make a report with --from and --to."
    ) * (len(shown) < len(story.rows["t"]))
    long = ' class="long"' * bool(thinned)
    if railmap is not None and railmap.attribution:
        sources = [*sources, ("Map data", "; ".join(railmap.attribution))]
    data = _data(story, shown, plan_x, plan_y, incidents_s)
    body = f"""<header><h1>Journey report: {escape(title)}</h1><p>{escape(_headline(story))}</p>
{_cut_notice(story)}</header>
<section class="overview"><div><dl class="figures">{definitions(figures(story))}</dl>
<h2>Look first at</h2>{_first_look(story, foremost, found)}</div>{figure}</section>
{not_known([*flaws, *unknowns(story)])}<section{long}><h2>Charts</h2>
<div id="controls" hidden><output id="readout">Point at a chart to read it. Drag across it, or
choose an event, to zoom.</output><button id="whole" disabled>Zoom out</button></div>
{speed_chart(story, shown, "run_m")}{speed_chart(story, shown, "elapsed_s")}
{interval_chart(story, shown)}{rejected_chart(story)}{lanes_chart(story)}
{ratios_chart(story, incidents_s)}{modes_chart(story, incidents_s)}
<p class="aside">{thinned}</p></section>
<section><h2>Timeline</h2>{_timeline(story, found)}</section>
<footer><h2>Sources</h2><dl>{definitions(sources)}</dl>
<p>{NOT_CERTIFIED}</p>
</footer><script id="rows" type="application/json">{data}</script>
"""
    return document(f"Journey report: {title}", body, _own_text("page.js"))


def document(title: str, body: str, script: str = "") -> str:
    """A page in the report's style, which may load nothing and run no script but this one."""
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{script_hash}'"
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title><style>{_own_text("page.css")}</style></head><body>
{body}{script and f"<script>{script}</script>"}</body></html>
"""


def _own_text(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _headline(story: Story) -> str:
    vehicles = dict.fromkeys(span.state.value for span in story.spans_in("vehicle"))
    parts = [*vehicles, story.period()]
    if lines := story.lines:
        more = f" and {len(lines) - MAX_LINES_NAMED} more" * (len(lines) > MAX_LINES_NAMED)
        parts.append(f"line{'s' * (len(lines) > 1)} {', '.join(lines[:MAX_LINES_NAMED])}{more}")
    if len(placed_s := story.rows["elapsed_s"][~np.isnan(story.rows["coordinate_m"])]):
        first, last = (story.place(story.point(placed_s[end])) for end in (0, -1))
        parts.append(f"km {first} to {last}")
    else:
        parts.append("no coordinate")
    return " · ".join(parts)


def _cut_notice(story: Story) -> str:
    if story.cut_from is None:
        return ""
    return (
        f'<p class="cut"><b>This page is a cut</b> of a journey from {story.whole.period()}. '
        "Its figures and charts are of this part only. An event that crosses an end keeps its "
        "whole start, place and length.</p>"
    )


def not_known(notes: list[str]) -> str:
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return items and f'<section><h2>Not known</h2><ul class="unknowns">{items}</ul></section>'


def definitions(pairs: list[tuple[str, str]]) -> str:
    return "".join(f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in pairs)


def _opening(tag: str, story: Story, event: Event) -> str:
    """The style sheet prints `--beyond` after the event's words."""
    span, (from_s, to_s) = event.span, story.window_s
    beyond = ["began before this cut"] * (span.from_s < from_s)
    if span.to_s >= story.whole.to_s and event.weight > ROUTINE:
        beyond.append("not over when the frames end")
    elif span.to_s > to_s:
        beyond.append("ends after this cut")
    return (
        f'<{tag} class="{event.weight.name.lower()}" '
        f'data-from="{span.from_s:.2f}" data-to="{span.to_s:.2f}"'
        + f""" style="--beyond:' – {", ".join(beyond)}'\"""" * bool(beyond)
        + ">"
    )


def _start(story: Story, point: Point) -> str:
    place = story.place(point)
    return place and place + " (last known)" * point.is_last_known


def _first_look(story: Story, foremost: list[Event], found: list[Event]) -> str:
    items = []
    for event in foremost:
        span = event.span
        place = _start(story, span.start)
        where = [story.whole.clock(span.from_s), f"km {place}" if place else "km unknown"]
        where.append(f"for {duration_text(span.to_s - span.from_s)}")
        items.append(
            f"{_opening('li', story, event)}<b>{escape(event.text)}</b> "
            f"<span>{escape(', '.join(where))}</span></li>"
        )
    if not items:
        return "<p>Nothing stands out.</p>"
    grave = [sum(event.weight == GRAVE for event in each) for each in (found, foremost)]
    more = f'<p class="aside">Grave events in the timeline: {grave[0]:,}.</p>'
    return f'<ol class="first">{"".join(items)}</ol>' + more * (grave[0] > grave[1])


def _timeline(story: Story, found: list[Event]) -> str:
    kept = sorted(found[:MAX_EVENTS], key=lambda event: event.span.from_s)
    lines = []
    for event in kept:
        start, end = event.span.start, event.span.end
        until = "" if end.is_last_known else story.place(end)
        lasted_s = end.elapsed_s - start.elapsed_s
        cells = (
            story.whole.clock(start.elapsed_s, DATED, tenths=True),
            "" if start.t is None else f"{start.t:.2f}",
            _start(story, start) or UNKNOWN,
            UNKNOWN if start.speed_mps is None else f"{KMH_PER_MPS * start.speed_mps:.0f}",
            event.text,
            *((duration_text(lasted_s), until or UNKNOWN) if lasted_s > 0 else ("", "")),
        )
        row = "".join(f"<td>{escape(cell)}" for cell in cells)
        lines.append(f"{_opening('tr', story, event)}{row}</tr>")
    left_out = len(found) - len(kept)
    note = (
        f'<p class="aside">{left_out:,} lighter and shorter events are left out. '
        "Make a report with --from and --to to see them.</p>"
    ) * (left_out > 0)
    style = "timeline" + " long" * (len(kept) > TABLE_ROWS)
    heads = "<th>UTC<th>t, s<th>km<th>km/h<th>Event<th>Lasted<th>Until km"
    tables = "".join(
        f'<div class="{style}"><table><thead><tr>{heads}</thead>'
        f"<tbody>{''.join(lines[first : first + TABLE_ROWS])}</tbody></table></div>"
        for first in range(0, len(lines), TABLE_ROWS)
    )
    return (
        '<input type="checkbox" id="routine" checked><label for="routine">Show routine events'
        f"</label>{note}{tables}"
    )


def _data(
    story: Story, shown: np.ndarray, plan_x: Floats, plan_y: Floats, incidents_s: list[float]
) -> str:
    """For the script's readout and axes."""
    rows = {key: values[shown] for key, values in story.rows.items()}
    columns = {
        "elapsed_s": (rows["elapsed_s"], 2),
        "run_m": (rows["run_m"], 1),
        "t_offset_s": (rows["t"] - rows["elapsed_s"], 2),
        "utc_offset_s": (rows["clock_utc"] - rows["elapsed_s"], 2),
        "km": (rows["coordinate_m"] / 1000, 3),
        "behind_m": (rows["along_m"] - rows["along_min_m"], 1),
        "ahead_m": (rows["along_max_m"] - rows["along_m"], 1),
        "kmh": (KMH_PER_MPS * rows["speed_mps"], 1),
        "permitted_kmh": (KMH_PER_MPS * rows["permitted_mps"], 1),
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
    named = story.stays if len(story.whole.lines) > 1 else []
    data["lines"] = [round(s.from_s, 2) for s in named], [s.state.value for s in named]
    data["reasons"] = readouts(story, incidents_s)
    # No name may end the element that holds this.
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
