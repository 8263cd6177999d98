"""The multi-strategy improved GWO of Li (2025)."""

import numpy as np

from edge_pv.training.optimizers.gwo import propose
from edge_pv.training.optimizers.hunt import Hunt


def msi_gwo(hunt: Hunt) -> None:
    """GWO with a nonlinear reach (eq. 22), weighted proposals (eq. 19) and a wavelet kick.

    Eq. 21 is read as the usual Morlet mutation: the best wolf moves toward a bound, by a wavelet
    value that shrinks as the search goes on.
    """
    wolves = hunt.scatter()
    costs = hunt.evaluate(wolves)
    while hunt.progress < 1:
        proposals = propose(hunt, wolves, 2 * (1 - np.log2(1 + hunt.progress**2)))
        weights = np.linalg.norm(hunt.leaders, axis=1) + 1e-300
        hunt.improve(wolves, costs, np.tensordot(weights / weights.sum(), proposals, 1))

        best, phase = hunt.leaders[:1], hunt.random.uniform(-2.5, 2.5, hunt.shape[1])
        wavelet = np.exp(-(phase**2) / 2) * np.cos(5 * phase) / 100**hunt.progress
        hunt.evaluate(best + wavelet * np.where(wavelet > 0, 1 - best, best + 1))
