"""Particle swarm optimization with falling inertia: Shi and Eberhart (1998)."""

import numpy as np

from edge_pv.training.optimizers.hunt import Hunt

_PULL, _TOP_SPEED = 1.5, 0.4


def pso(hunt: Hunt) -> None:
    """Each particle is pulled toward its own best position and the swarm's."""
    positions, velocities = hunt.scatter(), np.zeros(hunt.shape)
    costs, bests = hunt.evaluate(positions), positions.copy()
    while hunt.progress < 1:
        own, social = _PULL * hunt.random.random((2, *hunt.shape))
        velocities *= 0.9 - 0.5 * hunt.progress
        velocities += own * (bests - positions) + social * (hunt.leaders[0] - positions)
        positions += np.clip(velocities, -_TOP_SPEED, _TOP_SPEED, out=velocities)
        hunt.improve(bests, costs, positions)
