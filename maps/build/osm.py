"""OpenStreetMap: tracks, milestones, limits, signals, switches, crossings, stations and tunnels."""

from collections import Counter
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from drivers.errors import InputError, require_extra
from maps.build import osm_graph, osm_tags
from maps.build.geometry import cartesian_points, gaps, running
from maps.build.osm_graph import Arm, Chain, Piece
from maps.build.osm_tags import Tags
from maps.build.survey import Passage, Post, Survey, Way, WayLimit, WayObject
from maps.layout import Floats

ATTRIBUTION = "© OpenStreetMap contributors, ODbL: https://www.openstreetmap.org/copyright"
ACCURACY_M = 2.0  # of tracks traced from aerial pictures
SAME_PLACE_M = 0.05
# osmium's filter on ids takes a bit for each id that could be, over a gigabyte. It pays from here.
LARGE_BYTES = 20_000_000

# What stands beside the track is given to tracks within these distances.
MILESTONE_REACH_M = 30.0
STATION_REACH_M = 120.0
SEARCH_STEP_M = 10.0


class Node(NamedTuple):
    lat: float
    lon: float
    tags: Tags


def read_osm(path: Path, line: str | None, survey: Survey) -> None:
    drawn, nodes = _read(path)
    wanted = _wanted(drawn, line, path)
    pieces = osm_graph.split_at_junctions(
        [part for way in wanted for part in _present_parts(*way, nodes, line)]
    )
    diamonds = {
        id_ for id_, node in nodes.items() if node.tags.get("railway") == "railway_crossing"
    }
    pairs = osm_graph.passable(pieces, diamonds)
    osm_graph.fill_gaps_in_lines(pieces, pairs)
    chains = osm_graph.chains(pieces, pairs)
    tracks = _Tracks(path, nodes, survey)
    for chain in chains if line is None else _of_line(chains, pairs, line):
        tracks.add(chain)
    if not tracks.ways:
        raise InputError(
            "has no railway whose nodes are in it. Export ways with their nodes.", path
        )
    tracks.add_passages(pairs)
    tracks.add_lineside({node for _, _, numbers in drawn for node in numbers})
    survey.ways += tracks.ways
    survey.attribution.append(ATTRIBUTION)


def _read(path: Path) -> tuple[list[tuple[int, Tags, list[int]]], dict[int, Node]]:
    """Ways first and then their nodes, so that the file may be in any order and of any size."""
    osmium = require_extra("osmium", "osm")
    railway = osmium.filter.KeyFilter("railway")
    form = (
        "pbf" if path.suffix.lower() == ".pbf" else f"osm{path.name.lower().rpartition('.osm')[2]}"
    )
    file = osmium.io.File(str(path), form)
    try:
        ways = [
            (way.id, dict(way.tags), [node.ref for node in way.nodes])
            for way in osmium.FileProcessor(file, osmium.osm.WAY).with_filter(railway)
            if way.tags["railway"] in osm_tags.MAIN_LINES + osm_tags.TOWN_LINES
        ]
        needed = {node for _, _, numbers in ways for node in numbers}
        # An editor's unsaved nodes have negative ids, which the fast filter cannot hold.
        fast = path.stat().st_size > LARGE_BYTES and all(0 <= node < 2**36 for node in needed)
        on_ways = osmium.FileProcessor(file, osmium.osm.NODE)
        nodes = {
            node.id: Node(node.lat, node.lon, {})
            for node in (on_ways.with_filter(osmium.filter.IdFilter(needed)) if fast else on_ways)
            if node.id in needed and node.location.valid()
        }
        for node in osmium.FileProcessor(file, osmium.osm.NODE).with_filter(railway):
            if node.location.valid():
                nodes[node.id] = Node(node.lat, node.lon, dict(node.tags))
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"cannot be read as OpenStreetMap: {error}.", path) from error
    return sorted(ways, key=lambda way: way[0]), nodes


def _wanted(
    ways: list[tuple[int, Tags, list[int]]], line: str | None, path: Path
) -> list[tuple[int, Tags, list[int]]]:
    """Main lines, which never join trams or metros; those only if asked for, or alone."""
    if line is None:
        kinds = {tags["railway"] for _, tags, _ in ways}
        kinds = kinds & set(osm_tags.MAIN_LINES) or kinds
    else:
        kinds = {tags["railway"] for _, tags, _ in ways if line in osm_tags.refs(tags)}
    if not ways:
        raise InputError("has no ways tagged railway=rail.", path)
    if not kinds:
        counts = Counter(ref for _, tags, _ in ways for ref in osm_tags.refs(tags))
        known = ", ".join(ref for ref, _ in counts.most_common(12)) or "none"
        raise InputError(f"has no line with ref {line!r}. Its commonest are: {known}.", path)
    ways = [way for way in ways if way[1]["railway"] in kinds]
    return [way for way in ways if line is None or line in (osm_tags.refs(way[1]) or [line])]


def _present_parts(
    way_id: int, tags: Tags, numbers: list[int], nodes: dict[int, Node], line: str | None
) -> list[Piece]:
    """An extract cuts ways at its border, and leaves out the nodes beyond."""
    refs = osm_tags.refs(tags)
    ref = line if line in refs else next(iter(refs), None)
    parts = []
    for present, run in groupby(numbers, nodes.__contains__):
        kept = [number for number, _ in groupby(run)]
        if present and len(kept) > 1:
            points = _points([nodes[number] for number in kept])
            if gaps(points).sum() > SAME_PLACE_M:
                parts.append(Piece(way_id, tags, kept, points, ref))
    return parts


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

    def __init__(self, path: Path, nodes: dict[int, Node], survey: Survey) -> None:
        self.path, self.nodes, self.survey = path, nodes, survey
        self.ways: list[Way] = []
        self.places: dict[Arm, _Place] = {}
        self.posted: set[tuple[int, str]] = set()
        self.names: Counter[str] = Counter()

    def add(self, chain: Chain) -> None:
        line, way_id = chain[0].piece.line, min(arm.piece.way_id for arm in chain)
        name = f"{line}/w{way_id}" if line else f"w{way_id}"
        self.names[name] += 1
        name += f"#{self.names[name]}" if self.names[name] > 1 else ""
        numbers, senses = [chain[0].piece.nodes[chain[0].end]], [1 + 2 * chain[0].end]
        way = Way(name, line, np.empty(0), ACCURACY_M, f"{self.path}: way {way_id}", True)
        for arm in chain:
            sense, first = 1 + 2 * arm.end, len(numbers) - 1
            numbers += arm.piece.nodes[::sense][1:]
            senses += [sense] * (len(arm.piece.nodes) - 1)
            self.places[arm] = _Place(way, first, 1)
            self.places[arm.far] = _Place(way, len(numbers) - 1, -1)
            self._add_limits(way, arm.piece, first, len(numbers) - 1, sense)
        way.points = _points([self.nodes[number] for number in numbers])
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

    def add_lineside(self, on_ways: set[int]) -> None:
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
            if osm_tags.object_kind(node.tags) == "station" and number not in on_ways:
                point = _points([node])[0]
                near = tree.query_ball_point(point, STATION_REACH_M)
                near.sort(key=lambda at: -np.linalg.norm(tree.data[at] - point))
                for way, at in {owners[at]: at for at in near}.items():
                    station = WayObject(vertices[at], "station", node.tags.get("name"), 0)
                    # A stopping place on the track itself is the better mark of the same station.
                    if not any(thing[1:] == station[1:] for thing in way.objects):
                        way.objects.append(station)
            elif node.tags.get("railway") == "milestone" and number not in on_ways:
                distance, at = tree.query(_points([node])[0])
                if distance <= MILESTONE_REACH_M:
                    self._add_post(owners[at], number)

    def _add_limits(self, way: Way, piece: Piece, first: int, last: int, sense: int) -> None:
        for direction, text in osm_tags.speeds(piece.tags).items():
            limit_kmh = osm_tags.speed_kmh(text)
            if limit_kmh is None:
                where = f"{self.path}: way {piece.way_id}"
                self.survey.findings.note(where, f"maxspeed {text!r} is no speed", "It is left out")
                continue
            limit = WayLimit(first, last, limit_kmh, direction * sense)
            for before in way.limits[-2:]:
                if before.last == first and before[2:] == limit[2:]:
                    way.limits.remove(before)
                    limit = limit._replace(first=before.first)
            way.limits.append(limit)

    def _add_node(self, way: Way, vertex: int, number: int, sense: int) -> None:
        tags = self.nodes[number].tags
        kind = osm_tags.object_kind(tags)
        if tags["railway"] == "milestone":
            self._add_post(way, number)
        elif kind is not None:
            direction = osm_tags.DIRECTIONS.get(tags.get("railway:signal:direction", ""), 0)
            name = (kind != "station" and tags.get("ref")) or tags.get("name")
            way.objects.append(WayObject(vertex, kind, name, direction * sense))

    def _add_post(self, way: Way, number: int) -> None:
        if (number, way.line or way.id) in self.posted:
            return
        self.posted.add((number, way.line or way.id))
        node, where = self.nodes[number], f"{self.path}: node {number}"
        keys = [key for key in osm_tags.POSITION_KEYS if key in node.tags]
        for key in keys:
            if (value := osm_tags.position_m(node.tags[key])) is not None:
                origin: dict[str, Any] = {
                    "line": way.line,
                    "track": None if way.line else way.id,
                    "where": where,
                }
                nominal = key != osm_tags.POSITION_KEYS[0]
                self.survey.posts.append(Post(value, node.lat, node.lon, nominal=nominal, **origin))
                return
            cause = f"{key} {node.tags[key]!r} is not one kilometre"
            self.survey.findings.note(where, cause, "That value is left out")
        if not keys:
            self.survey.findings.note(where, "the milestone has no kilometre", "It is left out")
