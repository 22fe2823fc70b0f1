"""The occupancy model's file: a zero-order Sugeno rule base that an engineer can read."""

import json
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from drivers.common.toml_file import parse_toml
from drivers.errors import InputError

VERSION = 1
KIND = "loop-model"
SHIPPED_MODEL = Path(__file__).with_name("model.toml")
# Halfway between the scores that training aims at: 0 for free and 1 for occupied.
OCCUPIED_FROM = 0.5
# The whole surface is checked whenever a model is loaded, and that must stay quick.
MAX_TERMS = 16


class Term(Struct, frozen=True, forbid_unknown_fields=True):
    centre: float
    sigma: Annotated[float, Meta(gt=0)]


class Rule(Struct, frozen=True, forbid_unknown_fields=True):
    """IF change_1 is this term AND change_2 is that term THEN the score is this."""

    change_1: str
    change_2: str
    score: float


Terms = Annotated[dict[str, Term], Meta(min_length=1, max_length=MAX_TERMS)]


class Model(Struct, frozen=True, forbid_unknown_fields=True):
    change_1: Terms
    change_2: Terms
    rule: Annotated[tuple[Rule, ...], Meta(min_length=1, max_length=MAX_TERMS**2)]
    kind: str = KIND
    version: int = VERSION

    def __post_init__(self) -> None:
        for number, rule in enumerate(self.rule, 1):
            for name, terms in ((rule.change_1, self.change_1), (rule.change_2, self.change_2)):
                if name not in terms:
                    raise ValueError(f"rule {number} names the term {name!r}, which is not defined")


class _Heading(Struct):
    kind: str = ""
    version: int = 0


def parse_model(text: str, name: Path | str) -> Model:
    """`name` is the file's, for errors."""
    heading = parse_toml(text, _Heading, name)
    if heading.kind != KIND or heading.version < 1:
        raise InputError("is not a loop model. Make one with `chainage loops train`.", name)
    if heading.version > VERSION:
        raise InputError(
            f"is a loop model of version {heading.version}, and this Chainage reads up to "
            f"version {VERSION}. Upgrade Chainage, or train the model again.",
            name,
        )
    return parse_toml(text, Model, name)


def format_model(model: Model) -> str:
    """The file's text. Terms are named as training names them, with bare words."""
    lines = [
        "# Chainage's loop occupancy model, made by `chainage loops train`.",
        "# A rule's weight is the product of its terms, exp(-((change - centre) / sigma)^2 / 2).",
        f"# The weighted mean of the scores reads as occupied from {OCCUPIED_FROM}.",
        f'kind = "{KIND}"',
        f"version = {VERSION}",
    ]
    for section, terms in (("change_1", model.change_1), ("change_2", model.change_2)):
        lines += ["", f"[{section}]"]
        lines += [
            f"{name} = {{ centre = {term.centre!r}, sigma = {term.sigma!r} }}"
            for name, term in terms.items()
        ]
    for rule in model.rule:
        lines += ["", "[[rule]]"]
        lines += [f"{key} = {json.dumps(getattr(rule, key))}" for key in rule.__struct_fields__]
    return "\n".join(lines) + "\n"
