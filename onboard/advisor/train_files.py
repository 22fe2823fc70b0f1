"""A train from its own TOML file, or from a railtoolkit rolling-stock file."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from drivers.common.arrays import Floats
from drivers.common.documents import parse_json, parse_yaml
from drivers.common.toml_file import read_text
from drivers.errors import InputError
from onboard.advisor.documents import as_record
from onboard.advisor.dynamics import check_train
from onboard.train.description import Train, parse_train
from onboard.train.traction import KGF_N, NonNegative, Positive

# The format's own figures, for a file that gives none.
FREIGHT_BRAKING_MPS2, PASSENGER_BRAKING_MPS2 = 0.225, 0.375
UNIT_ROTATING_MASS, WAGON_ROTATING_MASS = 1.09, 1.06
HEADWIND_KMH = 15.0


class _Vehicle(Struct):
    id: str | int
    vehicle_type: Literal["freight", "passenger", "traction unit", "multiple unit"]
    length: NonNegative
    mass: Positive
    load_limit: NonNegative = 0
    mass_traction: NonNegative | None = None
    speed_limit: Positive | None = None
    a_braking: float | None = None
    rotation_mass: Positive | None = None
    base_resistance: NonNegative = 0
    rolling_resistance: NonNegative = 0
    air_resistance: NonNegative = 0
    tractive_effort: list[tuple[NonNegative, NonNegative]] = []

    @property
    def powered(self) -> bool:
        return self.vehicle_type.endswith("unit")


class _Formation(Struct):
    formation: Annotated[list[str | int], Meta(min_length=1)]
    name: str | int | None = None


class _RollingStock(Struct):
    trains: Annotated[list[_Formation], Meta(min_length=1, max_length=1)]
    vehicles: list[_Vehicle]


def read_advised_train(path: Path) -> Train:
    """A train with every figure that the advisor needs."""
    text, suffix = read_text(path), path.suffix.lower()
    if suffix in (".yaml", ".yml", ".json") or text.startswith(("%YAML", "---")):
        document = parse_json(text, path) if suffix == ".json" else parse_yaml(text, path)
        train = _railtoolkit(as_record(document, _RollingStock, path, "a railtoolkit train"), path)
    else:
        train = parse_train(text, path)
    check_train(train, path)
    return train


def _railtoolkit(stock: _RollingStock, path: Path) -> Train:
    """Fully loaded, with its mass at its head. The format has no efficiency: it is taken as 1."""
    known = {vehicle.id: vehicle for vehicle in stock.vehicles}
    if unknown := [name for name in stock.trains[0].formation if name not in known]:
        raise InputError(f"the formation has {unknown[0]}, which is not among the vehicles.", path)
    vehicles = [known[name] for name in stock.trains[0].formation]
    units = [vehicle for vehicle in vehicles if vehicle.powered]
    if not units or not all(unit.tractive_effort for unit in units):
        raise InputError("the formation needs a traction unit, and each its tractive_effort.", path)
    factors = [
        vehicle.rotation_mass or (UNIT_ROTATING_MASS if vehicle.powered else WAGON_ROTATING_MASS)
        for vehicle in vehicles
    ]
    limits = [vehicle.speed_limit for vehicle in vehicles if vehicle.speed_limit]
    table = {
        "name": str(stock.trains[0].name or path.stem),
        "mass_t": sum(vehicle.mass + vehicle.load_limit for vehicle in vehicles),
        "length_m": sum(vehicle.length for vehicle in vehicles),
        "mass_at_head": True,
        "rotating_mass_factor": float(np.average(factors, weights=[v.mass for v in vehicles])),
        "max_speed_kmh": min(limits, default=None),
        "max_deceleration_mps2": _braking_mps2(vehicles),
        "resistance": dict(zip("abc", _resistance_n(vehicles).tolist(), strict=True)),
        "traction": {**_tractive_effort(units, path), "efficiency": 1.0},
    }
    try:
        return msgspec.convert(table, Train)
    except msgspec.ValidationError as error:
        raise InputError(f"describes an impossible train: {error}.", path) from error


def _braking_mps2(vehicles: list[_Vehicle]) -> float:
    freight = any(vehicle.vehicle_type == "freight" for vehicle in vehicles)
    given = [abs(vehicle.a_braking) for vehicle in vehicles if vehicle.a_braking]
    return min(given, default=FREIGHT_BRAKING_MPS2 if freight else PASSENGER_BRAKING_MPS2)


def _tractive_effort(units: list[_Vehicle], path: Path) -> dict[str, list[float]]:
    curves = [np.array(unit.tractive_effort).T for unit in units]
    if any((np.diff(speeds) <= 0).any() for speeds, _ in curves):
        raise InputError("the speeds of tractive_effort must rise from row to row.", path)
    speeds_kmh = np.unique(np.concatenate([speeds for speeds, _ in curves]))
    forces_n = np.sum([np.interp(speeds_kmh, *curve) for curve in curves], axis=0)
    return {"speed_kmh": speeds_kmh.tolist(), "force_kn": (forces_n / 1000).tolist()}


def _resistance_n(vehicles: list[_Vehicle]) -> Floats:
    """a, b and c of a + bV + cV². The coefficients of wagons are averaged over the formation."""
    still_air = np.array([0, 0, 1e-4])
    headwind = np.array([HEADWIND_KMH**2, 2 * HEADWIND_KMH, 1]) * 1e-4
    total = np.zeros(3)
    for unit in (vehicle for vehicle in vehicles if vehicle.powered):
        driven_t = unit.mass if unit.mass_traction is None else unit.mass_traction
        total[0] += unit.base_resistance * driven_t
        total[0] += unit.rolling_resistance * (unit.mass - driven_t)
        total += unit.air_resistance * unit.mass * headwind
    for kind, air, rolls in (("freight", still_air, 0.0), ("passenger", headwind, 0.01)):
        if wagons := [vehicle for vehicle in vehicles if vehicle.vehicle_type == kind]:
            base, rolling, drag = np.mean(
                [(w.base_resistance, w.rolling_resistance, w.air_resistance) for w in wagons],
                axis=0,
            )
            loaded_t = sum(wagon.mass + wagon.load_limit for wagon in wagons)
            total += loaded_t * (np.array([base, rolls * rolling, 0]) + drag * air)
    return KGF_N * total
