"""The `[brake]` table of a train file.

Every key is optional here, since `advise` and `brake` need different ones. Each command demands
its own by name.
"""

from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta, Struct

# Wheel-on-rail and track brakes together stay below this.
Deceleration = Annotated[float, Meta(gt=0, le=3)]
Factor = Annotated[float, Meta(gt=0, le=1)]
Speed = Annotated[float, Meta(ge=0, le=600)]
Delay = Annotated[float, Meta(ge=0, le=120)]

# One figure for every speed, or rows of [from km/h, figure].
SteppedDeceleration = Deceleration | tuple[tuple[Speed, Deceleration], ...]
SteppedFactor = Factor | tuple[tuple[Speed, Factor], ...]

BrakePosition = Literal["passenger_p", "freight_p", "freight_g"]


class Brake(Struct, frozen=True, forbid_unknown_fields=True):
    max_force_kn: Annotated[float, Meta(gt=0, le=1e6)] | None = None

    traction_cutoff_s: Delay | None = None
    cutoff_at_warning: bool = False
    release_speed_kmh: Annotated[float, Meta(ge=0, le=100)] | None = None
    unknown_descent_permille: Annotated[float, Meta(ge=0, le=250)] | None = None
    unknown_limit_kmh: Annotated[float, Meta(ge=1, le=600)] | None = None
    brake_on_roll_away: bool = False

    # A train described by its decelerations.
    safe_deceleration_mps2: SteppedDeceleration | None = None
    service_deceleration_mps2: SteppedDeceleration | None = None
    emergency_buildup_s: Delay | None = None
    service_buildup_s: Delay | None = None

    # In place of the safe deceleration: the nominal one, and the factors that make it safe.
    emergency_deceleration_mps2: SteppedDeceleration | None = None
    k_dry: SteppedFactor | None = None
    k_wet: SteppedFactor | None = None
    adhesion_weight: Annotated[float, Meta(ge=0, le=1)] | None = None

    # In place of all decelerations and build-up times: the brake percentage.
    percentage: Annotated[float, Meta(ge=30, le=250)] | None = None
    position: BrakePosition | None = None
    k_v: SteppedFactor | None = None
    k_r: Factor | None = None
    k_t: Annotated[float, Meta(ge=1, le=2)] | None = None

    def __post_init__(self) -> None:
        for key in self.__struct_fields__:
            if isinstance(rows := getattr(self, key), tuple):
                _check_steps(key, [speed for speed, _ in rows])


def _check_steps(key: str, speeds_kmh: list[float]) -> None:
    if not speeds_kmh or speeds_kmh[0] != 0:
        raise ValueError(f"{key} must start with a row for 0 km/h, as in [[0, 0.8], [120, 0.7]]")
    if any(low >= high for low, high in pairwise(speeds_kmh)):
        raise ValueError(f"the speeds of {key} must rise from row to row")
