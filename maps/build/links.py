"""Where a train can pass from one track to another."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from drivers.common.arrays import Floats
from maps.build.draft import Draft, feet
from maps.build.drawn_lines import Drawn
from maps.build.features import Placer
from maps.build.geometry import dots, norms, units
from maps.build.survey import Row, Survey, Way, metres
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


class Spot(NamedTuple):
    """A track's end, or a switch on it."""

    track: int
    along: float
    outward: int
    point: Floats
    heading: Floats  # of a train that passes it in the direction `outward`
    name: str | None = None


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


def add_stated(drafts: list[Draft], survey: Survey) -> None:
    """The links of tables. If there are any, no others are guessed."""
    placer, numbers = Placer(drafts), {draft: number for number, draft in enumerate(drafts)}

    def spots(row: Row, coordinate_m: float) -> list[Spot]:
        return [
            Spot(numbers[draft], along, 1, frames.points[0], frames.forward[0])
            for draft, along, _ in placer.place(row, coordinate_m, coordinate_m)
            for frames in [draft.centreline.frames(np.array([along]))]
        ]

    for row in survey.links:
        # In a jump's overlap, or on double track, a coordinate is in several places.
        pairs = [
            (float(norms(one.point - other.point)), one, other)
            for one, other in product(spots(row, row.coordinate_m), spots(row.onto, row.onto_m))
            if one[:2] != other[:2]
        ]
        if not pairs or (nearest := min(pairs, key=lambda pair: pair[0]))[0] > SAME_SWITCH_M:
            cause = f"{metres(row.coordinate_m)} and {metres(row.onto_m)} are not at one place"
            survey.findings.note(row.where, cause, "They are not joined")
            continue
        _, one, other = nearest
        sense = 1 if dots(one.heading, other.heading) > 0 else -1
        onto = other.track, Along(other.along), sense * row.direction
        drafts[one.track].links.append(Link(Along(one.along), row.direction, *onto))
    for draft in drafts if survey.links else ():
        draft.in_network = True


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
    ends, switches = _free_ends(drafts), _switches(drafts)
    found = {}
    for end, near in zip(ends, _near(ends, ends, SHORT_OF_LINE_M), strict=True):
        facing = [
            other for other in near if min(_in_line(end, other), _in_line(other, end)) > IN_LINE
        ]
        # On double track two ends face this one. Of the pair that is in line, the first runs on.
        other = min(facing, key=partial(_aside, end), default=None)
        if other and end.track < other.track and _aside(end, other) < WIDEST_MEETING_M:
            found[end.track, end.outward] = other.point
    for end, near in zip(ends, _near(ends, switches, SHORT_OF_SWITCH_M), strict=True):
        for switch in reversed(near):
            if min(_in_line(end, switch), abs(_in_line(switch, end))) > SHALLOW:
                found[end.track, end.outward] = switch.point
    return found


def _near(spots: list[Spot], others: list[Spot], radius_m: float) -> list[list[Spot]]:
    """For each spot, the others on other tracks within a radius, nearest first."""
    tree = KDTree(np.reshape([other.point for other in others], (-1, 3)))
    found = []
    for spot in spots:
        numbers = np.array(tree.query_ball_point(spot.point, radius_m), int)
        numbers = numbers[np.argsort(norms(tree.data[numbers] - spot.point))]
        found.append([others[number] for number in numbers if others[number].track != spot.track])
    return found


def _in_line(spot: Spot, other: Spot) -> float:
    """The cosine of the angle between a spot's heading and the way to the other."""
    return float(dots(spot.heading, units(other.point - spot.point)))


def _aside(end: Spot, other: Spot) -> float:
    """How far two facing ends miss each other, if one arc were to join them."""
    return float(norms(np.cross(other.point - end.point, units(end.heading - other.heading))))


def _free_ends(drafts: list[Draft]) -> list[Spot]:
    ends = []
    for number, draft in enumerate(drafts):
        if not draft.in_network:
            frames = draft.centreline.frames(np.array([0, draft.length_m]))
            for side, (along, outward) in enumerate([(0.0, -1), (draft.length_m, 1)]):
                if not any((at.along_m, at.direction) == (along, outward) for at in draft.links):
                    heading = outward * frames.forward[side]
                    ends.append(Spot(number, along, outward, frames.points[side], heading))
    return ends


def _switches(drafts: list[Draft]) -> list[Spot]:
    """The switch objects of tables, heading towards rising metres."""
    found = []
    for number, draft in enumerate(drafts):
        if switches := [thing for thing in draft.objects if thing.kind == "switch"]:
            frames = draft.centreline.frames(np.array([thing.along_m for thing in switches]))
            for thing, point, heading in zip(switches, frames.points, frames.forward, strict=True):
                found.append(Spot(number, thing.along_m, 1, point, heading, thing.name))
    return found


def _join_at_switches(drafts: list[Draft]) -> None:
    """Two lines that name the same switch at the same place are joined there."""
    named = [spot for spot in _switches(drafts) if spot.name and not drafts[spot.track].in_network]
    for one, near in zip(named, _near(named, named, SAME_SWITCH_M), strict=True):
        for other in near:
            if one.name != other.name or drafts[one.track].line == drafts[other.track].line:
                continue
            sense = 1 if dots(one.heading, other.heading) > 0 else -1
            for direction in (1, -1):
                onto = other.track, other.along, sense * direction
                if _room(drafts, one.track, one.along, -direction) and _room(drafts, *onto):
                    _link(drafts, (one.track, one.along, direction), onto)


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
