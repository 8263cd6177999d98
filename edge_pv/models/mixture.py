"""A Gaussian mixture with diagonal covariances."""

from dataclasses import dataclass

import numpy as np

from edge_pv.series.glossary import Floats


@dataclass(frozen=True)
class Mixture:
    """`means` and `spreads` are (components, inputs), and `shares` sum to 1."""

    means: Floats
    spreads: Floats
    shares: Floats

    def memberships(self, x: Floats) -> Floats:
        """(rows, components): how likely each row is to come from each component."""
        scores = -0.5 * (((x[:, None] - self.means) / self.spreads) ** 2).sum(axis=-1)
        scores += np.log(self.shares) - np.log(self.spreads).sum(axis=-1)
        likelihoods = np.exp(scores - scores.max(axis=1, keepdims=True))
        return likelihoods / likelihoods.sum(axis=1, keepdims=True)
