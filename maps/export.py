"""A map as GeoJSON, or as the tables that build it again."""

import csv
import json
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from drivers.common.output import as_spreadsheet_text, whole_file
from drivers.errors import InputError
from maps.ahead.itinerary import Itinerary
from maps.limits import listed
from maps.model import Limit
from maps.outline import chosen_tracks, outline, round_coordinates
from maps.railmap import RailMap

log = logging.getLogger(__name__)

# The builder takes posts that are closer than the second for those of two tracks.
POST_M, CLOSEST_M = 25.0, 21.0
# The posts lie exactly on the map's line. How far that may be from the rail is stated apart.
POST_ACCURACY_M = 0.05
SHORTEST_M = 6.0  # of a track that posts can show
KILOMETRE_M = 1000.0
DEGREE_DIGITS = 8  # a millimetre

Row = dict[str, Any]


def export_map(
    railmap: RailMap, path: Path, line: str | None, inputs: Sequence[Path]
) -> list[Path]:
    """Write every file or none, and return their names."""
    numbers, suffix = chosen_tracks(railmap, line), path.suffix.lower()
    if suffix in (".geojson", ".json"):
        features = [feature for number in numbers for feature in _features(railmap, number)]
        credit = {"attribution": "; ".join(railmap.attribution)} if railmap.attribution else {}
        with whole_file(path, inputs) as scratch, scratch.open("w", encoding="utf-8") as file:
            json.dump({"type": "FeatureCollection", **credit, "features": features}, file)
        return [path]
    if suffix != ".csv":
        raise InputError("must end in .geojson or .csv.", path)
    if stubs := [n for n in numbers if railmap.tracks[n].length_m < SHORTEST_M]:
        names = listed(railmap.tracks[number].id for number in stubs)
        log.warning(
            "Tracks under %.0f m are left out, as posts cannot show them: %s.", SHORTEST_M, names
        )
    kept, written = set(numbers) - set(stubs), []
    with ExitStack() as stack:
        for name, rows_of in (
            ("", _posts),
            (".jumps", _jumps),
            (".limits", _limits),
            (".objects", _objects),
            (".links", partial(_links, kept=kept)),
        ):
            rows = [row | _names(railmap, n) for n in sorted(kept) for row in rows_of(railmap, n)]
            if rows or not name:
                written.append(path.with_name(f"{path.stem}{name}{path.suffix}"))
                _write_table(stack.enter_context(whole_file(written[-1], inputs)), rows)
    return written


def _names(railmap: RailMap, number: int) -> Row:
    track = railmap.tracks[number]
    is_alone = track.id == track.line and len(railmap.tracks_of(track.line)) == 1
    return {
        "line": track.line,
        "track": None if is_alone else track.id.removeprefix(f"{track.line}/"),
    }


def _posts(railmap: RailMap, number: int) -> Iterator[Row]:
    for along, values in round_coordinates(railmap, number, POST_M):
        for place, (at, value) in enumerate(zip(along.tolist(), values.tolist(), strict=True)):
            if place in (0, len(along) - 1) or along[0] + CLOSEST_M < at < along[-1] - CLOSEST_M:
                lat, lon = railmap.point(number, at)
                gradient, sigma, aside_m, along_m, _ = railmap.survey(number, at)
                yield {
                    "coordinate_m": round(value, 3),
                    "lat": round(lat, DEGREE_DIGITS),
                    "lon": round(lon, DEGREE_DIGITS),
                    "gradient_permille": None if math.isnan(sigma) else round(1000 * gradient, 2),
                    "accuracy_m": POST_ACCURACY_M,
                    "aside_sigma_m": round(aside_m, 2),
                    "along_sigma_m": round(along_m, 2),
                }


def _jumps(railmap: RailMap, number: int) -> Iterator[Row]:
    for jump in railmap.tracks[number].jumps:
        yield {"before_m": round(jump.before_m, 3), "after_m": round(jump.after_m, 3)}


def _limits(railmap: RailMap, number: int) -> Iterator[Row]:
    for limit in railmap.tracks[number].limits:
        yield from _limit_rows(railmap, number, limit)


def _limit_rows(railmap: RailMap, number: int, limit: Limit) -> Iterator[Row]:
    """One for each side of a jump, since the coordinates of its ends may not span the others."""
    runs = Itinerary(railmap, [(number, limit.from_m, limit.to_m)]).labels()
    ends = [labels[[0, -1]].tolist() for _, _, labels in runs]
    for from_m, to_m in ends or [[railmap.coordinate(number, limit.from_m)] * 2]:
        yield {
            "from_m": round(from_m, 3),
            "to_m": round(to_m, 3),
            "limit_kmh": limit.limit_kmh,
            "name": limit.name,
            "direction": limit.direction,
        }


def _links(railmap: RailMap, number: int, kept: set[int]) -> Iterator[Row]:
    for link in railmap.tracks[number].links:
        if link.to_track in kept:
            yield {
                "coordinate_m": round(railmap.coordinate(number, link.along_m), 3),
                "direction": link.direction,
                "onto_m": round(railmap.coordinate(link.to_track, link.to_along_m), 3),
                **{f"onto_{key}": name for key, name in _names(railmap, link.to_track).items()},
            }


def _objects(railmap: RailMap, number: int) -> Iterator[Row]:
    for thing in railmap.tracks[number].objects:
        yield {
            "coordinate_m": round(railmap.coordinate(number, thing.along_m), 3),
            "kind": thing.kind,
            "name": thing.name,
            "direction": thing.direction,
        }


def _write_table(path: Path, rows: list[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows(rows[:1])
        for row in rows:
            writer.writerow(map(_cell, row.values()))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_spreadsheet_text(value)
    return value + 0.0 if isinstance(value, float) else value  # no "-0.0"


def _features(railmap: RailMap, number: int) -> Iterator[Row]:
    track = railmap.tracks[number]

    def position(along_m: float) -> list[float]:
        return [round(degrees, DEGREE_DIGITS) for degrees in railmap.point(number, along_m)[::-1]]

    def feature(shape: str, coordinates: list[Any], properties: Row) -> Row:
        return {
            "type": "Feature",
            "properties": properties | {"line": track.line, "track": track.id},
            "geometry": {"type": shape, "coordinates": coordinates},
        }

    corners = outline(railmap, number)
    low_m, high_m = railmap.coordinate_range(number, 0.0, track.length_m)
    accuracy_m = min(max(railmap.survey(number, at)[2] for at in corners), 100)
    sizes = {"length_m": track.length_m, "from_m": low_m, "to_m": high_m, "accuracy_m": accuracy_m}
    about = {"kind": "track", "id": track.id} | {key: round(v, 2) for key, v in sizes.items()}
    yield feature("LineString", [position(at) for at in corners], about)
    for along, values in round_coordinates(railmap, number, KILOMETRE_M):
        for at, value in zip(along.tolist(), values.tolist(), strict=True):
            yield feature("Point", position(at), {"kind": "post", "coordinate_m": round(value, 3)})
    for thing, row in zip(track.objects, _objects(railmap, number), strict=True):
        yield feature("Point", position(thing.along_m), row)
    for limit in track.limits:
        for row in _limit_rows(railmap, number, limit):
            yield feature("Point", position(limit.from_m), {"kind": "limit"} | row)
