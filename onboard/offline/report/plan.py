"""The track from above, north up, coloured by how the position was known."""

from dataclasses import dataclass
from html import escape

import numpy as np
from pyproj import Proj

from drivers.common.arrays import Floats
from maps.railmap import RailMap
from onboard.offline.events.wording import Event
from onboard.offline.report.charts import dots, legend_html, nice_step, polyline
from onboard.offline.report.story import Story

WIDTH, HEIGHT, MARGIN = 560, 400, 42
# Nearer to the edge than this, a pin would be cut off.
EDGE = 30
SMALLEST_VIEW_M = 200.0
MAX_TRACKS, TRACK_POINTS, ALL_TRACK_POINTS = 3000, 1500, 30_000
KILOMETRE_LABELS = 7
# Over many short lines, each with kilometres of its own, such labels would only confuse.
MAX_LINES_LABELLED = 3
LABEL_HEIGHT, LETTER_WIDTH, CLEARANCE = 16, 7, 4
ROUTE_SAMPLES = 500
ROUTE_WIDTH = 3.5

# In the order of drawing.
STYLES = (("none", "dim", "no fix"), ("rejected", "bad", "fixes rejected"))


@dataclass(frozen=True)
class View:
    projection: Proj
    centre_m: Floats
    metres_per_unit: float

    @classmethod
    def around(cls, lat: Floats, lon: Floats) -> "View":
        middle = len(lat) // 2
        projection = Proj(proj="aeqd", lat_0=lat[middle], lon_0=lon[middle] % 360, ellps="WGS84")
        points = np.array(projection(lon, lat))
        low, high = points.min(axis=1), points.max(axis=1)
        room = np.array([WIDTH, HEIGHT]) - 2 * MARGIN
        return cls(
            projection, (low + high) / 2, (np.maximum(high - low, SMALLEST_VIEW_M) / room).max()
        )

    def place(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        east, north = np.array(self.projection(lon, lat)) - self.centre_m[:, None]
        x, y = WIDTH / 2 + east / self.metres_per_unit, HEIGHT / 2 - north / self.metres_per_unit
        return np.where(np.isfinite(x), np.round(x, 1), np.nan), np.round(y, 1)


def plan(
    story: Story, shown: np.ndarray, railmap: RailMap | None, events: list[Event]
) -> tuple[str, Floats, Floats]:
    """The figure, with a numbered pin for each event, and each shown row's place on it."""
    lat, lon, elapsed_s = (story.rows[key][shown] for key in ("lat", "lon", "elapsed_s"))
    known = ~np.isnan(lat + lon) & (np.abs(lon) <= 360)
    if not known.any():
        return "<p>No frame has a latitude and longitude.</p>", lat, lat
    view = View.around(lat[known], lon[known])
    x, y = view.place(np.where(known, lat, np.nan), np.where(known, lon, np.nan))
    shapes, legend = [], [("line route good", "fixes used")]
    if railmap is not None:
        shapes.append(f'<path class="line rails" d="{_tracks(railmap, view)}"/>')
    shapes.append(f'<path class="line route good" d="{polyline(x, y)}"/>')
    for value, colour, name in STYLES:
        within = np.zeros(len(x), dtype=bool)
        for span in story.spans_in("gnss", value):
            first, last = np.searchsorted(elapsed_s, (span.from_s, span.to_s))
            within[first : last + 1] = True
        if data := polyline(np.where(within, x, np.nan), y):
            shapes.append(f'<path class="line route {colour}" d="{data}"/>')
            legend.append((f"line route {colour}", name))
    # From each last known place to the next, as the crow flies.
    rows = np.flatnonzero(known)
    if jumps := [(rows[n], rows[n + 1]) for n in np.flatnonzero(np.diff(rows) > 1)]:
        data = "".join(polyline(x[[*ends]], y[[*ends]]) for ends in jumps)
        shapes.append(f'<path class="line unseen warn" d="{data}"/>')
        legend.append(("line warn", "way not known"))
    if strays := _strays(story, view):
        shapes.append(f'<g class="strays">{strays}</g>')
        legend.append(("area stray", "where they lay"))
    legend += [("line rails", "map")] * (railmap is not None)
    marks = _marks(story, shown[known], (x + 1j * y)[known], view, events)
    figure = (
        f'<figure class="plan"><figcaption><h3>Track</h3>{legend_html(legend)}</figcaption>'
        f'<svg role="img" aria-label="The track from above" viewBox="0 0 {WIDTH} {HEIGHT}">'
        f'{"".join(shapes)}{marks}{_scale_bar(view)}<circle id="train" r="0"/></svg></figure>'
    )
    return figure, x, y


def _strays(story: Story, view: View) -> str:
    """The rejected fixes that are in view, and do not lie on the drawn run itself."""
    if story.rejected is None:
        return ""
    x, y = np.round(view.place(story.rejected.lat, story.rejected.lon))
    seen = (x >= 0) & (x <= WIDTH) & (y >= 0) & (y <= HEIGHT)
    seen &= ~(story.rejected.apart_m < ROUTE_WIDTH * view.metres_per_unit)
    return dots(x[seen], y[seen])


def _tracks(railmap: RailMap, view: View) -> str:
    lon, lat = view.projection(view.centre_m[0], view.centre_m[1], inverse=True)
    reach_m = view.metres_per_unit * np.hypot(WIDTH, HEIGHT) / 2
    passes = railmap.nearby(lat, lon, reach_m)[:MAX_TRACKS]
    most = min(TRACK_POINTS, ALL_TRACK_POINTS // max(len(passes), 1))
    paths = []
    for track, along_m, _ in passes:
        ends = np.clip(along_m + np.array([-3, 3]) * reach_m, 0, railmap.tracks[track].length_m)
        count = int(np.clip(np.ptp(ends) / view.metres_per_unit / 3, 2, most))
        points = np.array([railmap.point(track, at) for at in np.linspace(ends[0], ends[1], count)])
        paths.append(polyline(*view.place(*points.T)))
    return "".join(paths)


class _Labels:
    """Puts each label at the spot near its point that is furthest from the route and the others."""

    def __init__(self, route: np.ndarray) -> None:
        scale_bar = np.linspace(0, WIDTH / 4, 20) + 1j * (HEIGHT - 26)
        self._taken = np.append(route[:: len(route) // ROUTE_SAMPLES + 1], scale_bar)

    def spot(self, point: complex, half_width: float) -> complex | None:
        around = np.exp(2j * np.pi * np.arange(12) / 12)
        spots = point + np.concatenate(
            [
                (half_width + gap) * around.real + 1j * (LABEL_HEIGHT / 2 + gap) * around.imag
                for gap in (9, 24)
            ]
        )
        apart = spots[:, None] - self._taken
        room = np.maximum(np.abs(apart.real) - half_width, np.abs(apart.imag) - LABEL_HEIGHT / 2)
        room = np.minimum(room.min(axis=1), CLEARANCE)
        if room.max() <= 0:
            return None
        best = spots[room.argmax()]
        edges = (
            np.linspace(-half_width, half_width, 5)[:, None]
            + np.array([-0.5j, 0.5j]) * LABEL_HEIGHT
        )
        self._taken = np.append(self._taken, best + edges)
        return complex(best)


def _marks(
    story: Story, rows: np.ndarray, route: np.ndarray, view: View, events: list[Event]
) -> str:
    labels, marks = _Labels(route), ""
    for number, event in enumerate(events, 1):
        # A pin stands where the event began. One that began unplaced or out of view has none.
        start = event.span.start
        degrees = np.array([[start.lat], [start.lon]], dtype=float)
        (across,), (down,) = view.place(*degrees)
        if not (EDGE <= across <= WIDTH - EDGE and EDGE <= down <= HEIGHT - EDGE):
            continue
        point = complex(across, down)
        spot = labels.spot(point, LABEL_HEIGHT / 2) or point
        x, y = round(spot.real), round(spot.imag)
        marks += (
            f'<g class="pin"><path d="M{point.real} {point.imag}L{x} {y}"/>'
            f'<circle cx="{x}" cy="{y}" r="8"/><text x="{x}" y="{y}">{number}</text></g>'
        )
    ends = ("start", "end") if story.cut_from is None else ("from", "to")
    for row, text in [(0, ends[0]), (-1, ends[1]), *_kilometre_posts(story, rows)]:
        if (free := labels.spot(route[row], LETTER_WIDTH * len(text) / 2)) is not None:
            marks += (
                f'<circle class="post" cx="{route[row].real}" cy="{route[row].imag}" r="2.5"/>'
                f'<text x="{free.real:.0f}" y="{free.imag:.0f}">{escape(text)}</text>'
            )
    return marks


def _kilometre_posts(story: Story, rows: np.ndarray) -> list[tuple[int, str]]:
    """The first passing of some round kilometres."""
    kilometres = story.rows["coordinate_m"][rows] / 1000
    if np.isnan(kilometres).all() or len(story.lines) > MAX_LINES_LABELLED:
        return []
    covered = min(np.ptp(story.rows["run_m"]) / 1000, np.nanmax(kilometres) - np.nanmin(kilometres))
    step = nice_step(max(covered / KILOMETRE_LABELS, 0.1))
    whole = np.floor(kilometres / step)
    posts: dict[str, int] = {}
    for row in np.flatnonzero(np.abs(np.diff(whole)) == 1).tolist():
        post = step * max(whole[row], whole[row + 1])
        if abs(kilometres[row] - post) < step / 10:
            line = story.point(story.rows["elapsed_s"][rows[row]]).line
            posts.setdefault(f"km {post:g}" + f" on {line}" * (len(story.whole.lines) > 1), row)
    return [(row, text) for text, row in posts.items()][: 3 * KILOMETRE_LABELS]


def _scale_bar(view: View) -> str:
    length_m = nice_step(view.metres_per_unit * WIDTH / 10)
    text = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    return (
        f'<path class="line bar" d="M12 {HEIGHT - 16}v4h{length_m / view.metres_per_unit:.1f}v-4"/>'
        f'<text x="{12 + length_m / view.metres_per_unit / 2:.0f}" y="{HEIGHT - 23}">{text}</text>'
        f'<text x="{WIDTH - 22}" y="16">N ↑</text>'
    )
