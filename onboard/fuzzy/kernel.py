"""First-order Takagi–Sugeno inference. A zero-order model is one with constants alone."""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import subkernel
from onboard.fuzzy.rules import (
    CONSEQUENTS,
    GAUSSIAN,
    HAS_GAUSSIANS,
    HEADER_SIZE,
    INPUTS,
    OUTPUTS,
    RULES,
    TERM_INPUT,
    TERM_PARAMETERS,
    TERM_SHAPE,
    TERM_SIZE,
    TERM_USES,
    TERMS,
)

# A Gaussian is never 0, so a total that has underflowed must not read as "no rule fired".
FAINTEST = 1e-300
# Sigmas from a centre. Squares of this can still be added without overflow.
FARTHEST = 1e150


@subkernel
def infer(rules: Floats, inputs: Floats, weights: Floats, outputs: Floats) -> float:
    """outputs[o] = Σᵣ wᵣ (Σᵢ aᵣₒᵢ xᵢ + bᵣₒ) / Σᵣ wᵣ, where wᵣ = Πᵢ μᵣᵢ(xᵢ).

    Fills `weights` with wᵣ / Σ w, and returns Σ w. If no rule fires, or an input is not finite,
    the result and the weights are 0 and the outputs are NaN.
    """
    n_inputs, n_outputs, n_rules = int(rules[INPUTS]), int(rules[OUTPUTS]), int(rules[RULES])
    scale = _fire(rules, inputs, weights)
    for axis in range(n_inputs):
        if not math.isfinite(inputs[axis]):
            scale = 0.0
    total = 0.0
    for rule in range(n_rules):
        if scale == 0.0:
            weights[rule] = 0.0
        total += weights[rule]
    for output in range(n_outputs):
        outputs[output] = 0.0 if total > 0.0 else math.nan
    for rule in range(n_rules):
        if weights[rule] == 0.0:
            continue
        weights[rule] /= total
        at = int(rules[CONSEQUENTS]) + rule * n_outputs * (n_inputs + 1)
        for output in range(n_outputs):
            value = rules[at + n_inputs]
            for axis in range(n_inputs):
                value += rules[at + axis] * inputs[axis]
            outputs[output] += weights[rule] * value
            at += n_inputs + 1
    return total * scale


@subkernel
def _fire(rules: Floats, inputs: Floats, weights: Floats) -> float:
    """Fill `weights` with the firing strengths divided by a common scale, and return the scale.

    With Gaussians, logarithms are summed and the strongest rule is scaled to 1, so that the
    ratios of the weights are kept however far the input is from every centre.
    """
    n_rules = int(rules[RULES])
    in_logs = rules[HAS_GAUSSIANS] != 0.0
    for rule in range(n_rules):
        weights[rule] = 0.0 if in_logs else 1.0
    at = HEADER_SIZE
    for _ in range(int(rules[TERMS])):
        x = inputs[int(rules[at + TERM_INPUT])]
        shape = at + TERM_PARAMETERS
        if rules[at + TERM_SHAPE] == GAUSSIAN:
            sigmas = min(abs(x - rules[shape]) / rules[shape + 1], FARTHEST)
            grade = -0.5 * sigmas * sigmas
        else:
            grade = _trapezoid(rules, shape, x)
            if in_logs:
                grade = math.log(grade) if grade > 0.0 else -math.inf
        first = at + TERM_SIZE
        at = first + int(rules[at + TERM_USES])
        for use in range(first, at):
            if in_logs:
                weights[int(rules[use])] += grade
            else:
                weights[int(rules[use])] *= grade
    if not in_logs:
        return 1.0
    strongest = -math.inf
    for rule in range(n_rules):
        strongest = max(strongest, weights[rule])
    if strongest == -math.inf:
        return 0.0
    for rule in range(n_rules):
        weights[rule] = math.exp(weights[rule] - strongest)
    return max(math.exp(strongest), FAINTEST)


@subkernel
def _trapezoid(rules: Floats, at: int, x: float) -> float:
    a, b, c, d = rules[at], rules[at + 1], rules[at + 2], rules[at + 3]
    if x < b:
        return (x - a) / (b - a) if x > a else 0.0
    if x > c:
        return (d - x) / (d - c) if x < d else 0.0
    return 1.0
