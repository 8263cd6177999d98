"""A further correction, from what only some sites know: fast readings, or neighbours."""

import numpy as np

from edge_pv.array.envelope import MAX_INDEX
from edge_pv.forecast.correction import Correction
from edge_pv.forecast.features import HORIZONS
from edge_pv.series.glossary import Floats, Ints

_HORIZONS = np.arange(HORIZONS)


class Refiner:
    """A `Correction`, with the forecasts that it has refined and that await their outcomes.

    Those lie in a ring of `waiting` target intervals.
    """

    def __init__(self, prior: Floats, ridge: Floats, waiting: int) -> None:
        self.correction = Correction(prior, ridge)
        step = np.dtype([("interval", "i4"), ("index", "f2"), ("terms", "f2", prior.shape[1])])
        self.pending = np.zeros((waiting, HORIZONS), step)

    def refine(self, index: Floats, terms: Floats, intervals: Ints) -> Floats:
        at = intervals % len(self.pending), _HORIZONS
        for name, values in (("interval", intervals), ("index", index), ("terms", terms)):
            self.pending[name][at] = values
        return np.clip(index + self.correction.predict(terms), 0, MAX_INDEX)

    def learn(self, interval: int, horizons: Ints, outcomes: Floats, weights: Floats) -> None:
        """Take an interval's index, as each of some horizons' forecasts would have counted it."""
        steps = self.pending[interval % len(self.pending), horizons]
        if (own := steps["interval"] == interval).any():
            terms, errors = steps["terms"][own].astype(np.float32), (outcomes - steps["index"])[own]
            self.correction.learn(horizons[own], terms, errors, weights[own])
