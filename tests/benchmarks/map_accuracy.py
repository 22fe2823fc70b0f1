"""The map's accuracy on simulated exact posts, on the published sections and on line 5919."""

import argparse
import sys
from functools import partial

import numpy as np

from maps.build.builder import build_map
from tests.maps.build.test_reference_data import errors
from tests.maps.lines import Line, arc, straight
from tests.maps.surveys import built, pickets, posts_at, read_along
from tests.support import SHARED

LINES = 40


def main(argv):
    argparse.ArgumentParser(description=__doc__).parse_args(argv)
    figures = [
        *_exact("transitions of 80 m", partial(_curves, transition_m=80)),
        *_exact("no transitions", partial(_curves, transition_m=0)),
        *_exact("reverse curves with nothing between", _reverse_curves),
    ]
    if SHARED.exists():
        figures += _real(SHARED / "data")
    else:
        print(f"{SHARED} is missing: only simulated lines are measured")
    for label, value, target in figures:
        print(f"{label}: {value:.2f} m (target at most {target})")
    return int(any(value > target for _, value, target in figures))


def _curves(random, transition_m):
    """Four curves, of which half have a radius of 300 m."""
    parts = []
    for side in (1, -1, 1, -1):
        bend = side / random.choice([300, random.uniform(300, 900)])
        parts += [(2 * random.integers(100, 300), 0, 0), (transition_m, 0, bend)]
        parts += [(2 * random.integers(60, 250), bend, bend), (transition_m, bend, 0)]
    return parts + straight(200)


def _reverse_curves(random):
    parts = straight(2 * random.integers(100, 300))
    for radius_m in (300, -300, 300, -300):
        parts += arc(2 * random.integers(125, 300), radius_m)
    return parts + straight(300)


def _exact(kind, parts):
    random, worst = np.random.default_rng(0), []
    for _ in range(LINES):
        line = Line(parts(random), *random.uniform([-85, -180, 0], [85, 180, 360]))
        railmap = built(posts_at(line, pickets(line)))
        along = np.arange(0, pickets(line)[-1], 17.0)
        found = [read_along(railmap, line, along, left_m)[0] for left_m in (0, 10, -10)]
        worst.append(np.abs(found - along).max(axis=1))
    on_track, *aside = np.max(worst, axis=0)
    label = f"{LINES} simulated lines, {kind}, worst"
    return [(f"{label} on the track", on_track, 0.2), (f"{label} 10 m beside", max(aside), 0.5)]


def _real(data):
    for section, published_m in (("lviv", 1.72), ("kyiv", 1.06)):
        railmap = build_map([data / "papers" / f"{section}_posts.csv"])
        found = errors(railmap, data / "papers" / f"{section}_points.csv", "true_m")
        scored = np.abs([error for (true_m, _), error in found.items() if true_m != 770])
        yield f"{section}, RMS", np.sqrt(np.mean(scored**2)), published_m
        yield f"{section}, worst", scored.max(), 3.5
    posts = data / "osm" / "line_5919_posts.csv"
    for source in (posts, data / "osm" / "vde8.2-rail.osm.pbf"):
        found = np.abs(list(errors(build_map([source], "5919"), posts, "coordinate_m").values()))
        yield f"line 5919 from {source.name}, median", np.median(found), 25
        yield f"line 5919 from {source.name}, p95", np.percentile(found, 95), 80


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
