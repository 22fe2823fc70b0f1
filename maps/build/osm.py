"""OpenStreetMap: tracks, milestones, limits, signals, switches, crossings, stations and tunnels."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.spatial import KDTree

from drivers.common.arrays import Floats
from drivers.errors import InputError
from maps.build import osm_graph, osm_tags
from maps.build.geometry import cartesian_points, gaps, running
from maps.build.osm_files import Box, Node, OsmWay, read_extracts
from maps.build.osm_graph import Arm, Chain, Piece
from maps.build.survey import Passage, Post, Survey, Way, WayLimit, WayObject, WayUse
from maps.limits import BUFFER_STOP, OVER_SWITCH
from maps.model import TRAIN_CLASSES

Stretch = TypeVar("Stretch", WayLimit, WayUse)

ATTRIBUTION = "© OpenStreetMap contributors, ODbL: https://www.openstreetmap.org/copyright"
ACCURACY_M = 2.0  # of tracks traced from aerial pictures
SAME_PLACE_M = 0.05
# A switch's limit holds from its node to about its frog.
TURNOUT_M = 30.0
SWITCH_KEYS = {"railway:maxspeed:diverging", "railway:maxspeed:straight"}
# A buffer stop this near a track's end faces that end. Any other stops trains both ways.
OVERRUN_M = 50.0

# What stands beside the track is given to tracks within these distances.
MILESTONE_REACH_M = 30.0
STATION_REACH_M = 120.0
SEARCH_STEP_M = 10.0


def read_osm(paths: Sequence[Path], line: str | None, box: Box | None, survey: Survey) -> None:
    drawn, nodes = read_extracts(paths, box)
    wanted = _wanted(drawn, line, paths[0])
    pieces = osm_graph.split_at_junctions(_present_parts(wanted, nodes, line))
    diamonds = {
        id_ for id_, node in nodes.items() if node.tags.get("railway") == "railway_crossing"
    }
    pairs = osm_graph.passable(pieces, diamonds)
    osm_graph.fill_gaps_in_lines(pieces, pairs)
    chains = osm_graph.chains(pieces, pairs)
    tracks = _Tracks(nodes, survey)
    for chain in chains if line is None else _of_line(chains, pairs, line):
        tracks.add(chain)
    if not tracks.ways:
        raise InputError(
            "has no railway whose nodes are in it. Export ways with their nodes.", paths[0]
        )
    tracks.add_passages(pairs)
    tracks.add_switch_limits(pairs)
    tracks.add_lineside(
        {node for way in drawn for node in way.nodes}, {way.tags["railway"] for way in wanted}
    )
    survey.ways += tracks.ways
    survey.attribution.append(ATTRIBUTION)


def _wanted(ways: list[OsmWay], line: str | None, path: Path) -> list[OsmWay]:
    """Main lines, which never join trams or metros; those only if asked for, or alone."""
    if line is None:
        kinds = {way.tags["railway"] for way in ways}
        kinds = kinds & set(osm_tags.MAIN_LINES) or kinds
    else:
        kinds = {way.tags["railway"] for way in ways if line in osm_tags.refs(way.tags)}
    if not kinds:
        counts = Counter(ref for way in ways for ref in osm_tags.refs(way.tags))
        known = ", ".join(ref for ref, _ in counts.most_common(12)) or "none"
        raise InputError(f"has no line with ref {line!r}. Its commonest are: {known}.", path)
    ways = [way for way in ways if way.tags["railway"] in kinds]
    return [way for way in ways if line is None or line in (osm_tags.refs(way.tags) or [line])]


def _present_parts(ways: list[OsmWay], nodes: dict[int, Node], line: str | None) -> list[Piece]:
    """An extract cuts ways at its border, and leaves out the nodes beyond."""
    runs = [
        (way, [number for number, _ in groupby(run)])
        for way in ways
        for present, run in groupby(way.nodes, nodes.__contains__)
        if present
    ]
    points = _points([nodes[number] for _, kept in runs for number in kept])
    travelled, parts, first = running(gaps(points)), [], 0
    for way, kept in runs:
        end = first + len(kept)
        if travelled[end - 1] - travelled[first] > SAME_PLACE_M:
            refs = osm_tags.refs(way.tags)
            ref = line if line in refs else next(iter(refs), None)
            parts.append(Piece(way.id, way.tags, kept, points[first:end], ref))
        first = end
    return parts


def _extend(stretches: list[Stretch], stretch: Stretch) -> None:
    """Append a stretch, as a part of the one before it if that says the same."""
    for before in stretches[-2:]:
        if before.last == stretch.first and before[2:] == stretch[2:]:
            stretches.remove(before)
            stretch = stretch._replace(first=before.first)
    stretches.append(stretch)


def _limit_for_all(way: Way, limit: WayLimit) -> None:
    for train_class in (None, *TRAIN_CLASSES):
        way.limits.setdefault(train_class, []).append(limit)


def _where(node: Node, what: str) -> str:
    return f"{node.path}: {what} at {node.lat:.5f},{node.lon:.5f}"


def _points(nodes: list[Node]) -> Floats:
    return cartesian_points([node.lat for node in nodes], [node.lon for node in nodes])


def _of_line(chains: list[Chain], pairs: list[tuple[Arm, Arm]], line: str) -> list[Chain]:
    """The line's tracks, and the crossovers and loops that lead from them and back to them."""
    kept = [chain for chain in chains if chain[0].piece.line == line]
    on_line = {arm.piece for chain in kept for arm in chain}
    return kept + [
        chain
        for chain, *sides in osm_graph.beyond_ends(chains, pairs)
        if all(any(arm.piece in on_line for arm in side) for side in sides)
    ]


class _Place(NamedTuple):
    way: Way
    vertex: int
    inward: int  # the direction along the way that leads into the arm's piece


class _Tracks:
    """Turns chains into the survey's ways, with all that lies on them."""

    def __init__(self, nodes: dict[int, Node], survey: Survey) -> None:
        self.nodes, self.survey = nodes, survey
        self.ways: list[Way] = []
        self.places: dict[Arm, _Place] = {}
        self.posted: set[tuple[int, str]] = set()
        self.way_places: dict[int, str] = {}  # so that a way in many pieces is named once
        self.names: Counter[str] = Counter()

    def add(self, chain: Chain) -> None:
        line, way_id = chain[0].piece.line, min(arm.piece.way_id for arm in chain)
        name = f"{line}/w{way_id}" if line else f"w{way_id}"
        self.names[name] += 1
        name += f"#{self.names[name]}" if self.names[name] > 1 else ""
        numbers, senses = [chain[0].piece.nodes[chain[0].end]], [1 + 2 * chain[0].end]
        where = _where(self.nodes[numbers[0]], f"way {way_id}")
        way = Way(name, line, np.empty(0), ACCURACY_M, where, True)
        for arm in chain:
            sense, first = 1 + 2 * arm.end, len(numbers) - 1
            numbers += arm.piece.nodes[::sense][1:]
            senses += [sense] * (len(arm.piece.nodes) - 1)
            self.places[arm] = _Place(way, first, 1)
            self.places[arm.far] = _Place(way, len(numbers) - 1, -1)
            self._add_limits(way, arm.piece, first, len(numbers) - 1, sense)
            direction, siding = osm_tags.use(arm.piece.tags)
            if direction or siding:
                _extend(way.uses, WayUse(first, len(numbers) - 1, direction * sense, siding))
        parts = [arm.piece.points[:: 1 + 2 * arm.end] for arm in chain]
        way.points = np.concatenate([parts[0], *(part[1:] for part in parts[1:])])
        for vertex, (number, sense) in enumerate(zip(numbers, senses, strict=True)):
            if self.nodes[number].tags:
                self._add_node(way, vertex, number, sense)
        for one, other in pairwise(chain):
            before, after = (osm_tags.tunnel_name(arm.piece.tags) for arm in (one, other))
            if (before is None) != (after is None):
                vertex = self.places[other].vertex
                way.objects.append(WayObject(vertex, "tunnel_portal", before or after or None, 0))
        self.ways.append(way)

    def add_passages(self, pairs: list[tuple[Arm, Arm]]) -> None:
        for pair in pairs:
            one, other = (self.places.get(arm) for arm in pair)
            if one and other and (one.way, one.vertex) != (other.way, other.vertex):
                passage = Passage(one.way, one.vertex, -one.inward, *other)
                self.survey.passages += [passage, passage.backwards()]

    def add_switch_limits(self, pairs: list[tuple[Arm, Arm]]) -> None:
        limited = {
            number for number, node in self.nodes.items() if not SWITCH_KEYS.isdisjoint(node.tags)
        }
        for number, turns in osm_graph.turnouts(pairs, limited):
            tags = self.nodes[number].tags
            side = {"left": 1, "right": -1}.get(tags.get("railway:turnout_side", ""))
            straight = min(turns, key=lambda arm: side * turns[arm] if side else abs(turns[arm]))
            for arm in turns:
                diverges = arm is not straight or tags.get("railway:switch") == "wye"
                key = f"railway:maxspeed:{'diverging' if diverges else 'straight'}"
                if key in tags and arm in self.places:
                    self._add_switch_limit(arm, number, key)

    def _add_switch_limit(self, arm: Arm, number: int, key: str) -> None:
        node, (way, vertex, inward) = self.nodes[number], self.places[arm]
        if (limit_kmh := osm_tags.speed_kmh(node.tags[key])) is None:
            cause = f"{key} {node.tags[key]!r} is no speed"
            self.survey.findings.note(_where(node, f"node {number}"), cause, "It is left out")
            return
        travelled = running(gaps(arm.piece.points[:: 1 + 2 * arm.end]))
        far = vertex + inward * float(np.interp(TURNOUT_M, travelled, np.arange(len(travelled))))
        name = f"{OVER_SWITCH} {node.tags.get('ref', '')}".strip()
        _limit_for_all(way, WayLimit(vertex, far, limit_kmh, 0, name))

    def add_lineside(self, on_ways: set[int], railways: set[str]) -> None:
        """Stations, and milestones that are mapped where they stand, beside the track."""
        owners, vertices, points = [], [], []
        for way in self.ways:
            travelled = running(gaps(way.points))
            along = np.append(np.arange(0, travelled[-1], SEARCH_STEP_M), travelled[-1])
            owners += [way] * len(along)
            vertices += np.interp(along, travelled, np.arange(len(travelled))).tolist()
            points.append(np.column_stack([np.interp(along, travelled, x) for x in way.points.T]))
        tree = KDTree(np.vstack(points))
        for number, node in self.nodes.items():
            if number in on_ways:
                continue
            if osm_tags.object_kind(node.tags) == "station" and osm_tags.serves(
                node.tags, railways
            ):
                point = _points([node])[0]
                near = tree.query_ball_point(point, STATION_REACH_M)
                near.sort(key=lambda at: -np.linalg.norm(tree.data[at] - point))
                for way, at in {owners[at]: at for at in near}.items():
                    station = WayObject(vertices[at], "station", node.tags.get("name"), 0)
                    # A stopping place on the track itself is the better mark of the same station.
                    if not any(thing[1:] == station[1:] for thing in way.objects):
                        way.objects.append(station)
            elif node.tags.get("railway") == "milestone":
                distance, at = tree.query(_points([node])[0])
                if distance <= MILESTONE_REACH_M:
                    self._add_post(owners[at], number)

    def _add_limits(self, way: Way, piece: Piece, first: int, last: int, sense: int) -> None:
        if not (texts := osm_tags.speed_texts(piece.tags)):
            return
        for text in texts.values():
            if osm_tags.speed_kmh(text) is None:
                where = _where(self.nodes[piece.nodes[0]], f"way {piece.way_id}")
                where = self.way_places.setdefault(piece.way_id, where)
                self.survey.findings.note(where, f"maxspeed {text!r} is no speed", "It is left out")
        forward, backward = (osm_tags.limits_kmh(texts, direction) for direction in (1, -1))
        for name in forward | backward:
            one, other = forward.get(name), backward.get(name)
            for direction, kmh in [(0, one)] if one == other else [(sense, one), (-sense, other)]:
                if kmh:
                    _extend(way.limits.setdefault(name, []), WayLimit(first, last, kmh, direction))

    def _add_node(self, way: Way, vertex: int, number: int, sense: int) -> None:
        tags = self.nodes[number].tags
        kind = osm_tags.object_kind(tags)
        if tags["railway"] == "milestone":
            self._add_post(way, number)
        elif tags["railway"] == "buffer_stop":
            steps = gaps(way.points)
            behind_m, ahead_m = steps[:vertex].sum(), steps[vertex:].sum()
            towards = (1 if ahead_m < behind_m else -1) * int(min(behind_m, ahead_m) < OVERRUN_M)
            _limit_for_all(way, WayLimit(vertex, vertex, 0.0, towards, BUFFER_STOP))
        elif kind is not None:
            direction = osm_tags.DIRECTIONS.get(tags.get("railway:signal:direction", ""), 0)
            name = (kind != "station" and tags.get("ref")) or tags.get("name")
            way.objects.append(WayObject(vertex, kind, name, direction * sense))

    def _add_post(self, way: Way, number: int) -> None:
        if (number, way.line or way.id) in self.posted:
            return
        self.posted.add((number, way.line or way.id))
        node = self.nodes[number]
        where, keys = _where(node, f"node {number}"), osm_tags.position_keys(node.tags, way.line)
        for key in keys:
            if (value := osm_tags.position_m(node.tags[key])) is not None:
                origin: dict[str, Any] = {
                    "line": way.line,
                    "track": None if way.line else way.id,
                    "where": where,
                }
                nominal = not key.startswith(osm_tags.POSITION_KEYS[0])
                self.survey.posts.append(Post(value, node.lat, node.lon, nominal=nominal, **origin))
                return
            cause = f"{key} {node.tags[key]!r} is not one kilometre"
            self.survey.findings.note(where, cause, "That value is left out")
        if not keys:
            self.survey.findings.note(where, "the milestone has no kilometre", "It is left out")
