"""A report on a map: what it holds, whether it works, and what its builder distrusted."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.jit import READ_ONLY, kernel
from maps import kernels
from maps.model import Gradient, Limit, Track
from maps.railmap import RailMap

PROBE_STEP_M = 17.0  # shares no factor with the spacing of the networks' training points
PROBE_ASIDE_M = 10.0
# How far a network may be from its centreline: on the track, and for a fix beside it.
ON_TRACK_M, ASIDE_M = 0.2, 0.5
# No main line is tighter. There the drawing has a kink, or the line is a tramway.
TIGHT_RADIUS_M = 80.0
LINK_GAP_M = 35.0
LINK_BEND_RAD = math.radians(80)
# A dead end this near another track may be a junction that the survey does not show.
NEAR_MISS_M = 25.0
BEYOND_END_M = 50.0

COLUMNS = ["line", "tracks", "km", "from_m", "to_m", "jumps", "links", "objects"]
COLUMNS += ["limits", "gradients", "radius_m", "gap_m", "sigma_m"]


class Probe(NamedTuple):
    """The worst of each figure on a track."""

    on_track_m: float
    aside_m: float
    curvature: float
    sigma_m: float
    spacing_m: float


class Report(NamedTuple):
    text: str
    faults: list[str]  # a map with any should not be used


def summary(railmap: RailMap) -> str:
    length_km = sum(track.length_m for track in railmap.tracks) / 1000
    return (
        f"map {railmap.id}, {_count(len(railmap.lines), 'line')}, "
        f"{_count(len(railmap.tracks), 'track')}, {length_km:,.1f} km, "
        f"{_count(len(railmap.findings), 'finding')}"
    )


def check(railmap: RailMap) -> Report:
    probes = [Probe(*_probe(railmap.data, number)) for number in range(len(railmap.tracks))]
    faults = [*_network_faults(railmap, probes), *_link_faults(railmap)]
    worst = np.max(probes, axis=0)
    kinds = Counter(thing.kind for track in railmap.tracks for thing in track.objects)
    rows = [_row(railmap, line, probes) for line in railmap.lines]
    rows.sort(key=lambda row: -float(row[COLUMNS.index("km")]))
    lines = [
        summary(railmap),
        *railmap.attribution,
        "",
        *aligned([COLUMNS, *rows]),
        "",
        "Objects: " + (", ".join(f"{n:,} {kind}" for kind, n in sorted(kinds.items())) or "none"),
        f"RBF networks against the centreline: at most {worst[0]:.2f} m on the track, "
        f"{worst[1]:.2f} m at {PROBE_ASIDE_M:.0f} m beside it",
    ]
    for title, items in (
        ("Jumps", list(_jumps(railmap))),
        ("Worth a look", list(_oddities(railmap, probes))),
        ("Distrusted when the map was built", railmap.findings),
        ("Faults", faults),
    ):
        lines += ["", f"{title}:", *(f"  {item}" for item in items)] if items else []
    return Report("\n".join(lines), faults)


def _row(railmap: RailMap, line: str, probes: list[Probe]) -> list[str]:
    numbers = railmap.tracks_of(line)
    tracks = [railmap.tracks[number] for number in numbers]
    ranges = [railmap.coordinate_range(n, 0.0, railmap.tracks[n].length_m) for n in numbers]
    worst = Probe(*np.max([probes[number] for number in numbers], axis=0))
    length_m = sum(track.length_m for track in tracks)
    return [
        line,
        f"{len(tracks)}",
        f"{length_m / 1000:.1f}",
        f"{np.min(ranges):z.0f}",
        f"{np.max(ranges):z.0f}",
        f"{sum(len(track.jumps) for track in tracks)}",
        f"{sum(len(track.links) for track in tracks)}",
        f"{sum(len(track.objects) for track in tracks)}",
        f"{sum(_covered_m(track.limits) for track in tracks) / length_m:.0%}",
        f"{sum(_covered_m(track.gradients) for track in tracks) / length_m:.0%}",
        f"{1 / worst.curvature:.0f}" if worst.curvature > 1e-5 else "straight",
        f"{worst.spacing_m:.0f}",
        f"{worst.sigma_m:.1f}",
    ]


def _covered_m(stretches: tuple[Limit, ...] | tuple[Gradient, ...]) -> float:
    covered = reached = 0.0
    for stretch in stretches:
        covered += max(stretch.to_m - max(stretch.from_m, reached), 0)
        reached = max(reached, stretch.to_m)
    return covered


def _jumps(railmap: RailMap) -> Iterator[str]:
    for track in railmap.tracks:
        for jump in track.jumps:
            yield f"track {track.id}: from {jump.before_m:.0f} to {jump.after_m:.0f}"


def _oddities(railmap: RailMap, probes: list[Probe]) -> Iterator[str]:
    for number, (track, probe) in enumerate(zip(railmap.tracks, probes, strict=True)):
        if probe.curvature > 1 / TIGHT_RADIUS_M:
            yield f"track {track.id} has a curve of {1 / probe.curvature:.0f} m radius"
        if not track.links and (other := _near_miss(railmap, number)):
            yield f"track {track.id} ends beside track {other.id}, and joins no track"


def _near_miss(railmap: RailMap, number: int) -> Track | None:
    for along in (0.0, railmap.tracks[number].length_m):
        for other, at, _ in railmap.nearby(*railmap.point(number, along), NEAR_MISS_M):
            if (
                other != number
                and BEYOND_END_M < at < railmap.tracks[other].length_m - BEYOND_END_M
            ):
                return railmap.tracks[other]
    return None


def _network_faults(railmap: RailMap, probes: list[Probe]) -> Iterator[str]:
    for track, probe in zip(railmap.tracks, probes, strict=True):
        if not (probe.on_track_m <= ON_TRACK_M and probe.aside_m <= ASIDE_M):
            yield (
                f"track {track.id}: its networks err by {probe.on_track_m:.2f} m on the track and "
                f"{probe.aside_m:.2f} m beside it. Look for a kink in its survey"
            )


def _link_faults(railmap: RailMap) -> Iterator[str]:
    for number, track in enumerate(railmap.tracks):
        for link in track.links:
            lat, lon, heading, _ = railmap.rail(number, link.along_m)
            along, offset = railmap.locate(link.to_track, link.to_along_m, lat, lon)
            gap_m = math.hypot(along - link.to_along_m, offset)
            turn = railmap.rail(link.to_track, link.to_along_m)[2] - heading
            bend = math.acos(link.direction * link.to_direction * math.cos(turn))
            if gap_m > LINK_GAP_M or bend > LINK_BEND_RAD:
                yield (
                    f"track {track.id} leads to track {railmap.tracks[link.to_track].id} across a "
                    f"gap of {gap_m:.0f} m and a bend of {math.degrees(bend):.0f}°"
                )


@kernel(f"UniTuple(float64, 5)({READ_ONLY}, int64)")
def _probe(data: Floats, track: int) -> tuple[float, float, float, float, float]:
    """Ask the networks for points whose place is known, since the centreline gave them."""
    length = kernels.track_length(data, track)
    count = math.ceil(length / PROBE_STEP_M)
    on_track = aside = tightest = sigma = spacing = 0.0
    for step in range(count + 1):
        along = length * step / count
        point, _, left, curvature = kernels.frame_at(data, track, along)
        for side in (-1.0, 0.0, 1.0):
            # Near a curve's centre a fix has no one foot.
            offset = side * min(PROBE_ASIDE_M, 0.2 / max(abs(curvature), 1e-9))
            x, y, z = left[0] * offset, left[1] * offset, left[2] * offset
            fix = point[0] + x, point[1] + y, point[2] + z
            found, found_offset = kernels.locate_point(data, track, along, fix)
            error = max(abs(found - along), abs(found_offset - offset))
            error = error if math.isfinite(found + found_offset) else math.inf
            if side == 0:
                on_track = max(on_track, error)
            else:
                aside = max(aside, error)
        _, _, _, coordinate_sigma, survey_spacing = kernels.survey_at(data, track, along)
        tightest = max(tightest, abs(curvature))
        sigma, spacing = max(sigma, coordinate_sigma), max(spacing, survey_spacing)
    return on_track, aside, tightest, sigma, spacing


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
