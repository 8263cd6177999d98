"""Screening: the rules that set a reading or an interval aside.

pvanalytics has rules of the same kinds, as `stale_values_diff` and the QCRad limits. The thresholds
here were chosen by trial.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from edge_pv.series.glossary import (
    COLUMNS,
    HOUR_S,
    POWER,
    QUANTITIES,
    THROTTLED,
    Bools,
    Floats,
    Quantity,
)
from edge_pv.series.limits import METER_OFFSET, is_at_limit
from edge_pv.series.window import Window

# No meter resolves less than this [pu]. Smaller values come from misread registers, and are zero.
RESOLUTION_PU = 1e-7
# A neighbour's capacity is not known, but no station makes a terawatt.
MOST_NEIGHBOUR_KW = 1e9

# More than this [pu] with the sun down is a held value or a wrong clock.
_MOST_AT_NIGHT = 0.02
# A day with changing output at night for this long has a wrong clock, or is noise.
_VARYING_AT_NIGHT_S = 2 * HOUR_S
# A light sensor under the first value [pu] is blind if the array gives more than the second.
_DARK_SENSOR, _PRODUCING = 0.002, 0.15
# A frozen value is looked for over this many days, and must have come this many times.
_STUCK_SEARCH_DAYS, _FEWEST_REPEATS = 7, 4
# Under this [pu] a coarse meter repeats itself for a long while, so it is given longer.
_DIM, _DIM_STUCK_AFTER_S = 0.03, 3 * HOUR_S
# A steady power within this share of its highest, or of the stated limit, is clipping.
_CLIPPING_TOLERANCE = 0.03
# Sunlight on a typical array [pu] under which none, however it faces, can be at a limit.
_LEAST_SUN_TO_CLIP = 0.04


class Fault(NamedTuple):
    """Why an interval is set aside, and how many intervals that covers, counting back from it."""

    reason: str
    intervals: int = 1


def is_possible(name: str, values: Floats | float, capacity_kw: float) -> Any:
    """Whether values, in the unit of their name, lie in their quantity's range. NaN does not."""
    quantity, scale = COLUMNS[name], capacity_kw if name == POWER else 1.0
    return (quantity.low * scale <= values) & (values <= quantity.high * scale)


def find_fault(window: Window, name: str, position: int) -> Fault | None:
    """What is wrong with a quantity's mean in one interval, if anything."""
    quantity, measured = QUANTITIES[name], window.measured(name)
    mean = measured.item(position)
    if quantity.solar and mean > _MOST_AT_NIGHT and _known_night(window)[position]:
        return Fault("night")
    if _sees_whole_sky(name) and is_blind(mean, window.measured(POWER).item(position)):
        return Fault("blind")
    # Most values differ from the one before, or are a night's zero, and so are not frozen.
    if abs(mean - measured.item(position - 1)) > 0 or (quantity.solar and mean == 0):
        return None
    week = measured[max(position - _STUCK_SEARCH_DAYS * window.slots, 0) : position + 1]
    repeats = stuck_intervals(week, quantity, window.step_s)
    if not repeats:
        return None
    # A steady power under the offset is what a meter reads on a dead plant.
    if name == POWER and (mean < METER_OFFSET or _is_at_a_limit(window, week, position)):
        return None
    return Fault("stuck", repeats)


def suspects(window: Window, names: Iterable[str], span: slice) -> list[tuple[int, str]]:
    """The positions in a span, with the quantity's name, at which `find_fault` may find one."""
    found = []
    for name in QUANTITIES.keys() & names:
        quantity, measured = QUANTITIES[name], window.measured(name)
        values, before = measured[span], np.append(np.nan, measured[: span.stop - 1])[span]
        odd = ((values == before) | np.isnan(before)) & (quantity.stuck_after_s is not None)
        if quantity.solar:
            odd = odd & (values > 0) | is_blind(values, window.measured(POWER)[span])
            odd |= (values > _MOST_AT_NIGHT) & _known_night(window)[span]
        positions = span.start + np.flatnonzero(odd & ~np.isnan(values))
        found += [(position, name) for position in positions.tolist()]
    return sorted(found)


def misdated_days(window: Window, name: str) -> Bools:
    """The past days on which a quantity that follows the sun went on changing through the night.

    Their daytime values are then misdated or junk too, although each looks possible by itself.
    If most days are like that, it is the site's setup, and there are no better days to learn from.
    """
    found = _has_varying_night_output(window, name, slice(0, window.today))
    return found & _is_unusual(window, name, found)


def is_misdated(window: Window) -> bool:
    """Whether the power of the last 24 hours is like that of `misdated_days`."""
    last_day = slice(window.now - window.slots, window.now)
    # Nearly always the nights are dark, which is quick to see.
    if not np.count_nonzero(_night_output(window, POWER, last_day)):
        return False
    if not _has_varying_night_output(window, POWER, last_day).item():
        return False
    return _is_unusual(
        window, POWER, _has_varying_night_output(window, POWER, slice(0, window.today))
    )


def _night_output(window: Window, name: str, where: slice) -> Bools:
    return (window.measured(name)[where] > _MOST_AT_NIGHT) & _known_night(window)[where]


def _has_varying_night_output(window: Window, name: str, days: slice) -> Bools:
    """For each 24 hours of a span."""
    values, varying = window.measured(name)[days], _night_output(window, name, days)
    varying[1:] &= values[1:] != values[:-1]
    return varying.reshape(-1, window.slots).sum(axis=1) * window.step_s >= _VARYING_AT_NIGHT_S


def _is_unusual(window: Window, name: str, found: Bools) -> bool:
    """Whether the past days that are `found` are under half of those with any output."""
    has_output = window.measured(name)[: window.today].reshape(-1, window.slots) > 0
    return bool(found.sum() < has_output.any(axis=1).sum() / 2)


def stuck_intervals(values: Floats, quantity: Quantity, step_s: int) -> int:
    """How many of the last intervals only repeat a frozen value; 0 if the sensor is moving."""
    value, after_s = values[-1], quantity.stuck_after_s
    if after_s is None or len(values) < _FEWEST_REPEATS or (quantity.solar and value == 0):
        return 0
    if values[-2] != value and not math.isnan(values[-2]):
        return 0
    if quantity.solar and value < _DIM:
        after_s = _DIM_STUCK_AFTER_S
    known = np.flatnonzero(~np.isnan(values))
    others = np.flatnonzero(values[known] != value)
    run = known[others[-1] + 1 :] if len(others) else known
    length = int(run[-1] - run[0])
    return length if len(run) >= _FEWEST_REPEATS and length * step_s >= after_s else 0


def is_blind(irradiance: Floats | float, power: Floats | float) -> Any:
    """Whether a light sensor sees darkness while the array is producing. Both are in pu."""
    return (irradiance < _DARK_SENSOR) & (power > _PRODUCING)


def _sees_whole_sky(name: str) -> bool:
    """The direct beam alone can vanish by day."""
    return QUANTITIES[name].solar and name not in (POWER, "dni_wm2")


def _is_at_a_limit(window: Window, week: Floats, position: int) -> bool:
    """Whether a steady power is an inverter that clips or is curtailed, and no frozen reading."""
    site, power = window.site, week[-1]
    stated_limit = (site.ac_limit_kw or site.capacity_kw) / site.capacity_kw
    is_limited = (
        window.measured(THROTTLED)[position] > 0
        or power >= (1 - _CLIPPING_TOLERANCE) * np.nanmax(week)
        or _was_held_before(week, window.slots)
        or abs(power / stated_limit - 1) < _CLIPPING_TOLERANCE
        or is_at_limit(window, slice(position, position + 1), week[-1:]).item()
    )
    return bool(is_limited and window.sky.sunlight[position] > _LEAST_SUN_TO_CLIP)


def _was_held_before(week: Floats, slots: int) -> bool:
    """Whether the last value also stood for a while over half a day ago, and has changed since.

    A limit returns to its level each day, but a reading hardly freezes twice at the same value.
    """
    is_same = week == week[-1]
    earlier, since = is_same[: -slots // 2], week[-slots // 2 :]
    return bool(earlier.sum() >= _FEWEST_REPEATS and (since < week[-1]).any())


def _known_night(window: Window) -> Bools:
    """Where output is impossible. With no coordinates, all readings are needed to find them."""
    return np.zeros(window.size, bool) if window.site.latitude is None else window.sky.night
