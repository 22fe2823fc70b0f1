"""What survives a restart: the wheels as learned, and the last place as a hint."""

import hashlib
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from onboard.positioning import bank as rows
from onboard.positioning import motion
from onboard.positioning.bank import Bank
from onboard.positioning.filter import learning
from onboard.positioning.filter import state as s

Share = Annotated[float, Meta(ge=-1, le=1)]
Sigma = Annotated[float, Meta(ge=0, le=1)]

# Between two runs the weather changes, and the wheels may have been turned a little.
STALE_SIGMAS = {"wear": 0.003, "traction_creep": 0.005, "braking_creep": 0.005}
STATES = {"wear": s.WEAR, "traction_creep": s.TRACTION, "braking_creep": s.BRAKING}


class LastPlace(Struct, frozen=True):
    track: str
    along_m: float
    facing: Annotated[int, Meta(ge=-1, le=1)]  # 0: unknown


class Memory(Struct, frozen=True):
    """Each learned value is a share of the speed, with one sigma."""

    version: Literal[1]
    basis: str  # a digest of the wheel's nominal size and of the rules that were added to
    port: int | None
    wear: tuple[Share, Sigma]
    traction_creep: tuple[Share, Sigma]
    braking_creep: tuple[Share, Sigma]
    place: LastPlace | None = None


def basis(bank: Bank, pulse_m: float) -> str:
    numbers = [pulse_m, *bank.model[: motion.INPUTS], *bank.model[motion.CREEPS :]]
    return hashlib.sha256(",".join(f"{n:.9g}" for n in numbers).encode()).hexdigest()[:16]


def remember(
    bank: Bank, lane: int, pulse_m: float, port: int | None, place: LastPlace | None
) -> Any:
    means, covariance = rows.means(bank.leader)[lane], rows.covariances(bank.leader)[lane]
    wear, traction, braking = (
        (means.item(state), max(covariance.item(state, state), 0.0) ** 0.5)
        for state in STATES.values()
    )
    memory = Memory(1, basis(bank, pulse_m), port, wear, traction, braking, place)
    return msgspec.to_builtins(memory)


def parse(data: Any) -> Memory:
    try:
        return msgspec.convert(data, Memory)
    except msgspec.ValidationError as error:
        raise ValueError(f"not what was learned about the wheels: {error}") from error


def recall(bank: Bank, memory: Memory) -> None:
    if not bank.model[motion.MAX_WEAR]:
        return
    for name, state in STATES.items():
        value, sigma = getattr(memory, name)
        bound = bank.model[motion.MAX_WEAR if state == s.WEAR else motion.MAX_CREEP]
        first_sigma = learning.WEAR_SIGMA if state == s.WEAR else learning.CREEP_SIGMA
        sigma = min(max(sigma, STALE_SIGMAS[name]), first_sigma)
        bank.reset(state, min(max(value, -bound), bound), sigma)
