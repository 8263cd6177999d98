"""Following the ceiling: a limit that lies under the level at which the inverters clip.

It comes down when two days have a plateau at the same level, and goes as soon as the power passes
it. docs/array.md describes it for users.
"""

import numpy as np

from edge_pv.array.clipping import AT_LIMIT, FEWEST_DAYS, daily_tops, find_plateaus
from edge_pv.array.reductions import Spans, changed_to, last_change, ongoing
from edge_pv.array.state import NORMAL
from edge_pv.array.window import ArrayWindow
from edge_pv.series.glossary import POWER, Floats, Ints

# The plateaus that set a ceiling lie within this many days, so that a cloudy week may part them.
_DAYS_SEARCHED = 10
# A tracker's curve can be flat by itself. So on a limit's plateau the clear sky would have given
# over this many times its level, and would have varied by this factor. A model errs by less.
_CLEAR_ABOVE, _CLEAR_VARIES = 1.1, 1.1


def lift_ceiling(window: ArrayWindow, ceilings: Spans, new: slice) -> Spans:
    """End the ceiling, if the power has passed it in the `new` intervals."""
    if (ceiling := ongoing(ceilings)) is None:
        return ceilings
    start = max(new.start - 1, window.position(ceiling.start), 0)
    passes = _passes(window.values(POWER)[start : new.stop], ceiling.level / window.unit(POWER))
    if not len(passes):
        return ceilings
    return changed_to(ceilings, None, window.time_at(start + int(passes[0])))


def lower_ceiling(window: ArrayWindow, ceilings: Spans, day_end: int) -> Spans:
    """Begin a ceiling, if the day before the position `day_end` confirms a lower plateau."""
    slots, capacity_kw = window.slots, window.unit(POWER)
    days = slice(max(day_end - _DAYS_SEARCHED * slots, 0), day_end)
    # As measured, since an exactly steady power may have been set aside as a frozen reading.
    power = window.measured(POWER)[days]
    is_explained = (window.states[days] > NORMAL) | (window.planned_share(days) < 1)
    unflagged = np.where(is_explained, np.nan, power).reshape(-1, slots)
    expected = (window.clear(POWER)[days] * window.availability[days]).reshape(-1, slots)
    if np.isnan(level := _limited_plateaus(unflagged[-1:], expected[-1:]).item()):
        return ceilings
    if (so_far := ongoing(ceilings)) and level * capacity_kw > AT_LIMIT * so_far.level:
        return ceilings
    # A plateau at the most that the array has ever given is its inverters' own clipping.
    if level * capacity_kw > AT_LIMIT * window.models[POWER].highest:
        return ceilings

    # It has held since the power last passed it, and since the ceiling last changed.
    passes = _passes(power, level)
    after_last_pass = int(passes[-1]) + 2 if len(passes) else 0
    held_from = max(after_last_pass, window.position(last_change(ceilings)) - days.start)
    unflagged.ravel()[:held_from] = np.nan
    plateaus = _limited_plateaus(unflagged, expected)
    (agreeing,) = (plateaus > AT_LIMIT * level).nonzero()
    if len(agreeing) < FEWEST_DAYS:
        return ceilings
    start = days.start + max(int(agreeing[0]) * slots, held_from)
    level_kw = float(np.median(plateaus[agreeing])) * capacity_kw
    return changed_to(ceilings, level_kw, window.time_at(start))


def _limited_plateaus(power: Floats, clear: Floats) -> Floats:
    """Each day's plateau, if only a limit explains it; else NaN. Both are (days, slots)."""
    on_plateau, tops = find_plateaus(power), daily_tops(power)
    highest = clear.max(axis=1, where=on_plateau, initial=0)
    lowest = clear.min(axis=1, where=on_plateau, initial=np.inf)
    is_limited = (highest > _CLEAR_ABOVE * tops) & (highest > _CLEAR_VARIES * lowest)
    return np.where(is_limited, tops, np.nan)


def _passes(power: Floats, level: float) -> Ints:
    """Where the power is above a level, and is so in the next interval too. A spike is not."""
    is_above = AT_LIMIT * power > level
    return np.flatnonzero(is_above[:-1] & is_above[1:])
