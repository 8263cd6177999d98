"""Correcting a model's errors on the gateway."""

from functools import cache

import numpy as np

from edge_pv.forecast.features import HORIZONS
from edge_pv.series.glossary import Floats

_HALF_LIFE_DAYS = 60
# Larger errors of the index count for less, so that an outage does not teach much.
_OUTLIER = 0.6

_triangle = cache(np.triu_indices)


class Correction:
    """For each horizon, a ridge regression from some terms to a forecast's error.

    Outcomes add to the normal equations, which are solved and faded once a day.

    Parameters
    ----------
    prior
        (horizons, terms): the weights that it starts from, and that the ridge pulls toward.
    ridge
        One for all horizons, or one each.
    """

    def __init__(self, prior: Floats, ridge: Floats | float) -> None:
        self._prior, self._ridge, size = prior, np.reshape(ridge, (-1, 1, 1)), prior.shape[1]
        # It is symmetric, so only its upper triangle is kept, row after row.
        self.gram = np.zeros((HORIZONS, size * (size + 1) // 2), np.float32)
        self.moment = np.zeros((HORIZONS, size))
        self.weights = prior.astype(float)

    def predict(self, inputs: Floats) -> Floats:
        return np.vecdot(inputs, self.weights)

    def learn(self, inputs: Floats, errors: Floats, weights: Floats) -> None:
        """A row of `inputs` for each horizon. One that has no outcome has a weight of 0."""
        errors = errors - np.vecdot(inputs, self._prior)
        trust = (weights / np.sqrt(1 + (errors / _OUTLIER) ** 2)).astype(np.float32)
        weighted = inputs * trust[:, None]
        rows, columns = _triangle(inputs.shape[1])
        self.gram += weighted.take(rows, axis=1) * inputs.take(columns, axis=1)
        self.moment += weighted * errors[:, None]

    def end_day(self) -> None:
        size = self._prior.shape[1]
        gram, (rows, columns) = np.empty((HORIZONS, size, size)), _triangle(size)
        gram[:, rows, columns] = gram[:, columns, rows] = self.gram
        gram += self._ridge * np.eye(size)
        self.weights[:] = self._prior + np.linalg.solve(gram, self.moment[..., None])[..., 0]
        self.gram *= 0.5 ** (1 / _HALF_LIFE_DAYS)
        self.moment *= 0.5 ** (1 / _HALF_LIFE_DAYS)
