"""GeoJSON: plain lines, posts as points, and networks of netelements and netrelations."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.documents import read_json
from drivers.common.tables import parse_coordinate
from drivers.errors import InputError
from maps.build.geometry import cartesian_points, norms
from maps.build.survey import (
    HEIGHTS_M,
    MAX_COORDINATE_M,
    LimitRow,
    Passage,
    PointObject,
    Post,
    Survey,
    Way,
)
from maps.build.tables import NAMELESS_TAG, object_kind, train_class
from maps.limits import MAX_LIMIT_KMH
from maps.model import ObjectKind

MAX_BYTES = 500_000_000  # several times a large country's whole network
# A drawing does not show its accuracy. Infrastructure managers' networks are good to about this.
USUAL_ACCURACY_M = 1.0
SAME_POINT_M = 1.0
# Elements whose ends are further apart than this are not joined, whatever a relation says.
JOINED_M = 10.0

# Whether a train may pass from A to B, and from B to A.
NAVIGABILITY = {"both": (1, 1), "none": (0, 0), "ab": (1, 0), "ba": (0, 1)}


class Feature(NamedTuple):
    where: str
    kind: str | None
    coordinates: Any
    properties: dict[str, Any]  # with keys in lower case

    def text(self, *keys: str) -> str | None:
        values = (self.properties.get(key) for key in keys)
        found = next((v for v in values if isinstance(v, str | int | float) and v != ""), None)
        # JSON can hold half a surrogate pair, which no file or terminal can.
        return None if found is None else str(found).encode(errors="replace").decode().strip()

    def number(self, key: str, low: float, high: float) -> float | None:
        if (text := self.text(key)) is None:
            return None
        try:
            value = parse_coordinate(text) if "+" in text[1:] else float(text)
        except ValueError:
            value = np.nan
        if not low <= value <= high:
            raise InputError(
                f"{key} is {text!r}, not a number from {low:g} to {high:g}.", self.where
            )
        return value

    def direction(self) -> int:
        return round(self.number("direction", -1, 1) or 0)

    def origin(self) -> dict[str, Any]:
        return {"line": self.text("line"), "track": self.text("track"), "where": self.where}


def read_geojson(path: Path, survey: Survey) -> None:
    document = _load(path)
    features = list(_features(document, str(path)))
    relations = [feature for feature in features if "netelementa" in feature.properties]
    frame = _Frame(document, path)
    ways: list[Way] = []
    before = len(survey.posts) + len(survey.points)
    for feature in features:
        if "netelementa" in feature.properties:
            continue
        if feature.kind in ("LineString", "MultiLineString"):
            _add_line(feature, frame, ways, in_network=bool(relations))
        elif feature.kind == "Point":
            if "coordinate_m" in feature.properties:
                survey.posts.append(_post(feature, frame))
            if kind := object_kind(feature.text("kind")):
                survey.points.append(_object(feature, frame, kind))
            elif feature.text("kind") == "limit":
                survey.limits.append(_limit(feature))
    if not ways and len(survey.posts) + len(survey.points) == before:
        raise InputError("has no LineString, and no Point with a coordinate_m or a kind.", path)
    elements = _by_id(ways) if relations else {}
    survey.passages += [found for one in relations for found in _passages(one, elements, survey)]
    survey.ways += ways
    credits = Feature(str(path), None, None, _lower(document))
    survey.attribution += filter(None, map(credits.text, ("attribution", "copyright", "license")))


def _load(path: Path) -> dict[str, Any]:
    document = read_json(path, MAX_BYTES)
    if not isinstance(document, dict):
        raise InputError("is not GeoJSON: it should start with { and have a type.", path)
    return document


def _lower(members: Any) -> dict[str, Any]:
    return {key.lower(): v for key, v in members.items()} if isinstance(members, dict) else {}


def _features(document: dict[str, Any], source: str) -> Iterator[Feature]:
    listed = document.get("features", [document])
    if not isinstance(listed, list):
        raise InputError("is not GeoJSON: `features` should be a list.", source)
    for number, member in enumerate(listed, 1):
        where = f"{source}: feature {number}"
        if not isinstance(member, dict):
            raise InputError("is not a GeoJSON feature.", where)
        properties = {"id": member.get("id"), **_lower(member.get("properties"))}
        shape = _lower(member.get("geometry", member))
        parts = shape.get("geometries")
        for part in map(_lower, parts if isinstance(parts, list) else [shape]):
            yield Feature(where, part.get("type"), part.get("coordinates"), properties)


class _Frame:
    """Positions in a file's reference system. GIS programs still write the old `crs` member."""

    def __init__(self, document: dict[str, Any], path: Path) -> None:
        name = _lower(_lower(document.get("crs")).get("properties")).get("name")
        self.transformer = None
        if isinstance(name, str) and not name.endswith(("CRS84", ":4326")):
            from pyproj import Transformer
            from pyproj.exceptions import ProjError

            try:
                self.transformer = Transformer.from_crs(name, "OGC:CRS84", always_xy=True)
            except ProjError as error:
                cause = f"its crs {name!r} is unknown. Export it in WGS 84."
                raise InputError(cause, path) from error

    def degrees(self, positions: Any, where: str) -> tuple[Floats, Floats]:
        """Latitudes and longitudes."""
        try:
            lon, lat = np.array([position[:2] for position in positions], float).T
        except (TypeError, ValueError, KeyError, OverflowError) as error:
            raise InputError("its positions are not pairs of numbers.", where) from error
        if self.transformer:
            lon, lat = np.array(self.transformer.transform(lon.tolist(), lat.tolist()))
        # Longitudes run on past 180° in lines drawn across it.
        if not (valid := (np.abs(lat) <= 90) & (np.abs(lon) <= 360)).all():
            number = int(valid.argmin())
            raise InputError(
                f"point {number + 1} is {positions[number][:2]}, which is not longitude and "
                "latitude in degrees. Export it in WGS 84.",
                where,
            )
        return lat, lon


def _add_line(feature: Feature, frame: _Frame, ways: list[Way], in_network: bool) -> None:
    """Outside a network, a part that goes on from the one before, under one name, joins it."""
    parts = [feature.coordinates] if feature.kind == "LineString" else feature.coordinates
    if not isinstance(parts, list) or not all(isinstance(p, list) and len(p) > 1 for p in parts):
        raise InputError("a line needs at least two positions.", feature.where)
    line, track = feature.text("line", "ref"), feature.text("track")
    name = f"{line}/{track}" if line and track else line or feature.text("name") or ""
    if track and track == feature.text("id"):  # the whole id, as `map export` writes it
        name = track
    if in_network or not name:
        name = feature.text("id") or name
    accuracy_m = feature.number("accuracy_m", 0.01, 100) or USUAL_ACCURACY_M
    for number, part in enumerate(parts):
        points = cartesian_points(*frame.degrees(part, feature.where))
        way = Way(name, line, points, accuracy_m, feature.where, in_network)
        way.heights = _heights(part, feature.where)
        may_go_on = number > 0 or (not in_network and ways and ways[-1].id == name)
        if not (may_go_on and _join(ways[-1], way)):
            if in_network and number > 0:
                raise InputError("an element must be one unbroken line.", feature.where)
            ways.append(way)


def _heights(positions: list[Any], where: str) -> Floats | None:
    """The third coordinates. GIS programs write 0, −9999 or one value throughout for none."""
    try:
        heights = np.array([at[2] if len(at) > 2 else None for at in positions], float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError("its heights are not numbers.", where) from error
    known = (heights >= HEIGHTS_M[0]) & (heights <= HEIGHTS_M[1]) & (heights != 0)
    is_filler = not known.any() or (len(heights) > 1 and not np.ptp(heights[known]))
    return None if is_filler else np.where(known, heights, np.nan)


def way_heights(way: Way) -> Floats:
    return np.full(len(way.points), np.nan) if way.heights is None else way.heights


def _join(way: Way, more: Way) -> bool:
    """Lengthen a way by another, if that begins or ends where it ends."""
    for sense in (1, -1):
        if norms(way.points[-1] - more.points[::sense][0]) <= SAME_POINT_M:
            way.heights = np.append(way_heights(way), way_heights(more)[::sense][1:])
            way.points = np.vstack([way.points, more.points[::sense][1:]])
            return True
    return False


def _post_height(feature: Feature) -> float | None:
    if (stated := feature.number("height_m", *HEIGHTS_M)) is not None:
        return stated
    heights = _heights([feature.coordinates], feature.where)
    return None if heights is None else float(heights[0])


def _post(feature: Feature, frame: _Frame) -> Post:
    (lat,), (lon,) = frame.degrees([feature.coordinates], feature.where)
    coordinate_m = feature.number("coordinate_m", -MAX_COORDINATE_M, MAX_COORDINATE_M)
    if coordinate_m is None:
        raise InputError("its coordinate_m is empty.", feature.where)
    return Post(
        coordinate_m,
        float(lat),
        float(lon),
        feature.number("gradient_permille", -500, 500),
        feature.number("accuracy_m", 0, 100),
        height_m=_post_height(feature),
        **feature.origin(),
    )


def _object(feature: Feature, frame: _Frame, kind: ObjectKind) -> PointObject:
    (lat,), (lon,) = frame.degrees([feature.coordinates], feature.where)
    name = feature.text("name", "ref") or (feature.text("id") if kind == "tag" else None)
    if kind == "tag" and not name:
        raise InputError(NAMELESS_TAG, feature.where)
    return PointObject(float(lat), float(lon), kind, name, feature.direction(), **feature.origin())


def _limit(feature: Feature) -> LimitRow:
    """As `map export` writes it: a sign that says where its limit holds."""
    from_m, to_m = (
        feature.number(key, -MAX_COORDINATE_M, MAX_COORDINATE_M) for key in ("from_m", "to_m")
    )
    limit_kmh = feature.number("limit_kmh", 0, MAX_LIMIT_KMH)
    if from_m is None or to_m is None or limit_kmh is None:
        raise InputError("a limit needs from_m, to_m and limit_kmh.", feature.where)
    own_class = train_class(feature.text("train_class"), feature.where)
    stated = from_m, to_m, limit_kmh, feature.text("name"), feature.direction()
    return LimitRow(*stated, own_class, **feature.origin())


def _by_id(ways: list[Way]) -> dict[str, Way]:
    elements: dict[str, Way] = {}
    for way in ways:
        if not way.id:
            raise InputError("an element of a network needs an id.", way.where)
        if (first := elements.setdefault(way.id, way)) is not way:
            raise InputError(f"its id {way.id} is also that of {first.where}.", way.where)
    return elements


def _passages(relation: Feature, elements: dict[str, Way], survey: Survey) -> list[Passage]:
    word = relation.text("navigability") or "both"
    if (allowed := NAVIGABILITY.get(word.lower())) is None:
        raise InputError(f"navigability is {word!r}. Write both, none, AB or BA.", relation.where)
    names = [relation.text(key) or "" for key in ("netelementa", "netelementb")]
    if missing := [name for name in names if name not in elements]:
        cause = f"the relation names element {missing[0]!r}, which is not in the file"
        survey.findings.note(relation.where, cause, "It is left out")
        return []
    one, other = (elements[name] for name in names)
    apart = norms(one.points[[0, -1], None] - other.points[[0, -1]])
    if one is other:
        np.fill_diagonal(apart, np.inf)
    nearest = divmod(int(apart.argmin()), 2)
    stated = [relation.number(key, 0, 1) for key in ("positionona", "positiononb")]
    end, to_end = (
        near if at is None else round(at) for at, near in zip(stated, nearest, strict=True)
    )
    if apart[end, to_end] > JOINED_M:
        cause = f"the ends of {one.id} and {other.id} are {apart[end, to_end]:.0f} m apart"
        if apart.min() > JOINED_M:
            survey.findings.note(relation.where, cause, "The relation is left out")
            return []
        survey.findings.note(relation.where, cause, "The ends that do meet are joined")
        end, to_end = nearest
    vertex, to_vertex = end * (len(one.points) - 1), to_end * (len(other.points) - 1)
    passage = Passage(one, vertex, 2 * end - 1, other, to_vertex, 1 - 2 * to_end)
    return [
        way for way, open_ in zip((passage, passage.backwards()), allowed, strict=True) if open_
    ]
