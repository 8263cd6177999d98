"""The extreme learning machine of Huang et al. (2006), doi:10.1016/j.neucom.2005.12.126."""

from dataclasses import dataclass

import numpy as np

from edge_pv.series.glossary import Floats


@dataclass(frozen=True)
class Elm:
    """One tanh layer that is drawn at random, and a linear read-out that is solved for.

    Parameters
    ----------
    projection, offset
        The hidden layer: (inputs, nodes) and (nodes,).
    weights
        (nodes, outputs).
    """

    projection: Floats
    offset: Floats
    weights: Floats

    def hidden(self, x: Floats) -> Floats:
        return np.tanh(x @ self.projection + self.offset)

    def predict(self, x: Floats) -> Floats:
        return self.hidden(x) @ self.weights
