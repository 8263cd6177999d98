"""p10 and p90, as offsets to the forecast index for each horizon and sky condition."""

import numpy as np

from edge_pv.forecast.features import HORIZONS, IN_CONTEXT, Features
from edge_pv.series.glossary import Bools, Floats, Ints
from edge_pv.series.quick import clip

QUANTILES = np.array([0.1, 0.9])
LEVEL_EDGES = np.array([0.3, 0.6, 0.85])
_SWING_EDGES = np.array([0.17, 0.28])
_LOW_SUN = 0.25

CONDITIONS = (len(LEVEL_EDGES) + 1) * (len(_SWING_EDGES) + 1) * 2
BANDS_SHAPE = (HORIZONS, CONDITIONS, 2)
# How far one outcome moves a quantile, as a share of its band's width.
_RATE = 0.02
# How far it moves the log of all its horizon's quantiles, since most classes are rare.
# Under p10 widens the lower side, and under p90 narrows the upper.
_SHARED_RATES = np.array([-0.02, 0.02])
_HORIZONS = np.arange(HORIZONS)


def sky_condition(features: Features, index: Floats, unsure: bool = False) -> Ints:
    """Each horizon's class, by the forecast level, the recent swings and the sun's height.

    `unsure` takes the sky to be as changeable as it gets.
    """
    swing = _SWING_EDGES.searchsorted(features.context[..., IN_CONTEXT.swing_3, None] + unsure)
    level = LEVEL_EDGES.searchsorted(index)
    return (level * (len(_SWING_EDGES) + 1) + swing) * 2 + (features.clear_ahead < _LOW_SUN)


def calibrate(bands: Floats, scored: Bools, conditions: Ints, below: Floats) -> None:
    """One step of quantile tracking, in place, which holds each class to its coverage.

    For the `scored` horizons, `below` (horizons, 2) says if the outcome fell under p10 and p90.
    After Gibbs and Candès (2021), arXiv:2106.00170.
    """
    offsets, moves = bands[_HORIZONS, conditions], (QUANTILES - below) * scored[:, None]
    low, high = offsets.T
    width = np.abs(high - low)[:, None] + 0.02
    bands[_HORIZONS, conditions] = clip(offsets + _RATE * width * moves, -2, 2)
    bands *= np.exp(moves * _SHARED_RATES).astype(bands.dtype)[:, None]
