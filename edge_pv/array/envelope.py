"""The envelope: what a site yields these days under a clear sky, and on a typical day.

For each time of day it takes the last four weeks' ratios of output to the sun's geometry. The mean
of the highest ratios gives the clear day, and the mean of all gives the typical one. The ratio
absorbs orientation, shade, clipping, soiling and haze, and the geometry carries it along with the
seasons. Where those weeks had no clear sky, the array model's longer memory makes up for it.

The constants were chosen by trial. Bundles were trained on this envelope, so after changing one,
score the starter again.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_pv.series.buffer import DAYS, PAST_DAYS
from edge_pv.series.gaps import bridge_short
from edge_pv.series.glossary import DAY_S, Bools, Floats
from edge_pv.series.quick import or_zero
from edge_pv.series.sky import Sky

# Output that stays under this [pu] means that the capacity is wrong, and no guide to anything.
TINY_OUTPUT = 0.005

_HALF_LIFE_DAYS = 8
_RECENCY = 0.5 ** (np.arange(PAST_DAYS)[::-1, None] / _HALF_LIFE_DAYS)
# The clear ratio of a time of day is the mean over this top share of its days.
_CLEAR_SHARE_OF_DAYS = 0.25
# A day under this share of the best day's peak is part of a typical day, but not of a clear one.
_PRODUCTIVE_DAY = 0.02
# This share of the highest output is added to both sides of a ratio, to steady it in twilight.
_TWILIGHT_FLOOR = 0.04
# The geometry's peak [pu] is taken to be at least this, since the polar night has none.
_LEAST_GEOMETRY_PEAK = 0.01
# Ratios are blurred along the day by a Gaussian with this deviation and reach.
_BLUR_S, _BLUR_REACH_SLOTS = 720, 6
# The weights of a time of day with no values sum to this, so that they can be divided by.
_LEAST_WEIGHT = 1e-12

# A time of day is dark if its output never passes this share of the highest.
_DARK = 0.003
# After this many days, a time of day that has had no reading is known to have none.
_DAYS_TO_TRUST_SILENCE = 2
# The first days may all have been overcast. The prior's weight halves with each, and ends here.
_DAYS_WITH_PRIOR = 6
# What the weather leaves of the clear-sky output, until the site's own index is known.
_PRIOR_INDEX = 0.7
# Soiling and haze may leave the envelope this share of the model's energy. Any less is weather.
_LEAST_SHARE_OF_MODEL = 0.88
# The further short the recent days fall, the less they say about soiling and haze. So this many
# times the shortfall is made up.
_SHORTFALL_GAIN = 1.4
# A day with no sun still needs a peak to divide by: this share of the highest output at most.
_DARK_DAY_PEAK = 0.1
# Added to the typical and the clear energy, so that their ratio is about 0.7 on a day with no sun.
_DARK_DAY_TYPICAL, _DARK_DAY_CLEAR = 0.01, 0.014


@dataclass(frozen=True)
class Envelope:
    """Its arrays are aligned with the window. They use only the days before today.

    Attributes
    ----------
    clear, typical
        The clear-sky and the mean curve [share of `peak`]; 0 at night.
    peak
        Today's highest clear-sky value [pu]. In a site's first week, today's output may raise it.
    usual_index
        The mean clear-sky index of recent days.
    days
        How many days with output it, or the array model, has learned from.
    """

    clear: Floats
    typical: Floats
    peak: float
    usual_index: float
    days: int

    @cached_property
    def sunshine_today(self) -> float:
        """The sum of `clear` over today."""
        return float(self.clear.reshape(DAYS, -1)[PAST_DAYS].sum())


def learn_envelope(
    values: Floats,
    sky: Sky,
    step_s: int,
    assumed: Floats,
    modelled: Floats | None = None,
    modelled_days: int = 0,
) -> Envelope:
    """The envelope of a quantity that follows the sun. All arrays span the window, in pu.

    Parameters
    ----------
    assumed
        The clear-sky curve that the settings lead one to expect.
    modelled, modelled_days
        The array model's clear-sky curve, if it has one, and the days that it has learned from.
    """
    slots = DAY_S // step_s
    past = bridge_short(values[: PAST_DAYS * slots], step_s).reshape(PAST_DAYS, slots)
    daily_peaks = or_zero(past).max(axis=1)
    highest = daily_peaks.max()
    productive = daily_peaks > _PRODUCTIVE_DAY * highest
    recent_days = int(productive.sum())
    measured = (~np.isnan(past[productive])).any(axis=0)
    clear, typical = _recent_curves(past, productive, measured, sky, step_s)

    prior = (assumed if modelled is None or recent_days else modelled).reshape(-1, slots)
    if not (sky.located and recent_days >= _DAYS_TO_TRUST_SILENCE):
        clear = np.where(measured, clear, prior)
        typical = np.where(measured, typical, _PRIOR_INDEX * prior)
    days = max(recent_days, modelled_days)
    if not 0 < highest < TINY_OUTPUT:
        prior_weight = 0.5**days * max(1 - days / _DAYS_WITH_PRIOR, 0)
        clear = clear + prior_weight * np.maximum(prior - clear, 0)
        typical = typical + prior_weight * (_PRIOR_INDEX * clear - typical)

    night = sky.night.reshape(-1, slots)
    if not sky.located and recent_days:
        ever_lit = or_zero(past).max(axis=0) > _DARK * highest
        night = infer_night(measured, ever_lit, night, recent_days)
    night = night | sky.certain_night.reshape(-1, slots)
    if modelled is not None:
        clear = raise_toward_model(clear, np.where(night, 0.0, modelled.reshape(-1, slots)))
    clear, typical = np.where(night, 0.0, clear), np.where(night, 0.0, typical)

    least_peak = min(TINY_OUTPUT, _DARK_DAY_PEAK * highest) if highest else TINY_OUTPUT
    peak = max(float(clear[PAST_DAYS].max()), least_peak)
    typical_energy = typical[PAST_DAYS].sum() + _DARK_DAY_TYPICAL * peak
    clear_energy = clear[PAST_DAYS].sum() + _DARK_DAY_CLEAR * peak
    clear, typical = ((curve.ravel() / peak).astype(np.float32) for curve in (clear, typical))
    return Envelope(clear, typical, peak, float(typical_energy / clear_energy), days)


def infer_night(measured: Bools, ever_lit: Bools, guessed_night: Bools, days: int) -> Bools:
    """The times of day that are night, for a site with no coordinates.

    Many inverters send nothing in the dark, so a time that stays silent counts as night too.
    """
    found_dark = measured & ~ever_lit
    found_silent = ~measured & (guessed_night | (days >= _DAYS_TO_TRUST_SILENCE))
    return found_dark | found_silent


def raise_toward_model(clear: Floats, modelled: Floats) -> Floats:
    """Raise a clear-sky curve whose energy today is too low to be explained by soiling and haze.

    Both are (days, slots). Each slot is raised in proportion to its distance under the model, and
    today's energy is never raised above the model's.
    """
    model_energy, own_energy = modelled[PAST_DAYS].sum(), clear[PAST_DAYS].sum()
    shortfall = _LEAST_SHARE_OF_MODEL * model_energy - own_energy
    if shortfall <= 0:
        return clear
    added_energy = min(_SHORTFALL_GAIN * shortfall, model_energy - own_energy)
    under_model = np.maximum(modelled - clear, 0)
    return clear + under_model * (added_energy / under_model[PAST_DAYS].sum())


def top_mean(values: Floats, weights: Floats, share: float) -> Floats:
    """Each column's weighted mean over its highest values, up to `share` of its weight."""
    values = or_zero(values)
    order = np.argsort(-values, axis=0)
    values, weights = np.take_along_axis(values, order, 0), np.take_along_axis(weights, order, 0)
    wanted_weight = share * weights.sum(axis=0) + _LEAST_WEIGHT
    share_so_far = np.minimum(weights.cumsum(axis=0) / wanted_weight, 1.0)
    return (values * np.diff(share_so_far, axis=0, prepend=0.0)).sum(axis=0)


def _recent_curves(
    past: Floats, productive: Bools, measured: Bools, sky: Sky, step_s: int
) -> tuple[Floats, Floats]:
    """The clear and the typical curve that the `past` days alone give, as (days, slots)."""
    sunlight = sky.sunlight.reshape(-1, past.shape[1])
    highest = or_zero(past).max()
    floor = _TWILIGHT_FLOOR * (highest or 1.0)
    scale = highest / max(sunlight.max(), _LEAST_GEOMETRY_PEAK) or 1.0
    geometry = scale * sunlight + floor
    ratios = (past + floor) / geometry[:PAST_DAYS]
    weights = np.where(np.isnan(past), 0.0, _RECENCY)

    def curve(ratio: Floats) -> Floats:
        return np.maximum(_blur(_fill_slots(ratio, measured), step_s) * geometry - floor, 0.0)

    clear_ratio = top_mean(ratios, weights * productive[:, None], _CLEAR_SHARE_OF_DAYS)
    return curve(clear_ratio), curve(top_mean(ratios, weights, 1.0))


def _fill_slots(ratio: Floats, measured: Bools) -> Floats:
    """Interpolate across the times of day that were never `measured`."""
    slots = np.arange(len(ratio))
    return np.interp(slots, slots[measured], ratio[measured]) if measured.any() else ratio


def _blur(ratio: Floats, step_s: int) -> Floats:
    distances_s = np.arange(-_BLUR_REACH_SLOTS, _BLUR_REACH_SLOTS + 1) * step_s
    kernel = np.exp(-0.5 * (distances_s / _BLUR_S) ** 2)
    wrapped = np.pad(ratio, _BLUR_REACH_SLOTS, mode="wrap")
    return np.convolve(wrapped, kernel / kernel.sum(), "valid")
