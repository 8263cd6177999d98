"""Population optimizers behind one function, `minimize`. Each is a function of a `Hunt`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from edge_pv.errors import InputError, choose
from edge_pv.series.glossary import Floats
from edge_pv.training.optimizers.ga import ga
from edge_pv.training.optimizers.gwo import gwo
from edge_pv.training.optimizers.gwo_pso import gwo_pso
from edge_pv.training.optimizers.hunt import Hunt, Objective
from edge_pv.training.optimizers.msi_gwo import msi_gwo
from edge_pv.training.optimizers.pso import pso
from edge_pv.training.optimizers.pso_gwo import pso_gwo
from edge_pv.training.optimizers.wma import iwma, wma

OPTIMIZERS: dict[str, Callable[[Hunt], None]] = {
    "gwo": gwo,
    "msi-gwo": msi_gwo,
    "pso": pso,
    "gwo-pso": gwo_pso,
    "pso-gwo": pso_gwo,
    "wma": wma,
    "iwma": iwma,
    "ga": ga,
}


@dataclass(frozen=True)
class Search:
    """The best position found, its cost, and the best cost after each evaluation."""

    best: Floats
    cost: float
    history: Floats


def minimize(
    objective: Objective,
    low: ArrayLike,
    high: ArrayLike,
    *,
    optimizer: str = "gwo",
    population: int = 20,
    evaluations: int = 2000,
    seed: int = 0,
) -> Search:
    """Search the box from `low` to `high` for the lowest cost, in exactly `evaluations` tries.

    `objective` takes positions (members, dimensions) and gives their costs. A member whose cost
    is NaN, or whose evaluation raises an arithmetic or value error, is ranked last.

    Examples
    --------
    >>> found = minimize(lambda many: ((many - [1, 2]) ** 2).sum(axis=1), [-5, -5], [5, 5])
    >>> found.best.round(1).tolist()
    [1.0, 2.0]
    """
    low, high = np.array(low, float, ndmin=1), np.array(high, float, ndmin=1)
    if low.shape != high.shape or not (np.isfinite(high - low) & (low <= high)).all():
        raise InputError("the bounds do not make a box; give finite low <= high, equally long")
    if not 3 <= population <= evaluations:
        raise InputError("the budget is too small; use a population from 3 up to the evaluations")
    hunt = Hunt(objective, low, high, population, evaluations, np.random.default_rng(seed))
    choose("optimizer", optimizer, OPTIMIZERS)(hunt)
    history = np.minimum.accumulate(np.concatenate(hunt.costs))
    return Search(hunt.place(hunt.leaders[0]), float(history[-1]), history)
