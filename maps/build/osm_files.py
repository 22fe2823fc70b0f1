"""OpenStreetMap files to one set of railway ways and nodes."""

import bz2
import gzip
import logging
import math
from collections.abc import Iterator, Sequence
from itertools import count, groupby, pairwise
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from drivers.errors import InputError, require_extra
from maps.build import osm_tags
from maps.build.osm_tags import Tags

log = logging.getLogger(__name__)

# osmium's filter on ids takes a bit for each id that could be, over a gigabyte. It pays from here.
LARGE_BYTES = 20_000_000
# Between two downloads a node is moved by less. Further apart, two files have each made up its id.
SAME_NODE_DEG = 0.001
FIRST_FREE_ID = 2**48


class Box(NamedTuple):
    """Degrees. West is greater than east across the 180th meridian."""

    west: float
    south: float
    east: float
    north: float

    def holds(self, lat: float, lon: float) -> bool:
        width = self.east - self.west + 360 * (self.east < self.west)
        return self.south <= lat <= self.north and (lon - self.west) % 360 <= width


class Node(NamedTuple):
    lat: float
    lon: float
    tags: Tags
    path: Path


class OsmWay(NamedTuple):
    id: int
    version: int
    tags: Tags
    nodes: list[int]


def read_extracts(paths: Sequence[Path], box: Box | None) -> tuple[list[OsmWay], dict[int, Node]]:
    """Files may meet or overlap. What two of them hold is taken once, in its newer version."""
    ways: list[OsmWay] = []
    nodes: dict[int, Node] = {}
    free = count(FIRST_FREE_ID)
    for path in paths:
        if path.stat().st_size > LARGE_BYTES:
            log.warning("%s: reading %d MB.", path, path.stat().st_size // 10**6)
        more_ways, more_nodes = _read(path)
        renamed = {
            number: next(free)
            for number in more_nodes.keys() & nodes.keys()
            if not _is_same(number, nodes[number], more_nodes[number])
        }
        nodes |= {renamed.get(number, number): node for number, node in more_nodes.items()}
        ways += [way._replace(nodes=[renamed.get(n, n) for n in way.nodes]) for way in more_ways]
    if box:
        nodes = {number: node for number, node in nodes.items() if box.holds(node.lat, node.lon)}
        if not nodes:
            raise InputError(
                "has no railway within --bbox, which is WEST,SOUTH,EAST,NORTH in degrees.", paths[0]
            )
    ways.sort(key=lambda way: (way.id, -way.version, way.nodes))
    return list(_without_repeats(ways)) if len(paths) > 1 else ways, nodes


def _is_same(number: int, one: Node, other: Node) -> bool:
    """An editor counts its unsaved nodes down from −1 in every file."""
    return math.dist(one[:2], other[:2]) <= (SAME_NODE_DEG if number > 0 else 0)


def _without_repeats(ways: list[OsmWay]) -> Iterator[OsmWay]:
    """Each file may hold its own part of a way, if its border cuts it."""
    drawn: set[frozenset[int]] = set()
    for _, copies in groupby(ways, lambda way: way.id):
        newest, *others = copies
        for way in (newest, *others):
            if way.version < newest.version and not set(way.nodes).isdisjoint(newest.nodes):
                continue
            for known, run in groupby(pairwise(way.nodes), lambda pair: frozenset(pair) in drawn):
                if not known:
                    pairs = list(run)
                    yield way._replace(nodes=[pairs[0][0], *(last for _, last in pairs)])
            drawn.update(map(frozenset, pairwise(way.nodes)))


def _read(path: Path) -> tuple[list[OsmWay], dict[int, Node]]:
    """Ways first and then their nodes, so that the file may be in any order and of any size."""
    osmium = require_extra("osmium", "osm")
    railway = osmium.filter.KeyFilter("railway")
    form = (
        "pbf" if path.suffix.lower() == ".pbf" else f"osm{path.name.lower().rpartition('.osm')[2]}"
    )
    file = osmium.io.File(str(path), form)
    try:
        ways = [
            OsmWay(way.id, way.version, dict(iter(way.tags)), [at.ref for at in way.nodes])
            for way in osmium.FileProcessor(file, osmium.osm.WAY).with_filter(railway)
            if way.tags["railway"] in osm_tags.MAIN_LINES + osm_tags.TOWN_LINES and way.visible
        ]
        needed = {node for way in ways for node in way.nodes}
        # An editor's unsaved nodes have negative ids, which the fast filter cannot hold.
        fast = path.stat().st_size > LARGE_BYTES and all(0 <= node < 2**36 for node in needed)
        on_ways = osmium.FileProcessor(file, osmium.osm.NODE)
        nodes = {
            number: Node(place.lat, place.lon, {}, path)
            for node in (on_ways.with_filter(osmium.filter.IdFilter(needed)) if fast else on_ways)
            if (number := node.id) in needed and (place := node.location).valid()
        }
        for node in osmium.FileProcessor(file, osmium.osm.NODE).with_filter(railway):
            if node.location.valid() and node.visible:
                nodes[node.id] = Node(node.lat, node.lon, dict(iter(node.tags)), path)
        deleted = set() if form == "pbf" else _deleted(path)
    except (
        RuntimeError,
        ValueError,
        IndexError,
        EOFError,
        expat.ExpatError,
        osmium.InvalidLocationError,
    ) as error:
        raise InputError(f"cannot be read as OpenStreetMap: {error}.", path) from error
    if deleted:
        nodes = {number: node for number, node in nodes.items() if ("node", number) not in deleted}
        ways = [
            way._replace(nodes=[node for node in way.nodes if ("node", node) not in deleted])
            for way in ways
            if ("way", way.id) not in deleted
        ]
    if not ways:
        raise InputError("has no ways tagged railway=rail.", path)
    return ways, nodes


def _deleted(path: Path) -> set[tuple[str, int]]:
    """JOSM keeps what was deleted in its file, under an attribute that osmium does not pass on."""
    found = set()

    def note(element: str, attributes: dict[str, str]) -> None:
        if attributes.get("action") == "delete":
            found.add((element, int(attributes.get("id", 0))))

    parser = expat.ParserCreate()
    parser.StartElementHandler = note
    unpacked = {".gz": gzip.GzipFile, ".bz2": bz2.BZ2File}.get(path.suffix.lower())
    with unpacked(path) if unpacked else path.open("rb") as file:
        parser.ParseFile(file)
    return found
