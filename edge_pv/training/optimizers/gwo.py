"""The grey wolf optimizer of Mirjalili et al. (2014), doi:10.1016/j.advengsoft.2013.12.007."""

import numpy as np

from edge_pv.series.glossary import Floats
from edge_pv.training.optimizers.hunt import Hunt


def propose(hunt: Hunt, wolves: Floats, reach: float) -> Floats:
    """(3, members, dimensions): where each of the three leaders would send each wolf."""
    r1, r2 = hunt.random.random((2, 3, *wolves.shape))
    leaders = hunt.leaders[:, None]
    return leaders - reach * (2 * r1 - 1) * np.abs(2 * r2 * leaders - wolves)


def gwo(hunt: Hunt) -> None:
    """Each wolf tries the mean of the leaders' proposals, and stays there if it is better."""
    wolves = hunt.scatter()
    costs = hunt.evaluate(wolves)
    while hunt.progress < 1:
        hunt.improve(wolves, costs, propose(hunt, wolves, 2 * (1 - hunt.progress)).mean(axis=0))
