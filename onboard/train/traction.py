"""The train file's tables about pulling: notches, adhesion, heating, fuel and regeneration."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

from msgspec import Meta

from onboard.config import Section

KGF_N = 9.80665

Positive = Annotated[float, Meta(gt=0, le=1e12)]
NonNegative = Annotated[float, Meta(ge=0, le=1e12)]
Efficiency = Annotated[float, Meta(ge=0.05, le=1)]
Points = tuple[NonNegative, ...]
Paths = Annotated[int, Meta(ge=1, le=64)]


class Curve(Section, frozen=True):
    """Tractive force against speed, in one of two units, with straight lines between points."""

    speed_kmh: Points = ()
    force_kn: Points = ()
    force_kgf: Points = ()

    def forces_n(self) -> list[float]:
        return [1000 * kn for kn in self.force_kn] or [KGF_N * kgf for kgf in self.force_kgf]

    def greatest_force_n(self) -> float:
        return max(self.forces_n(), default=0.0)

    def check_curve(self) -> None:
        if bool(self.force_kn) == bool(self.force_kgf):
            raise ValueError("give either force_kn or force_kgf")
        _check_table("speed_kmh", self.speed_kmh, force_kn=self.force_kn, force_kgf=self.force_kgf)


class Traction(Curve, frozen=True):
    """Limits that hold in every notch. With no notch table, they are the top notch."""

    max_force_kn: Positive | None = None
    max_force_kgf: Positive | None = None
    max_power_kw: Positive | None = None
    efficiency: Efficiency | None = None
    # Published tables hold points of 100 % and over, which an optimiser would seek out.
    max_efficiency: Efficiency = 0.95
    line_voltage_v: Annotated[float, Meta(ge=100, le=100_000)] | None = None
    max_motor_current_a: Positive | None = None
    auxiliary_kw: NonNegative = 0

    def __post_init__(self) -> None:
        if self.max_force_kn is not None and self.max_force_kgf is not None:
            raise ValueError("give either max_force_kn or max_force_kgf, not both")
        if self.speed_kmh or self.forces_n():
            self.check_curve()

    def max_force_n(self) -> float | None:
        if self.max_force_kgf is not None:
            return KGF_N * self.max_force_kgf
        return None if self.max_force_kn is None else 1000 * self.max_force_kn

    def greatest_force_n(self) -> float:
        return max([self.max_force_n() or 0.0, *self.forces_n()])


class Notch(Curve, frozen=True):
    """A running notch. The current is the whole locomotive's, shared by its parallel paths."""

    name: str | None = None
    current_a: Points = ()
    parallel_paths: Paths = 1

    def __post_init__(self) -> None:
        self.check_curve()
        _check_table("speed_kmh", self.speed_kmh, current_a=self.current_a)


class Starting(Curve, frozen=True):
    """What the locomotive gives on its starting resistors, below a notch's own curve."""

    current_a: Points = ()
    parallel_paths: tuple[Paths, ...] = ()

    def __post_init__(self) -> None:
        self.check_curve()
        _check_table(
            "speed_kmh",
            self.speed_kmh,
            current_a=self.current_a,
            parallel_paths=self.parallel_paths,
        )


class Adhesion(Section, frozen=True):
    """The coefficient a + b / (c + dV) − eV, with V in km/h, on the driven axles' mass."""

    driven_mass_t: Positive
    a: Annotated[float, Meta(ge=0, le=1)]
    b: NonNegative = 0
    c: Positive = 1
    d: NonNegative = 0
    e: NonNegative = 0


class Heating(Section, frozen=True):
    """A motor's temperature above the air tends to the steady rise for its current."""

    motor_current_a: Points
    steady_rise_c: Points
    time_constant_s: Annotated[float, Meta(ge=10, le=100_000)]
    max_rise_c: Positive
    start_rise_c: NonNegative

    def __post_init__(self) -> None:
        _check_table("motor_current_a", self.motor_current_a, steady_rise_c=self.steady_rise_c)
        if not self.steady_rise_c or any(b < a for a, b in pairwise(self.steady_rise_c)):
            raise ValueError("steady_rise_c must rise with the current")
        if self.start_rise_c > self.max_rise_c:
            raise ValueError("start_rise_c is above max_rise_c")


class Fuel(Section, frozen=True):
    """A diesel's rates of fuel: idling, and in each notch from 1 up.

    With no notch table, `power_kw` gives each notch's power at the wheel.
    """

    idle_kg_per_h: NonNegative
    notch_kg_per_h: Annotated[tuple[Positive, ...], Meta(min_length=1, max_length=64)]
    power_kw: tuple[Positive, ...] = ()

    def __post_init__(self) -> None:
        if any(b <= a for a, b in pairwise((self.idle_kg_per_h, *self.notch_kg_per_h))):
            raise ValueError("notch_kg_per_h must rise from notch to notch, from above idling")
        if self.power_kw and len(self.power_kw) != len(self.notch_kg_per_h):
            raise ValueError("power_kw and notch_kg_per_h need a value each for every notch")
        if any(b <= a for a, b in pairwise(self.power_kw)):
            raise ValueError("power_kw must rise from notch to notch")


class Regeneration(Section, frozen=True):
    """The part of the brake that returns energy. With no limits here, all of it does."""

    efficiency: Annotated[float, Meta(ge=0, le=1)]
    max_force_kn: Positive | None = None
    max_power_kw: Positive | None = None
    min_speed_kmh: NonNegative = 0


def _check_table(key: str, arguments: Sequence[float], **columns: Sequence[float]) -> None:
    if len(arguments) < 2:
        raise ValueError(f"{key} needs at least two values")
    for before, after in pairwise(arguments):
        if after <= before:
            raise ValueError(f"{key} must rise, but {after:g} follows {before:g}")
    for name, values in columns.items():
        if values and len(values) != len(arguments):
            raise ValueError(f"{name} has {len(values)} values, and {key} has {len(arguments)}")
