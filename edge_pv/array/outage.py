"""The outage that goes on: a run of intervals in which the array is under snow or off."""

from dataclasses import dataclass

import numpy as np

from edge_pv.array.references import observed
from edge_pv.array.state import STATES, SUNNY_INDEX, is_outage
from edge_pv.array.window import ArrayWindow
from edge_pv.series.glossary import DAY_S, EPSILON, HOUR_S, POWER
from edge_pv.series.quick import or_zero

# The half-life, in hours of full sun, over which an outage's latest output is averaged.
_LATEST_HALF_LIFE_H = 2
# A reference must have seen this much full sun for an outage to count as one in sunshine.
_LEAST_SUN_SEEN_S = HOUR_S


@dataclass(frozen=True)
class OngoingOutage:
    """An outage that has not ended.

    Attributes
    ----------
    cause
        ``snow`` or ``off``.
    since
        Its start [s since 1970].
    age_days
        The clear-sky sunshine that it has missed, in days' worth.
    index
        Its latest output, as a share of the clear sky's.
    silent
        The inverter has sent nothing in most of its latest sunshine.
    sun_seen
        A light sensor or a neighbour has seen sunshine during it.
    is_planned
        The schedule has the plant switched off in its last interval.
    """

    cause: str
    since: int
    age_days: float
    index: float
    silent: bool
    sun_seen: bool
    is_planned: bool = False


def outage_start(window: ArrayWindow, end: int) -> int:
    """The position at which the outage before `end` begins; 0 if it fills the window."""
    return int(np.flatnonzero(~is_outage(window.states[:end])).max(initial=-1)) + 1


def ongoing_outage(window: ArrayWindow, end: int | None = None) -> OngoingOutage | None:
    """The outage that goes on now, or just before the position `end`, if there is one."""
    end = end or window.now
    if not is_outage(window.states[end - 1]):
        return None
    start = outage_start(window, end)
    since = window.time_at(start)
    if not start and window.outage_since is not None:
        since = window.outage_since
    days_before_window = (window.time_at(start) - since) / DAY_S

    seen = observed(window, slice(start, end))
    sun = seen.clear
    sun_of_a_day = window.clear(POWER)[max(end - window.slots, 0) : end].sum() / window.yearly_peak
    # Toward the polar night a day's sunshine vanishes, so the calendar bounds the age.
    age_days = min(float(sun.sum() / (sun_of_a_day + EPSILON)), len(sun) / window.slots + 1)
    sun_hours_ago = (sun.sum() - sun.cumsum()) / (sun.max() + EPSILON) * window.step_s / HOUR_S
    recency = 0.5 ** (sun_hours_ago / _LATEST_HALF_LIFE_H) * (sun > 0)
    reference_saw_sun = np.fmax(seen.sensor_index, seen.neighbour_index) > SUNNY_INDEX
    return OngoingOutage(
        cause=STATES[int(window.states[end - 1])],
        since=since,
        age_days=days_before_window + age_days,
        index=float(recency @ or_zero(seen.power) / (recency @ sun + EPSILON)),
        silent=bool((recency * sun) @ seen.silent > recency @ sun / 2),
        sun_seen=bool(reference_saw_sun @ sun * window.step_s >= _LEAST_SUN_SEEN_S),
        is_planned=window.planned_off(slice(end - 1, end)).item(),
    )
