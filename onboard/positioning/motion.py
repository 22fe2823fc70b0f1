"""The Takagi–Sugeno motion model, as kernels see it."""

import math

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.jit import kernel, subkernel
from onboard.fuzzy.kernel import infer
from onboard.fuzzy.rules import RULES
from onboard.positioning.state import CREEP_STATES

MAX_RULES = 125

# Slots of a model: limits, scratch for the inference, each rule's load, the state of its creep or
# -1, the kind of that creep, and the packed rules.
MAX_WEAR, MAX_CREEP = 0, 1
INPUTS = 2
OUTPUTS = INPUTS + 3
WEIGHTS = OUTPUTS + 2
LOADS = WEIGHTS + MAX_RULES
STATES = LOADS + MAX_RULES
CREEPS = STATES + MAX_RULES
PACKED = CREEPS + MAX_RULES
NO_CREEP, TRACTION_CREEP, BRAKING_CREEP = range(3)

# Below this, one wheel pulse a tick is coarser than the speed itself.
CRAWL_MPS = 0.5
# On a poor rail, a locomotive with its train is at the limit of its grip from 0.2 m/s² on.
USUAL_LOAD = 5.0


@subkernel
def apply(
    model: Floats, speed: float, turn_radps: float, effort: float, creeps: Floats
) -> tuple[float, float, float]:
    """Δx for each metre of wheel, Δy in a second, and the load for each m/s² of effort.

    `creeps` gets the weight of each creep's state. Arguments and Δy are towards cab A. Where no
    rule fires, the wheel is taken as it is.
    """
    sense = 1.0 if speed >= 0 else -1.0
    pace = max(abs(speed), CRAWL_MPS)
    model[INPUTS] = pace
    model[INPUTS + 1] = math.degrees(turn_radps)
    model[INPUTS + 2] = sense * effort
    for state in range(len(creeps)):
        creeps[state] = 0.0
    if infer(model[PACKED:], model[INPUTS:], model[WEIGHTS:], model[OUTPUTS:]) == 0.0:
        return 1.0, 0.0, USUAL_LOAD
    load = 0.0
    for rule in range(int(model[PACKED + RULES])):
        load += model[WEIGHTS + rule] * model[LOADS + rule]
        if model[STATES + rule] >= 0:
            creeps[int(model[STATES + rule])] += model[WEIGHTS + rule]
    return model[OUTPUTS] / pace, model[OUTPUTS + 1] * speed / pace, load


@kernel("UniTuple(float64, 6)(float64[::1], float64, float64, float64)")
def probe(
    model: Floats, speed: float, turn_radps: float, effort: float
) -> tuple[float, float, float, float, float, float]:
    """For Python: Δx, Δy, the weights of traction and braking, how far rules fire, and the load."""
    creeps = np.zeros(CREEP_STATES)
    gain, aside, load = apply(model, speed, turn_radps, effort, creeps)
    fired = infer(model[PACKED:], model[INPUTS:], model[WEIGHTS:], model[OUTPUTS:])
    traction = braking = 0.0
    for state in range(CREEP_STATES // 2):
        traction += creeps[state]
        braking += creeps[state + CREEP_STATES // 2]
    return gain, aside, traction, braking, fired, load * abs(effort)
