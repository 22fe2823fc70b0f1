"""ANFIS hybrid learning (Jang, 1993). The daemon never imports this.

Each epoch has two passes. Forward, with the terms fixed, the rules' scores are the least-squares
solution. Backward, with the scores fixed, the terms' centres and widths descend the gradient of
the squared error.

The terms of one section share a width. Otherwise the widest Gaussian wins far from every centre,
and if that is the term for weather, the greatest changes read as free.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from msgspec import structs

from drivers.common.arrays import Floats
from drivers.common.toml_file import read_text
from onboard.occupancy.model import OCCUPIED_FROM, SHIPPED_MODEL, Model, Rule, Term, parse_model
from onboard.occupancy.scoring import Scorer, safe_scorer

TERM_NAMES = {
    2: ("low", "high"),
    3: ("low", "middle", "high"),
    4: ("lowest", "low", "high", "highest"),
}
EPOCHS = 500
# Adam's first steps, for a centre as a share of the span of the terms and for the logarithm of a
# width. They shrink to nothing by the last epoch.
CENTRE_STEP, WIDTH_STEP = 0.02, 0.03
MOMENTUM, SQUARE_MOMENTUM = 0.8, 0.95
# Steps fade below this gradient, which ends the sharpening once the samples are fitted.
FLAT_SLOPE = 1e-4
# Each rule is pulled towards "occupied" with the weight of this many samples, so that a rule which
# no sample fires fails to the safe side.
PRIOR_SAMPLES = 0.01
# An epoch on a larger file sees a random part of it, so that time does not grow with the file.
BATCH = 4000
# Where the free samples end, leaving out a few wrong labels, and the least span worth starting on.
FREE_QUANTILE, MIN_SPAN = 0.9, 0.02
# More terms are harder to read and can fit noise, so they must mend a good part of the mistakes.
WORTH_MORE_TERMS = 0.7
GOOD_ENOUGH = 0.001
# Between the last free sample and the first occupied one, the data cannot say where the boundary
# is. Anchors put it near the free side: a change this far beyond every free sample is taught as
# occupied, with the weight of this share of the samples.
ANCHOR_MARGIN, ANCHOR_SHARE = 0.1, 0.005
DECIMALS = 6
# A model is compared with the shipped one on a grid this fine.
SIDE = np.linspace(0, 1, 501)
# A free sample vouches for every smaller change, and for those this much greater.
VOUCHED = 0.005
# Samples lie some way apart, so only a place this far beyond every free one is worth a warning.
UNVOUCHED = 0.05


@dataclass(frozen=True, slots=True)
class Fit:
    model: Model
    first_rmse: float  # after the first least-squares pass, before any term has moved
    rmse: float
    missed: list[int]  # places of the occupied samples that read as free
    false_alarms: list[int]  # and of the free ones that read as occupied
    danger: str | None

    @property
    def mistakes(self) -> int:
        return len(self.missed) + len(self.false_alarms)


def train(changes: Floats, occupied: Floats) -> Fit:
    """Fit `changes[sample, section]` to labels of 0 and 1, with as few terms as will do.

    It frees no change beyond both the shipped model's boundary and the greatest free sample.
    The result is unsafe (`danger` is set) only if every attempt was.
    """
    shipped = _free_ends(safe_scorer(None, ""))
    most = np.maximum(changes[occupied == 0].max(axis=0) + VOUCHED, shipped)
    fit = _fewest_terms(changes, occupied)
    if fit.danger or (_free_ends(Scorer(fit.model)) <= most).all():
        return fit
    closer = _fewest_terms(changes, occupied, most + VOUCHED)
    fit = fit if closer.danger else closer
    over = _free_ends(Scorer(fit.model)) - most
    # The grid hides up to a step of the excess.
    model = _moved_down(fit.model, np.where(over > 0, over + SIDE[1], 0))
    # Samples that the shipped model reads better give no reason to leave it.
    rivals = model, parse_model(read_text(SHIPPED_MODEL), SHIPPED_MODEL)
    fits = (_judged(each, changes, occupied, fit.first_rmse) for each in rivals)
    return min(fits, key=lambda each: each.mistakes)


def unvouched(model: Model, changes: Floats, occupied: Floats) -> tuple[float, float] | None:
    """A place that it reads as free and the shipped one does not, with no free sample near."""
    vouched = np.zeros((len(SIDE), len(SIDE)), bool)
    reach = np.searchsorted(SIDE, np.minimum(changes[occupied == 0] + UNVOUCHED, 1))
    vouched[reach[:, 0], reach[:, 1]] = True
    vouched = np.logical_or.accumulate(np.logical_or.accumulate(vouched[::-1, ::-1], 0), 1)
    freed = _free(Scorer(model)) & ~_free(safe_scorer(None, ""))
    places = SIDE[np.argwhere(freed & ~vouched[::-1, ::-1])]
    return tuple(places[places.sum(axis=1).argmax()].tolist()) if places.size else None


def _free(scorer: Scorer) -> np.ndarray:
    return scorer.scores(SIDE[:, None], SIDE) < OCCUPIED_FROM


def _free_ends(scorer: Scorer) -> Floats:
    """The greatest change of each section that can read as free."""
    return np.asarray(SIDE[np.argwhere(_free(scorer)).max(axis=0, initial=0)])


def _moved_down(model: Model, by: Floats) -> Model:
    """Moving all of a section's terms moves the boundary by just as much."""
    first, second = (
        {
            name: Term(round(term.centre - step, DECIMALS), term.sigma)
            for name, term in terms.items()
        }
        for terms, step in zip((model.change_1, model.change_2), by.tolist(), strict=True)
    )
    return structs.replace(model, change_1=first, change_2=second)


def _fewest_terms(changes: Floats, occupied: Floats, anchors: Floats | None = None) -> Fit:
    free_end = np.quantile(changes[occupied == 0], FREE_QUANTILE, axis=0)
    spans = (np.ones(2), np.clip(2 * free_end, MIN_SPAN, 1))
    best = None
    for terms in TERM_NAMES:
        fit = min(
            (hybrid_fit(changes, occupied, terms, span, anchors) for span in spans),
            key=lambda fit: (fit.danger is not None, fit.rmse),
        )
        if best is None or (
            not fit.danger and (best.danger or fit.mistakes < WORTH_MORE_TERMS * best.mistakes)
        ):
            best = fit
        if not best.danger and best.mistakes <= GOOD_ENOUGH * len(occupied):
            break
    assert best is not None
    return best


def hybrid_fit(
    changes: Floats, occupied: Floats, terms: int, span: Floats, anchors: Floats | None = None
) -> Fit:
    """Train from `terms` terms spread evenly from 0 to each section's `span`."""
    # A row for each section: the centres, then the logarithm of the width.
    premises = np.column_stack(
        [np.outer(span, np.linspace(0, 1, terms)), np.log(span / (2 * (terms - 1)))]
    )
    steps = np.column_stack([np.outer(span, np.full(terms, CENTRE_STEP)), np.full(2, WIDTH_STEP)])
    taught = _anchored(changes, occupied, anchors)
    first_scores = least_squares(rule_weights(premises, taught[0]), taught[1])
    first_rmse = _rms(rule_weights(premises, changes) @ first_scores - occupied)
    _descend(premises, steps, *taught)
    model = _as_model(premises, least_squares(rule_weights(premises, taught[0]), taught[1]))
    return _judged(model, changes, occupied, first_rmse)


def _anchored(changes: Floats, occupied: Floats, at: Floats | None) -> tuple[Floats, Floats]:
    beyond = np.minimum(changes[occupied == 0].max(axis=0) + ANCHOR_MARGIN if at is None else at, 1)
    anchors = np.tile(np.diag(beyond), (math.ceil(ANCHOR_SHARE * len(occupied)), 1))
    return np.concatenate([changes, anchors]), np.concatenate([occupied, np.ones(len(anchors))])


def _descend(premises: Floats, steps: Floats, changes: Floats, occupied: Floats) -> None:
    """Run the epochs, moving `premises` in place by Adam's rule."""
    random = np.random.default_rng(0)
    mean, square = np.zeros_like(premises), np.zeros_like(premises)
    for epoch in range(1, EPOCHS + 1):
        batch = random.integers(len(occupied), size=BATCH) if len(occupied) > BATCH else slice(None)
        weights = rule_weights(premises, changes[batch])
        scores = least_squares(weights, occupied[batch])
        slope = premise_gradient(premises, changes[batch], occupied[batch], weights, scores)
        mean += (1 - MOMENTUM) * (slope - mean)
        square += (1 - SQUARE_MOMENTUM) * (slope**2 - square)
        size = np.sqrt(square / (1 - SQUARE_MOMENTUM**epoch)) + FLAT_SLOPE
        premises -= steps * (1 - epoch / EPOCHS) ** 2 * mean / (1 - MOMENTUM**epoch) / size
        premises[:, :-1] = premises[:, :-1].clip(0, 1)
    premises[:, :-1].sort(axis=1)


def rule_weights(premises: Floats, changes: Floats) -> Floats:
    """The normalised weights, `[sample, rule]`, with the second section's term changing fastest."""
    logs = -0.5 * _sigmas_off(premises, changes) ** 2
    grades = np.exp(logs - logs.max(axis=1, keepdims=True))
    grades /= grades.sum(axis=1, keepdims=True)
    return (grades[0, :, None] * grades[1]).reshape(-1, len(changes)).T


def least_squares(weights: Floats, occupied: Floats) -> Floats:
    """The forward pass: the scores that fit best under these weights."""
    normal = weights.T @ weights + PRIOR_SAMPLES * np.eye(weights.shape[1])
    return np.linalg.solve(normal, weights.T @ occupied + PRIOR_SAMPLES).astype(np.float64)


def premise_gradient(
    premises: Floats, changes: Floats, occupied: Floats, weights: Floats, scores: Floats
) -> Floats:
    """The backward pass: the gradient of half the mean squared error.

    For the output y and a rule's raw weight w, ∂y/∂ln w = w̄ (score − y). For a term z sigmas
    from the input, ∂ln w/∂centre = z/σ and ∂ln w/∂ln σ = z².
    """
    terms = premises.shape[1] - 1
    output = weights @ scores
    by_rule = (output - occupied) * weights.T * (scores[:, None] - output)
    by_rule = by_rule.reshape(terms, terms, -1)
    by_term = np.stack([by_rule.sum(axis=1), by_rule.sum(axis=0)])
    off = _sigmas_off(premises, changes)
    by_centre = (by_term * off).mean(axis=2) / np.exp(premises[:, -1:])
    return np.column_stack([by_centre, (by_term * off**2).mean(axis=2).sum(axis=1)])


def _sigmas_off(premises: Floats, changes: Floats) -> Floats:
    """`[section, term, sample]`."""
    by_section = np.ascontiguousarray(changes.T)[:, None, :]
    return (by_section - premises[:, :-1, None]) / np.exp(premises[:, -1:, None])


def _as_model(premises: Floats, scores: Floats) -> Model:
    names = TERM_NAMES[premises.shape[1] - 1]
    first, second = (
        {
            name: Term(round(centre, DECIMALS), float(f"{math.exp(row[-1]):.{DECIMALS}g}"))
            for name, centre in zip(names, row[:-1], strict=True)
        }
        for row in premises.tolist()
    )
    pairs = itertools.product(names, repeat=2)
    rules = (
        Rule(pair[0], pair[1], round(score, DECIMALS))
        for pair, score in zip(pairs, scores.tolist(), strict=True)
    )
    return Model(first, second, tuple(rules))


def _judged(model: Model, changes: Floats, occupied: Floats, first_rmse: float) -> Fit:
    """Judge the model as it will be written, through the kernel that the train runs."""
    scorer = Scorer(model)
    scores = scorer.scores(changes[:, 0], changes[:, 1])
    free = scores < OCCUPIED_FROM
    return Fit(
        model,
        first_rmse,
        _rms(scores - occupied),
        np.flatnonzero(free & (occupied == 1)).tolist(),
        np.flatnonzero(~free & (occupied == 0)).tolist(),
        scorer.danger(),
    )


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))
