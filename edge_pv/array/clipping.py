"""The level at which an inverter clips."""

import math

import numpy as np

from edge_pv.series.glossary import DAY_S, HOUR_S, Floats

# A free array stays within this share of its top for about 80 minutes on a clear day.
_FLAT, _PLATEAU_S = 0.012, 2 * HOUR_S
# Output within this share of a limit is at the limit.
AT_LIMIT = 0.97


def find_limit(output: Floats, highest: float, known: float) -> float:
    """The clipping level that days (days, slots) show; else the `known` one, if they keep to it.

    Infinite if there is none. `highest` is the most that the array has ever given.
    """
    output = np.nan_to_num(output)
    tops = output.max(axis=1)
    at_top = (output >= (1 - _FLAT) * tops[:, None]).sum(axis=1)
    needed = max(_PLATEAU_S * output.shape[1] // DAY_S, 3)
    plateaus = tops[(at_top >= needed) & (tops > AT_LIMIT * highest)]
    if len(plateaus) >= 2:
        return float(np.median(plateaus))
    return math.inf if (AT_LIMIT * tops > known).sum() >= 2 else known
