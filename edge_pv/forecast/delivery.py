"""What the array will deliver under a limit: the planned one, or the measured setpoint."""

import numpy as np

from edge_pv.forecast.stage import Draft, Stage, finite
from edge_pv.series.glossary import EPSILON, HOUR_S, LIMIT, PLANNED_LIMIT, POWER, Floats, Ints
from edge_pv.series.limits import METER_OFFSET, margin
from edge_pv.series.window import Window

# Nothing says when a setpoint will be lifted, so it is taken to last this long after it was heard.
# One that has stood for a whole day is taken to stay.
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
            # A planned limit may cover only a part of a step. The setpoint holds in the rest.
            limited, otherwise = under_limit(free, limit_kw), under_limit(free, setpoint_kw)
            free_time = 1 - window.planned_limit_time(coming)
            mean = limited + free_time * (otherwise - limited)
            draft.limited_kw = finite(np.minimum(mean, free))


def held_setpoint(window: Window, steps: int) -> Floats:
    """The setpoint [pu] in each coming step; infinite where none is taken to hold."""
    held, setpoints = np.full(steps, np.inf), window.values(LIMIT)[: window.now]
    heard = np.flatnonzero(~np.isnan(setpoints))
    if not len(heard) or _is_ignored_or_planned(window, last := int(heard[-1])):
        return held
    if _is_standing(window, heard):
        held[:] = setpoints[last]
    elif _is_settled(setpoints[heard[-_RESTLESS_CHANGES - 1 :]]):
        age = window.now - 1 - last
        held[: max(_SETPOINT_HOLDS_S // window.step_s - age, 0)] = setpoints[last]
    return held


def _is_ignored_or_planned(window: Window, position: int) -> bool:
    """Whether the plant did not obey an interval's setpoint, or the schedule tells when it ends."""
    setpoint = window.values(LIMIT).item(position)
    is_exceeded = window.values(POWER).item(position) > setpoint + margin(setpoint)
    is_planned = abs(window.values(PLANNED_LIMIT).item(position) - setpoint) <= margin(setpoint)
    return bool(is_exceeded or is_planned)


def _is_standing(window: Window, heard: Ints) -> bool:
    """Whether the setpoint has been the same, and obeyed, whenever the plant ran in the last day.

    `heard` are the positions that have a setpoint. An inverter that sleeps sends none at night.
    """
    day = slice(window.now - window.slots, window.now)
    if not heard[0] <= day.start <= heard[-1]:
        return False
    setpoints, power = window.values(LIMIT)[day], window.values(POWER)[day]
    latest = window.values(LIMIT).item(heard[-1])
    has_changed = (np.abs(setpoints - latest) > margin(latest)).any()
    was_exceeded = (power > latest + margin(latest)).any()
    silent_s = window.step_s * np.count_nonzero(np.isnan(setpoints) & (power > METER_OFFSET))
    return not (has_changed or was_exceeded or silent_s > _SETPOINT_HOLDS_S)


def _is_settled(means: Floats) -> bool:
    """Whether the last of some intervals' mean setpoints is likely to be the next one's too."""
    changes, least = np.diff(means), margin(means[1:])
    is_restless = np.count_nonzero(np.abs(changes) > least) == _RESTLESS_CHANGES
    # The mean of an interval in which a limit was lifted lies under the setpoint at its end.
    is_being_lifted = (changes > least)[-1:].any()
    return not (is_restless or is_being_lifted)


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
