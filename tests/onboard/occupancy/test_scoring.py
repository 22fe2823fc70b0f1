import math

import numpy as np
import pytest

from drivers.errors import InputError
from onboard.occupancy.model import OCCUPIED_FROM, SHIPPED_MODEL, Model, Rule, Term, format_model
from onboard.occupancy.scoring import Scorer, safe_scorer


@pytest.fixture(scope="module")
def shipped():
    return safe_scorer(None, "shipped")


def two_terms(low, high, scores=(0, 1, 1, 1)):
    terms = {"low": low, "high": high}
    pairs = [(first, second) for first in terms for second in terms]
    rules = (Rule(*pair, score) for pair, score in zip(pairs, scores, strict=True))
    return Model(terms, terms, tuple(rules))


def test_the_whole_square_is_free_up_to_0_15_and_occupied_from_0_16_in_either_section(shipped):
    thousandths = np.arange(1001)
    greater = np.maximum.outer(thousandths, thousandths)
    scores = shipped.scores(thousandths[:, None] / 1000, thousandths / 1000)
    assert np.abs(scores[greater <= 150]).max() < 0.01
    assert np.abs(scores[greater >= 160] - 1).max() < 0.01


@pytest.mark.parametrize(
    ("changes", "occupied"),
    [((0.05, 0.05), False), ((0.1, 0.1), False), ((0.9, 0.0), True), ((0.1, 0.6), True)],
    ids=["pressure", "rain", "train on the first section", "train in snow on the second"],
)
def test_the_published_cases(shipped, changes, occupied):
    assert (shipped.score(*changes) >= OCCUPIED_FROM) == occupied


def test_a_train_reads_as_occupied_where_every_gaussian_has_underflowed():
    low, high = Term(0, 0.001), Term(0.3, 0.001)
    assert math.exp(-0.5 * ((1 - high.centre) / high.sigma) ** 2) == 0
    assert Scorer(two_terms(low, high)).score(1, 0.1) == 1


def test_the_score_is_the_weighted_mean_of_the_rules():
    # At 0.1 the memberships are exp(-1/2) and exp(-2); at 0.15 they are equal.
    high = math.exp(-2) / (math.exp(-0.5) + math.exp(-2))
    scorer = Scorer(two_terms(Term(0, 0.1), Term(0.3, 0.1), (0, 2, 4, 8)))
    assert scorer.score(0.1, 0.15) == pytest.approx((1 - high) * 1 + high * 6)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (two_terms(Term(0, 0.1), Term(0.3, 0.02)), "as free, and a smaller change as occupied"),
        (two_terms(Term(0, 0.1), Term(0.305, 0.1), (0, 0, 1, 1)), "change of section 2 as free"),
        (two_terms(Term(0, 0.1), Term(0.3, 0.1), (1, 0, 0, 0)), "a smaller change as occupied"),
    ],
    ids=["weather wider than trains", "a deaf section", "labels swapped"],
)
def test_a_model_that_would_miss_a_train_is_refused(model, cause):
    with pytest.raises(InputError, match=f"site.toml: this loop model is unsafe: .*{cause}"):
        safe_scorer(format_model(model), "site.toml")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('kind = "loop-model"', "", "is not a loop model"),
        ("sigma = 0.0", "sigma = -0.0", "sigma"),
        ('change_2 = "high"', 'change_2 = "huge"', "rule 2 names the term 'huge'"),
        ("score = 1.0\n", "score = nan\n", "must be a finite number"),
    ],
)
def test_a_spoilt_model_is_refused_with_the_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        safe_scorer(SHIPPED_MODEL.read_text().replace(old, new), "site.toml")
