"""What survives a restart: the wheels as learned, and the last place as a hint."""

import hashlib
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from onboard.positioning import mixture, motion
from onboard.positioning import state as s
from onboard.positioning.aiding.wheel import WEAR_SIGMA
from onboard.positioning.mixture import CREEP_SIGMA, Mixture

Share = Annotated[float, Meta(ge=-1, le=1)]
Sigma = Annotated[float, Meta(ge=0, le=1)]
Learned = tuple[Share, Sigma]

# Between two runs the weather changes, and the wheels may have been turned a little.
STALE_WEAR, STALE_CREEP = 0.003, 0.005
HALF = s.CREEP_STATES // 2


class LastPlace(Struct, frozen=True):
    track: str
    along_m: float
    facing: Annotated[int, Meta(ge=-1, le=1)]  # 0: unknown


class Memory(Struct, frozen=True):
    """Each learned value is a share of the speed, with one sigma."""

    version: Literal[1]
    basis: str  # a digest of the wheel's nominal size and of the rules that were added to
    port: int | None
    wear: Learned
    traction_creep: Learned  # of the first rule of each kind
    braking_creep: Learned
    place: LastPlace | None = None
    # Of each rule's state. Where these are missing, all rules of a kind take its first rule's.
    creeps: Annotated[tuple[Learned, ...], Meta(max_length=s.CREEP_STATES)] = ()


def basis(bank: Mixture) -> str:
    numbers = [bank.shared["pulse_m"], *bank.model[: motion.INPUTS], *bank.model[motion.CREEPS :]]
    return hashlib.sha256(",".join(f"{n:.9g}" for n in numbers).encode()).hexdigest()[:16]


def remember(bank: Mixture) -> Memory:
    f, source = bank.leader, int(bank.shared["signals"][s.AXLE_A]["source"])
    wear, *creeps = (
        (_bounded(bank, state, f["mean"].item(state)), min(mixture.sigma(f, state), 1.0))
        for state in (s.WEAR, *range(s.CREEP, s.CREEP + s.CREEP_STATES))
    )
    port = None if source < 0 else source // 2
    return Memory(1, basis(bank), port, wear, creeps[0], creeps[HALF], None, tuple(creeps))


def installation(bank: Mixture) -> dict[str, tuple[float, float]]:
    """`size` is the wheel's, as a share of the configured one."""
    f = bank.leader
    states = {"size": s.WEAR, "delay_s": s.DELAY, "speed_lag_s": s.LAG, "lead_m": s.LEAD}
    return {
        name: (f["mean"].item(state) + (name == "size"), mixture.sigma(f, state))
        for name, state in states.items()
    }


def parse(data: Any) -> Memory:
    try:
        return msgspec.convert(data, Memory)
    except msgspec.ValidationError as error:
        raise ValueError(f"not what was learned about the wheels: {error}") from error


def recall(bank: Mixture, memory: Memory) -> None:
    if not bank.model[motion.MAX_WEAR]:
        return
    creeps = memory.creeps or HALF * (memory.traction_creep,) + HALF * (memory.braking_creep,)
    for state, (value, sigma) in [(s.WEAR, memory.wear), *enumerate(creeps, s.CREEP)]:
        stale, first = (STALE_WEAR, WEAR_SIGMA) if state == s.WEAR else (STALE_CREEP, CREEP_SIGMA)
        for f in bank.live:
            mixture.reset(f, state, _bounded(bank, state, value), min(max(sigma, stale), first))


def _bounded(bank: Mixture, state: int, value: float) -> float:
    bound = float(bank.model[motion.MAX_WEAR if state == s.WEAR else motion.MAX_CREEP])
    return min(max(value, -bound), bound)
