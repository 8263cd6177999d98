"""Falling back on clear-sky persistence, while that does clearly better than the model.

The blend is the least-squares combination of two forecasts of Bates and Granger (1969), over the
last few days. The constants were chosen by trial.
"""

import numpy as np

from edge_pv.forecast.features import HORIZONS
from edge_pv.forecast.skill import DAYLIGHT_S
from edge_pv.forecast.stage import Draft, Outcome, Stage, finite
from edge_pv.parts import Saved
from edge_pv.series.glossary import Floats
from edge_pv.series.quick import clip

_HALF_LIFE_DAYS = 3
# A few clear days favour persistence by chance. So the blend starts only where the model's squared
# error is the first of these times that of persistence, and is used in full from the second.
_CLEARLY_WORSE, _FAR_WORSE = 1.2, 1.6
# It is also phased in over a model's first days.
_FIRST_DAYS = 2
# Keeps the ratios finite where both forecasts have been perfect [pu²].
_LEAST_SQUARE = 1e-9


class PersistenceBlend(Stage):
    """Moves the index toward the last measured one.

    Attributes
    ----------
    counts
        The outcomes so far, by horizon.
    sums
        Fading sums [pu²] by horizon: of the model's squared error, of persistence's, and of the
        product of the two errors.
    """

    name, title, relearning_days = "persistence", "the blend with persistence", _HALF_LIFE_DAYS

    counts: Saved[Floats]
    sums: Saved[Floats]

    def __init__(self, step_s: int) -> None:
        self._days_per_step = step_s / DAYLIGHT_S
        self.reset()

    def reset(self) -> None:
        self.counts, self.sums = np.zeros(HORIZONS), np.zeros((3, HORIZONS))

    def apply(self, draft: Draft) -> None:
        draft.unblended_index = draft.index
        if (share := self.share()) is not None:
            draft.index = finite(draft.index + share * (draft.features.last_index - draft.index))

    def share(self) -> Floats | None:
        """Persistence's share at each horizon, from 0 to 1; None if it has none at any."""
        model, persistence, product = self.sums
        if np.count_nonzero(model <= _CLEARLY_WORSE * persistence) == HORIZONS:
            return None
        best = (model - product) / (model + persistence - 2 * product + _LEAST_SQUARE)
        ratio = model / (persistence + _LEAST_SQUARE)
        need = (ratio - _CLEARLY_WORSE) / (_FAR_WORSE - _CLEARLY_WORSE)
        experience = np.minimum(self.counts * self._days_per_step / _FIRST_DAYS, 1.0)
        return clip(best, 0, 1) * clip(need, 0, 1) * experience

    def learn(self, outcome: Outcome) -> None:
        model, persistence = outcome.unblended_error, outcome.persistence_error
        faded = self.sums * 0.5 ** (self._days_per_step / _HALF_LIFE_DAYS)
        products = model**2, persistence**2, model * persistence
        np.copyto(self.sums, faded + products, where=outcome.scored)
        self.counts += outcome.scored
