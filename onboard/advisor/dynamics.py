"""A train description, turned into the tables that the kernels read."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec import structs

from drivers.common.arrays import Floats
from drivers.common.units import MPS_PER_KMH
from drivers.errors import InputError
from onboard.advisor import layout as at
from onboard.advisor.layout import COAST
from onboard.train.description import Train, require
from onboard.train.traction import KGF_N, Fuel, Heating, Notch, Starting, Traction

EQUAL_NOTCHES = 15
# The tables reach this far above the top speed, which a step may pass before it is cut back.
TABLE_MARGIN = 1.3
# A brake given only by its deceleration holds it on any descent up to this.
STEEPEST_DESCENT = 0.25
# A diesel's energy is the heat of its fuel, by the usual net value.
FUEL_J_PER_KG = 42.7e6
# No engine turns more than this share of its fuel into work. A published notch that seems to is
# taken at this, since an optimiser would seek it out.
BEST_ENGINE = 0.45


@dataclass(frozen=True)
class Dynamics:
    description: Train
    train: Floats
    controls: Floats
    notch_names: tuple[str, ...]  # from notch 1
    voltage_share: float = 1.0

    @property
    def mass_t(self) -> float:
        return sum(mass for mass, _ in self.description.vehicles())

    @property
    def length_m(self) -> float:
        return sum(length for _, length in self.description.vehicles())

    @property
    def stepped(self) -> bool:
        """Whether the force comes in the steps of a notch table, with nothing between them."""
        return bool(self.train[at.STEPPED])

    @property
    def start_rise_c(self) -> float:
        return self.description.heating.start_rise_c if self.description.heating else 0.0

    @property
    def auxiliary_w(self) -> float:
        """What is drawn for the whole time. A diesel's idling includes its auxiliaries."""
        if fuel := self.description.fuel:
            return _heat_w(fuel.idle_kg_per_h)
        return 1000 * (self.description.traction or Traction()).auxiliary_kw

    def at_speed(self, speed_mps: float) -> Floats:
        """`[control, column]` at the table's nearest speed."""
        row = min(round(speed_mps / at.TABLE_STEP_MPS), self.controls.shape[1] - 1)
        return self.controls[:, row]

    def resistance_n(self, speed_mps: float, powering: bool) -> float:
        slot = at.POWERING_RESISTANCE if powering else at.COASTING_RESISTANCE
        a, b, c = self.train[slot : slot + 3].tolist()
        return float(a + speed_mps * (b + speed_mps * c))

    def acceleration_mps2(self, notch: int, speed_mps: float, grade_n: float) -> float:
        force_n = self.at_speed(speed_mps)[notch + COAST, at.FORCE]
        net_n = force_n - self.resistance_n(speed_mps, notch > 0) - grade_n
        return float(net_n / self.train[at.INERTIA])


def check_train(train: Train, name: Path | str) -> None:
    """Refuse a train that lacks a figure which the advisor needs."""
    keys = ["mass_t", "length_m", "rotating_mass_factor", "max_speed_kmh"]
    traction = train.traction or Traction()
    vehicles = [train.locomotive, *train.wagons]
    if not all(vehicle and vehicle.resistance_kgf_per_t for vehicle in vehicles):
        keys.append("resistance")
    if train.max_deceleration_mps2 is None:
        keys.append("brake.max_force_kn")
    if not train.notch and not traction.speed_kmh:
        keys += [] if train.fuel else ["traction.max_power_kw"]
        if traction.max_force_n() is None:
            keys.append("traction.max_force_kn")
    curves: list[Notch | Starting] = [*train.notch, *filter(None, [train.starting])]
    metered = [bool(curve.current_a) for curve in curves] if train.notch else [False]
    if train.fuel:
        _check_fuel(train, train.fuel, name)
    if any(metered) and not train.fuel:
        keys.append("traction.line_voltage_v")
    if not all(metered) and not train.fuel:
        keys.append("traction.efficiency")
    require(train, keys, name, "advise")
    if (train.heating or traction.max_motor_current_a) and not all(metered):
        raise InputError(
            "[heating] and max_motor_current_a need [[notch]] tables, with current_a in each "
            "and in [starting].",
            name,
        )
    if train.starting and not train.notch:
        raise InputError("[starting] needs [[notch]] tables.", name)


def _check_fuel(train: Train, fuel: Fuel, name: Path | str) -> None:
    if bool(fuel.power_kw) == bool(train.notch):
        raise InputError("[fuel] needs either power_kw or [[notch]] tables, and not both.", name)
    if train.notch and len(train.notch) != len(fuel.notch_kg_per_h):
        rates = f"notch_kg_per_h has {len(fuel.notch_kg_per_h)} values"
        raise InputError(f"{rates}, and there are {len(train.notch)} [[notch]] tables.", name)
    traction = train.traction or Traction()
    unused = {
        "[regeneration]": train.regeneration,
        "traction.efficiency": traction.efficiency,
        "traction.line_voltage_v": traction.line_voltage_v,
        "traction.auxiliary_kw": traction.auxiliary_kw,
    }
    if given := [key for key, value in unused.items() if value]:
        raise InputError(f"{', '.join(given)} would not be used beside [fuel]. Remove one.", name)


def with_mass(train: Train, mass_t: float) -> Train:
    """The same train with another load, which its wagons share in proportion."""
    if train.locomotive is None:
        return structs.replace(train, mass_t=mass_t)
    if not train.wagons:
        locomotive = structs.replace(train.locomotive, mass_t=mass_t)
        return structs.replace(train, mass_t=mass_t, locomotive=locomotive)
    load_t = mass_t - train.locomotive.mass_t
    if load_t <= 0:
        raise InputError(f"a train of {mass_t:g} t is no heavier than its locomotive.")
    scale = load_t / sum(group.count * group.mass_t for group in train.wagons)
    wagons = tuple(structs.replace(group, mass_t=group.mass_t * scale) for group in train.wagons)
    return structs.replace(train, mass_t=mass_t, wagons=wagons)


def build_dynamics(train: Train, voltage_share: float = 1.0) -> Dynamics:
    """`train` has passed `check_train`. `voltage_share` is the line's voltage over the nominal."""
    assert train.max_speed_kmh
    constants = _constants(train)
    speeds = np.arange(0, (train.max_speed_kmh * MPS_PER_KMH + 5) * TABLE_MARGIN, at.TABLE_STEP_MPS)
    names = [notch.name or str(number) for number, notch in enumerate(train.notch, 1)]
    count = len(train.fuel.notch_kg_per_h) if train.fuel else EQUAL_NOTCHES
    names = names or [str(number) for number in range(1, count + 1)]
    controls = np.zeros((COAST + 1 + len(names), len(speeds), at.CONTROL_COLUMNS))
    controls[COAST, :, at.USABLE] = 1
    braking = _stepped_brake_force(train, speeds, constants)
    controls[:COAST, :, at.FORCE] = -np.outer(at.BRAKE_SHARES, braking)
    controls[:COAST, :, at.USABLE] = braking > 0
    if train.notch:
        for table, notch in zip(controls[COAST + 1 :], train.notch, strict=True):
            _fill_notch(table, train, notch, speeds, voltage_share)
    elif not train.fuel:
        _fill_equal_notches(controls[COAST + 1 :], train, speeds, voltage_share)
    if train.fuel:
        _fill_fuel(controls[COAST + 1 :], train, train.fuel, speeds)
    return Dynamics(train, constants, controls, tuple(names), voltage_share)


def _constants(train: Train) -> Floats:
    assert train.mass_t and train.rotating_mass_factor
    constants = np.zeros(at.TRAIN_SIZE)
    inertia = constants[at.INERTIA] = 1000 * train.mass_t * train.rotating_mass_factor
    deceleration = constants[at.MAX_DECELERATION] = train.max_deceleration_mps2 or math.inf
    if train.brake and train.brake.max_force_kn:
        constants[at.BRAKE_FORCE] = 1000 * train.brake.max_force_kn
    else:
        constants[at.BRAKE_FORCE] = inertia * (deceleration + at.G_MPS2 * STEEPEST_DESCENT)
    constants[at.RETURNED_SHARE] = train.regeneration.efficiency if train.regeneration else 0
    constants[at.HEAT_TIME] = train.heating.time_constant_s if train.heating else math.inf
    constants[at.MAX_RISE] = train.heating.max_rise_c if train.heating else math.inf
    constants[at.STEPPED] = bool(train.notch or train.fuel)
    for slot, coasting in ((at.POWERING_RESISTANCE, False), (at.COASTING_RESISTANCE, True)):
        constants[slot : slot + 3] = _resistance_n(train, coasting) / MPS_PER_KMH ** np.arange(3)
    return constants


def _resistance_n(train: Train, coasting: bool) -> Floats:
    """a, b and c for a speed in km/h. `[resistance]` stands for the whole train."""
    if train.resistance:
        return np.array(structs.astuple(train.resistance))
    assert train.locomotive
    specific = train.locomotive.resistance_kgf_per_t
    if coasting:
        specific = train.locomotive.coasting_resistance_kgf_per_t or specific
    total = train.locomotive.mass_t * np.array(specific)
    for group in train.wagons:
        total += group.count * group.mass_t * np.array(group.resistance_kgf_per_t)
    return KGF_N * total


def _stepped_brake_force(train: Train, speeds: Floats, constants: Floats) -> Floats:
    """The regenerative brake. Without one it is the friction brake, which only sheds time."""
    brake, brake_force_n = train.regeneration, constants[at.BRAKE_FORCE]
    if brake is None or brake.efficiency == 0:
        gentle_n = constants[at.INERTIA] * constants[at.MAX_DECELERATION]
        return np.full_like(speeds, min(brake_force_n, gentle_n))
    force = min(brake_force_n, 1000 * (brake.max_force_kn or math.inf))
    capped = np.minimum(force, _force_at_power(brake.max_power_kw, speeds))
    return np.where(speeds >= brake.min_speed_kmh * MPS_PER_KMH, capped, 0.0)


def _force_at_power(power_kw: float | None, speeds: Floats) -> Floats:
    return 1000 * (power_kw or math.inf) / np.maximum(speeds, at.TABLE_STEP_MPS / 2)


def _greatest_force(train: Train, speeds: Floats, voltage_share: float) -> Floats:
    """What `[traction]` and adhesion allow in any notch. Power falls with the line's voltage."""
    traction = train.traction or Traction()
    sag = min(voltage_share, 1.0)
    force = sag * _force_at_power(traction.max_power_kw, speeds)
    force = np.minimum(force, traction.max_force_n() or math.inf)
    kmh = speeds / MPS_PER_KMH
    if traction.speed_kmh:
        force = np.minimum(force, _along_curve(kmh / sag, traction.speed_kmh, traction.forces_n()))
    if grip := train.adhesion:
        coefficient = np.maximum(grip.a + grip.b / (grip.c + grip.d * kmh) - grip.e * kmh, 0)
        force = np.minimum(force, 1000 * grip.driven_mass_t * KGF_N * coefficient)
    return force


def _along_curve(
    kmh: Floats, points: tuple[float, ...], values: list[float], falls_as: int = 1
) -> Floats:
    """Straight lines between the points; beyond the last, a fall with that power of the speed."""
    return np.interp(kmh, points, values) / np.maximum(kmh / points[-1], 1) ** falls_as


def _fill_equal_notches(tables: Floats, train: Train, speeds: Floats, voltage_share: float) -> None:
    assert train.traction and train.traction.efficiency
    shares = np.arange(1, EQUAL_NOTCHES + 1) / EQUAL_NOTCHES
    tables[:, :, at.FORCE] = np.outer(shares, _greatest_force(train, speeds, voltage_share))
    tables[:, :, at.DRAW] = speeds / train.traction.efficiency
    tables[:, :, at.USABLE] = 1


def _fill_fuel(tables: Floats, train: Train, fuel: Fuel, speeds: Floats) -> None:
    """A notch burns its whole rate even where adhesion holds its force down."""
    for table, power_kw in zip(tables, fuel.power_kw, strict=False):
        greatest = _greatest_force(train, speeds, 1.0)
        table[:, at.FORCE] = np.minimum(_force_at_power(power_kw, speeds), greatest)
        table[:, at.USABLE] = 1
    above_idle_w = _heat_w(1.0) * (np.array(fuel.notch_kg_per_h) - fuel.idle_kg_per_h)
    draws = above_idle_w[:, None] / np.maximum(tables[:, :, at.FORCE], 1)
    tables[:, :, at.DRAW] = np.maximum(draws, speeds / BEST_ENGINE)


def _heat_w(kg_per_h: float) -> float:
    return kg_per_h / 3600 * FUEL_J_PER_KG


def _fill_notch(
    table: Floats, train: Train, notch: Notch, speeds: Floats, voltage_share: float
) -> None:
    traction = train.traction or Traction()
    force, current, paths = _notch_curve(notch, train.starting, speeds / MPS_PER_KMH, voltage_share)
    allowed = np.minimum(force, _greatest_force(train, speeds, voltage_share))
    share = np.divide(allowed, force, out=np.zeros_like(force), where=force > 0)
    if traction.max_motor_current_a:
        share = np.minimum(share, traction.max_motor_current_a * paths / np.maximum(current, 1))
    table[:, at.FORCE] = share * force
    table[:, at.MOTOR_CURRENT] = share * current / paths
    power_w = (traction.line_voltage_v or 0.0) * voltage_share * current
    metered = np.maximum(power_w / np.maximum(force, 1), speeds / traction.max_efficiency)
    table[:, at.DRAW] = np.where(current > 0, metered, speeds / (traction.efficiency or 1))
    table[:, at.USABLE] = speeds <= notch.speed_kmh[-1] * MPS_PER_KMH + at.TABLE_STEP_MPS
    if train.heating:
        table[:, at.STEADY_RISE] = _steady_rise(train.heating, table[:, at.MOTOR_CURRENT])


def _notch_curve(
    notch: Notch, starting: Starting | None, kmh: Floats, voltage_share: float
) -> tuple[Floats, Floats, Floats]:
    """Force, line current and parallel paths.

    At a given current, a series motor gives the same force at a speed in proportion to its
    voltage. Beyond the table its current falls as 1/v, and its force as 1/v².
    """
    nominal_kmh = kmh / voltage_share
    force = _along_curve(nominal_kmh, notch.speed_kmh, notch.forces_n(), falls_as=2)
    current = _along_curve(nominal_kmh, notch.speed_kmh, _currents(notch))
    paths = np.full_like(kmh, notch.parallel_paths)
    if starting is None:
        return force, current, paths
    envelope = np.interp(nominal_kmh, starting.speed_kmh, starting.forces_n())
    resistors = (nominal_kmh < notch.speed_kmh[0]) | (force > envelope)
    resistors &= nominal_kmh <= starting.speed_kmh[-1]
    starting_current = np.interp(nominal_kmh, starting.speed_kmh, _currents(starting))
    starting_paths = starting.parallel_paths or (1,) * len(starting.speed_kmh)
    return (
        np.where(resistors, envelope, force),
        np.where(resistors, starting_current, current),
        np.where(resistors, np.interp(nominal_kmh, starting.speed_kmh, starting_paths), paths),
    )


def _currents(curve: Notch | Starting) -> list[float]:
    return list(curve.current_a) or [0.0] * len(curve.speed_kmh)


def _steady_rise(heating: Heating, current_a: Floats) -> Floats:
    """From zero to the table's first point in a line; beyond its last, along its last slope."""
    currents, rises = heating.motor_current_a, heating.steady_rise_c
    slope = (rises[-1] - rises[-2]) / (currents[-1] - currents[-2])
    beyond = slope * np.maximum(current_a - currents[-1], 0)
    return np.interp(current_a, (0, *currents), (0, *rises)) + beyond
