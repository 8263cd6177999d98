"""Rules that set a value aside. All values here are in the record's units (solar ones in pu)."""

from typing import Any

import numpy as np

from edge_pv.series.glossary import HOUR_S, Floats, Quantity

_FEWEST_REPEATS = 4
# A coarse meter repeats itself for a long while in dim light.
_DIM_PU, _DIM_STUCK_AFTER_S = 0.03, 3 * HOUR_S


def frozen_run(raw: Floats, quantity: Quantity, step_s: int) -> int:
    """How many of the last intervals only repeat a frozen value; 0 if the sensor is moving."""
    value, after_s = raw[-1], quantity.stuck_after_s
    if after_s is None or (quantity.solar and value == 0):
        return 0
    if raw[-2] != value and not np.isnan(raw[-2]):
        return 0
    if quantity.solar and value < _DIM_PU:
        after_s = _DIM_STUCK_AFTER_S
    measured = np.flatnonzero(~np.isnan(raw))
    changes = np.flatnonzero(raw[measured] != value)
    run = measured[changes[-1] + 1 :] if len(changes) else measured
    length = int(run[-1] - run[0])
    return length if len(run) >= _FEWEST_REPEATS and length * step_s >= after_s else 0


def is_clipping(raw: Floats, stated_limit: float) -> bool:
    """Whether the last value is the highest of them all, or the limit that the settings give."""
    return bool(raw[-1] >= 0.97 * np.nanmax(raw) or abs(raw[-1] / stated_limit - 1) < 0.03)


def is_blind(irradiance: Floats | float, power: Floats | float) -> Any:
    """Whether a light sensor sees darkness while the array is producing."""
    return (irradiance < 0.002) & (power > 0.15)
