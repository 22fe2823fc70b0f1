"""A map as one self-contained page. Its texts travel as JSON, and the script sets them as text."""

import base64
import hashlib
import json
import math
import re
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from pyproj import Proj

from maps.check import summary
from maps.outline import chosen_tracks, outline, round_coordinates
from maps.picket import PICKET_M
from maps.railmap import RailMap
from maps.route import Leg
from maps.routing.rows import describe

# How a finding says where it is: in degrees, on a track, or by a post.
AT_DEGREES = re.compile(r" at (-?\d+\.\d+),(-?\d+\.\d+):")
ON_TRACK = re.compile(r" near (\S+):(-?\d+)\b")
BY_POST = re.compile(r"place reads (-?\d+)|\bpost (-?\d+(?:\.\d+)?)")


def map_page(railmap: RailMap, title: str, line: str | None, legs: Sequence[Leg]) -> str:
    numbers = chosen_tracks(railmap, line)
    longest = max(numbers, key=lambda number: railmap.tracks[number].length_m)
    lat, lon = railmap.point(longest, railmap.tracks[longest].length_m / 2)
    plane = _Plane(railmap, Proj(proj="aeqd", lat_0=lat, lon_0=lon, ellps="WGS84"))
    data = {
        "tracks": [plane.track(number) for number in numbers],
        "route": [plane.leg(leg) for leg in legs],
        "routeText": describe(railmap, legs) if legs else "",
        "findings": [[text, plane.place_of(text)] for text in railmap.findings],
    }
    page, style, script = (
        files(__package__).joinpath(f"map.{kind}").read_text("utf-8")
        for kind in ("html", "css", "js")
    )
    return Template(page).substitute(
        title=escape(title),
        summary=escape(summary(railmap)),
        credit=escape("; ".join(railmap.attribution)),
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    )


class _Plane:
    """Metres east and north of the map's middle."""

    def __init__(self, railmap: RailMap, projection: Proj) -> None:
        self._map, self._projection = railmap, projection

    def track(self, number: int) -> dict[str, Any]:
        railmap, track = self._map, self._map.tracks[number]
        along = outline(railmap, number)
        surveys = [railmap.survey(number, at) for at in along]
        return {
            "id": track.id,
            "line": track.line,
            "along": _rounded(along),
            **self._points(number, along),
            "coordinate": _rounded([railmap.coordinate(number, at) for at in along]),
            "sigma": _rounded([row[2] for row in surveys]),
            "siding": sum(use.to_m - use.from_m for use in track.uses if use.siding)
            > track.length_m / 2,
            "pickets": [
                [round(at, 1), round(value)]
                for run in round_coordinates(railmap, number, PICKET_M)
                for at, value in zip(*(column[1:-1].tolist() for column in run), strict=True)
            ],
            "gradients": [_rounded([at.from_m, at.to_m, at.permille]) for at in track.gradients],
            "limits": [
                [*_rounded([at.from_m, at.to_m]), round(at.limit_kmh), at.direction, at.name]
                for at in track.limits
            ],
            "objects": [
                [round(at.along_m, 1), at.kind, at.name, at.direction] for at in track.objects
            ],
            # A network of elements has links, and may have no object that marks them.
            "links": _rounded(sorted({link.along_m for link in track.links})),
        }

    def leg(self, leg: Leg) -> dict[str, list[float]]:
        low_m, high_m = sorted(leg[1:])
        inner = [at for at in outline(self._map, leg.track) if low_m < at < high_m]
        return self._points(leg.track, [low_m, *inner, high_m][:: leg.direction])

    def place_of(self, finding: str) -> list[float] | None:
        if found := AT_DEGREES.search(finding):
            x, y = self._projection(float(found[2]), float(found[1]))
            return _rounded([x, y]) if math.isfinite(x + y) else None
        if found := ON_TRACK.search(finding):
            places = self._map.find(None, float(found[2]), found[1])
        elif found := BY_POST.search(finding):
            places = self._map.find(None, float(found[1] or found[2]))
        if not found or len({self._map.tracks[number].line for number, _ in places}) != 1:
            return None
        return [axis[0] for axis in self._points(places[0][0], [places[0][1]]).values()]

    def _points(self, track: int, along: list[float]) -> dict[str, list[float]]:
        lat, lon = np.array([self._map.point(track, at) for at in along]).T
        x, y = self._projection(lon.tolist(), lat.tolist())
        return {"x": _rounded(x), "y": _rounded(y)}


def _rounded(values: Sequence[float]) -> list[float]:
    return [round(value, 1) for value in values]
