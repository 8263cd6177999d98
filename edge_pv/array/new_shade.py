"""New shade: times of day at which the last sunny days all fell short of the array model.

A new building, a tracker that has stuck or a tree in leaf does that. The model takes seasons to
learn it, and the envelope weeks. The constants were chosen by reasoning.
"""

import numpy as np

from edge_pv.series.glossary import DAY_S, EPSILON, HOUR_S, Floats, Ints

# A day is sunny if its clear-sky index is above this for so long, in high sun.
_SUNNY_INDEX, _SUNNY_S = 0.8, 2 * HOUR_S
# Lower sun is left out [share of the day's clear-sky peak], since the model is unsure there.
_HIGH_SUN = 0.2
# Clouds hardly cover the same hours, and to the same depth, on this many sunny days in a row.
SUNNY_DAYS = 4
# Shade leaves under this share on each of them, and is alike within this share on all but one.
_MOST_LEFT_IN_SHADE, _ALIKE = 0.75, 0.2
# In deep shade only the sky's diffuse light is left, and its index varies by this much anyway.
_DIFFUSE_VARIES = 0.03
# Less than this, in a day, is chance.
_LEAST_SHADE_S = HOUR_S


def find_new_shade(power: Floats, clear: Floats) -> Floats | None:
    """The share of the clear-sky power that is left at each time of day; None with no new shade.

    Parameters
    ----------
    power, clear
        The last days' measured and clear-sky power, as (days, slots). NaN is unknown.
    """
    if len(sunny := sunny_days(power, clear)[-SUNNY_DAYS:]) < SUNNY_DAYS:
        return None
    # An unknown value sorts last, so a time of day with one is not called shaded.
    _, second_lowest, *_, highest = np.sort(_index(power[sunny], clear[sunny]), axis=0)
    is_alike = highest - second_lowest < np.maximum(_ALIKE * highest, _DIFFUSE_VARIES)
    shaded = (highest < _MOST_LEFT_IN_SHADE) & is_alike
    if shaded.sum() * DAY_S / len(shaded) < _LEAST_SHADE_S:
        return None
    return np.where(shaded, highest, 1).astype(np.float32)


def sunny_days(power: Floats, clear: Floats) -> Ints:
    """The rows of the days that had some hours of full sun."""
    sunny_s = (_index(power, clear) > _SUNNY_INDEX).sum(axis=1) * DAY_S / power.shape[1]
    return np.flatnonzero(sunny_s >= _SUNNY_S)


def _index(power: Floats, clear: Floats) -> Floats:
    """The clear-sky index in high sun; NaN elsewhere."""
    in_high_sun = clear > _HIGH_SUN * clear.max(axis=1, keepdims=True)
    return np.where(in_high_sun, power / (clear + EPSILON), np.nan)
