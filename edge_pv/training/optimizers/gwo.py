"""The grey wolf optimizer of Mirjalili et al. (2014), doi:10.1016/j.advengsoft.2013.12.007."""

import numpy as np

from edge_pv.series.glossary import Floats
from edge_pv.training.optimizers.search import Objective, Search, evaluate

_LEADERS = 3


def gwo(
    objective: Objective, low: Floats, high: Floats, *, population: int, generations: int, seed: int
) -> Search:
    """Each wolf moves to the mean of three proposals, one around each best position so far."""
    random = np.random.default_rng(seed)
    # The step size grows with a leader's distance from the origin, so hunt in a centred box.
    centre, radius = (high + low) / 2, (high - low) / 2
    wolves = random.uniform(-1, 1, (population, len(low)))
    leaders, leader_costs = wolves[:0], np.empty(0)
    history = np.empty(generations)
    for generation in range(generations):
        costs = np.r_[leader_costs, evaluate(objective, centre + radius * wolves)]
        best = np.argsort(costs, kind="stable")[:_LEADERS]
        leaders, leader_costs = np.r_[leaders, wolves][best], costs[best]
        history[generation] = leader_costs[0]

        reach = 2 * (1 - (generation + 1) / generations)
        r1, r2 = random.random((2, len(leaders), *wolves.shape))
        distance = np.abs(2 * r2 * leaders[:, None] - wolves)
        proposals = leaders[:, None] - reach * (2 * r1 - 1) * distance
        wolves = np.clip(proposals.mean(axis=0), -1, 1)
    return Search(centre + radius * leaders[0], float(leader_costs[0]), history)
