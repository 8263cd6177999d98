"""The level at which an inverter clips, from the plateaus in its output.

Arrays are (days, slots), in any one unit, and NaN is missing.
"""

import math

import numpy as np

from edge_pv.series.glossary import DAY_S, HOUR_S, Bools, Floats
from edge_pv.series.quick import or_zero

# Output above this share of a limit is at the limit.
AT_LIMIT = 0.97
# One day may be a meter's fault, so it takes this many to set a limit or to lift one.
FEWEST_DAYS = 2

# A day's top is the most that it gave for this long in all, and in this many intervals. So neither
# a cloud's edge nor a stray reading sets it.
_TOP_S, _FEWEST_TOP_INTERVALS = HOUR_S // 2, 2
# A fixed array stays within this share of its top for about 80 minutes on a clear day, so a longer
# stay is a plateau.
FLATNESS, _PLATEAU_S, _FEWEST_PLATEAU_INTERVALS = 0.012, 2 * HOUR_S, 3


def daily_tops(output: Floats) -> Floats:
    """The highest level that each day has held for a while; 0 if it has no output."""
    rank = max(_TOP_S * output.shape[1] // DAY_S, _FEWEST_TOP_INTERVALS)
    return np.partition(or_zero(output), -rank, axis=1)[:, -rank]


def find_plateaus(output: Floats) -> Bools:
    """The intervals at each day's top, on the days that stayed there for long enough."""
    tops = daily_tops(output)[:, None]
    on_top = (np.abs(output - tops) <= FLATNESS * tops) & (tops > 0)
    needed = max(_PLATEAU_S * output.shape[1] // DAY_S, _FEWEST_PLATEAU_INTERVALS)
    return on_top & (on_top.sum(axis=1, keepdims=True) >= needed)


def find_clipping_level(output: Floats, highest: float, known_level: float) -> float:
    """The clipping level; infinite if there is none.

    Parameters
    ----------
    highest
        The most that the array has ever held. A lower plateau is a ceiling, or a partial outage.
    known_level
        The level so far. It stands while the days show no plateau, and do not exceed it.
    """
    tops = daily_tops(output)
    plateaus = tops[find_plateaus(output).any(axis=1) & (tops > AT_LIMIT * highest)]
    if len(plateaus) >= FEWEST_DAYS:
        return float(np.median(plateaus))
    days_above = (AT_LIMIT * tops > known_level).sum()
    return math.inf if days_above >= FEWEST_DAYS else known_level
