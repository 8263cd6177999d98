"""The forecast beyond the near horizon, out to 48 hours: a linear model that learns on site.

A bundle's weights fall back toward the usual weather of the places where it was trained. That is
too dull for a desert, and far too bright for a northern December. So the weights and the bands go
on learning. There are two sets of each: without and with a weather forecast. The constants were
chosen by trial.
"""

from dataclasses import dataclass

import numpy as np

from edge_pv.array.clear_sky_index import DAYLIGHT, MAX_INDEX, to_index
from edge_pv.array.window import ArrayWindow
from edge_pv.forecast.bands import LEVEL_EDGES
from edge_pv.forecast.correction import DAILY_FADE, Correction, no_prior
from edge_pv.forecast.far_terms import NWP_COLUMNS, REACH_S, TERMS, FarTerms, far_terms
from edge_pv.forecast.features import HORIZONS
from edge_pv.forecast.model import Model
from edge_pv.forecast.model_inputs import INDEX_CENTRE
from edge_pv.forecast.stage import EACH_HORIZON, Draft, Stage, finite
from edge_pv.models.quantile import QuantileTracker
from edge_pv.models.ridge import OnlineRidge
from edge_pv.parts import Saved
from edge_pv.series.glossary import DAY_S, EPSILON, HOUR_S, Floats
from edge_pv.series.quick import clip

WITHOUT_WEATHER, WITH_WEATHER = SOURCES = range(2)
FAR_WEIGHTS_SHAPE = (len(SOURCES), len(TERMS))
FAR_BANDS_SHAPE = (len(SOURCES), len(LEVEL_EDGES) + 1, 2)
# How often a forecast is kept to be learned from. It does not divide a day, so that those forecasts
# are issued at every hour in turn.
SAMPLE_EVERY_S = 11 * HOUR_S

# Hours of full sun that the bundle's weights are worth. The constant is quickest to give way.
_PENALTY = np.array([15.0 if term == "constant" else 30.0 for term in TERMS])
# A quantile's step for each hour that is scored.
_BAND_STEP = 0.002
# The time in which the near horizon's last step fades from the far one, to 1/e.
_JOIN_S = 2 * HOUR_S
# This far ahead, the present sky says next to nothing.
_ANOTHER_DAY_S = 8 * HOUR_S
_WEATHER_CORRECTION_PENALTY = 0.4 * (1 + EACH_HORIZON) ** 0.5


@dataclass(frozen=True)
class _Sample:
    """A forecast that awaits its outcomes: one step in each of its hours, and its envelope."""

    issued: int
    hourly: FarTerms
    peak_kw: float
    usual_index: float


class FarHorizon(Stage):
    """Carries the draft's band on to all its steps.

    Attributes
    ----------
    regressions, offsets
        For each of `SOURCES`. The offsets of p10 and p90 are by the level of the index.
    """

    name, title = "far_horizon", "the forecast beyond 16 steps"

    regressions: Saved[list[OnlineRidge]]
    offsets: Saved[QuantileTracker]
    samples: Saved[list[_Sample]]

    def __init__(self, model: Model) -> None:
        self._model = model
        self.reset()

    def reset(self) -> None:
        self.regressions = [OnlineRidge.starting_from(prior) for prior in self._model.far_weights]
        self.offsets = QuantileTracker(self._model.far_bands.astype(float))
        self.samples = []

    def follow_clock(self, now: int, today: int) -> None:
        self.samples = [sample for sample in self.samples if sample.issued <= now]

    def is_needed(self, draft: Draft) -> bool:
        return draft.has_daylight and len(draft.clear) > HORIZONS

    def apply(self, draft: Draft) -> None:
        assert draft.far_terms is not None
        terms, _, covered = draft.far_terms
        without, with_weather = (terms @ regression.weights for regression in self.regressions)
        index = clip(np.where(covered, with_weather, without), 0, MAX_INDEX)
        below, above = self.offsets.bands[covered.astype(int), LEVEL_EDGES.searchsorted(index)].T
        band = np.array([index, index + below, index + above])
        if draft.has_near_daylight:
            _join(draft.band, band, draft.window.step_s)
        middle, low, high = band
        np.minimum(low, middle, out=low)
        np.maximum(high, middle, out=high)
        draft.band = finite(band)

    def on_interval(self, window: ArrayWindow) -> None:
        now = window.time_at(window.now)
        if now % SAMPLE_EVERY_S:
            return
        ended = [sample for sample in self.samples if sample.issued + REACH_S <= now]
        self.samples = [sample for sample in self.samples if sample.issued + REACH_S > now]
        for sample in ended:
            self._learn(window, sample)
        self.samples.append(self._sample(window))

    def _sample(self, window: ArrayWindow) -> _Sample:
        model, envelope, hour = self._model, window.envelope(), HOUR_S // window.step_s
        terms, clear, covered = far_terms(
            window, model.features(window), REACH_S // window.step_s, model.centred
        )
        hourly = FarTerms(
            finite(terms[::hour]).astype(np.float16),
            clear[::hour].astype(np.float16),
            covered[::hour].copy(),
        )
        peak_kw = envelope.peak * window.site.capacity_kw
        return _Sample(window.time_at(window.now), hourly, peak_kw, envelope.usual_index)

    def _learn(self, window: ArrayWindow, sample: _Sample) -> None:
        if (start := window.position(sample.issued)) < 0:
            return
        terms, clear = sample.hourly.terms.astype(float), sample.hourly.clear.astype(float)
        steps = np.arange(len(clear)) * (HOUR_S // window.step_s)
        measured_kw = window.whole_power(slice(start, None))[steps] * window.site.capacity_kw
        index = to_index(measured_kw / sample.peak_kw, clear, sample.usual_index)
        index = np.minimum(index, MAX_INDEX)
        scored = (clear > DAYLIGHT) & ~np.isnan(index) & (steps >= HORIZONS - 1)
        own_terms = terms.copy()
        own_terms[:, NWP_COLUMNS] = 0
        # A weather forecast may have lifted this one: see `far_terms`.
        own_terms[:, TERMS.index("usual")] = sample.usual_index - INDEX_CENTRE
        for source, inputs, rows in (
            (WITHOUT_WEATHER, own_terms, scored),
            (WITH_WEATHER, terms, scored & sample.hourly.covered),
        ):
            if rows.any():
                self._learn_rows(source, inputs[rows], index[rows], weights=clear[rows] ** 2)

    def _learn_rows(self, source: int, terms: Floats, index: Floats, weights: Floats) -> None:
        regression, prior = self.regressions[source], self._model.far_weights[source]
        forecast = np.clip(regression.predict(terms), 0, MAX_INDEX)
        bands = source, LEVEL_EDGES.searchsorted(forecast)
        under = (index - forecast)[:, None] < self.offsets.bands[bands]
        self.offsets.shift(bands, under, _BAND_STEP)

        regression.fade(DAILY_FADE ** (SAMPLE_EVERY_S / DAY_S))
        regression.learn_many(terms, index - terms @ prior, weights)
        regression.solve(prior, _PENALTY)


class WeatherCorrection(Correction):
    """Moves the near forecast toward the far model's, which knows the array and the supplier."""

    name, title = "weather", "the correction from weather forecasts"

    def __init__(self, step_s: int, far_horizon: FarHorizon) -> None:
        self._far_horizon = far_horizon
        super().__init__(step_s, no_prior(1), _WEATHER_CORRECTION_PENALTY)

    def apply(self, draft: Draft) -> None:
        super().apply(draft)
        step_s = draft.window.step_s
        if HORIZONS * step_s <= _ANOTHER_DAY_S or (gap := self.terms(draft)) is None:
            return
        # Only the far model allows for sun after dull weeks (see `far_terms`). So for another day,
        # the near forecast gives way to it, by as much as it has been lifted.
        assert draft.far_terms is not None
        usual = draft.far_terms.terms[:HORIZONS, TERMS.index("usual")] + INDEX_CENTRE
        share = clip(1 - draft.features.usual_index / (usual + EPSILON), 0, 1)
        draft.index = draft.index + gap[:, 0] * share * (EACH_HORIZON * step_s >= _ANOTHER_DAY_S)

    def terms(self, draft: Draft) -> Floats | None:
        if draft.far_terms is None or not draft.features.has_nwp:
            return None
        terms, _, covered = draft.far_terms
        by_far_model = terms[:HORIZONS] @ self._far_horizon.regressions[WITH_WEATHER].weights
        return ((by_far_model - draft.index) * covered[:HORIZONS])[:, None]


def _join(near: Floats, whole: Floats, step_s: int) -> None:
    """Put the `near` rows at the start of the `whole` ones, so that they meet without a jump."""
    jump = near[:, -1] - whole[:, HORIZONS - 1]
    fading = np.exp(-np.arange(1, whole.shape[1] - HORIZONS + 1) * step_s / _JOIN_S)
    whole[:, HORIZONS:] += jump[:, None] * fading
    whole[:, :HORIZONS] = near
