"""Survey files and rows for the exact lines of `lines`."""

import json

import numpy as np

from maps.build.builder import build_survey
from maps.build.survey import Post, Survey
from maps.locate import locate


def posts_at(line, /, along, coordinates=None, left_m=0.0, **fields):
    """A post at each of these metres along. Its `where` is its number: "row 7"."""
    along = np.asarray(along, float)
    lat, lon, _ = line.at(along, left_m)
    rows = zip(along if coordinates is None else coordinates, lat, lon, strict=True)
    return [Post(*map(float, row), where=f"row {n}", **fields) for n, row in enumerate(rows)]


def pickets(line, step_m=100.0):
    return np.arange(0, line.length_m + 1, step_m)


def built(posts, **rows):
    return build_survey(Survey(posts=posts, **rows))


def read_along(railmap, line, along, left_m=0.0):
    """The coordinates and offsets that the map gives to points of the line."""
    lat, lon, _ = line.at(np.asarray(along, float), left_m)
    found = [locate(railmap, *point) for point in zip(lat, lon, strict=True)]
    return np.array([(place.coordinate_m, place.offset_m) for place in found]).T


def named(railmap):
    return sorted(finding.partition(": ")[0] for finding in railmap.findings)


def write_posts(path, posts, line=None):
    rows = [f"{post.coordinate_m:.0f},{post.lat:.9f},{post.lon:.9f}" for post in posts]
    header, ending = (
        ("coordinate_m,lat,lon,line", f",{line}") if line else ("coordinate_m,lat,lon", "")
    )
    path.write_text("\n".join([header, *(row + ending for row in rows)]) + "\n")
    return path


def line_feature(line, along, left_m=0.0, **properties):
    lat, lon, _ = line.at(np.asarray(along, float), left_m)
    geometry = {"type": "LineString", "coordinates": np.column_stack([lon, lat]).tolist()}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def write_features(path, *features, **members):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, **members}))
    return path


def branch_of(line, at_m, parts):
    """A line that leaves another, in its direction."""
    return type(line)(parts, *map(float, line.at(at_m)))
