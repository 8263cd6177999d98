"""Correcting a model's errors on the gateway."""

import numpy as np

from edge_pv.forecast.features import HORIZONS
from edge_pv.forecast.inputs import LINK_SIZE
from edge_pv.series.glossary import Floats, Ints

_HALF_LIFE_DAYS = 60
# A model that was trained on the site has less to be corrected for, the more rows it has seen.
_RIDGE, _RIDGE_A_ROW = 10.0, 1 / 15
# Larger errors of the index count for less, so that an outage does not teach much.
_OUTLIER = 0.6


class Correction:
    """For each horizon, a ridge regression from the link's inputs to the model's error.

    Outcomes add to the normal equations, which are solved and faded once a day.
    """

    def __init__(self, trained_rows: int) -> None:
        self._ridge = _RIDGE + _RIDGE_A_ROW * max(trained_rows, 0)
        self.gram = np.zeros((HORIZONS, LINK_SIZE, LINK_SIZE), np.float32)
        self.moment = np.zeros((HORIZONS, LINK_SIZE))
        self.weights = np.zeros((HORIZONS, LINK_SIZE))

    def predict(self, inputs: Floats) -> Floats:
        return (inputs * self.weights).sum(axis=-1)

    def learn(self, horizons: Ints, inputs: Floats, errors: Floats, weights: Floats) -> None:
        weighted = inputs * (weights / np.sqrt(1 + (errors / _OUTLIER) ** 2))[:, None]
        self.gram[horizons] += weighted[:, :, None] * inputs[:, None, :]
        self.moment[horizons] += weighted * errors[:, None]

    def end_day(self) -> None:
        ridge = self._ridge * np.eye(LINK_SIZE)
        self.weights[:] = np.linalg.solve(self.gram + ridge, self.moment[..., None])[..., 0]
        self.gram *= 0.5 ** (1 / _HALF_LIFE_DAYS)
        self.moment *= 0.5 ** (1 / _HALF_LIFE_DAYS)
