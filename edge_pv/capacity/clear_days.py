"""A site's daily K against its own array model, from the intervals with a clear sky.

The model moves on each week, so the last four weeks are measured again each day. Days are
held against each other, and not against the model, so a change of capacity is not screened out.
"""

from dataclasses import dataclass, field
from statistics import median

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_pv.array.clear_periods import smoothness
from edge_pv.array.clipping import AT_LIMIT
from edge_pv.array.state import NORMAL_INDEX
from edge_pv.capacity.day import Day, Weeks
from edge_pv.capacity.series import ROW, Rows, Series
from edge_pv.series.glossary import EPSILON, Bools, Floats
from edge_pv.series.quick import quantiles

# The model must have seen most of a clear day. Until it has seen many, its days count for less.
FEWEST_CLEAR_DAYS = 0.75
# High sun is where the model is above this share of its day's peak.
_HIGH_SUN = 0.4
# A day needs this long in steady sun, and this many intervals.
_LEAST_STEADY_H, _FEWEST_STEADY = 1, 2
# Thin cloud only takes away, so a day's K lies a little above the middle of its steady intervals.
# The other two quantiles give their spread.
_QUANTILES = 0.2, 0.6, 0.8
# A day's peak is this quantile of its high sun. The very highest intervals are clouds' edges.
_PEAK_QUANTILE = 0.85
# A steady spell this far under the day's peak, or the next day's, is under an even cloud [log].
_EVEN_CLOUD = 0.35
# The error of a wholly clear day's K, and what is added when next to none of it was steady.
_CLEAR_DAY_ERROR, _CLOUDY_DAY_ERROR = 0.018, 0.04
# A day of broken cloud has had sun if its peak is within this of the best ones so many days around.
_NEARLY_CLEAR, _DAYS_AROUND = 0.13, 2
# Its peak lies about this far above its K, since clouds' edges add light, and errs by this much.
_CLOUD_EDGES, _BROKEN_DAY_ERROR = 0.02, 0.05
# A model that has seen only this many clear days doubles that variance.
_YOUNG_MODEL_DAYS = 6


@dataclass
class ClearDays:
    """Log K on each day with steady sun, and each day's peak over the model, whatever its sky."""

    series: Series = field(default_factory=Series)
    peaks: Series = field(default_factory=Series)

    def update(self, day: Day, known_log_k: Floats) -> None:
        """`known_log_k` is each of the weeks' days' standing capacity, over the array model's."""
        if (weeks := day.weeks) is None or weeks.clear_days < FEWEST_CLEAR_DAYS:
            return
        steady, peaks = measure(weeks, day.limit_kw, day.shaded)
        first_day = day.number + 1 - len(steady)
        for rows in (steady, peaks):
            rows["day"] += first_day
            rows["log_k"] -= known_log_k
        # Older days cannot be measured again, so they move as far as the rest have.
        before = self.peaks.rows[self.peaks.rows["day"] >= first_day]
        moves = peaks["log_k"][before["day"] - first_day] - before["log_k"]
        moved = median(moves[~np.isnan(moves)].tolist() or [0])
        for series, rows in ((self.series, steady), (self.peaks, peaks)):
            series.rows = series.rows[series.rows["day"] < first_day]
            series.rows["log_k"] += moved
            series.add(rows[~np.isnan(rows["log_k"])])

    def take_out(self, onset: int, size: float) -> None:
        self.series.take_out(onset, size)
        self.peaks.take_out(onset, size)


def measure(weeks: Weeks, limit_kw: float, shaded: Bools | np.bool_) -> tuple[Rows, Rows]:
    """For each day, counted from 0: its log K in steady sun, and its peak. Either may be NaN."""
    power, clear = weeks.power_kw, np.minimum(weeks.clear_kw, limit_kw)
    high_sun = (clear > _HIGH_SUN * clear.max(axis=1, keepdims=True)) & ~shaded
    # At the inverter's limit, the power shows neither more panels nor fewer. But on a plant that
    # is there for most of a clear day, that plateau is all there is to go by.
    counts = high_sun & (weeks.any_power_kw > 0)
    if 2 * (weeks.clear_kw[high_sun] > limit_kw).sum() < high_sun.sum():
        counts &= np.abs(weeks.any_power_kw / limit_kw - 1) > 1 - AT_LIMIT
    ratios = np.where(counts, weeks.any_power_kw / (clear + EPSILON), np.nan)
    (peak,) = np.log(quantiles(ratios, (_PEAK_QUANTILE,)))
    peak[2 * counts.sum(axis=1) < high_sun.sum(axis=1)] = np.nan

    # An even overcast is as steady as a clear sky, and only a weather forecast tells them apart.
    is_steady = counts & (smoothness(power, clear) > 0.5) & ~weeks.forecast_overcast
    low, level, high = np.log(quantiles(np.where(is_steady, ratios, np.nan), _QUANTILES))
    count, brightest = is_steady.sum(axis=1), np.fmax(peak, np.append(peak[1:], np.nan))
    needed = max(_LEAST_STEADY_H * power.shape[1] / 24, _FEWEST_STEADY)
    level[(count < needed) | (level < brightest - _EVEN_CLOUD)] = np.nan

    cloudy_share = 1 - count / np.maximum(high_sun.sum(axis=1), 1)
    variance = (
        _CLEAR_DAY_ERROR**2 + (_CLOUDY_DAY_ERROR * cloudy_share**2) ** 2 + ((high - low) / 4) ** 2
    )
    # A cloudy climate has few steady days, so a day with sunny spells counts too, for less.
    ran_freely = 2 * (high_sun & (power > 0)).sum(axis=1) > high_sun.sum(axis=1)
    is_broken = np.isnan(level) & ran_freely & _is_bright(peak)
    level[is_broken], variance[is_broken] = peak[is_broken] - _CLOUD_EDGES, _BROKEN_DAY_ERROR**2
    # Less than this is an outage, or a dead plant's meter, and no measure of its capacity.
    level[level < np.log(NORMAL_INDEX)] = np.nan
    # A young model errs in the shape of the day and of the season.
    variance *= 1 + _YOUNG_MODEL_DAYS / weeks.clear_days
    return _rows(level, variance), _rows(peak, 1.0)


def _is_bright(peaks: Floats) -> Bools:
    """Which peaks come near to the weeks' third best, and to the best of the days around."""
    known = np.where(np.isnan(peaks), -np.inf, peaks)
    around = sliding_window_view(np.pad(known, _DAYS_AROUND, "edge"), 2 * _DAYS_AROUND + 1)
    return peaks > np.maximum(np.sort(known)[-3], around.max(axis=1)) - _NEARLY_CLEAR


def _rows(log_k: Floats, variance: Floats | float) -> Rows:
    rows = np.empty(len(log_k), ROW)
    rows["day"], rows["log_k"], rows["variance"] = np.arange(len(log_k)), log_k, variance
    return rows
