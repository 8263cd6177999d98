"""Telling a clear sky from the output alone: it is steady, and it is as high as the days get."""

from dataclasses import dataclass

import numpy as np

from edge_pv.series.glossary import Floats
from edge_pv.series.quick import or_zero

# The second difference of output over the model, as a share, at which an interval is half steady.
_ROUGH = 0.035
# Within a cell, brighter intervals count for more, by this power of their brightness. Below the
# lower bound that stops: in deep shade, an overcast day is the brighter one.
_SOFT_MAXIMUM, _BRIGHTNESS = 6, (0.4, 1.1)
# What an unsteady interval, or a cloudy day, still counts for. With no clear day yet, it is all.
_LEAST = 0.01


@dataclass(frozen=True)
class Clearness:
    """How far to believe that intervals (days, slots) show the clear sky.

    Attributes
    ----------
    weight
        For a mean of the output; 0 where that is missing.
    sky
        From 0 to 1, judged by the whole day, so that shade does not pass for cloud.
    days
        The same for each day.
    """

    weight: Floats
    sky: Floats
    days: Floats


def steadiness(output: Floats, expected: Floats) -> Floats:
    """From 0 to 1 for (days, slots): how smoothly each and its neighbours follow the model."""
    # The floor keeps twilight from looking rough.
    floor = 0.05 * expected.max(axis=1, keepdims=True) + 1e-30
    level = (output.clip(0) + floor) / (expected + floor)
    bend = np.full(level.shape, np.nan)
    bend[:, 1:-1] = np.abs(np.diff(level, 2)) / level[:, 1:-1]
    rough = np.full(level.shape, np.nan)
    rough[:, 1:-1] = (bend[:, :-2] + bend[:, 1:-1] + bend[:, 2:]) / 3
    return or_zero(1 / (1 + np.square(np.square(rough / _ROUGH))))


def reach(output: Floats, expected: Floats) -> Floats:
    """Each day's second-highest output over the model, in high sun; NaN if too little is known."""
    high = (expected > 0.5 * expected.max(axis=1, keepdims=True)) & ~np.isnan(output)
    ratios = np.sort(np.where(high, output / (expected + 1e-30), -1), axis=1)
    return np.where(high.sum(axis=1) >= 3, ratios[:, -2], np.nan)


def judge(output: Floats, shaded: Floats, unshaded: Floats, level: float) -> Clearness:
    """`shaded` and `unshaded` are the model's output, and a clear day gives `level` times that."""
    known = ~np.isnan(output) & (unshaded > 0)
    output = np.where(known, output, np.nan)
    steady = steadiness(output, shaded)
    bright = or_zero(np.minimum(output / (0.85 * level * shaded + 1e-30), 1)) ** 4
    # Half a day's daylight must be known before the day can count in full.
    daylight = np.maximum((shaded * known).sum(axis=1), 0.5 * shaded.sum(axis=1)) + 1e-30
    days = np.minimum(1.5 * (shaded * steady * bright).sum(axis=1) / daylight, 1)
    sky = known * days[:, None] ** 2
    brightness = np.clip(or_zero(output / (level * unshaded + 1e-30)), *_BRIGHTNESS)
    weight = known * (sky + _LEAST) * (steady + 5 * _LEAST) * brightness**_SOFT_MAXIMUM
    return Clearness(weight, sky, days**2)
