"""The GWO-PSO hybrid of He and Sheng (2026)."""

import numpy as np

from edge_pv.series.glossary import Floats
from edge_pv.training.optimizers.search import Hunt


def gwo_pso(hunt: Hunt) -> None:
    """Particles with inertia, pulled toward the three leaders' proposals rather than one best."""
    positions = hunt.scatter()
    velocities = np.zeros_like(positions)
    for progress in hunt.generations(positions):
        pulls = (propose(hunt, positions, 2 * (1 - progress)) - positions) * hunt.random.random(
            (3, *positions.shape)
        )
        velocities = (0.9 - 0.5 * progress) * velocities + 1.5 * pulls.mean(axis=0)
        positions[:] = np.clip(positions + velocities, -1, 1)
