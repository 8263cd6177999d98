"""Telling a clear sky from the output alone: it is smooth, and it is as high as the days get.

Those are the two ideas of Reno and Hansen (2016), which pvlib.clearsky.detect_clearsky follows.
Their test needs a reading a minute, and answers yes or no. This one takes interval means, and gives
weights, so that a site with no wholly clear day still learns. Arrays are (days, slots), in any one
unit. The constants were chosen by trial.
"""

from dataclasses import dataclass

import numpy as np

from edge_pv.series.glossary import EPSILON, Floats
from edge_pv.series.quick import or_zero

# The second difference of output over the model, as a share, at which an interval is half smooth.
_HALF_SMOOTH_CURVATURE = 0.035
# This share of the day's peak is added to output and model, so that twilight does not look rough.
_TWILIGHT_FLOOR = 0.05
# High sun is where the model is above this share of the day's peak. A day needs this much of it.
_HIGH_SUN, _FEWEST_HIGH_SUN_INTERVALS = 0.5, 3
# An interval is fully bright from this share of a clear day's output on. Under that, it counts
# for less by this power of its share.
_FULLY_BRIGHT, _BRIGHTNESS_EXPONENT = 0.85, 4
# A day is wholly clear if two thirds of its sunshine come in smooth, bright intervals.
_CLEAR_DAY_GAIN = 1.5
# A day of which less than this share of the sunshine is known cannot count in full.
_LEAST_KNOWN_SHARE = 0.5
# Within a bin, brighter intervals count for more, by this power of their output over the planes'.
# Outside the bounds that stops: in deep shade, an overcast day is the brighter one.
_SOFT_MAXIMUM_EXPONENT, _SOFT_MAXIMUM_BOUNDS = 6, (0.4, 1.1)
# What a cloudy day, and a rough interval, still count for. With no clear day yet, they are all.
_CLOUDY_DAY_WEIGHT, _ROUGH_WEIGHT = 0.01, 0.05


@dataclass(frozen=True)
class ClearPeriods:
    """How far to believe that intervals show the clear sky.

    Attributes
    ----------
    weight
        For a mean of the output; 0 where that is missing.
    by_day
        How clear each day was, from 0 to 1.
    by_interval
        The same for each interval that is known. It is the whole day's, so that shade does not
        pass for cloud.
    """

    weight: Floats
    by_day: Floats
    by_interval: Floats


def smoothness(output: Floats, expected: Floats) -> Floats:
    """How smoothly each interval and its neighbours follow the `expected` curve, from 0 to 1."""
    floor = _TWILIGHT_FLOOR * expected.max(axis=1, keepdims=True) + EPSILON
    ratio = (output.clip(0) + floor) / (expected + floor)
    curvature = np.full(ratio.shape, np.nan)
    curvature[:, 1:-1] = np.abs(np.diff(ratio, 2)) / ratio[:, 1:-1]
    roughness = np.full(ratio.shape, np.nan)
    roughness[:, 1:-1] = (curvature[:, :-2] + curvature[:, 1:-1] + curvature[:, 2:]) / 3
    return or_zero(1 / (1 + np.square(np.square(roughness / _HALF_SMOOTH_CURVATURE))))


def daily_top_ratios(output: Floats, expected: Floats) -> Floats:
    """Each day's top ratio of output to model, in high sun; NaN if too little is known.

    It is the second highest, since one cloud edge can lift an interval above the clear sky.
    """
    high_sun = (expected > _HIGH_SUN * expected.max(axis=1, keepdims=True)) & ~np.isnan(output)
    ratios = np.sort(np.where(high_sun, output / (expected + EPSILON), -1), axis=1)
    return np.where(high_sun.sum(axis=1) >= _FEWEST_HIGH_SUN_INTERVALS, ratios[:, -2], np.nan)


def find_clear_periods(
    output: Floats, shaded: Floats, unshaded: Floats, clear_ratio: float
) -> ClearPeriods:
    """Weigh each interval and each day by how clear its sky was.

    Parameters
    ----------
    shaded, unshaded
        The model's clear-sky output, with and without its shade.
    clear_ratio
        What a clear day gives these weeks, over the model.
    """
    known = ~np.isnan(output) & (unshaded > 0)
    output = np.where(known, output, np.nan)
    smooth = smoothness(output, shaded)
    of_bright = output / (_FULLY_BRIGHT * clear_ratio * shaded + EPSILON)
    bright = or_zero(np.minimum(of_bright, 1)) ** _BRIGHTNESS_EXPONENT

    clear_sunshine = (shaded * smooth * bright).sum(axis=1)
    sunshine = np.maximum((shaded * known).sum(axis=1), _LEAST_KNOWN_SHARE * shaded.sum(axis=1))
    by_day = np.minimum(_CLEAR_DAY_GAIN * clear_sunshine / (sunshine + EPSILON), 1) ** 2
    by_interval = known * by_day[:, None]

    height = np.clip(or_zero(output / (clear_ratio * unshaded + EPSILON)), *_SOFT_MAXIMUM_BOUNDS)
    weight = known * (by_interval + _CLOUDY_DAY_WEIGHT) * (smooth + _ROUGH_WEIGHT)
    return ClearPeriods(weight * height**_SOFT_MAXIMUM_EXPONENT, by_day, by_interval)
