"""A model run through the shared kernel, and the check that it is safe to use."""

from pathlib import Path

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.jit import READ_ONLY, kernel
from drivers.common.toml_file import read_text
from drivers.errors import InputError
from onboard.fuzzy.kernel import infer
from onboard.fuzzy.rules import Gaussian, Rule, pack
from onboard.occupancy.model import OCCUPIED_FROM, SHIPPED_MODEL, Model, parse_model

# Points along each side of the unit square in the safety check: a step of 0.005, half of the
# published gap between weather and rolling stock.
CHECK_POINTS = 201
# A learned boundary may wander by this much. A free patch deeper inside "occupied" is a hole.
HOLE_STEPS = 4


@kernel(f"float64({READ_ONLY}, float64[::1], float64, float64)")
def _score(rules: Floats, scratch: Floats, change_1: float, change_2: float) -> float:
    """`scratch` holds the two inputs, the output, and then the weights."""
    scratch[0], scratch[1] = change_1, change_2
    infer(rules, scratch[:2], scratch[3:], scratch[2:3])
    return scratch[2]


@kernel(f"void({READ_ONLY}, float64[::1], {READ_ONLY}, {READ_ONLY}, float64[::1])")
def _score_all(rules: Floats, scratch: Floats, first: Floats, second: Floats, out: Floats) -> None:
    for place in range(out.size):
        out[place] = _score(rules, scratch, first[place], second[place])


class Scorer:
    """Scores of about 0 for free and 1 for occupied; NaN for a change that is not a number."""

    def __init__(self, model: Model) -> None:
        first, second = list(model.change_1), list(model.change_2)
        self._rules = pack(
            [
                [Gaussian(term.centre, term.sigma) for term in terms.values()]
                for terms in (model.change_1, model.change_2)
            ],
            [
                Rule(
                    (first.index(rule.change_1), second.index(rule.change_2)), [(0, 0, rule.score)]
                )
                for rule in model.rule
            ],
        )
        self._scratch = np.zeros(3 + len(model.rule))

    def score(self, change_1: float, change_2: float) -> float:
        return _score(self._rules, self._scratch, change_1, change_2)

    def scores(self, change_1: Floats, change_2: Floats) -> Floats:
        """For two arrays that broadcast together."""
        first, second = np.broadcast_arrays(change_1, change_2)
        out = np.empty(first.size)
        _score_all(self._rules, self._scratch, first.flatten(), second.flatten(), out)
        return out.reshape(first.shape)

    def danger(self) -> str | None:
        """Where the model would miss a train whatever the site, or None.

        More metal over a loop means a greater change. So a full change of either section is
        occupied, and so is every change greater than one that is.
        """
        side = np.linspace(0, 1, CHECK_POINTS)
        occupied = ~(self.scores(side[:, None], side) < OCCUPIED_FROM)
        beyond = np.logical_or.accumulate(np.logical_or.accumulate(occupied, axis=0), axis=1)
        due = np.zeros_like(occupied)
        due[HOLE_STEPS:, :] |= beyond[:-HOLE_STEPS, :]
        due[:, HOLE_STEPS:] |= beyond[:, :-HOLE_STEPS]
        holes = np.argwhere(due & ~occupied)
        if holes.size:
            first, second = side[holes[-1]]
            return f"it reads ({first:g}, {second:g}) as free, and a smaller change as occupied"
        for section, edge in enumerate((occupied[-1, :], occupied[:, -1]), 1):
            if not edge.all():
                return f"it reads a full change of section {section} as free"
        return None


def safe_scorer(text: str | None, name: Path | str) -> Scorer:
    """The model in `text`, or the shipped one. `InputError` if it is unreadable or unsafe."""
    if text is None:
        text, name = read_text(SHIPPED_MODEL), SHIPPED_MODEL
    scorer = Scorer(parse_model(text, name))
    if danger := scorer.danger():
        raise InputError(f"this loop model is unsafe: {danger}. Train it again.", name)
    return scorer
