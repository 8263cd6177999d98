"""The correction from nearby stations, whose power tells of the clouds that are on their way.

Each neighbour's power becomes a clear-sky index, against an envelope of its own. The terms say how
the group differs from the site, and how each neighbour differs from the group, which shows who is
upwind. The constants were chosen by trial.

A bundle's weights follow the group's terms, so changing those needs a new bundle format.
"""

import math
from typing import NamedTuple

import numpy as np

from edge_pv.array.clear_sky_index import DAYLIGHT, MAX_INDEX, to_index
from edge_pv.array.envelope import learn_envelope
from edge_pv.array.window import ArrayWindow
from edge_pv.forecast.correction import Correction, no_prior
from edge_pv.forecast.features import HORIZONS
from edge_pv.forecast.model_inputs import INDEX_CENTRE
from edge_pv.forecast.stage import EACH_HORIZON, Draft
from edge_pv.parts import Saved, Setting
from edge_pv.series.glossary import (
    DAY_S,
    HOUR_S,
    MAX_NEIGHBOURS,
    NEIGHBOUR_PREFIX,
    POWER,
    Floats,
)
from edge_pv.series.quick import clip, or_zero

GROUP_TERMS, _TERMS_EACH = 13, 2
_TERM_COUNT = GROUP_TERMS + _TERMS_EACH * MAX_NEIGHBOURS
# A bundle has weights for the group's terms, at the horizons of this step.
WEIGHTS_SHAPE, WEIGHTS_STEP_S = (HORIZONS, GROUP_TERMS), 1800
PENALTY = 0.4 * (1 + EACH_HORIZON) ** 0.7

# A neighbour's envelope needs this many days.
_FEWEST_DAYS = 3
# The indices of a clear and of an overcast sky.
_CLEAR, _OVERCAST = 0.85, 0.45
# No cloud is so even that the power changes by less than this share. It is a limit, or frozen.
_FLAT = 0.005
# A neighbour whose index is under the first while the site's is over the second is not running.
_DEAD, _RUNNING = 0.04, 0.2
# Its last day's index over the site's, in logs, at which its weight starts to fall and is gone.
# A small index is added to both, so that dark days do not count as a difference.
_DOUBTED, _IGNORED, _DARK_DAY_INDEX = 0.45, 0.9, 0.05
# The half-life of a difference that belongs to a field of clouds, and not to the neighbour itself.
_CLOUD_FIELD_S = 2 * HOUR_S
# Each has clouds of its own, so their mean is shrunk as if this many more agreed with the site.
_SHRINKAGE = 0.5
# The usual scatter of a group's indices, which is taken off so that the term's mean is near zero.
_USUAL_SCATTER = 0.1
# Terms that are small by nature are scaled up by this, so that one penalty suits all.
_SMALL_TERM_GAIN = 2
# Keeps a mean over no values at zero.
_LEAST_WEIGHT = 1e-3


class NeighbourCorrection(Correction):
    """Which neighbours lead is a fact about the place, so it outlasts a change of bundle.

    Attributes
    ----------
    names
        The neighbour that each pair of terms stands for. One that has gone gives way to a new one.
    """

    name, title = "neighbours", "the correction from neighbours"
    depends_on = (Setting.STEP,)

    names: Saved[list[str]]

    def __init__(self, step_s: int, bundle_weights: Floats | None) -> None:
        super().__init__(step_s, first_weights(bundle_weights, step_s), PENALTY)

    def reset(self) -> None:
        super().reset()
        self.names = []

    def on_interval(self, window: ArrayWindow) -> None:
        for name in window.neighbours:
            if name not in self.names and window.is_in_use(NEIGHBOUR_PREFIX + name):
                self._admit(window, name)

    def terms(self, draft: Draft) -> Floats | None:
        if (day := read_last_day(draft.window, self.names)) is None:
            return None
        return neighbour_terms(*day, draft.index, draft.window.step_s)

    def _admit(self, window: ArrayWindow, name: str) -> None:
        for place, old in enumerate(self.names):
            if not window.is_in_use(NEIGHBOUR_PREFIX + old):
                self.names[place] = name
                first = GROUP_TERMS + _TERMS_EACH * place
                if self.learned:
                    self.learned.ridge.forget(slice(first, first + _TERMS_EACH), self._prior)
                return
        if len(self.names) < MAX_NEIGHBOURS:
            self.names.append(name)


def first_weights(bundle_weights: Floats | None, step_s: int) -> Floats:
    """(horizons, terms): a bundle's weights, interpolated to how far ahead each horizon lies.

    They fall to zero toward the present, of which the site's own power says all. No single
    neighbour has a weight yet.
    """
    if bundle_weights is None:
        return no_prior(_TERM_COUNT)
    fitted_ahead_s, ahead_s = WEIGHTS_STEP_S * np.arange(HORIZONS + 1), step_s * (1 + EACH_HORIZON)
    weights = np.zeros((HORIZONS, _TERM_COUNT), np.float32)
    for term, by_horizon in enumerate(bundle_weights.T):
        weights[:, term] = np.interp(ahead_s, fitted_ahead_s, [0, *by_horizon])
    return weights


class LastDay(NamedTuple):
    """The neighbours' clear-sky indices (a row each), the site's index, and the site's envelope."""

    theirs: Floats
    own: Floats
    clear: Floats


def read_last_day(window: ArrayWindow, names: list[str]) -> LastDay | None:
    """None in the dark, or with no neighbours."""
    if not (names and window.envelope().clear[window.now - 1] > DAYLIGHT):
        return None
    last_day = slice(window.now - window.slots, window.now)
    theirs = neighbour_indices(window, names, last_day)
    return LastDay(theirs, window.index(POWER, last_day), window.envelope().clear[last_day])


def neighbour_indices(window: ArrayWindow, names: list[str], last_day: slice) -> Floats:
    """(neighbours, slots): each one's clear-sky index; NaN where it says nothing of the sky."""
    by_name = window.of_past_days(_clear_sky_kw)
    unknown = np.full(2 * window.slots, np.nan, np.float32)
    curves = np.array([by_name.get(name, unknown) for name in names])
    yesterday = window.today - window.slots
    clear = curves[:, last_day.start - yesterday : last_day.stop - yesterday]
    peak = curves.max(axis=1)[:, None]

    with_one_before = slice(last_day.start - 1, last_day.stop)
    powers = np.array([window.neighbour_kw(name, with_one_before) for name in names])
    power, power_before = powers[:, 1:], powers[:, :-1]
    index = to_index(power / peak, clear / peak, window.envelope().usual_index)
    is_held = (np.abs(power - power_before) < _FLAT * power) & (index < _CLEAR)
    return np.where((clear > DAYLIGHT * peak) & ~is_held, np.minimum(index, MAX_INDEX), np.nan)


def neighbour_terms(
    theirs: Floats, own: Floats, clear: Floats, forecast: Floats, step_s: int
) -> Floats | None:
    """(horizons, terms); None if no neighbour has anything to say.

    Parameters
    ----------
    theirs, own, clear
        See `LastDay`.
    forecast
        The site's index at each horizon, so far.
    """
    theirs = np.where((theirs < _DEAD) & (own > _RUNNING), np.nan, theirs)
    # One that is an interval late still says something.
    latest = np.where(np.isnan(theirs[:, -1]), theirs[:, -2], theirs[:, -1])
    age_s = np.arange(len(clear))[::-1] * step_s
    # A limit shows most when the site itself is brightest.
    brightness = (clear * or_zero(own)) ** 2
    weights = _trust(theirs, own, brightness * 0.5 ** (age_s / DAY_S)) * ~np.isnan(latest)
    if not weights.any():
        return None
    shares = weights / (weights.sum() + _SHRINKAGE)
    # From 0 to 1: how much of a group there is.
    presence = weights.sum() / (weights.sum() + _SHRINKAGE)

    here = forecast[0] if math.isnan(own[-1]) else own[-1]
    gaps, ramps = or_zero(latest - here), or_zero(theirs[:, -1] - theirs[:, -2])
    hours_gaps, day_gaps = (
        _weighted_mean(theirs - own, clear * 0.5 ** (age_s / half_life_s))
        for half_life_s in (_CLOUD_FIELD_S, DAY_S)
    )
    gap, own_ramp = shares @ gaps, float(or_zero(own[-1] - own[-2]))
    scatter, region = math.sqrt(shares @ (gaps - gap) ** 2), here + gap
    of_group = (
        gap,
        shares @ ramps,
        shares @ hours_gaps,
        shares @ day_gaps,
        presence * own_ramp,
        scatter * (here - INDEX_CENTRE),
        scatter - _USUAL_SCATTER * presence,
        presence * (forecast - here),
        abs(gap),
        _SMALL_TERM_GAIN * gap * (here - INDEX_CENTRE),
        # A region that is all clear, or all overcast, stays so for longer than a mixed one.
        presence * (region - INDEX_CENTRE),
        _SMALL_TERM_GAIN * presence * max(region - _CLEAR, 0),
        _SMALL_TERM_GAIN * presence * min(region - _OVERCAST, 0),
    )
    terms = np.zeros((HORIZONS, _TERM_COUNT), np.float32)
    for column, values in enumerate(of_group):
        terms[:, column] = values
    # Which of them lead shows in how each differs from the rest, now and over the last hours.
    of_each = np.array([gaps, hours_gaps - day_gaps])
    of_each = (of_each - (of_each @ shares)[:, None]) * weights
    terms[:, GROUP_TERMS : GROUP_TERMS + of_each.size] = of_each.T.ravel()
    return terms


def _clear_sky_kw(window: ArrayWindow) -> dict[str, Floats]:
    """Yesterday's and today's clear-sky power [kW] of each neighbour whose envelope is known."""
    curves, sky = {}, window.sky
    two_days = slice(window.today - window.slots, window.today + window.slots)
    for name in window.neighbours:
        power_kw = window.neighbour_kw(name, slice(None))
        if highest := float(np.fmax.reduce(power_kw[: window.today], initial=0)):
            envelope = learn_envelope(power_kw / highest, sky, window.step_s, sky.sunlight)
            curve = envelope.clear[two_days] * envelope.peak * highest
            if envelope.days >= _FEWEST_DAYS and curve.any():
                curves[name] = curve
    return curves


def _trust(theirs: Floats, own: Floats, weights: Floats) -> Floats:
    """From 0 to 1. One that is curtailed or frozen soon has quite another index than the site."""
    both_known = ~np.isnan(theirs + own)
    their_mean, own_mean = (
        _weighted_mean(np.where(both_known, index, np.nan), weights) for index in (theirs, own)
    )
    apart = np.abs(np.log((their_mean + _DARK_DAY_INDEX) / (own_mean + _DARK_DAY_INDEX)))
    return clip((_IGNORED - apart) / (_IGNORED - _DOUBTED), 0, 1)


def _weighted_mean(values: Floats, weights: Floats) -> Floats:
    """Along the last axis, passing over NaN; 0 if all are."""
    return or_zero(values) @ weights / (~np.isnan(values) @ weights + _LEAST_WEIGHT)
