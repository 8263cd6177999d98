"""A real-coded genetic algorithm, with the rates of Yuan et al. (2022)."""

import numpy as np

from edge_pv.training.optimizers.hunt import Hunt

_CROSSOVER, _MUTATION = 0.8, 0.1


def ga(hunt: Hunt) -> None:
    """Tournaments of two, blend crossover and Gaussian mutation. The best of both ages survive."""
    members, random = hunt.scatter(), hunt.random
    costs, size = hunt.evaluate(members), len(members)
    while hunt.progress < 1:
        a, b = random.integers(size, size=(2, 2, size))
        mothers, fathers = members[np.where(costs[a] < costs[b], a, b)]
        blend = random.uniform(-0.5, 1.5, hunt.shape) * (random.random((size, 1)) < _CROSSOVER)
        mutation = random.normal(0, 0.4 * (1.05 - hunt.progress), hunt.shape)
        children = mothers + blend * (fathers - mothers)
        children += mutation * (random.random(hunt.shape) < _MUTATION)
        costs = np.concatenate([costs, hunt.evaluate(children)])
        survivors = np.argsort(costs, kind="stable")[:size]
        members, costs = np.concatenate([members, children])[survivors], costs[survivors]
