"""Shade: what the planes leave unexplained at each position of the sun.

It takes in trees, buildings, the horizon and local haze. The constants were chosen by trial.
"""

import numpy as np

from edge_pv.array.sun_bins import BANDS, BINS, BINS_PER_BAND, BinMeans
from edge_pv.series.glossary import DAY_S, EPSILON, Floats

# This share of the peak is added to both sides of the ratio, so that dawn's stays moderate.
_DAWN_FLOOR = 0.02
# Reflections can add light, but not more than this.
_LARGEST_FACTOR = 1.25
# "No shade" is the prior, and is worth this many clear days.
_PRIOR_CLEAR_DAYS = 0.25
# A band of declination counts this much in the next one, and falls off faster beyond it.
_NEXT_BAND_WEIGHT, _BAND_FALLOFF = 0.15, 1.3
_BAND_DISTANCES = np.abs(np.subtract.outer(np.arange(BANDS), np.arange(BANDS)))
_ACROSS_BANDS = _NEXT_BAND_WEIGHT ** (_BAND_DISTANCES**_BAND_FALLOFF)
# Along the day, a Gaussian with this deviation [bins, or steps if those are longer] and reach.
_BLUR, _BLUR_REACH_BINS = 0.45, 4


def learn_shade(measured: BinMeans, unshaded: Floats, step_s: int) -> tuple[Floats, Floats]:
    """The shade factor of every bin, and the confidence in it from 0 to 1.

    The factor is the measured output over the planes', as a kernel mean over nearby bins that is
    weighted by their clear days and shrunk toward 1.

    Parameters
    ----------
    unshaded
        The planes' output at the sun positions of `measured`, in the same unit.
    """
    floor = _DAWN_FLOOR * unshaded.max() + EPSILON
    factors = np.minimum((measured.output + floor) / (unshaded + floor), _LARGEST_FACTOR)
    # Coarse steps fill only some of the bins, which must then stand in for their neighbours.
    bins_per_step = max(step_s * BINS_PER_BAND / DAY_S, 1)
    distances = np.arange(-_BLUR_REACH_BINS, _BLUR_REACH_BINS + 1)
    along_day = np.exp(-0.5 * (distances / (_BLUR * bins_per_step)) ** 2)

    def kernel_sum(values: Floats) -> Floats:
        table = np.bincount(measured.number, values, BINS).reshape(BANDS, BINS_PER_BAND)
        margins = (0, 0), (_BLUR_REACH_BINS, _BLUR_REACH_BINS)
        wrapped = np.pad(_ACROSS_BANDS @ table, margins, "wrap")
        nearby = np.lib.stride_tricks.sliding_window_view(wrapped, len(along_day), axis=1)
        return np.asarray(nearby @ along_day, float).ravel()

    clear_days = kernel_sum(measured.clear_days)
    shade = 1 + kernel_sum(measured.clear_days * (factors - 1)) / (clear_days + _PRIOR_CLEAR_DAYS)
    confidence = clear_days / (clear_days + 1)
    return shade.astype(np.float16), confidence.astype(np.float16)
