"""Potential power: what a curtailed array could have given. The constants were chosen by trial."""

import numpy as np

from edge_pv.series.gaps import fill
from edge_pv.series.glossary import EPSILON, HOUR_S, Bools, Floats

# An array is curtailed mostly in sunshine, so with no reference this is its clear-sky index.
_ASSUMED_INDEX = 0.85
# Hours of full sun with no bias that are added to the day's free intervals, as a prior.
_PRIOR_H = 0.5
# Under this share of the day's clear-sky peak, an interval's own index is too noisy to use.
_LOW_SUN = 0.15
# Cloud edges lift a reference's index, and an estimate, but the means stay near the clear sky.
_LARGEST_REFERENCE_INDEX, _LARGEST_INDEX = 1.1, 1.05


def estimate_potential(
    power: Floats, clear: Floats, curtailed: Bools, reference_index: Floats, step_s: int
) -> Floats:
    """One day's power, with each curtailed interval raised to what it could have been.

    The estimate is the clear-sky power times the reference's index. The free intervals show by
    how much that errs: the nearest ones correct it, and further from them the day's mean bias does.

    Parameters
    ----------
    power, clear
        The measured and the clear-sky power, in one unit.
    reference_index
        The clear-sky index of a light sensor or a weather forecast; NaN where there is none.
    """
    guide = np.where(
        np.isnan(reference_index),
        _ASSUMED_INDEX,
        np.minimum(reference_index, _LARGEST_REFERENCE_INDEX),
    )
    free = ~curtailed & ~np.isnan(power)
    prior_energy = _PRIOR_H * HOUR_S / step_s * clear.max()
    excess_energy = (power - guide * clear)[free & (clear > 0)].sum()
    daily_bias = excess_energy / (clear[free].sum() + prior_energy + EPSILON)
    in_good_sun = free & (clear > _LOW_SUN * clear.max())
    own_bias = np.where(in_good_sun, power / (clear + EPSILON) - guide, np.nan)
    index = np.minimum(guide + fill(own_bias, daily_bias, step_s), _LARGEST_INDEX)
    return np.where(curtailed, np.fmax(power, index * clear), power)
