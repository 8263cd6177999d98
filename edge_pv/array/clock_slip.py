"""A logger's clock that has slipped, from the times at which the output starts and ends.

Those times are held against the array model's, much as pvanalytics.quality.time holds their middle
against solar noon. Cloud and shade can only shorten a day, but a wrong clock moves both its ends
the same way. `benchmarks/availability.py` scores the constants.
"""

import numpy as np

from edge_pv.series.glossary import DAY_S, Floats
from edge_pv.series.quick import or_zero

# A day starts and ends at this share of the clear sky's peak, which even a dull dawn soon reaches.
_FIRST_LIGHT = 0.02
# The second-earliest start and second-latest end count, so neither cloud nor one day decides.
DAYS_JUDGED, _FEWEST_DAYS = 5, 4
# The day must have moved by half of the usual slip, which is an hour. Morning fog can hide a part
# of that, so each of its ends need have moved only half as far [s].
_LEAST_SLIP_S, _LEAST_AT_EACH_END_S = 1800, 900


def find_clock_slip(power: Floats, clear: Floats) -> float:
    """How much later than the sun the readings are stamped [s]; 0 if they are on time.

    Parameters
    ----------
    power, clear
        The last days' measured and clear-sky power, as (days, slots). NaN is missing.
    """
    level = _FIRST_LIGHT * clear.max(axis=1, keepdims=True)
    is_lit = (power > level).any(axis=1) & (level > 0).ravel()
    if is_lit.sum() < _FEWEST_DAYS:
        return 0.0
    power, clear, level = or_zero(power[is_lit]), clear[is_lit], level[is_lit]
    starts_late_s = _first_above(power, level) - _first_above(clear, level)
    ends_early_s = _first_above(power[:, ::-1], level) - _first_above(clear[:, ::-1], level)
    start_slip_s, end_slip_s = np.sort(starts_late_s)[1], -np.sort(ends_early_s)[1]
    slip_s = float(start_slip_s + end_slip_s) / 2
    least_at_an_end_s = min(start_slip_s * np.sign(slip_s), end_slip_s * np.sign(slip_s))
    has_slipped = abs(slip_s) >= _LEAST_SLIP_S and least_at_an_end_s >= _LEAST_AT_EACH_END_S
    return slip_s if has_slipped else 0.0


def _first_above(power: Floats, level: Floats) -> Floats:
    """When each day first passes its level [s after its first slot], by linear interpolation."""
    days, slot = np.arange(len(power)), np.maximum((power > level).argmax(axis=1), 1)
    before, after = power[days, slot - 1], power[days, slot]
    rise = np.where(after > before, after - before, np.inf)
    return (slot - np.clip((after - level.ravel()) / rise, 0, 1)) * (DAY_S / power.shape[1])
