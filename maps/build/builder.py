"""Survey files to a map: read them, shape the tracks, label them, join them and pack them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from drivers.common.arrays import Floats
from drivers.errors import InputError
from maps.build import links
from maps.build.draft import Draft
from maps.build.drawn_lines import add_way_features, draw_ways
from maps.build.features import add_features
from maps.build.inputs import read_inputs
from maps.build.osm_files import Box
from maps.build.packing import pack, shape_of
from maps.build.post_lines import Trace, draft_from_posts, trace_posts
from maps.build.survey import UNNAMED_LINE, Findings, Post, Survey, metres
from maps.build.way_labels import WayLabeller
from maps.file import new_map
from maps.railmap import RailMap

TrackKey = tuple[str, str | None]  # line, track


def build_map(
    inputs: Sequence[str | PathLike[str]],
    line: str | None = None,
    route: Sequence[str] | None = None,
    attribution: Sequence[str] = (),
    bbox: tuple[float, float, float, float] | None = None,
) -> RailMap:
    """Build from files. `line` chooses or names a line; `route` lists a network's elements.

    `bbox` is west, south, east and north in degrees, and cuts OpenStreetMap files.
    """
    survey = read_inputs([Path(path) for path in inputs], line, route, bbox and Box(*bbox))
    survey.attribution += attribution
    return build_survey(survey)


def build_survey(survey: Survey) -> RailMap:
    drawn = draw_ways(survey)
    labeller = WayLabeller(drawn, survey)
    unclaimed = {
        key: posts for key, posts in _by_track(survey.posts).items() if not labeller.offer(posts)
    }
    traces = _traces(unclaimed, survey.findings)
    labeller.label()
    drafts = [_from_trace(key, trace, survey) for key, trace in traces.items()]
    drafts += [found.draft for found in drawn.values()]
    if not drafts:
        raise InputError(
            "the inputs show no track. Add posts (coordinate_m,lat,lon), GeoJSON or OpenStreetMap."
        )
    _refuse_repeated_ids(drafts)
    for way, found in drawn.items():
        if way.heights is not None:
            found.draft.heights = np.column_stack([found.vertex_along, way.heights])
    add_features(drafts, survey)
    links.add_stated(drafts, survey)
    links.join_where_they_meet(drafts)
    _close_gaps(drafts, traces, survey)
    for way, found in drawn.items():
        add_way_features(way, found)
    links.add_passages(drafts, drawn, survey)
    _note_lost_jumps(drafts, survey)
    data = pack([shape_of(draft) for draft in drafts])
    tracks = tuple(draft.track() for draft in drafts)
    return new_map(tracks, data, dict.fromkeys(survey.attribution), survey.findings.lines())


def _by_track(posts: list[Post]) -> dict[TrackKey, list[Post]]:
    groups = defaultdict(list)
    for post in posts:
        groups[post.line or UNNAMED_LINE, post.track].append(post)
    return dict(sorted(groups.items(), key=lambda group: (group[0][0], group[0][1] or "")))


def _traces(groups: dict[TrackKey, list[Post]], findings: Findings) -> dict[TrackKey, Trace]:
    """A post that names no track stands by every track of its line."""
    tracked = {line for line, track in groups if track}
    return {
        (line, track): trace_posts(
            posts + (groups.get((line, None), []) if track else []), findings
        )
        for (line, track), posts in groups.items()
        if track or line not in tracked
    }


def _from_trace(key: TrackKey, trace: Trace, survey: Survey, **ends: Floats) -> Draft:
    line, track = key
    track_id = f"{line}/{track}" if track else line
    jumps = [
        jump
        for jump in survey.jumps
        if jump.line in (None, line) and jump.track in (None, track, track_id)
    ]
    return draft_from_posts(track_id, line, trace, jumps, survey.findings, **ends)


def _close_gaps(drafts: list[Draft], traces: dict[TrackKey, Trace], survey: Survey) -> None:
    """Run lines of posts on to the switch or line that they stop short of, and join them again."""
    ends: dict[int, dict[str, Floats]] = defaultdict(dict)
    for (number, outward), point in links.reaches(drafts).items():
        if number < len(traces):
            ends[number]["after" if outward > 0 else "before"] = point[None]
    if not ends:
        return
    for draft in drafts:
        draft.links, draft.limits, draft.gradients, draft.objects = [], [], [], []
        draft.by_class, draft.uses = {}, []
    for number, (key, trace) in enumerate(traces.items()):
        if number in ends:
            drafts[number] = _from_trace(key, trace, survey, **ends[number])
    add_features(drafts, survey)
    links.join_where_they_meet(drafts)


def _refuse_repeated_ids(drafts: list[Draft]) -> None:
    track_id, count = Counter(draft.id for draft in drafts).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{count} tracks are called {track_id}, and they are not one track. "
            "Give each a `line` or an `id` of its own."
        )


def _note_lost_jumps(drafts: list[Draft], survey: Survey) -> None:
    found = {jump for draft in drafts for jump in draft.labelling.declared}
    for jump in survey.jumps:
        if jump not in found:
            cause = f"no line shows a jump from {metres(jump.before_m)} to {metres(jump.after_m)}"
            survey.findings.note(jump.where, cause, "It is left out")
