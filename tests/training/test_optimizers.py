import numpy as np
import pytest

from edge_pv import InputError, minimize
from edge_pv.training.optimizers import OPTIMIZERS
from edge_pv.training.recipe import PARTS

LOW, HIGH, CENTRE = [-5, -5, 0, 1], [5, 5, 9, 3], np.array([3, -2, 7, 1.5])
every_optimizer = pytest.mark.parametrize("optimizer", OPTIMIZERS)


def bowl(positions):
    return ((positions - CENTRE) ** 2).sum(axis=1)


def test_the_flags_offer_every_optimizer():
    assert set(PARTS["optimizer"]) == set(OPTIMIZERS)


@every_optimizer
def test_it_finds_a_shifted_minimum_within_bounds_and_budget(optimizer):
    tried = []

    def counted(positions):
        tried.extend(positions.copy())
        return bowl(positions)

    found = minimize(counted, LOW, HIGH, optimizer=optimizer, evaluations=1999)
    assert found.cost < 0.05
    assert found.cost == pytest.approx(bowl(found.best[None])[0]) == found.history[-1]
    assert len(tried) == len(found.history) == 1999
    assert ((np.array(tried) >= LOW) & (np.array(tried) <= HIGH)).all()


@every_optimizer
def test_the_seed_decides(optimizer):
    one, same, other = (
        minimize(bowl, LOW, HIGH, optimizer=optimizer, evaluations=100, seed=seed).cost
        for seed in (1, 1, 2)
    )
    assert one == same != other


@every_optimizer
def test_a_failed_evaluation_does_not_end_the_search(optimizer):
    def fragile(positions):
        if (positions[:, 0] < 0).any():
            raise np.linalg.LinAlgError
        return np.where(positions[:, 1] > 2, np.nan, bowl(positions))

    assert minimize(fragile, LOW, HIGH, optimizer=optimizer).cost < 0.2


def test_mistakes_are_named():
    with pytest.raises(InputError, match="use one of gwo"):
        minimize(bowl, LOW, HIGH, optimizer="wolf")
    with pytest.raises(InputError, match="bounds"):
        minimize(bowl, HIGH, LOW)
