"""Ridge regression against scikit-learn."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from edge_pv.models.ridge import OnlineRidge, fit_ridge, solve_ridge

PRIOR = np.array([0.5, -1.0, 2.0, 0.25])


def rows(seed=0):
    """Inputs, targets and weights."""
    random = np.random.default_rng(seed)
    return random.normal(size=(20, 4)), random.normal(size=20), random.uniform(0.1, 2, 20)


def theirs(inputs, targets, weights, penalty):
    return Ridge(penalty, fit_intercept=False).fit(inputs, targets, weights).coef_


@given(st.integers(0, 1000), st.floats(1e-3, 1e3))
def test_a_weighted_fit_is_scikit_learns(seed, penalty):
    assert fit_ridge(*rows(seed), penalty) == pytest.approx(theirs(*rows(seed), penalty))


def test_each_regression_and_each_term_may_have_its_own_penalty():
    # With orthogonal inputs, each weight is its moment over its sum of squares plus its penalty.
    gram, moment = np.array([np.diag([1.0, 2.0])] * 2), np.full((2, 2), 12.0)
    assert solve_ridge(gram, moment, np.array([1, 4])).tolist() == [[6, 2], [6, 2]]
    assert solve_ridge(gram, moment, np.array([[1], [2]])).tolist() == [[6, 4], [4, 3]]


def test_row_by_row_each_regression_shrinks_toward_its_own_prior():
    inputs, targets, weights = (np.stack(pair, 1) for pair in zip(rows(0), rows(1), strict=True))
    priors = np.array([PRIOR, -PRIOR])
    ridge, residuals = OnlineRidge.starting_from(priors), targets - np.vecdot(inputs, priors)
    assert ridge.predict(np.ones(4)).tolist() == [1.75, -1.75]
    for row in zip(inputs, residuals, weights, strict=True):
        ridge.learn_one(*row)
    ridge.solve(priors, 3.0)
    for n, prior in enumerate(priors):
        expected = prior + theirs(inputs[:, n], residuals[:, n], weights[:, n], 3.0)
        assert ridge.weights[n] == pytest.approx(expected, abs=1e-5)


def test_sums_of_the_targets_can_be_solved_toward_a_prior_that_came_later():
    (inputs, targets, weights), ridge = rows(), OnlineRidge.starting_from(np.zeros(4))
    ridge.learn_many(inputs, targets, weights)
    ridge.solve_from_targets(PRIOR, 3.0)
    expected = PRIOR + theirs(inputs, targets - inputs @ PRIOR, weights, 3.0)
    assert ridge.weights == pytest.approx(expected, abs=1e-5)


def test_fading_is_a_lower_weight_for_the_rows_so_far():
    (inputs, residuals, weights), ridge = rows(), OnlineRidge.starting_from(PRIOR)
    ridge.learn_many(inputs[:10], residuals[:10], weights[:10])
    ridge.fade(0.25)
    ridge.learn_many(inputs[10:], residuals[10:], weights[10:])
    ridge.solve(PRIOR, 3.0)
    expected = PRIOR + theirs(inputs, residuals, weights * np.repeat([0.25, 1], 10), 3.0)
    assert ridge.weights == pytest.approx(expected, abs=1e-5)


def test_forgotten_terms_are_as_if_they_had_always_been_zero():
    (inputs, residuals, weights), ridge = rows(), OnlineRidge.starting_from(PRIOR)
    ridge.learn_many(inputs, residuals, weights)
    ridge.solve(PRIOR, 3.0)
    ridge.forget(slice(1, 3), PRIOR)
    assert ridge.weights[1:3].tolist() == [-1, 2]
    ridge.solve(PRIOR, 3.0)
    expected = PRIOR + theirs(inputs * [1, 0, 0, 1], residuals, weights, 3.0)
    assert ridge.weights == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("where", range(3), ids=["input", "residual", "weight"])
def test_what_is_not_finite_is_not_learned(where, bad):
    ridge, row = OnlineRidge.starting_from(np.zeros((1, 1))), np.ones((3, 1))
    row[where] = bad
    for inputs, residuals, weights in (row, np.ones((3, 1))):
        ridge.learn_one(inputs[None], residuals, weights)
    ridge.solve(np.zeros((1, 1)), 1.0)
    assert ridge.weights.item() == 1 / (1 + 1)
