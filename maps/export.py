"""A map as GeoJSON, or as the tables that build it again."""

import csv
import json
import logging
import math
import shlex
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from drivers.common.output import as_spreadsheet_text, whole_file
from drivers.errors import InputError
from maps.ahead.itinerary import Itinerary
from maps.labels import passes, unbroken_runs
from maps.limits import listed
from maps.model import TRAIN_CLASSES, Limit, Use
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
            (".uses", _uses),
            (".objects", _objects),
            (".links", partial(_links, kept=kept)),
        ):
            rows = [row | _names(railmap, n) for n in sorted(kept) for row in rows_of(railmap, n)]
            table = path.with_name(f"{path.stem}{name}{path.suffix}")
            if rows or not name:
                written.append(table)
                _write_table(stack.enter_context(whole_file(table, inputs)), rows)
            elif table.exists():
                log.warning("%s: is not of this map. Do not build with it.", table)
    for text in railmap.attribution:
        log.warning("Tables carry no credit. Build with --attribution %s", shlex.quote(text))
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
    return (row for _, row in _placed_limits(railmap, number))


def _placed_limits(railmap: RailMap, number: int) -> Iterator[tuple[float, Row]]:
    """Each row with the place where its limit begins. One that all classes share names none."""
    sets = {name: dict.fromkeys(railmap.tracks[number].limits_for(name)) for name in TRAIN_CLASSES}
    for limit in sorted(dict.fromkeys(chain(*sets.values())), key=lambda at: at.from_m):
        names = [name for name, own in sets.items() if limit in own]
        about = {"limit_kmh": limit.limit_kmh, "name": limit.name, "direction": limit.direction}
        for ends in _ends(railmap, number, limit):
            for name in [None] if len(names) == len(sets) else names:
                yield limit.from_m, ends | about | {"train_class": name}


def _uses(railmap: RailMap, number: int) -> Iterator[Row]:
    for use in railmap.tracks[number].uses:
        about = {"track_use": "siding" if use.siding else "running", "direction": use.direction}
        yield from (ends | about for ends in _ends(railmap, number, use))


def _ends(railmap: RailMap, number: int, stretch: Limit | Use) -> Iterator[Row]:
    """One for each side of a jump, since the coordinates of its ends may not span the others."""
    runs = Itinerary(railmap, [(number, stretch.from_m, stretch.to_m)]).labels()
    parts = [(stretch.from_m + x_m[[0, -1]], labels[[0, -1]].tolist()) for _, x_m, labels in runs]
    point = np.full(2, stretch.from_m), [railmap.coordinate(number, stretch.from_m)] * 2
    for along, (from_m, to_m) in parts or [point]:
        ends = {"from_m": round(from_m, 3), "to_m": round(to_m, 3)}
        yield ends | _pass(railmap, number, along.mean(), from_m, to_m)


def _pass(railmap: RailMap, number: int, along_m: float, from_m: float, to_m: float) -> Row:
    """Which of the places that bear these coordinates is meant, if a jump repeats them."""
    found = passes(unbroken_runs(railmap.labels(number)), from_m, to_m)
    misses_m = [max(start - along_m, along_m - end) for start, end in found]
    return {"overlap_pass": 1 + int(np.argmin(misses_m)) if len(found) > 1 else None}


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
        at_m = railmap.coordinate(number, thing.along_m)
        yield {
            "coordinate_m": round(at_m, 3),
            "kind": thing.kind,
            "name": thing.name,
            "direction": thing.direction,
            **_pass(railmap, number, thing.along_m, at_m, at_m),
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
    for along_m, row in _placed_limits(railmap, number):
        yield feature("Point", position(along_m), {"kind": "limit"} | row)
