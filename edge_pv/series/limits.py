"""Whether the power is at a limit: the measured setpoint, or the planned one.

Powers are in pu, unless their names say kW.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from edge_pv.series.glossary import (
    LIMIT,
    NO_LIMIT_PU,
    PLANNED_AVAILABLE,
    PLANNED_LIMIT,
    POWER,
    THROTTLED,
    Bools,
    Floats,
)
from edge_pv.series.window import Window

# A plant's controller holds the power within this share of its limit.
LIMIT_TOLERANCE = 0.03
# A meter of accuracy class 0.5 may be off by this much [pu], even on a plant that gives nothing.
METER_OFFSET = 0.005
# Under this share of the setpoint, the power is clearly free. Between it and the tolerance, passing
# clouds may have let the setpoint bind for much of the interval.
_CLEARLY_UNDER = 0.8


def margin(limit: Floats | float) -> Any:
    """How far a power may lie from a limit, and still be at it."""
    return LIMIT_TOLERANCE * limit + METER_OFFSET


def setpoints(window: Window, where: slice) -> Floats:
    """The measured ones; NaN where there is none, or where it says that there is no limit."""
    values = window.values(LIMIT)[where]
    return np.where(values + margin(values) < NO_LIMIT_PU, values, np.nan)


def is_at_limit(window: Window, where: slice, power: Floats, rating: float = math.inf) -> Bools:
    """In which intervals a limit has held the mean `power` down, throughout or for a part.

    A limit that is not under the plant's `rating` takes nothing from it. Nor does one that the
    power clearly exceeds, since that is not obeyed.
    """

    def is_between(low: Floats, high: Floats) -> Bools:
        is_near = (low - margin(low) <= power) & (power <= high + margin(high))
        return is_near & (low + margin(low) < rating)

    planned = window.values(PLANNED_LIMIT)[where]
    # In the rest of an interval that a limit covers in part, the power may be anything.
    most_planned = np.where(window.planned_limit_time(where) < 1, np.inf, planned)
    measured = window.values(LIMIT)
    return is_between(planned, most_planned) | is_between(_lowest(measured)[where], measured[where])


def _lowest(means: Floats) -> Floats:
    """The lowest setpoint within each interval.

    A mean that lies between those before and after it is that of a setpoint which changed within
    the interval, and so was the lower of the two for a part.
    """
    before, after = np.r_[np.nan, means[:-1]], np.r_[means[1:], np.nan]
    low, high = np.minimum(before, after), np.maximum(before, after)
    return np.where((low < means) & (means + margin(means) < high), low, means)


def is_free_of_setpoint(window: Window, where: slice, rating: float) -> Bools:
    """Where a setpoint is known, and is either the plant's `rating` or clearly above the power."""
    setpoint = setpoints(window, where)
    is_under = window.values(POWER)[where] < _CLEARLY_UNDER * setpoint - METER_OFFSET
    return is_under | (setpoint + margin(setpoint) >= rating)


def limit_may_be_active(window: Window) -> bool:
    """A quick test, which is false if no limit can change the state of the last two intervals."""
    last = window.now - 1
    if window.has_plan and not math.isnan(window.values(PLANNED_LIMIT).item(last)):
        return True
    if LIMIT not in window.names:
        return False
    before, setpoint = window.values(LIMIT)[last - 1 : last + 1].tolist()
    is_near = not window.values(POWER).item(last) < setpoint - margin(setpoint)
    return not math.isnan(setpoint) and (is_near or setpoint != before)


def is_held_down(values: Mapping[str, Any]) -> Any:
    """Whether a neighbour's power tells nothing of the sky.

    That is so while it is throttled, at a limit or in a planned outage. `values` are one reading,
    or columns, in the units of their names. Its capacity is not known.
    """
    held = (values.get(THROTTLED, 0) > 0) | (values.get(PLANNED_AVAILABLE, 100) < 100)
    for name in (LIMIT, PLANNED_LIMIT):
        if name in values:
            is_reached = np.maximum(values[POWER], 0) >= (1 - LIMIT_TOLERANCE) * values[name]
            # Some devices send -1 for "no limit".
            held = held | (is_reached & (values[name] >= 0))
    return held
