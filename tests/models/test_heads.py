"""What every kind of head must do."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.kernel_ridge import KernelRidge
from support import QUICK, SITE, simulate

from edge_pv import InputError, Recipe, Station, fit_head, load_bundle, replay, train
from edge_pv.training.recipe import PARTS

X = np.random.default_rng(0).normal(size=(300, 4)).astype(np.float32)
Y = np.column_stack([np.sin(X[:, 0]) + 0.5 * X[:, 1], np.tanh(X[:, 2])])


@pytest.fixture(params=PARTS["head"])
def recipe(request):
    return Recipe(head=request.param, size=48, population=4, generations=3)


def test_it_learns(recipe):
    head = fit_head(X[:200], Y[:200], recipe, ridge=0.01)
    assert np.std(head.predict(X[200:]) - Y[200:]) < 0.4 * Y.std()


def test_the_seed_decides(recipe):
    one, same, other = (fit_head(X, Y, recipe, seed=seed).predict(X) for seed in (1, 1, 2))
    np.testing.assert_array_equal(one, same)
    assert not np.array_equal(one, other)


def test_a_batch_equals_single_rows(recipe):
    head = fit_head(X, Y, recipe)
    np.testing.assert_allclose([head.predict(row) for row in X[:9]], head.predict(X[:9]), atol=1e-4)


def test_a_constant_input_is_ignored(recipe):
    head = fit_head(np.c_[X, np.full(300, 7)], Y, recipe)
    as_trained, moved = (head.predict(np.c_[X, np.full(300, value)]) for value in (7, -3))
    np.testing.assert_allclose(as_trained, moved, atol=1e-4)


def test_rows_with_missing_values_are_left_out(recipe):
    holed = np.vstack([X, np.full((5, 4), np.nan)]), np.vstack([Y, np.ones((5, 2))])
    np.testing.assert_array_equal(
        fit_head(*holed, recipe).predict(X), fit_head(X, Y, recipe).predict(X)
    )
    with pytest.raises(InputError, match="every row"):
        fit_head(X * np.nan, Y, recipe)


def test_it_survives_a_bundle(recipe, tmp_path):
    made = train(simulate(9), SITE, replace(QUICK, head=recipe.head))
    made.save(tmp_path / "a.epv")
    before, after = (
        [
            forecast.power_kw
            for forecast in replay(Station(SITE, one, steps=16), simulate(1, seed=1))
        ]
        for one in (made, load_bundle(tmp_path / "a.epv"))
    )
    np.testing.assert_array_equal(before, after)
    assert np.max(after) > 1


def test_kelm_is_kernel_ridge_regression():
    head = fit_head(X[:100], Y[:100], Recipe(size=100), sharpness=1.5, ridge=0.1)
    theirs = KernelRidge(alpha=0.1, kernel="rbf", gamma=0.5).fit(X[:100] * head.scale, Y[:100])
    np.testing.assert_allclose(head.predict(X), theirs.predict(X * head.scale), atol=2e-3)


def test_the_robust_elm_shrugs_off_outliers():
    spoiled = Y + 8 * (np.arange(300) % 12 == 0)[:, None]
    plain, robust = (fit_head(X, spoiled, Recipe(head=name)).predict(X) for name in ("elm", "melm"))
    assert np.abs(robust - Y).mean() < 0.4 * np.abs(plain - Y).mean()
