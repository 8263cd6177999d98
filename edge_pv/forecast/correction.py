"""Corrections: ridge regressions from some terms to the near forecast's error, learned on site.

Each horizon has its own regression. Outcomes add to its sums at once, and it is solved once a day.
The constants and penalties were chosen by trial, on the training periods of the benchmark sites.
"""

from dataclasses import dataclass

import numpy as np

from edge_pv.array.clear_sky_index import MAX_INDEX
from edge_pv.forecast.features import HORIZONS
from edge_pv.forecast.model_inputs import LINK_SIZE, link_inputs
from edge_pv.forecast.stage import EACH_HORIZON, Draft, Outcome, Stage, finite, ring_size
from edge_pv.models.ridge import OnlineRidge
from edge_pv.parts import Saved, Setting
from edge_pv.series.glossary import Floats, Ints
from edge_pv.series.quick import clip

# About a season: long enough for many kinds of weather, and short enough to follow the year.
DAILY_FADE = 0.5 ** (1 / 60)
# Errors of the index beyond this count for less (a pseudo-Huber loss), so that one sudden fault
# does not teach much.
_OUTLIER = 0.6
# Markets dispatch this far ahead, and hold that forecast to its mean absolute error as well as to
# its RMSE. On farms, this smaller bound cut the first by 1.4%, for 0.2% more of the second.
DISPATCH_S, _DISPATCH_OUTLIER = 300, 0.3
# A guarded correction's sums have this half-life [outcomes]. The second number is added to both,
# so that their ratio starts at 1.
_RECORD_HALF_LIFE, _RECORD_CREDIT = 24, 0.25
# The bias correction's penalty, and what is added for each of the site's rows in training: a model
# that has seen more of the site has less to be corrected for.
BIAS_PENALTY, _BIAS_PENALTY_PER_ROW = 10.0, 1 / 15


@dataclass
class _Learned:
    """A correction's regression, and the forecasts that it has corrected.

    Attributes
    ----------
    target, index, terms
        Tables of `ring_size` by horizons: the interval, the index before correction, the terms.
    gain, effort
        By horizon, fading sums of its change times the error that there was, and of its change
        squared. Their ratio is the share of its changes that would have been best.
    """

    ridge: OnlineRidge
    target: Ints
    index: Floats
    terms: Floats
    gain: Floats
    effort: Floats


class Correction(Stage):
    """A subclass gives its `terms`.

    The weights take weeks to move. So a *guarded* correction also tracks its last outcomes, and
    while it has made those forecasts worse, only a share of it is applied.

    Parameters
    ----------
    prior
        (horizons, terms): the weights that it starts from, and that the penalty pulls toward.
    penalty
        One for all horizons, or one for each. An interval of full sun has a weight of about 1.
    outlier
        The error of the index beyond which an outcome counts for less; likewise.

    Attributes
    ----------
    learned
        None until the site has had terms for it, so that an input which it lacks costs no memory.
    """

    is_guarded = True

    learned: Saved[_Learned | None]

    def __init__(
        self,
        step_s: int,
        prior: Floats,
        penalty: Floats | float,
        outlier: Floats | float = _OUTLIER,
    ) -> None:
        self._rows, self._prior = ring_size(step_s), prior
        self._penalty, self._outlier = np.reshape(penalty, (-1, 1)), outlier
        # Sums that outlast a bundle must not depend on its prior, so they are of the plain errors.
        self._learns_residuals = bool(prior.any()) and Setting.BUNDLE in self.depends_on
        self.reset()

    def terms(self, draft: Draft) -> Floats | None:
        """(horizons, terms) for the draft's index, all finite; None if an input is missing."""
        raise NotImplementedError

    def reset(self) -> None:
        self.learned = None

    def apply(self, draft: Draft) -> None:
        if (terms := self.terms(draft)) is None:
            return
        learned = self.learned = self.learned or self._start()
        change = learned.ridge.predict(terms)
        if self.is_guarded:
            best_share = (learned.gain + _RECORD_CREDIT) / (learned.effort + _RECORD_CREDIT)
            change *= clip(best_share, 0, 1)
        corrected = clip(draft.index + finite(change), 0, MAX_INDEX)
        at = draft.waiting_at
        learned.target.put(at, draft.targets)
        learned.index.put(at, draft.index)
        learned.terms.reshape(-1, terms.shape[1])[at] = terms
        draft.index = corrected

    def learn(self, outcome: Outcome) -> None:
        if (learned := self.learned) is None:
            return
        weights = outcome.weights * (learned.target[outcome.row] == outcome.interval)
        if not np.count_nonzero(weights):
            return
        terms = learned.terms[outcome.row].astype(np.float32)
        errors = outcome.index - learned.index[outcome.row]
        if self.is_guarded:
            change = learned.ridge.predict(terms)
            fade = np.where(weights > 0, 0.5 ** (1 / _RECORD_HALF_LIFE), 1)
            learned.gain = fade * learned.gain + weights * change * errors
            learned.effort = fade * learned.effort + weights * change * change
        residuals = errors - np.vecdot(terms, self._prior) if self._learns_residuals else errors
        robust_weights = weights * self._outlier / np.hypot(residuals, self._outlier)
        learned.ridge.learn_one(terms, residuals, robust_weights.astype(np.float32, copy=False))

    def on_day(self) -> None:
        if self.learned:
            ridge = self.learned.ridge
            solve = ridge.solve if self._learns_residuals else ridge.solve_from_targets
            solve(self._prior, self._penalty)
            ridge.fade(DAILY_FADE)

    def _start(self) -> _Learned:
        return _Learned(
            OnlineRidge.starting_from(self._prior),
            target=np.zeros((self._rows, HORIZONS), np.int64),
            index=np.zeros((self._rows, HORIZONS), np.float32),
            terms=np.zeros((self._rows, *self._prior.shape), np.float16),
            gain=np.zeros(HORIZONS),
            effort=np.zeros(HORIZONS),
        )


def no_prior(terms: int) -> Floats:
    """Prior weights of zero, which take no memory."""
    return np.broadcast_to(0.0, (HORIZONS, terms))


class BiasCorrection(Correction):
    """Corrects the model's lasting errors at this site, from the inputs of its linear part.

    See `Model` for `short_steps`.
    """

    name, title = "bias", "the bias correction"
    is_guarded = False

    def __init__(self, step_s: int, trained_rows: int, short_steps: bool = True) -> None:
        penalty = BIAS_PENALTY + _BIAS_PENALTY_PER_ROW * max(trained_rows, 0)
        outlier: Floats | float = _OUTLIER
        if short_steps and step_s == DISPATCH_S:
            outlier = np.where(EACH_HORIZON == 0, _DISPATCH_OUTLIER, _OUTLIER)
        super().__init__(step_s, no_prior(LINK_SIZE), penalty, outlier)

    def terms(self, draft: Draft) -> Floats:
        return link_inputs(draft.features, draft.index)
