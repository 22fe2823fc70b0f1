"""Tracks in the TTOBench and railtoolkit formats."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct, field

from drivers.common.documents import parse_json, parse_yaml
from drivers.common.toml_file import read_text
from drivers.common.units import KMH_PER_MPS, MPS_PER_KMH
from drivers.errors import InputError
from onboard.advisor.documents import (
    as_record,
    check_range,
    check_rising,
)
from onboard.advisor.line import SHORTEST_RUN_M, Line, SpeedLimit, Steps

Rows = Sequence[tuple[float, float]]

METRES = {"m": 1.0, "km": 1000.0}
KILOMETRES_AN_HOUR = {"km/h": 1.0, "m/s": KMH_PER_MPS, "mph": 1.609344}
PER_MILLE = {"permil": 1.0, "permille": 1.0, "‰": 1.0, "percent": 10.0, "%": 10.0}

# Beyond these a figure is a typing error or in the wrong unit.
STEEPEST_PERMILLE, FASTEST_KMH, TIGHTEST_RADIUS_M, LONGEST_M = 250.0, 1000.0, 10.0, 2e6
MOST_NAMED = 20


class _Stops(Struct):
    values: Annotated[list[float], Meta(min_length=2)]
    unit: str = "m"


class _Block(Struct):
    values: list[tuple[float, float]]
    units: dict[str, str] = {}


class _Curves(Struct):
    values: list[tuple[float, float, float]]
    units: dict[str, str] = {}


class _TTOBench(Struct, forbid_unknown_fields=True):
    """An unknown block is refused: a misspelt `gradients` would otherwise be a level line."""

    stops: _Stops
    limits: _Block = field(name="speed limits")
    gradients: _Block | None = None
    curvatures: _Curves | None = None
    metadata: dict[str, Any] = {}
    altitude: Any = None


class _Section(Struct):
    position: float
    speed: float | None = None
    resistance: float | None = None


class _Path(Struct):
    characteristic_sections: Annotated[
        list[tuple[float, float, float] | _Section], Meta(min_length=2)
    ]
    name: str | int | None = None
    id: str | int | None = None


class _Paths(Struct):
    paths: Annotated[list[_Path], Meta(min_length=1)]


def read_track_file(path: Path, path_name: str | None = None) -> Line:
    """The whole track, from its first stop to its last. `path_name` chooses among several."""
    text = read_text(path)
    is_json = text.lstrip().startswith("{") or path.suffix.lower() == ".json"
    document = parse_json(text, path) if is_json else parse_yaml(text, path)
    if isinstance(document, dict) and "paths" in document:
        paths = as_record(document, _Paths, path, "a railtoolkit path").paths
        return _running_path(_chosen(paths, path_name, path), path)
    if path_name is not None:
        raise InputError("is not a railtoolkit file, so it takes no --path.", path)
    kind = "a TTOBench track, a railtoolkit path or a map"
    return _ttobench(as_record(document, _TTOBench, path, kind), path)


def _chosen(paths: list[_Path], wanted: str | None, path: Path) -> _Path:
    """By its name or its id, or else by its number."""
    numbered = [each for number, each in enumerate(paths, 1) if wanted in (None, str(number))]
    found = [each for each in paths if wanted in (str(each.name), str(each.id))] or numbered
    if len(found) == 1:
        return found[0]
    names = [f"{number} {str(it.name or it.id or '')!r}" for number, it in enumerate(paths, 1)]
    listed = ", ".join(names[:MOST_NAMED]) + ", …" * (len(names) > MOST_NAMED)
    raise InputError(
        f"has these paths: {listed}. Choose one with --path, by its name or its number.", path
    )


def _ttobench(track: _TTOBench, path: Path) -> Line:
    def scale(unit: str, units: dict[str, float]) -> float:
        if (known := unit.strip().lower()) not in units:
            raise InputError(f"the unit {unit!r} is none of {', '.join(units)}.", path)
        return units[known]

    def rows(block: _Block | None, quantity: str, units: dict[str, float]) -> Rows:
        if block is None:
            return []
        metres = scale(block.units.get("position", "m"), METRES)
        factor = scale(block.units.get(quantity, next(iter(units))), units)
        return [(position * metres, value * factor) for position, value in block.values]

    curves = []
    if block := track.curvatures:
        metres, *to_metres = (
            scale(block.units.get(key, "m"), METRES)
            for key in ("position", "radius at start", "radius at end")
        )
        for position, *ends in block.values:
            radii = np.abs(ends) * to_metres
            check_range(list(radii), TIGHTEST_RADIUS_M, np.inf, f"the curve at {position:g}", path)
            curves.append((position * metres, float(np.mean(1 / radii))))
    return _line(
        str(track.metadata.get("id") or path.stem),
        [stop * scale(track.stops.unit, METRES) for stop in track.stops.values],
        rows(track.limits, "velocity", KILOMETRES_AN_HOUR),
        rows(track.gradients, "slope", PER_MILLE),
        curves,
        path,
    )


def _running_path(running: _Path, path: Path) -> Line:
    """The last row only marks the end. A row written as a mapping keeps what it leaves out."""
    rows: list[tuple[float, float, float]] = []
    for row in running.characteristic_sections:
        if isinstance(row, _Section):
            _, speed, gradient = rows[-1] if rows else (0.0, np.nan, 0.0)
            row = (
                row.position,
                speed if row.speed is None else row.speed,
                gradient if row.resistance is None else row.resistance,
            )
        rows.append(row)
    check_rising([row[0] for row in rows], "characteristic_sections", path)
    return _line(
        str(running.name or path.stem),
        [rows[0][0], rows[-1][0]],
        [(position, limit) for position, limit, _ in rows[:-1]],
        [(position, gradient) for position, _, gradient in rows[:-1]],
        [],
        path,
    )


def _line(
    name: str, stops_m: list[float], limits: Rows, gradients: Rows, curves: Rows, path: Path
) -> Line:
    check_rising(stops_m, "stops", path)
    start_m, length_m = stops_m[0], stops_m[-1] - stops_m[0]
    if not SHORTEST_RUN_M <= length_m <= LONGEST_M:
        raise InputError(f"the track is {length_m:g} m long. Check its unit of position.", path)
    for rows, what in ((limits, "speed limits"), (gradients, "gradients"), (curves, "curvatures")):
        check_rising([position for position, _ in rows], what, path)
    check_range([kmh for _, kmh in limits], 0, FASTEST_KMH, "speed limits", path)
    slopes = [slope for _, slope in gradients]
    check_range(slopes, -STEEPEST_PERMILLE, STEEPEST_PERMILLE, "gradients", path)
    if not limits or limits[0][0] > start_m:
        raise InputError(f"there is no speed limit at the first stop, {start_m:g} m.", path)

    def steps(rows: Rows, scale: float) -> Steps:
        if not rows or rows[0][0] > start_m:
            rows = [(start_m, 0.0), *rows]
        edges = np.array([*(row[0] for row in rows), max(stops_m[-1], rows[-1][0] + 1)])
        return Steps(edges - start_m, scale * np.array([row[1] for row in rows]))

    speeds = steps(limits, MPS_PER_KMH)
    pieces = zip(speeds.edges[:-1], speeds.edges[1:], speeds.values, strict=True)
    return Line(
        name,
        length_m,
        np.array([0.0, length_m]),
        np.array([start_m, stops_m[-1]]),
        tuple(SpeedLimit(start, end, limit) for start, end, limit in pieces),
        steps(gradients, 0.001),
        steps(curves, 1.0),
    )
