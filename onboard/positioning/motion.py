"""The Takagi–Sugeno motion model, as kernels see it."""

import math

from maps.jit import kernel, subkernel
from onboard.fuzzy.kernel import infer
from onboard.fuzzy.rules import RULES, Floats

MAX_RULES = 125

# Slots of a model: limits, scratch for the inference, each rule's creep, and the packed rules.
MAX_WEAR, MAX_CREEP = 0, 1
INPUTS = 2
OUTPUTS = INPUTS + 3
WEIGHTS = OUTPUTS + 2
CREEPS = WEIGHTS + MAX_RULES
PACKED = CREEPS + MAX_RULES
NO_CREEP, TRACTION_CREEP, BRAKING_CREEP = range(3)

# Below this, one wheel pulse a tick is coarser than the speed itself.
CRAWL_MPS = 0.5

Motion = tuple[float, float, float, float]


@subkernel
def motion(model: Floats, speed: float, turn_radps: float, effort: float) -> Motion:
    """Δx for each metre of wheel, Δy in a second, and the weights of traction and braking creep.

    Arguments and Δy are towards cab A. Where no rule fires, the wheel is taken as it is.
    """
    sense = 1.0 if speed >= 0 else -1.0
    pace = max(abs(speed), CRAWL_MPS)
    model[INPUTS] = pace
    model[INPUTS + 1] = math.degrees(turn_radps)
    model[INPUTS + 2] = sense * effort
    if infer(model[PACKED:], model[INPUTS:], model[WEIGHTS:], model[OUTPUTS:]) == 0.0:
        return 1.0, 0.0, 0.0, 0.0
    traction = braking = 0.0
    for rule in range(int(model[PACKED + RULES])):
        if model[CREEPS + rule] == TRACTION_CREEP:
            traction += model[WEIGHTS + rule]
        elif model[CREEPS + rule] == BRAKING_CREEP:
            braking += model[WEIGHTS + rule]
    return model[OUTPUTS] / pace, model[OUTPUTS + 1] * speed / pace, traction, braking


@kernel("UniTuple(float64, 5)(float64[::1], float64, float64, float64)")
def probe(
    model: Floats, speed: float, turn_radps: float, effort: float
) -> tuple[float, float, float, float, float]:
    """`motion` for Python, and the total strength of the rules that fired."""
    gain, aside, traction, braking = motion(model, speed, turn_radps, effort)
    fired = infer(model[PACKED:], model[INPUTS:], model[WEIGHTS:], model[OUTPUTS:])
    return gain, aside, traction, braking, fired
