"""What a site yields these days under a clear sky, and on a typical day.

The last four weeks give both, and so follow dirt and haze. Where those weeks have had no clear sky,
the array model's longer memory makes up for it.
"""

from dataclasses import dataclass

import numpy as np

from edge_pv.series.gaps import bridge_short
from edge_pv.series.glossary import DAY_S, Bools, Floats
from edge_pv.series.quick import or_zero
from edge_pv.series.record import PAST_DAYS
from edge_pv.series.sky import Sky

_HALF_LIFE_DAYS = 8
# The clear level of a slot is the mean of this top share of its days.
_TOP_SHARE = 0.25
# What the weather leaves of the clear-sky output, until the site's own is known.
_PRIOR_INDEX = 0.7
# Shares of the peak: added to both sides of a ratio so that twilight cannot blow it up.
_RATIO_FLOOR, INDEX_FLOOR = 0.04, 0.025
_DARK = 0.003
# Dirt and haze may leave the envelope this share of the model's energy. Any less is weather.
_LEAST_OF_MODEL = 0.88
# Output that stays under this [pu] means that the capacity is wrong, and no guide to anything.
TINY = 0.005
MAX_INDEX = 1.8
# Daylight is where the envelope is above this share of its peak.
DAYLIGHT = 0.03


@dataclass(frozen=True)
class Envelope:
    """Arrays aligned with a record. They use only the days before today.

    Attributes
    ----------
    clear, typical
        The clear-sky and the mean course of a day [share of `peak`]; 0 at night.
    peak
        Today's highest clear-sky value [pu].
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


@dataclass(frozen=True)
class Memory:
    """What an array model adds to the recent days. Arrays are aligned with a record [pu].

    Attributes
    ----------
    prior
        The clear-sky course that the settings lead one to expect.
    clear
        The course that the model has learned, over `days` days; None before any.
    """

    prior: Floats
    clear: Floats | None = None
    days: int = 0


def to_index(shares: Floats, clear: Floats, usual_index: Floats | float) -> Floats:
    """The clear-sky index of values [share of the peak]. In the dark it is `usual_index`."""
    return (shares + INDEX_FLOOR * usual_index) / (clear + INDEX_FLOOR)


def to_shares(index: Floats, clear: Floats, usual_index: Floats | float) -> Floats:
    """The inverse of `to_index`, never negative, and zero at night."""
    return np.maximum(index * (clear + INDEX_FLOOR) - INDEX_FLOOR * usual_index, 0) * (clear > 0)


def learn_envelope(values: Floats, sky: Sky, step_s: int, memory: Memory) -> Envelope:
    """Fit each slot's ratio to the sun's geometry, which carries it along with the seasons.

    `values` is a record's array [pu]. The ratio absorbs the array's real orientation, its shade
    and its clipping.
    """
    slots = DAY_S // step_s
    past = bridge_short(values[: PAST_DAYS * slots], step_s).reshape(PAST_DAYS, slots)
    sunlight = sky.sunlight.reshape(-1, slots)
    highs = or_zero(past).max(axis=1)
    # A day with next to nothing, and no known cause, is part of a typical day but not a clear one.
    productive = highs > 0.02 * highs.max()
    days = int(productive.sum())
    floor = _RATIO_FLOOR * (highs.max() if days else 1.0)
    level = highs.max() / max(sunlight.max(), 0.01) if days else 1.0
    base = level * sunlight + floor
    ratios = (past + floor) / base[:PAST_DAYS]
    recency = 0.5 ** (np.arange(PAST_DAYS)[::-1, None] / _HALF_LIFE_DAYS)
    weights = np.where(np.isnan(past), 0.0, recency)
    clear_weights = weights * productive[:, None]
    seen = clear_weights.any(axis=0)

    def course(ratio: Floats) -> Floats:
        return np.maximum(_smooth(ratio, step_s) * base - floor, 0.0)

    prior = (memory.prior if memory.clear is None or days else memory.clear).reshape(-1, slots)
    clear_ratio = _top_mean(ratios, clear_weights, _TOP_SHARE)
    mean_ratio = _top_mean(ratios, weights, 1.0)
    clear = np.where(seen, course(_cover(clear_ratio, seen)), prior)
    typical = np.where(seen, course(_cover(mean_ratio, seen)), _PRIOR_INDEX * prior)
    dark = sky.night.reshape(-1, slots)
    if not sky.located and days:
        # With no coordinates, night is when the site has been dark or, in time, always silent.
        lit = or_zero(past).max(axis=0) > _DARK * highs.max()
        dark = ~lit & seen | ~seen & (dark | (days >= 2))
    elif days >= 2:
        clear = course(_cover(clear_ratio, seen))
        typical = course(_cover(mean_ratio, seen))
    days = max(days, memory.days)
    # The first days may all have been overcast, so lean on the prior until there are enough.
    doubt = 0.5**days * max(1 - days / 6, 0) * (not 0 < highs.max() < TINY)
    clear = clear + doubt * np.maximum(prior - clear, 0)
    typical = typical + doubt * (_PRIOR_INDEX * clear - typical)
    dark = dark | sky.dead_of_night.reshape(-1, slots)
    if memory.clear is not None:
        clear = _lifted(clear, np.where(dark, 0.0, memory.clear.reshape(-1, slots)))
    clear, typical = np.where(dark, 0.0, clear), np.where(dark, 0.0, typical)

    peak = max(float(clear[PAST_DAYS].max()), min(0.005, 0.1 * highs.max() or 1))
    usual_index = float(
        (typical[PAST_DAYS].sum() + 0.01 * peak) / (clear[PAST_DAYS].sum() + 0.014 * peak)
    )
    clear, typical = ((a.ravel() / peak).astype(np.float32) for a in (clear, typical))
    return Envelope(clear, typical, peak, usual_index, days)


def _lifted(clear: Floats, model: Floats) -> Floats:
    """`clear` (days, slots), moved toward `model` just so far that today's energy is plausible."""
    below = np.maximum(model - clear, 0)
    whole, own = model[PAST_DAYS].sum(), clear[PAST_DAYS].sum()
    if (lacking := _LEAST_OF_MODEL * whole - own) <= 0:
        return clear
    # The further short the recent days fall, the less they say about dirt and haze.
    lacking = min(1.4 * lacking, whole - own)
    return clear + below * (lacking / below[PAST_DAYS].sum())


def _top_mean(values: Floats, weights: Floats, share: float) -> Floats:
    """Each column's weighted mean over its highest values, up to `share` of the weight."""
    values = or_zero(values)
    order = np.argsort(-values, axis=0)
    values, weights = np.take_along_axis(values, order, 0), np.take_along_axis(weights, order, 0)
    reached = np.minimum(weights.cumsum(axis=0) / (share * weights.sum(axis=0) + 1e-12), 1.0)
    return (values * np.diff(reached, axis=0, prepend=0.0)).sum(axis=0)


def _cover(ratio: Floats, seen: Bools) -> Floats:
    """Fill in the times of day that were never `seen`, from the ones on either side."""
    slots = np.arange(len(ratio))
    return np.interp(slots, slots[seen], ratio[seen]) if seen.any() else ratio


def _smooth(ratio: Floats, step_s: int) -> Floats:
    """Blur a day's slots with a Gaussian whose deviation is 12 minutes."""
    kernel = np.exp(-0.5 * (np.arange(-6, 7) * step_s / 720) ** 2)
    return np.convolve(np.pad(ratio, 6, mode="wrap"), kernel / kernel.sum(), "valid")
