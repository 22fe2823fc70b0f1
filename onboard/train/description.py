"""The train file, which serves braking supervision and the driver's advisor alike.

Each command needs only its own keys, so nearly all are optional here, and a command demands
those that it uses with `require`.
"""

import math
from pathlib import Path
from typing import Annotated

from msgspec import Meta, field, structs

from drivers.common.toml_file import parse_toml, read_text
from drivers.errors import InputError
from maps.model import TrainClass
from onboard.config import Section
from onboard.train.brake import Brake
from onboard.train.traction import (
    KGF_N,
    Adhesion,
    Fuel,
    Heating,
    NonNegative,
    Notch,
    Regeneration,
    Starting,
    Traction,
)

VERSION = 1

# The heaviest train ever run weighed 99,700 t and was 7.4 km long.
Tonnes = Annotated[float, Meta(gt=0, le=100_000)]
Metres = Annotated[float, Meta(ge=0, le=10_000)]
# a + bV + cV² in kgf/t, which is N/kN, with V in km/h.
SpecificResistance = tuple[NonNegative, NonNegative, NonNegative]

# Totals on a train's papers are rounded.
TOTAL_TOLERANCE = 0.005


class Resistance(Section, frozen=True):
    """Of the whole train: a + bV + cV² newtons, with V in km/h."""

    a: NonNegative
    b: NonNegative
    c: NonNegative


class Locomotive(Section, frozen=True):
    mass_t: Tonnes
    length_m: Metres
    resistance_kgf_per_t: SpecificResistance | None = None
    coasting_resistance_kgf_per_t: SpecificResistance | None = None


class Wagons(Section, frozen=True):
    """Like wagons in a row. The mass and the length are those of one."""

    count: Annotated[int, Meta(ge=1, le=1000)]
    mass_t: Tonnes
    length_m: Metres
    resistance_kgf_per_t: SpecificResistance | None = None


class Train(Section, frozen=True):
    """`mass_t` and `length_m` are the whole train's; reading adds them up from its vehicles."""

    version: int = VERSION
    name: str | None = None
    # Which limits hold where the map has them by class. None: the lowest.
    train_class: TrainClass | None = field(default=None, name="class")
    mass_t: Tonnes | None = None
    length_m: Metres | None = None
    antenna_to_end_m: tuple[Metres, Metres] | None = None
    rotating_mass_factor: Annotated[float, Meta(ge=1, le=2)] | None = None
    max_speed_kmh: Annotated[float, Meta(ge=1, le=600)] | None = None
    max_deceleration_mps2: Annotated[float, Meta(ge=0.01, le=5)] | None = None
    mass_at_head: bool = False
    # Over the radius in metres, this is the curve's resistance in kgf/t.
    curve_resistance: NonNegative = 700
    resistance: Resistance | None = None
    locomotive: Locomotive | None = None
    wagons: tuple[Wagons, ...] = ()
    traction: Traction | None = None
    notch: Annotated[tuple[Notch, ...], Meta(max_length=64)] = ()
    starting: Starting | None = None
    adhesion: Adhesion | None = None
    heating: Heating | None = None
    regeneration: Regeneration | None = None
    brake: Brake | None = None
    fuel: Fuel | None = None

    def __post_init__(self) -> None:
        if self.wagons and self.locomotive is None:
            raise ValueError("[[wagons]] need a [locomotive] with its mass_t and length_m")
        for key, given, total in (
            ("mass_t", self.mass_t, sum(mass for mass, _ in self.vehicles())),
            ("length_m", self.length_m, sum(length for _, length in self.vehicles())),
        ):
            if self.locomotive and given is not None and not _agree(given, total):
                raise ValueError(
                    f"{key} is {given:g}, but the locomotive and the wagons add up to {total:g}. "
                    f"Correct them, or leave {key} out"
                )
        self._check_forces()

    def vehicles(self) -> list[tuple[float, float]]:
        """The mass in tonnes and the length of each uniform part of the train, from the head."""
        if self.locomotive is None:
            return [(self.mass_t or 0.0, self.length_m or 0.0)]
        rows = [(group.count * group.mass_t, group.count * group.length_m) for group in self.wagons]
        return [(self.locomotive.mass_t, self.locomotive.length_m), *rows]

    def _check_forces(self) -> None:
        """No wheel pulls more than the weight on it, so a greater force is in the wrong unit."""
        weight_n = self.vehicles()[0][0] * 1000 * KGF_N
        curves = [self.traction, self.starting, *self.notch]
        force_n = max((curve.greatest_force_n() for curve in curves if curve), default=0.0)
        if 0 < weight_n < force_n:
            whose = "locomotive" if self.locomotive else "train"
            raise ValueError(
                f"a tractive force of {force_n / 1000:,.0f} kN is above the {whose}'s own weight "
                f"of {weight_n / 1000:,.0f} kN. If it is in kgf, use the key that ends in _kgf"
            )


class _Versioned(Section, frozen=True, forbid_unknown_fields=False):
    version: int = VERSION


def read_train(path: Path) -> Train:
    return parse_train(read_text(path), path)


def parse_train(text: str, name: Path | str) -> Train:
    """Read a train file's text. `name` only names it in errors."""
    version = parse_toml(text, _Versioned, name).version
    if version != VERSION:
        raise InputError(
            f"is a train file of version {version}, and this Chainage reads version {VERSION}. "
            "Upgrade Chainage.",
            name,
        )
    train = parse_toml(text, Train, name)
    if train.locomotive is None:
        return train
    masses, lengths = zip(*train.vehicles(), strict=True)
    return structs.replace(train, mass_t=sum(masses), length_m=sum(lengths))


def require(train: Train, keys: list[str], name: Path | str, command: str) -> None:
    """Refuse a train that lacks any of `keys`, such as `length_m` or `brake.max_force_kn`."""
    missing = [key for key in keys if _value(train, key) is None]
    if missing:
        them = "it" if len(missing) == 1 else "them"
        raise InputError(f"{command} needs {', '.join(missing)}. Add {them} to the file.", name)


def _value(record: object, key: str) -> object:
    for part in key.split("."):
        record = getattr(record, part, None)
    return record


def _agree(given: float, total: float) -> bool:
    return math.isclose(given, total, rel_tol=TOTAL_TOLERANCE)
