"""What a curtailed array could have given."""

import numpy as np

from edge_pv.series.gaps import fill
from edge_pv.series.glossary import HOUR_S, Bools, Floats

# An array is held down mostly in sunshine, so with no other sign this is its clear-sky index.
_HELD_DOWN_INDEX = 0.85
# Hours of full sun that this assumption is worth, beside the day's free intervals.
_ASSUMPTION_H = 0.5


def estimate_potential(
    power: Floats, clear: Floats, curtailed: Bools, light: Floats, step_s: int
) -> Floats:
    """One day's power, with each curtailed interval raised to what it could have been.

    `clear` is the clear-sky power, and `light` a witness's clear-sky index, or NaN. The day's free
    intervals show by how much the witness errs.
    """
    guide = np.where(np.isnan(light), _HELD_DOWN_INDEX, np.minimum(light, 1.1))
    free = ~curtailed & ~np.isnan(power)
    assumed = _ASSUMPTION_H * HOUR_S / step_s * clear.max()
    error = (power - guide * clear)[free & (clear > 0)].sum() / (clear[free].sum() + assumed)
    nearby = np.where(free & (clear > 0.15 * clear.max()), power / (clear + 1e-30) - guide, np.nan)
    index = np.minimum(guide + fill(nearby, error, step_s), 1.05)
    return np.where(curtailed, np.fmax(power, index * clear), power)
