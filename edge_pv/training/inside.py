"""Fitting the weights that `forecast.inside` starts from."""

import numpy as np

from edge_pv.forecast import inside
from edge_pv.forecast.features import HORIZONS
from edge_pv.series.glossary import Floats
from edge_pv.training.samples import Samples

_RIDGE = 1.0


def fit_inside(samples: Samples, index: Floats, prior: Floats) -> Floats:
    """Weights for the errors of `index`, shrunk toward `prior`."""
    rows = np.flatnonzero(samples.inside.any(axis=1))
    if not len(rows):
        return prior
    fast, index, weights = samples.select(rows), index[rows], prior.astype(float)
    terms = inside.terms(fast.inside, fast.features, index)
    for h in range(HORIZONS):
        x = terms[:, h].astype(float)
        weighted, errors = x.T * fast.weight[:, h], fast.target[:, h] - index[:, h] - x @ prior[h]
        ridge = _RIDGE * (h + 1) ** 1.5 * np.eye(inside.SIZE)
        weights[h] += np.linalg.solve(weighted @ x + ridge, weighted @ errors)
    return weights
