"""The fleet on one page. Every text that came from a file is escaped here."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from onboard import __version__
from onboard.offline.events.distance import MISSED_S
from onboard.offline.events.wording import duration_text
from onboard.offline.report.charts import HEIGHT, X_TICKS, legend_html, path
from onboard.offline.report.page import NOT_CERTIFIED, UNKNOWN, definitions, document, not_known
from onboard.offline.summary.fleet import Fleet
from onboard.offline.summary.row import SECTION_M, Row, Section

MAX_CLUSTERS, MAX_LINES = 10, 12
# Each trouble's words and colour.
TROUBLES = {"slips": ("Slips and slides", "warn"), "rejections": ("Rejected fixes", "bad")}
HEADS = (
    *("Vehicle", "Start, UTC", "From", "To", "km", "Top km/h", "Over\xadspeeds"),
    *("Inter\xadventions", "Stops passed", "Not super\xadvised", "Blind", "Lost", "Sensor faults"),
    *("Wheel, mm", "File"),
)


class Cluster(NamedTuple):
    """Neighbouring sections with a trouble. The counts of journeys are those of the worst."""

    troubled: int
    passed: int
    line: str
    first: int
    last: int


def page(fleet: Fleet) -> str:
    rows = fleet.rows
    dates = sorted({row.date for row in rows if row.date})
    period = " to ".join(dict.fromkeys(dates[:1] + dates[-1:])) or "No date is known"
    tables = "".join(
        f"<div><h3>{words}</h3>{_cluster_table(fleet, trouble)}</div>"
        for trouble, (words, _) in TROUBLES.items()
    )
    body = f"""<header><h1>Fleet summary</h1><p>{period}</p></header>
<dl class="figures totals">{definitions(_totals(rows))}</dl>{not_known(_unknowns(fleet))}
<section><h2>Where slips and rejected fixes cluster</h2><div class="overview">{tables}</div>
{_line_charts(fleet)}</section>
<section class="wide"><h2>Journeys</h2>{_table(HEADS, map(_cells, rows))}</section>
<footer><p>Made by Chainage {__version__}. {NOT_CERTIFIED}</p></footer>"""
    return document("Fleet summary", body)


def clusters(fleet: Fleet, trouble: str) -> list[Cluster]:
    """Those of the most journeys first.

    A cluster grows from its worst section for as long as the next has half as many. Otherwise, on a
    line where each section has had trouble once, all would be one.
    """
    left, passed = Counter(fleet.sections[trouble]), fleet.sections["passed"]
    found = []
    for (line, worst), count in sorted(left.items(), key=lambda each: (-each[1], each[0])):
        if left.pop((line, worst), None) is not None:
            ends = [worst, worst]
            for end, step in enumerate((-1, 1)):
                while 2 * left[line, ends[end] + step] >= count:
                    ends[end] += step
                    del left[line, ends[end]]
            found.append(Cluster(count, passed[line, worst], line, *ends))
    return found


def _totals(rows: list[Row]) -> list[tuple[str, str]]:
    def total(key: str) -> str:
        known = [value for row in rows if (value := getattr(row, key)) is not None]
        return f"{sum(known):,}" if known else UNKNOWN

    return [
        ("Journeys", f"{len(rows):,}"),
        ("Distance run", f"{sum(row.distance_m for row in rows) / 1000:,.1f} km"),
        ("Overspeeds", total("overspeeds")),
        ("Interventions", total("interventions")),
        ("Stops passed", total("stops_passed")),
        ("Sensor faults", total("sensor_faults")),
    ]


def _unknowns(fleet: Fleet) -> list[str]:
    notes = [f"{error} It is left out." for error in fleet.unread]
    notes += [f"In the journey {row.journey}, {row.damage}" for row in fleet.rows if row.damage]
    if fleet.copies:
        more = f" So do {len(fleet.copies) - 1:,} more files." * (len(fleet.copies) > 1)
        notes.append(f"The true totals. {fleet.copies[0]}{more}")
    of_all = f"of {len(fleet.rows)} journeys"
    if count := sum(row.overspeeds is None for row in fleet.rows):
        notes.append(f"Overspeeds, interventions and stops passed, for {count} {of_all}.")
    if count := sum(row.from_m is None for row in fleet.rows):
        notes.append(f"The places of {count} {of_all}, which were on no map.")
    if len(fleet.map_ids) > 1:
        notes.append(
            f"Whether lines of one name are one line. The journeys have {len(fleet.map_ids)} "
            "different maps, and are counted together by the lines' names."
        )
    return notes


def _cluster_table(fleet: Fleet, trouble: str) -> str:
    rows = [
        (
            each.line,
            f"{_km(each.first)} to {_km(each.last + 1)}",
            f"{each.troubled} of {each.passed}",
        )
        for each in clusters(fleet, trouble)[:MAX_CLUSTERS]
    ]
    return (
        _table(("Line", "km", "Journeys, of those that passed"), rows)
        if rows
        else "<p>None on a map.</p>"
    )


def _line_charts(fleet: Fleet) -> str:
    by_line: dict[str, list[int]] = defaultdict(list)
    for line, section in fleet.sections["passed"]:
        by_line[line].append(section)
    troubled: Counter[str] = Counter()
    for trouble in TROUBLES:
        troubled.update(line for line, _ in fleet.sections[trouble].elements())
    worst = sorted(troubled, key=lambda line: (-troubled[line], line))
    note = f'<p class="aside">Only the {MAX_LINES} worst of {len(worst)} lines are drawn.</p>'
    charts = (_line_chart(fleet, line, sorted(by_line[line])) for line in worst[:MAX_LINES])
    return "".join(charts) + note * (len(worst) > MAX_LINES)


def _line_chart(fleet: Fleet, line: str, sections: list[int]) -> str:
    """Slips stand on the middle line and rejected fixes hang from it, before all who passed."""
    passed, middle = fleet.sections["passed"], HEIGHT // 2
    most, width = max(passed[line, n] for n in sections), sections[-1] + 1 - sections[0]

    def bars(counts: Counter[Section], sign: int) -> str:
        return "".join(
            f"M{n - sections[0]} {middle}h1v{sign * middle * counts[line, n] / most:.0f}h-1z"
            for n in sections
            if counts[line, n]
        )

    shapes, legend = "", [("area band", "passed")]
    for sign, (trouble, (words, colour)) in zip((-1, 1), TROUBLES.items(), strict=True):
        shapes += path("band", bars(passed, sign))
        shapes += path(f"state {colour}", bars(fleet.sections[trouble], sign))
        legend.append((f"area {colour}", words.lower()))
    shapes += path("line truth", f"M0 {middle}H{width}")
    y_labels = "".join(f'<span style="top:{50 * n}%">{most * abs(n - 1)}</span>' for n in range(3))
    x_labels = "".join(
        f"<span>km {_km(sections[0] + width * n / (X_TICKS - 1))}</span>" for n in range(X_TICKS)
    )
    title = escape(f"Line {line}: journeys, in each {SECTION_M} m")
    return (
        f"<figure><figcaption><h3>{title}</h3>{legend_html(legend)}</figcaption>"
        f'<div class="plot low"><div class="y">{y_labels}</div>'
        f'<svg role="img" aria-label="{title}" '
        f'viewBox="0 0 {width} {HEIGHT}" preserveAspectRatio="none">{shapes}</svg></div>'
        f'<div class="x">{x_labels}</div></figure>'
    )


def _km(section: float) -> str:
    return f"{section * SECTION_M / 1000:.2f}"


def _cells(row: Row) -> list[object]:
    def place(station: str | None, line: str | None, at_m: float | None) -> str | None:
        return station or (None if at_m is None else f"km {at_m / 1000:.1f} on {line}")

    def time(seconds: float | None) -> str | None:
        return None if seconds is None else duration_text(seconds) if seconds else "0"

    return [
        row.vehicle,
        row.start_utc and row.start_utc[:16].replace("T", " "),
        place(row.from_station, row.from_line, row.from_m),
        place(row.to_station, row.to_line, row.to_m),
        f"{row.distance_m / 1000:.2f}" + " or more" * (row.unmeasured_s > MISSED_S),
        row.top_speed_kmh,
        *(row.overspeeds, row.interventions, row.stops_passed),
        *map(time, (row.unsupervised_s, row.blind_s, row.lost_s)),
        f"{row.sensor_faults}: {row.sensor_alarms.replace(' ', ', ').replace('_', ' ')}".rstrip(
            ": "
        ),
        row.wheel_diameter_mm,
        row.journey,
    ]


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = "".join(
        f"<tr>{''.join(f'<td>{escape(str(UNKNOWN if c is None else c))}' for c in row)}</tr>"
        for row in rows
    )
    head = "".join(f"<th>{each}" for each in heads)
    return f'<div class="list"><table><thead><tr>{head}</thead><tbody>{lines}</tbody></table></div>'
