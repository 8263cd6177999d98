"""A further correction, from what only some sites know: fast readings, or neighbours."""

import numpy as np

from edge_pv.array.envelope import MAX_INDEX
from edge_pv.forecast.correction import Correction
from edge_pv.forecast.features import HORIZONS
from edge_pv.series.glossary import Floats, Ints

_HORIZONS = np.arange(HORIZONS)
# The half-life of its record [outcomes], and the squared change that is taken on trust.
_RECENT, _TRUSTED = 24, 0.25


class Refiner:
    """A `Correction`, with the forecasts that it has refined and that await their outcomes.

    Those lie in a ring of `waiting` target intervals. The weights take weeks to move, so while its
    changes have lately done harm, as after a neighbour's fault, it makes only a part of each.
    """

    def __init__(self, prior: Floats, ridge: Floats, waiting: int) -> None:
        self.correction = Correction(prior, ridge)
        # Fading sums of its change times the error that there was, and of its change squared.
        self.recent = np.zeros((2, HORIZONS))
        step = np.dtype([("interval", "i4"), ("index", "f2"), ("terms", "f2", prior.shape[1])])
        self.pending = np.zeros((waiting, HORIZONS), step)

    def refine(self, index: Floats, terms: Floats, intervals: Ints) -> Floats:
        at = intervals % len(self.pending), _HORIZONS
        for name, values in (("interval", intervals), ("index", index), ("terms", terms)):
            self.pending[name][at] = values
        helped, tried = self.recent + _TRUSTED
        share = np.clip(helped / tried, 0, 1)
        return np.clip(index + share * self.correction.predict(terms), 0, MAX_INDEX)

    def learn(self, interval: int, horizons: Ints, outcomes: Floats, weights: Floats) -> None:
        """Take an interval's index, as each of some horizons' forecasts would have counted it."""
        steps = self.pending[interval % len(self.pending), horizons]
        if (own := steps["interval"] == interval).any():
            terms, errors = steps["terms"][own].astype(np.float32), (outcomes - steps["index"])[own]
            horizons, weights = horizons[own], weights[own]
            change = (terms * self.correction.weights[horizons]).sum(axis=1)
            self.recent[:, horizons] *= 0.5 ** (1 / _RECENT)
            self.recent[:, horizons] += weights * change * [errors, change]
            self.correction.learn(horizons, terms, errors, weights)
