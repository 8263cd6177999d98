"""The GWO-PSO hybrid of He and Sheng (2026)."""

import numpy as np

from edge_pv.training.optimizers.gwo import propose
from edge_pv.training.optimizers.hunt import Hunt

_LEADER_PULL = 1.5


def gwo_pso(hunt: Hunt) -> None:
    """Particles with inertia from 0.9 to 0.4, pulled toward the three leaders' proposals.

    The paper gives these settings but no update rule; this is the usual form of the hybrid.
    """
    positions, velocities = hunt.scatter(), np.zeros(hunt.shape)
    hunt.evaluate(positions)
    while hunt.progress < 1:
        gaps = propose(hunt, positions, 2 * (1 - hunt.progress)) - positions
        velocities *= 0.9 - 0.5 * hunt.progress
        velocities += _LEADER_PULL * (hunt.random.random(gaps.shape) * gaps).mean(axis=0)
        positions += velocities
        hunt.evaluate(positions)
