"""What every optimizer takes and returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from edge_pv.series.glossary import Floats

# Positions (members, dimensions) to costs (members,). Lower is better.
Objective = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Search:
    """The best position found, its cost, and the best cost after each generation."""

    best: Floats
    cost: float
    history: Floats


class Optimizer(Protocol):
    """Minimises `objective` within the bounds, in `population * generations` evaluations."""

    def __call__(
        self,
        objective: Objective,
        low: Floats,
        high: Floats,
        *,
        population: int,
        generations: int,
        seed: int,
    ) -> Search: ...


def evaluate(objective: Objective, positions: Floats) -> Floats:
    """Costs, with failed evaluations (NaN) ranked last so that the search goes on."""
    costs = np.asarray(objective(positions), dtype=float)
    return np.where(np.isnan(costs), np.inf, costs)
