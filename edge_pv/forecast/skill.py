"""Running scores of a site's forecasts against clear-sky persistence."""

from dataclasses import dataclass

import numpy as np

from edge_pv.forecast.features import HORIZONS
from edge_pv.series.glossary import HOUR_S, Bools, Floats

_DAYLIGHT_S = 11 * HOUR_S
_RECENT_DAYS, _SETTLED_DAYS = 3, 21
# Retraining is advised when skill falls under this share of what training measured.
_DRIFT = 0.25
_CLEARLY_WORSE = 1.2


@dataclass(frozen=True)
class Skill:
    """Daylight scores by horizon, with a half-life of three weeks. NaN until one is scored.

    Attributes
    ----------
    days
        Days' worth of daylight scored since the model was installed.
    rmse_kw, bias_kw
        A positive bias is a forecast that was too high.
    skill
        One minus RMSE over that of clear-sky persistence.
    coverage
        The share of outcomes between p10 and p90.
    """

    days: float
    rmse_kw: Floats
    bias_kw: Floats
    skill: Floats
    coverage: Floats
    retrain_advised: bool


class Scoreboard:
    """Fading sums of errors [pu]."""

    def __init__(self, step_s: int) -> None:
        self._days_a_step = step_s / _DAYLIGHT_S
        self.counts = np.zeros(HORIZONS)
        # Weight, then the published forecast's square, error and hits, then persistence's square.
        self.settled = np.zeros((5, HORIZONS))
        # The model's square, persistence's square, and their product.
        self.recent = np.zeros((3, HORIZONS))

    def learn(
        self, scored: Bools, published: Floats, model: Floats, persistence: Floats, inside: Floats
    ) -> None:
        """Take the errors of the published forecast, the model before leaning, and persistence.

        Each has all horizons, of which only the `scored` ones count.
        """
        self.counts += scored
        square = persistence**2
        for sums, days, terms in (
            (self.recent, _RECENT_DAYS, (model**2, square, model * persistence)),
            (self.settled, _SETTLED_DAYS, (scored, published**2, published, inside, square)),
        ):
            np.copyto(sums, sums * 0.5 ** (self._days_a_step / days) + terms, where=scored)

    def lean(self) -> Floats | float:
        """How far to move each horizon's forecast toward persistence, from 0 to 1.

        It is the blend of the two that would have been best over the last days, and is 0 unless
        the model has done clearly worse than persistence.
        """
        model, persistence, product = self.recent
        if (model <= _CLEARLY_WORSE * persistence).all():
            return 0.0
        blend = (model - product) / (model + persistence - 2 * product + 1e-9)
        # A few clear days favour persistence by chance, so fade in only beyond that.
        worse = np.minimum(2.5 * (model / (persistence + 1e-9) - _CLEARLY_WORSE), 1.0)
        known = np.minimum(self.counts * self._days_a_step / 2, 1.0)
        return np.minimum(np.maximum(blend, 0), 1) * np.maximum(worse, 0) * known

    def report(self, capacity_kw: float, trained_skill: float) -> Skill:
        weight, *sums = self.settled
        square, error, inside, persistence = np.array(sums) / np.where(weight > 0, weight, np.nan)
        skill = 1 - np.sqrt((square + 1e-12) / (persistence + 1e-12))
        days = float(self.counts.min() * self._days_a_step)
        drifted = days >= 14 and bool(skill.mean() < max(_DRIFT * trained_skill, 0))
        return Skill(
            days, np.sqrt(square) * capacity_kw, error * capacity_kw, skill, inside, drifted
        )
