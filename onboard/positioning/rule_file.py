"""The file of motion rules, read and checked into a model for `motion`."""

import itertools
import math
from importlib import resources
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, field

from drivers.common.arrays import Floats
from drivers.common.toml_file import parse_toml
from drivers.errors import InputError
from onboard.config import Section
from onboard.fuzzy.rules import Rule, Trapezoid, pack
from onboard.positioning import motion
from onboard.positioning.state import CREEP_STATES

Four = tuple[float, float, float, float]
Input = Literal["speed", "turn", "effort"]

# Every combination of these, and of the terms' corners between them, must fire a rule.
REACH: dict[Input, tuple[float, float]] = {
    "speed": (0.5, 120),
    "turn": (-30, 30),
    "effort": (-5, 5),
}
# Rules that move the train by more or less than this for a metre of wheel hold a mistake.
PLAUSIBLE_GAIN = (0.5, 1.5)
CREEPS = {
    None: motion.NO_CREEP,
    "traction": motion.TRACTION_CREEP,
    "braking": motion.BRAKING_CREEP,
}


class _Learning(Section, frozen=True):
    enabled: bool = True
    max_wear: Annotated[float, Meta(gt=0, le=0.3)] = 0.12
    max_creep: Annotated[float, Meta(gt=0, le=0.3)] = 0.09


class _Rule(Section, frozen=True):
    when: dict[Input, str]
    dx: Four
    dy: Four
    creep: Literal["traction", "braking"] | None = None
    load: Annotated[float, Meta(ge=0, le=100)] = motion.USUAL_LOAD


class _File(Section, frozen=True):
    version: Literal[1]
    terms: dict[Input, Annotated[dict[str, Four], Meta(max_length=9)]]
    rule: Annotated[list[_Rule], Meta(min_length=1, max_length=motion.MAX_RULES)]
    learning: _Learning = field(default_factory=_Learning)


def shipped_rules() -> str:
    return resources.files(__package__).joinpath("rules.toml").read_text(encoding="utf-8")


def parse_rules(text: str, name: str) -> Floats:
    """The model in a rule file's text. `name` only names the file in errors."""
    file = parse_toml(text, _File, name, may_be_infinite="terms")
    model = np.zeros(motion.PACKED)
    if file.learning.enabled:
        model[motion.MAX_WEAR] = file.learning.max_wear
        model[motion.MAX_CREEP] = file.learning.max_creep
    model[motion.CREEPS :][: len(file.rule)] = [CREEPS[rule.creep] for rule in file.rule]
    model[motion.LOADS :][: len(file.rule)] = [rule.load for rule in file.rule]
    model[motion.STATES :][: len(file.rule)] = _creep_states(file)
    try:
        model = np.concatenate([model, _packed(file)])
        _check_everywhere(file, model)
    except ValueError as error:
        raise InputError(f"{error}.", name) from error
    model[motion.INPUTS : motion.LOADS] = 0
    return model


def _creep_states(file: _File) -> list[int]:
    """The first half of the states is for traction, and the second for braking."""
    half = CREEP_STATES // 2
    turns = {"traction": itertools.cycle(range(half))}
    turns["braking"] = itertools.cycle(range(half, CREEP_STATES))
    return [next(turns[rule.creep]) if rule.creep else -1 for rule in file.rule]


def _packed(file: _File) -> Floats:
    terms = [[_term(file, axis, name) for name in file.terms.get(axis, {})] for axis in REACH]
    rules = [
        Rule([_place(file, number, axis) for axis in REACH], [rule.dx, rule.dy])
        for number, rule in enumerate(file.rule)
    ]
    return pack(terms, rules)


def _term(file: _File, axis: Input, name: str) -> Trapezoid:
    try:
        return Trapezoid(*file.terms[axis][name])
    except ValueError as error:
        raise ValueError(f"terms.{axis}.{name}: {error}") from error


def _place(file: _File, number: int, axis: Input) -> int | None:
    name, names = file.rule[number].when.get(axis), list(file.terms.get(axis, {}))
    if name is not None and name not in names:
        raise ValueError(f"rule {number + 1}: [terms.{axis}] has no term {name!r}")
    return None if name is None else names.index(name)


def _check_everywhere(file: _File, model: Floats) -> None:
    for speed, turn, effort in itertools.product(*(_samples(file, axis) for axis in REACH)):
        gain, *_, fired, _ = motion.probe(model, speed, math.radians(turn), effort)
        place = f"at speed {speed:g}, turn {turn:g} and effort {effort:g}"
        if not fired:
            raise ValueError(f"no rule fires {place}. The rules must cover every input")
        # A small term in turn or effort is large beside a crawl, and does no harm there.
        if speed >= 10 * motion.CRAWL_MPS and not PLAUSIBLE_GAIN[0] <= gain <= PLAUSIBLE_GAIN[1]:
            raise ValueError(f"{place}, dx is {gain * speed:g} m, which is far from the speed")


def _samples(file: _File, axis: Input) -> list[float]:
    """Both ends, the corners between them, and the middle of each span: a gap holds one of them."""
    low, high = REACH[axis]
    corners = itertools.chain.from_iterable(file.terms.get(axis, {}).values())
    points = sorted({low, high, *(corner for corner in corners if low < corner < high)})
    return points + [(left + right) / 2 for left, right in itertools.pairwise(points)]
