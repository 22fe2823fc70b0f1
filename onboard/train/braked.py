"""A train as braking supervision sees it, whichever way its file describes the brakes."""

import logging
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from drivers.common.units import KMH_PER_MPS
from drivers.errors import InputError
from maps.model import TrainClass
from onboard.train import percentage
from onboard.train.brake import Brake
from onboard.train.description import Train, require
from onboard.train.percentage import Steps

log = logging.getLogger(__name__)

GRAVITY_MPS2 = 9.81

# Figures of the railway, not of the train. Each one that is used is named in `assumed`.
NATIONAL_VALUES = {
    "release_speed_kmh": 40.0,
    # As steep as a main line over an Alpine pass.
    "unknown_descent_permille": 25.0,
    "adhesion_weight": 0.0,
    "k_v": 0.7,
    "k_r": 0.9,
    "k_t": 1.1,
}
# Where the rotating mass is not given, ETCS takes the worse end of its range.
ROTATING_UPHILL, ROTATING_DOWNHILL = 1.15, 1.02

_TIMED = ("service_deceleration_mps2", "emergency_buildup_s", "service_buildup_s")
# The ways to describe the brakes: the keys that each needs, and those that it may have.
_FORMS = {
    "safe_deceleration_mps2": (_TIMED, ()),
    "emergency_deceleration_mps2": ((*_TIMED, "k_dry", "k_wet"), ("adhesion_weight",)),
    "percentage": (("position",), ("k_v", "k_r", "k_t")),
}
_ALWAYS = ("length_m", "antenna_to_end_m", "max_speed_kmh", "brake.traction_cutoff_s")


class Buildup(NamedTuple):
    emergency_s: float
    service_s: float


@dataclass(frozen=True, slots=True)
class BrakedTrain:
    length_m: float
    antenna_to_end_m: tuple[float, float]
    max_speed_mps: float
    rotating_mass_factor: float | None
    safe_mps2: Steps
    service_mps2: Steps
    to_stop: Buildup
    to_slow: Buildup
    traction_cutoff_s: float
    cutoff_at_warning: bool
    release_mps: float
    unknown_descent_permille: float
    unknown_limit_mps: float
    brake_on_roll_away: bool
    assumed: dict[str, float]
    train_class: TrainClass | None = None

    def gradient_mps2(self, permille: float) -> float:
        """What a gradient adds to the deceleration."""
        unknown = ROTATING_UPHILL if permille > 0 else ROTATING_DOWNHILL
        return GRAVITY_MPS2 * permille / 1000 / (self.rotating_mass_factor or unknown)

    def say_assumptions(self, name: Path | str) -> None:
        """No figure that bears on safety is taken silently."""
        figures = [f"brake.{key} = {value:g}" for key, value in self.assumed.items()]
        if self.rotating_mass_factor is None:
            figures.append(
                f"rotating_mass_factor = {ROTATING_UPHILL} uphill and {ROTATING_DOWNHILL} downhill"
            )
        if figures:
            log.warning("%s: not given, so taken as: %s.", name, ", ".join(figures))

    def reach_m(self, cab: str | None, towards: str | None) -> tuple[float, float]:
        """The least and the most that the train may reach from the antenna, towards a cab.

        It trails behind the cab in use. Either cab may be None, for not known.
        """
        a_m, b_m = self.antenna_to_end_m
        ends_m = {"a": (a_m, b_m), "b": (b_m, a_m)}
        reaches_m = [
            near_m if side == leading else max(near_m, self.length_m - far_m)
            for side, (near_m, far_m) in ends_m.items()
            for leading in ends_m
            if towards in (None, side) and cab in (None, leading)
        ]
        return min(reaches_m), max(reaches_m)


def braked_train(train: Train, name: Path | str = "the train") -> BrakedTrain:
    """Refuse a train that lacks a figure, or whose figures cannot all be true."""
    form = _form(train.brake, name)
    require(train, [*_ALWAYS, *(f"brake.{key}" for key in _FORMS[form][0])], name, "brake")
    # What was required above is no longer None.
    whole: Any = train
    brake = whole.brake
    _check_antenna_is_aboard(whole, name)
    assumed: dict[str, float] = {}
    defaults = NATIONAL_VALUES | {"unknown_limit_kmh": whole.max_speed_kmh}

    def national(key: str) -> Any:
        given = getattr(brake, key)
        return assumed.setdefault(key, defaults[key]) if given is None else given

    if form == "percentage":
        _check_percentage_applies(whole, name)
        safe, service, to_stop, to_slow = _from_percentage(brake, whole.length_m, national)
    else:
        safe, service = _safe_deceleration(brake, national), _steps(brake.service_deceleration_mps2)
        to_stop = to_slow = Buildup(brake.emergency_buildup_s, brake.service_buildup_s)
    return BrakedTrain(
        length_m=max(whole.length_m, sum(whole.antenna_to_end_m)),
        antenna_to_end_m=whole.antenna_to_end_m,
        max_speed_mps=whole.max_speed_kmh / KMH_PER_MPS,
        rotating_mass_factor=train.rotating_mass_factor,
        safe_mps2=safe,
        service_mps2=service,
        to_stop=to_stop,
        to_slow=to_slow,
        traction_cutoff_s=brake.traction_cutoff_s,
        cutoff_at_warning=brake.cutoff_at_warning,
        release_mps=national("release_speed_kmh") / KMH_PER_MPS,
        unknown_descent_permille=national("unknown_descent_permille"),
        unknown_limit_mps=national("unknown_limit_kmh") / KMH_PER_MPS,
        brake_on_roll_away=brake.brake_on_roll_away,
        assumed=assumed,
        train_class=train.train_class,
    )


def _form(brake: Brake | None, name: Path | str) -> str:
    """The key that says how the brakes are described. No key of another form may be given."""
    keys = dict.fromkeys(
        key for form, (needs, may) in _FORMS.items() for key in (form, *needs, *may)
    )
    given = [key for key in keys if getattr(brake, key, None) is not None]
    form = next((key for key in _FORMS if key in given), None)
    if form is None:
        raise InputError(
            "brake needs brake.safe_deceleration_mps2, or else brake.emergency_deceleration_mps2 "
            "or brake.percentage. Add one of them to the file.",
            name,
        )
    needs, may = _FORMS[form]
    if stray := [f"brake.{key}" for key in given if key not in (form, *needs, *may)]:
        raise InputError(
            f"{', '.join(stray)} would not be used beside brake.{form}. Keep one or the other.",
            name,
        )
    return form


def _check_antenna_is_aboard(train: Any, name: Path | str) -> None:
    """A length in kilometres or in wagons would let the train speed up with its tail in a limit.

    A length of 0 is the point mass of `advise`, and the locomotive alone here.
    """
    if 0 < train.length_m < max(train.antenna_to_end_m):
        raise InputError(
            f"length_m is {train.length_m:g}, but antenna_to_end_m puts an end of the train "
            f"{max(train.antenna_to_end_m):g} m from the antenna. Correct one of them.",
            name,
        )


def _check_percentage_applies(train: Any, name: Path | str) -> None:
    passenger = train.brake.position == "passenger_p"
    longest_m = percentage.MAX_PASSENGER_LENGTH_M if passenger else percentage.MAX_FREIGHT_LENGTH_M
    for key, most in (("max_speed_kmh", percentage.MAX_SPEED_KMH), ("length_m", longest_m)):
        if getattr(train, key) > most:
            raise InputError(
                f"{key} is {getattr(train, key):g}, and brake.percentage holds only up to {most}. "
                "Describe the brakes by their decelerations.",
                name,
            )


def _from_percentage(
    brake: Any, length_m: float, national: Callable[[str], Any]
) -> tuple[Steps, Steps, Buildup, Buildup]:
    nominal = percentage.emergency_deceleration(brake.percentage)
    safe = _product(nominal, _steps(national("k_v")), _steps(national("k_r")))

    def buildup(to_a_stop: bool) -> Buildup:
        emergency_s, service_s = percentage.buildup_s(brake.position, length_m, to_a_stop)
        return Buildup(national("k_t") * emergency_s, service_s)

    return safe, percentage.service_deceleration(brake.percentage), buildup(True), buildup(False)


def _safe_deceleration(brake: Any, national: Callable[[str], Any]) -> Steps:
    if brake.safe_deceleration_mps2 is not None:
        return _steps(brake.safe_deceleration_mps2)
    weight = national("adhesion_weight")
    wet = [(kmh, k_wet + weight * (1 - k_wet)) for kmh, k_wet in _steps(brake.k_wet)]
    return _product(_steps(brake.emergency_deceleration_mps2), _steps(brake.k_dry), wet)


def _steps(figure: float | tuple[tuple[float, float], ...]) -> Steps:
    return list(figure) if isinstance(figure, tuple) else [(0.0, figure)]


def _product(*factors: Steps) -> Steps:
    product = dict.fromkeys(sorted({kmh for steps in factors for kmh, _ in steps}), 1.0)
    for steps in factors:
        for kmh in product:
            product[kmh] *= steps[bisect_right(steps, kmh, key=lambda step: step[0]) - 1][1]
    return list(product.items())
