"""Several files to one survey, narrowed or named by `--line` and `--route`."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy.spatial import KDTree

from drivers.errors import InputError
from maps.build.geojson import read_geojson, way_heights
from maps.build.geometry import norms
from maps.build.osm import read_osm
from maps.build.osm_files import Box
from maps.build.post_lines import post_points, post_values
from maps.build.survey import UNNAMED_LINE, Post, Row, Survey, Way
from maps.build.tables import read_survey_tables
from maps.file import MAGIC

AnyRow = TypeVar("AnyRow", bound=Row)

OSM_ENDINGS = (".osm", ".pbf", ".osm.gz", ".osm.bz2")
# Two files of one line put a coordinate no further apart than this.
SAME_LINE_M = 100.0
GEOJSON_ENDINGS = (".geojson", ".json")


def read_inputs(
    paths: list[Path], line: str | None, route: Sequence[str] | None, box: Box | None = None
) -> Survey:
    survey = Survey()
    extracts: list[Path] = []
    unnamed: dict[str, list[Post]] = {}
    for path in {path.resolve(): path for path in paths}.values():
        head, known = _head(path), len(survey.posts)
        if head.startswith(MAGIC):
            raise InputError("is a finished map. Give the files that it was built from.", path)
        if path.name.lower().endswith(OSM_ENDINGS):
            extracts.append(path)
        elif path.name.lower().endswith(GEOJSON_ENDINGS) or head.lstrip().startswith(b"{"):
            read_geojson(path, survey)
        else:
            read_survey_tables(path, survey)
        if posts := [post for post in survey.posts[known:] if not (post.line or post.track)]:
            unnamed.setdefault(path.stem, []).extend(posts)
    if extracts:
        read_osm(extracts, line, box, survey)
    elif box:
        raise InputError("--bbox cuts OpenStreetMap files, and no input is one.")
    if line is None and not _one_line(list(unnamed.values()), survey):
        survey.posts = [post for post in survey.posts if post.line or post.track]
        survey.posts += [replace(post, line=name) for name in unnamed for post in unnamed[name]]
    if route is not None:
        survey.ways, survey.passages = [_along_route(survey, list(route))], []
    if line is not None:
        _narrow(survey, line)
    _name_ways(survey.ways)
    return survey


def _head(path: Path) -> bytes:
    try:
        if not path.is_file():
            path.stat()
            raise InputError("is not a file. Name the survey files one by one.", path)
        with path.open("rb") as file:
            return file.read(64)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", path) from error


def _one_line(files: list[list[Post]], survey: Survey) -> bool:
    """Whether files of posts that name no line are parts of one, and not a line each."""
    parts = [sorted(posts, key=lambda post: post.coordinate_m) for posts in files]
    parts.sort(key=lambda posts: posts[0].coordinate_m)
    if any(jump.line is None for jump in survey.jumps):
        return True
    for earlier, later in pairwise(parts):
        values, later_values = post_values(earlier), post_values(later)
        compared = later_values <= max(values[-1], later_values[0])
        expected = [np.interp(later_values, values, axis) for axis in post_points(earlier).T]
        distance = norms(post_points(later) - np.column_stack(expected))[compared]
        beyond = np.maximum(later_values - values[-1], 0)[compared]
        # The further a post is from any of the other file, the more the line may have curved.
        unseen = KDTree(values[:, None]).query(later_values[compared, None])[0]
        if np.quantile(np.abs(distance - beyond) - unseen / 2, 0.75) > SAME_LINE_M:
            return False
    return True


def _along_route(survey: Survey, ids: list[str]) -> Way:
    """The elements joined into one way, each turned as a train would run through it."""
    elements = {way.id: way for way in survey.ways if way.in_network}
    if not elements:
        raise InputError("--route lists the elements of a GeoJSON network, and no input is one.")
    for name in ids or [""]:
        if name not in elements:
            hints = "".join(f" Is it {near}?" for near in get_close_matches(name, elements, 1, 0.8))
            raise InputError(f"--route: the network has no element {name!r}.{hints}")
    senses = defaultdict(list)
    for passage in survey.passages:
        senses[passage.way.id, passage.direction, passage.to_way.id].append(passage.to_direction)
    runs = [[1], [-1]]
    for one, other in pairwise(ids):
        runs = [[*run, sense] for run in runs for sense in senses[one, run[-1], other][:1]]
        if not runs:
            raise InputError(
                f"--route: a train cannot run on from {one} to {other}. "
                "List every element, in running order."
            )
    ways = [elements[name] for name in ids]
    points = np.vstack([way.points[::sense] for way, sense in zip(ways, runs[0], strict=True)])
    heights = np.concatenate([way_heights(way)[::s] for way, s in zip(ways, runs[0], strict=True)])
    return Way("", None, points, max(way.accuracy_m for way in ways), "--route", heights=heights)


def _narrow(survey: Survey, line: str) -> None:
    """Leave out other lines, and give the name to whatever has none."""
    named = {post.line for post in survey.posts} | {way.line for way in survey.ways}
    unnamed = any(way.line is None and not way.in_network for way in survey.ways)
    if line not in named and not unnamed and all(post.line for post in survey.posts):
        known = ", ".join(sorted(filter(None, named))[:12]) or "no named lines"
        raise InputError(f"--line: the inputs have no line {line!r}. They have: {known}.")

    def narrowed(rows: list[AnyRow]) -> list[AnyRow]:
        return [replace(row, line=line) for row in rows if row.line in (None, line)]

    survey.posts, survey.jumps = narrowed(survey.posts), narrowed(survey.jumps)
    survey.limits, survey.objects = narrowed(survey.limits), narrowed(survey.objects)
    survey.gradients, survey.points = narrowed(survey.gradients), narrowed(survey.points)
    survey.uses = narrowed(survey.uses)
    survey.links = [row for row in narrowed(survey.links) if row.onto.line in (None, line)]
    survey.ways = [way for way in survey.ways if way.line in (None, line)]
    kept = set(survey.ways)
    survey.passages = [one for one in survey.passages if one.way in kept and one.to_way in kept]
    for way in survey.ways:
        if not way.in_network:
            way.id, way.line = (way.id if way.line else line), line


def _name_ways(ways: list[Way]) -> None:
    """Number the ways that have no id, and tell apart those that share one."""
    taken = {way.id for way in ways}
    free = (str(n) for n in range(int(UNNAMED_LINE), 2 * len(ways) + 2) if str(n) not in taken)
    seen: Counter[str] = Counter()
    for way in ways:
        way.id = way.id or next(free)
        seen[way.id] += 1
        if seen[way.id] > 1:
            way.id = f"{way.id}#{seen[way.id]}"
