"""A rule base, packed into the one flat array that the kernel reads.

    header       the counts, and where the consequents start
    terms        for each: input, shape, four parameters, a count, and the rules that use it
    consequents  [rule, output, a coefficient for each input and then the constant]

Each term lists its rules, and not the other way round, so that the kernel evaluates a term once
and needs no scratch space.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from drivers.common.arrays import Floats

# Slots of the header.
INPUTS, OUTPUTS, TERMS, RULES, HAS_GAUSSIANS, CONSEQUENTS, HEADER_SIZE = range(7)
# Slots of a term.
TERM_INPUT, TERM_SHAPE, TERM_PARAMETERS, TERM_USES, TERM_SIZE = 0, 1, 2, 6, 7
TRAPEZOID, GAUSSIAN = 0, 1


@dataclass(frozen=True, slots=True)
class Trapezoid:
    """Rises from `a` to `b`, is 1 from `b` to `c`, and falls from `c` to `d`.

    `a = b = -inf` or `c = d = inf` is an open shoulder, and `b = c` a triangle.
    """

    a: float
    b: float
    c: float
    d: float

    def __post_init__(self) -> None:
        if not self.a <= self.b <= self.c <= self.d:
            raise ValueError(f"the corners {astuple(self)} must be numbers in rising order")
        for foot, top in ((self.a, self.b), (self.d, self.c)):
            if foot != top and not math.isfinite(top - foot):
                raise ValueError("an open shoulder needs both of its corners infinite")


@dataclass(frozen=True, slots=True)
class Gaussian:
    """exp(−½ ((x − centre) / sigma)²)."""

    centre: float
    sigma: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.centre) and 0 < self.sigma < math.inf):
            raise ValueError("a Gaussian needs a finite centre and a sigma above 0")


Term = Trapezoid | Gaussian


@dataclass(frozen=True, slots=True)
class Rule:
    """IF each input is its term THEN each output is linear in the inputs."""

    when: Sequence[int | None]  # for each input, a place in its terms; None: any value
    then: Sequence[Sequence[float]]  # for each output, the inputs' coefficients and a constant


def pack(terms: Sequence[Sequence[Term]], rules: Sequence[Rule]) -> Floats:
    """Pack the terms of each input and the rules. Raises `ValueError` if they do not fit."""
    _check(terms, rules)
    packed = [0.0] * HEADER_SIZE
    for axis, choices in enumerate(terms):
        for place, term in enumerate(choices):
            users = [number for number, rule in enumerate(rules) if rule.when[axis] == place]
            if not users:
                continue
            if isinstance(term, Gaussian):
                packed[HAS_GAUSSIANS] = 1
                packed += [axis, GAUSSIAN, term.centre, term.sigma, 0, 0]
            else:
                packed += [axis, TRAPEZOID, *astuple(term)]
            packed += [len(users), *users]
            packed[TERMS] += 1
    packed[INPUTS], packed[OUTPUTS], packed[RULES] = len(terms), len(rules[0].then), len(rules)
    packed[CONSEQUENTS] = len(packed)
    packed += [value for rule in rules for output in rule.then for value in output]
    return np.array(packed, dtype=np.float64)


def _check(terms: Sequence[Sequence[Term]], rules: Sequence[Rule]) -> None:
    """The kernel checks no bounds, so every index is checked here."""
    if not rules or not rules[0].then:
        raise ValueError("there must be at least one rule, with at least one output")
    outputs = len(rules[0].then)
    for number, rule in enumerate(rules, 1):
        if len(rule.when) != len(terms):
            raise ValueError(f"rule {number} must have a term for each of {len(terms)} inputs")
        for axis, place in enumerate(rule.when):
            if place is not None and place not in range(len(terms[axis])):
                raise ValueError(f"rule {number} names a term that input {axis + 1} lacks")
        if [len(output) for output in rule.then] != [len(terms) + 1] * outputs:
            raise ValueError(
                f"rule {number} must have {outputs} outputs of {len(terms) + 1} coefficients"
            )
        if not all(math.isfinite(value) for output in rule.then for value in output):
            raise ValueError(f"rule {number} has a coefficient that is not a finite number")
