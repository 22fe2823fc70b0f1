"""Where a train can pass from one track to another."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from maps.build.draft import Draft, feet
from maps.build.drawn_lines import Drawn
from maps.build.geometry import dots, norms
from maps.build.survey import Survey, Way
from maps.layout import Floats
from maps.model import Along, Link

# A track's end lies on another if it is nearer than a second track could be, or within the survey's
# error. A link too many costs the train a hypothesis; one too few takes it off the map.
MEETING_M = 3.0
MEETING_SIGMAS = 3.0
WIDEST_MEETING_M = 12.0
SHALLOW = 0.85  # cosine of the widest angle at which tracks join, with a poorly known heading
# An end this near another's end continues it, and is no switch.
END_TO_END_M = 10.0
# The last post may stand a picket or two short of the switch, or of the next line's first post.
SHORT_OF_SWITCH_M = 250.0
SHORT_OF_LINE_M = 150.0
IN_LINE = 0.97  # cosine of the angle within which a gap continues both of its lines
SAME_SWITCH_M = 30.0


class End(NamedTuple):
    track: int
    along: float
    outward: int
    point: Floats
    heading: Floats  # of a train that runs off this end


def add_passages(drafts: list[Draft], drawn: dict[Way, Drawn], survey: Survey) -> None:
    numbers = {draft: number for number, draft in enumerate(drafts)}
    for way, vertex, direction, to_way, to_vertex, to_direction in survey.passages:
        one, other = drawn[way], drawn[to_way]
        onto = numbers[other.draft], other.along(to_vertex), to_direction * other.sense
        link = Link(one.along(vertex), direction * one.sense, *onto)
        leaving = link.direction * _forward(one.draft, link.along_m)
        if dots(leaving, link.to_direction * _forward(other.draft, link.to_along_m)) > 0:
            one.draft.links.append(link)
        else:
            first, second = sorted([way, to_way], key=lambda end: end.id)
            cause = (
                f"{first.id} is said to lead onto {second.id}, but a train would have to reverse"
            )
            survey.findings.note(first.where, cause, "They are not joined")


def _forward(draft: Draft, along: float) -> Floats:
    """Roughly the way that metres rise."""
    knot = round(along / draft.centreline.step_m)
    return draft.centreline.controls[knot + 2] - draft.centreline.controls[knot]


def join_where_they_meet(drafts: list[Draft]) -> None:
    """Link each free end to the tracks that it lies on, and tracks that share a named switch."""
    ends = _free_ends(drafts)
    if not ends:
        return
    tree = KDTree([end.point for end in ends])
    for number, draft in enumerate(drafts):
        found = feet(draft.centreline, tree, WIDEST_MEETING_M)
        forward = draft.centreline.frames(found.along).forward
        for which, along, offset, heading in zip(*found, forward, strict=True):
            end, agreement = ends[which], float(dots(ends[which].heading, heading))
            direction = 1 if agreement > 0 else -1
            behind = along if direction > 0 else draft.length_m - along
            sigma = np.hypot(_sigma(draft, along), _sigma(drafts[end.track], end.along))
            meets = (
                abs(offset) <= max(MEETING_M, MEETING_SIGMAS * sigma) and abs(agreement) > SHALLOW
            )
            if meets and draft.length_m - behind > END_TO_END_M:
                if behind < END_TO_END_M:
                    along = 0.0 if direction > 0 else draft.length_m
                _link(drafts, (end.track, end.along, end.outward), (number, along, direction))
    _join_at_switches(drafts)


def reaches(drafts: list[Draft]) -> dict[tuple[int, int], Floats]:
    """For an unlinked end (track, outward), the point of another track that it stops short of."""
    switches = _switches(drafts)
    ends, found = _free_ends(drafts), {}
    targets = [(track, point) for track, _, _, point, _ in switches]
    targets += [(end.track, end.point) for end in ends]
    if not ends:
        return {}
    headings = np.array([switch[4] for switch in switches] + [end.heading for end in ends])
    tree = KDTree([point for _, point in targets])
    for number, end in enumerate(ends):
        near = tree.query_ball_point(end.point, SHORT_OF_SWITCH_M)
        for target in sorted(near, key=lambda n: float(norms(targets[n][1] - end.point))):
            track, point = targets[target]
            distance = float(norms(point - end.point))
            if track == end.track or distance < 1:
                continue
            gap = (point - end.point) / distance
            ours, theirs = float(dots(gap, end.heading)), float(dots(gap, headings[target]))
            if target < len(switches):
                fits = ours > SHALLOW and abs(theirs) > SHALLOW
            else:
                # Of two ends that face each other, the first runs on to the second.
                first = number < target - len(switches)
                fits = first and distance < SHORT_OF_LINE_M and min(ours, -theirs) > IN_LINE
                fits = fits and not _taken(ends[target - len(switches)], number, ends)
            if fits:
                found[end.track, end.outward] = point
                break
    return found


def _taken(target: End, number: int, ends: list[End]) -> bool:
    """Whether another end lies better in line with the target, as on double track."""

    def aside(end: End) -> float:
        gap = target.point - end.point
        if end is target or norms(gap) > SHORT_OF_LINE_M or dots(end.heading, target.heading) > 0:
            return np.inf
        return float(norms(np.cross(gap, end.heading - target.heading)))

    return min(ends, key=aside) is not ends[number]


def _free_ends(drafts: list[Draft]) -> list[End]:
    ends = []
    for number, draft in enumerate(drafts):
        if not draft.in_network:
            frames = draft.centreline.frames(np.array([0, draft.length_m]))
            for side, (along, outward) in enumerate([(0.0, -1), (draft.length_m, 1)]):
                if not any((at.along_m, at.direction) == (along, outward) for at in draft.links):
                    heading = outward * frames.forward[side]
                    ends.append(End(number, along, outward, frames.points[side], heading))
    return ends


def _switches(drafts: list[Draft]) -> list[tuple[int, float, str | None, Floats, Floats]]:
    """Track, metres along, name, point and heading of each switch object."""
    found = []
    for number, draft in enumerate(drafts):
        if switches := [thing for thing in draft.objects if thing.kind == "switch"]:
            frames = draft.centreline.frames(np.array([thing.along_m for thing in switches]))
            for thing, point, heading in zip(switches, frames.points, frames.forward, strict=True):
                found.append((number, float(thing.along_m), thing.name, point, heading))
    return found


def _join_at_switches(drafts: list[Draft]) -> None:
    """Two lines that name the same switch at the same place are joined there."""
    by_name = defaultdict(list)
    for switch in _switches(drafts):
        if switch[2] and not drafts[switch[0]].in_network:
            by_name[switch[2]].append(switch)
    for switches in by_name.values():
        for first, second in KDTree([at[3] for at in switches]).query_pairs(SAME_SWITCH_M):
            (one, along, *_, heading), (other, to_along, *_, to_heading) = (
                switches[first],
                switches[second],
            )
            sense = 1 if dots(heading, to_heading) > 0 else -1
            for direction in (1, -1) if drafts[one].line != drafts[other].line else ():
                start, onto = (one, along, direction), (other, to_along, sense * direction)
                if _room(drafts, *onto) and _room(drafts, one, along, -direction):
                    _link(drafts, start, onto)


def _room(drafts: list[Draft], track: int, along: float, direction: int) -> bool:
    return (drafts[track].length_m - along if direction > 0 else along) > END_TO_END_M


def _link(drafts: list[Draft], one: tuple[int, float, int], other: tuple[int, float, int]) -> None:
    """Join two places (track, along, direction) both ways, unless they are joined already."""
    for (track, along, direction), (to_track, to_along, to_direction), sense in (
        (one, other, 1),
        (other, one, -1),
    ):
        link = Link(
            Along(drafts[track].on_track(along)),
            direction * sense,
            to_track,
            Along(drafts[to_track].on_track(to_along)),
            to_direction * sense,
        )
        if not any(
            (known.to_track, known.direction) == (to_track, link.direction)
            and abs(known.along_m - link.along_m) < SAME_SWITCH_M
            for known in drafts[track].links
        ):
            drafts[track].links.append(link)


def _sigma(draft: Draft, along: float) -> float:
    return float(draft.lateral_sigma[round(draft.on_track(along) / draft.centreline.step_m)])
