import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.common.jit import READ_ONLY, kernel
from onboard.fuzzy.kernel import infer
from onboard.fuzzy.rules import OUTPUTS, RULES, Gaussian, Rule, Trapezoid, pack

INF = math.inf


@kernel(f"float64({READ_ONLY}, float64[::1], float64[::1], float64[::1])")
def call_infer(rules, inputs, weights, outputs):
    return infer(rules, inputs, weights, outputs)


def evaluate(rules, *inputs):
    weights, outputs = np.full(int(rules[RULES]), 7.0), np.full(int(rules[OUTPUTS]), 7.0)
    return call_infer(rules, np.array(inputs, float), weights, outputs), weights, outputs


def published():
    spans = [
        [(0, 40), (30, 70), (60, 100)],
        [(-30, 0), (-15, 15), (0, 30)],
        [(-5, 0), (-2.5, 2.5), (0, 5)],
    ]
    terms = [[Trapezoid(a, (a + d) / 2, (a + d) / 2, d) for a, d in axis] for axis in spans]
    return pack(
        terms,
        [
            Rule((0, 0, 0), [(0.1, 0.05, 0.05, 0), (0.05, 0.1, 0.01, 0)]),
            Rule((1, 1, 1), [(0.15, 0.1, 0.03, 0), (0.1, 0.15, 0.02, 0)]),
            Rule((2, 2, 2), [(0.2, 0.15, 0.05, 0), (0.15, 0.2, 0.03, 0)]),
        ],
    )


def test_the_published_rules_give_8_56_and_6_54():
    total, weights, outputs = evaluate(published(), 50, 10, 2)
    assert outputs == pytest.approx([8.56, 6.54], abs=1e-12)
    assert list(weights) == [0, 1, 0]
    assert total == pytest.approx(1 * (1 / 3) * (1 / 5))


@pytest.mark.parametrize("inputs", [(20, 20, 0), (math.nan, 10, 2), (50, INF, 2)])
def test_no_rule_fired_is_never_read_as_zero_output(inputs):
    total, weights, outputs = evaluate(published(), *inputs)
    assert total == 0 and not weights.any() and np.isnan(outputs).all()


def test_narrow_gaussians_far_from_the_input_still_choose_the_nearer_rule():
    terms = [[Gaussian(0.1, 1e-3), Gaussian(0.2, 1e-3)]]
    rules = pack(terms, [Rule([0], [(0, 0)]), Rule([1], [(0, 1)])])
    total, _, outputs = evaluate(rules, 1.0)
    assert total > 0 and outputs[0] == 1
    assert evaluate(rules, math.nan)[0] == 0


def test_a_faint_gaussian_rule_decides_when_a_trapezoid_shuts_the_strong_one():
    terms = [[Gaussian(0, 1e-3), Gaussian(1, 1e-3)], [Trapezoid(0, 0, 1, 1)]]
    rules = pack(terms, [Rule([0, 0], [(0, 0, 5)]), Rule([1, None], [(0, 0, 9)])])
    assert evaluate(rules, 0, 1)[2][0] == 5
    assert evaluate(rules, 0, 2)[2][0] == 9


@given(st.lists(st.floats(-6, 6), min_size=2, max_size=2), st.booleans())
def test_inference_agrees_with_the_formula_written_in_numpy(inputs, with_gaussians):
    x, y = inputs
    ramps = [Trapezoid(-INF, -INF, -2, 0), Trapezoid(-2, 0, 1, 3), Trapezoid(1, 3, INF, INF)]

    def ramp_grades(value):
        return [np.interp(value, [-2, 0, 1, 3], row) for row in np.eye(3)[:, [0, 1, 1, 2]]]

    bells = [Gaussian(centre, 1.5) for centre in (-2, 0, 2)]
    bell_grades = np.exp(-((y - np.array([-2, 0, 2])) ** 2) / 4.5)
    strengths = np.outer(ramp_grades(x), bell_grades if with_gaussians else ramp_grades(y)).ravel()
    then = np.random.default_rng(1).normal(size=(9, 2, 3))
    rules = pack(
        [ramps, bells if with_gaussians else ramps],
        list(map(Rule, itertools.product(range(3), repeat=2), then.tolist())),
    )
    total, weights, outputs = evaluate(rules, x, y)
    assert total == pytest.approx(strengths.sum())
    assert weights == pytest.approx(strengths / strengths.sum())
    assert outputs == pytest.approx(np.average(then @ [x, y, 1], axis=0, weights=strengths))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Trapezoid(0, 2, 1, 3), "rising order"),
        (lambda: Trapezoid(-INF, 0, 1, 3), "open shoulder"),
        (lambda: Gaussian(0, 0), "sigma above 0"),
        (lambda: pack([[]], []), "at least one rule"),
        (lambda: pack([[]], [Rule([], [(0, 0)])]), "a term for each"),
        (lambda: pack([[]], [Rule([0], [(0, 0)])]), "input 1 lacks"),
        (lambda: pack([[]], [Rule([None], [(0,)])]), "2 coefficients"),
        (lambda: pack([[]], [Rule([None], [(0, math.nan)])]), "finite"),
    ],
)
def test_a_rule_base_that_the_kernel_would_misread_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
