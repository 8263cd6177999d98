"""What the array will deliver under a limit: the planned one, or a setpoint that is fresh."""

import numpy as np

from edge_pv.forecast.stage import Draft, Stage, finite
from edge_pv.series.glossary import EPSILON, HOUR_S, LIMIT, PLANNED_LIMIT, Floats
from edge_pv.series.limits import margin
from edge_pv.series.window import Window

# Nothing says when a setpoint will be lifted, so it is taken to last this long after it was heard.
_SETPOINT_HOLDS_S = HOUR_S
# One new setpoint changes the means of two intervals at most. One that has changed in this many
# follows a load or a battery, and tells nothing of the coming ones.
_RESTLESS_CHANGES = 3
# The chance that is put on p10 and p90 together. Swanson's rule gives each of them 0.3.
_TAILS = 0.6


class Delivery(Stage):
    """Cuts the power at the limits, and leaves the forecast of what the array could give as is."""

    name, title = "delivery", "the allowance for limits"

    def is_needed(self, draft: Draft) -> bool:
        return PLANNED_LIMIT in draft.window.names or LIMIT in draft.window.names

    def apply(self, draft: Draft) -> None:
        window, free = draft.window, draft.power_kw
        coming, capacity_kw = slice(window.now, window.now + draft.steps), window.site.capacity_kw
        setpoint_kw = held_setpoint(window, draft.steps) * capacity_kw
        limit_kw = np.minimum(window.planned_limit(coming) * capacity_kw, setpoint_kw)
        _power, _low, high = free
        if (limit_kw < high).any():
            limited, otherwise = under_limit(free, limit_kw), under_limit(free, setpoint_kw)
            free_time = 1 - window.planned_limit_time(coming)
            mean = limited + free_time * (otherwise - limited)
            draft.limited_kw = finite(np.minimum(mean, free))


def held_setpoint(window: Window, steps: int) -> Floats:
    """The setpoint [pu] in each coming step; infinite where none is taken to hold."""
    held, reach = np.full(steps, np.inf), _SETPOINT_HOLDS_S // window.step_s
    recent = window.values(LIMIT)[window.now - reach - _RESTLESS_CHANGES : window.now]
    heard = np.flatnonzero(~np.isnan(recent))
    if not len(heard):
        return held
    means = recent[heard[-_RESTLESS_CHANGES - 1 :]]
    changes, least = np.diff(means), margin(means[1:])
    is_restless = np.count_nonzero(np.abs(changes) > least) == _RESTLESS_CHANGES
    # The mean of an interval in which a limit was lifted lies under the setpoint at its end.
    is_being_lifted = (changes > least)[-1:].any()
    if not (is_restless or is_being_lifted):
        age = len(recent) - 1 - heard[-1]
        held[: max(reach - age, 0)] = means[-1]
    return held


def under_limit(free: Floats, limit_kw: Floats) -> Floats:
    """Rows of power, p10 and p90 [kW], given the same rows with no limit.

    The power is the expected value of the lesser of the free power and the limit. A limit takes
    the sunny outcomes and leaves the dull ones, so that lies under both. The free power is taken
    to be its p10, its mean or its p90, with chances that keep the mean.
    """
    power, low, high = free
    cut, cut_low, cut_high = np.minimum(free, limit_kw)
    chance_of_high = _TAILS * (power - low) / (high - low + EPSILON)
    chance_of_low = _TAILS - chance_of_high
    expected = cut + chance_of_high * (cut_high - cut) - chance_of_low * (cut - cut_low)
    return np.array(
        [np.where(limit_kw < high, np.minimum(expected, cut), power), cut_low, cut_high]
    )
