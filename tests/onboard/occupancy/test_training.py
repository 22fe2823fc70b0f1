import numpy as np
import pytest

from onboard.occupancy.scoring import Scorer
from onboard.occupancy.training import least_squares, premise_gradient, rule_weights, train

PREMISES = np.array([[0.1, 0.4, 0.8, np.log(0.2)], [0.0, 0.5, 0.7, np.log(0.3)]])


def site(rule, count=400, top=1.0, seed=1):
    changes = np.random.default_rng(seed).uniform(0, top, (count, 2))
    return changes, rule(*changes.T).astype(float)


def agreement(fit, rule, top=1.0):
    """On samples that training has not seen."""
    changes, occupied = site(rule, 20_000, top, seed=2)
    return np.mean((Scorer(fit.model).scores(*changes.T) >= 0.5) == occupied)


def damp_first_section(first, second):
    return (first > 0.4) | (second > 0.2)


def test_the_backward_pass_is_the_true_gradient():
    changes, occupied = site(damp_first_section)
    scores = np.linspace(-0.2, 1.3, 9)

    def loss(premises):
        return np.mean((rule_weights(premises, changes) @ scores - occupied) ** 2) / 2

    nudges = 1e-6 * np.eye(PREMISES.size).reshape(-1, *PREMISES.shape)
    by_differences = [(loss(PREMISES + nudge) - loss(PREMISES - nudge)) / 2e-6 for nudge in nudges]
    weights = rule_weights(PREMISES, changes)
    gradient = premise_gradient(PREMISES, changes, occupied, weights, scores)
    assert gradient.ravel() == pytest.approx(by_differences, rel=1e-5)


def test_the_forward_pass_recovers_the_scores_that_made_the_samples():
    weights = rule_weights(PREMISES, site(damp_first_section, 20_000)[0])
    scores = np.linspace(0, 1, 9)
    assert least_squares(weights, weights @ scores) == pytest.approx(scores, abs=0.01)


def test_a_site_with_its_own_thresholds_is_learned_by_moving_the_terms():
    fit = train(*site(damp_first_section))
    assert fit.mistakes == 0 and fit.rmse < fit.first_rmse / 3
    assert agreement(fit, damp_first_section) > 0.99


def test_a_slanted_boundary_is_followed_in_steps():
    def slanted(first, second):
        return first + second > 0.5

    fit = train(*site(slanted, top=0.7))
    assert fit.danger is None and agreement(fit, slanted, top=0.7) > 0.95


def test_a_few_wrong_labels_are_named_and_not_learned():
    changes, occupied = site(damp_first_section, 600)
    wrong = np.flatnonzero(changes.min(axis=1) > 0.6)[:5]
    occupied[wrong] = 0
    fit = train(changes, occupied)
    assert fit.danger is None and set(wrong) <= set(fit.false_alarms)
    assert agreement(fit, damp_first_section) > 0.98


def test_what_no_sample_covers_reads_as_occupied():
    # Dry days, and heavy trains that came from one side only.
    random = np.random.default_rng(1)
    weather = random.uniform(0, 0.08, (100, 2))
    trains = random.uniform((0.8, 0), (0.9, 0.05), (100, 2))
    scorer = Scorer(train(np.vstack([weather, trains]), np.repeat([0.0, 1.0], 100)).model)
    assert scorer.score(0.08, 0.08) < 0.5
    assert min(scorer.score(0.2, 0), scorer.score(0, 0.2), scorer.score(1, 1)) > 0.5
