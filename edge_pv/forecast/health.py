"""The state of a site's inputs, as each forecast reports it."""

import math

import numpy as np

from edge_pv.array.state import NORMAL
from edge_pv.array.tracker import ArrayTracker
from edge_pv.forecast.features import HORIZONS, nwp_coverage
from edge_pv.series.gaps import BRIDGE_S
from edge_pv.series.glossary import NWP_GHI, POWER, QUANTITIES, THROTTLED, Floats
from edge_pv.series.timeline import Timeline

# Inverters sleep through twilight: below this share of the envelope's peak, silence is normal.
_AWAKE = 0.05


def gap(array: ArrayTracker, name: str) -> int:
    """Intervals since the last usable value, up to a day. For solar inputs only daylight counts."""
    return _gap(array, name, array.timeline.values(name)[_last_day(array)])


def gap_in_normal_power(array: ArrayTracker) -> int:
    """As `gap`, with curtailment, snow and outages counting as missing too."""
    last = array.timeline.now - 1
    if array.marks.state == NORMAL and not math.isnan(array.timeline.values(POWER)[last]):
        return 0
    return _gap(array, POWER, array.marks.normal_power(_last_day(array)))


def _last_day(array: ArrayTracker) -> slice:
    return slice(array.timeline.now - array.timeline.record.slots, array.timeline.now)


def _gap(array: ArrayTracker, name: str, values: Floats) -> int:
    if not math.isnan(values[-1]):
        return 0
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return len(values)
    if QUANTITIES[name].solar:
        return int((array.envelope(POWER).clear[_last_day(array)][known[-1] + 1 :] > _AWAKE).sum())
    return len(values) - 1 - int(known[-1])


def silence(timeline: Timeline, name: str) -> int | None:
    """Intervals since the last usable value, or weather forecast; None if there is none."""
    if name == NWP_GHI:
        return timeline.nwp_age
    known = np.flatnonzero(~np.isnan(timeline.values(name)[: timeline.now]))
    return timeline.now - 1 - int(known[-1]) if len(known) else None


def input_states(array: ArrayTracker) -> dict[str, str]:
    """``ok``, ``bridged``, ``stale``, ``night`` or ``missing``, for power and each input seen."""
    timeline = array.timeline
    states = {POWER: "missing"}
    for name, values in timeline.record.usable.items():
        if name not in QUANTITIES or name == THROTTLED:
            continue
        if not math.isnan(values[timeline.now - 1]):
            states[name] = "ok"
        elif (missed := gap(array, name)) * timeline.step_s > BRIDGE_S:
            states[name] = "stale"
        elif QUANTITIES[name].solar and array.envelope(POWER).clear[timeline.now - 1] <= _AWAKE:
            states[name] = "night"
        else:
            states[name] = "bridged" if missed else "ok"
    if NWP_GHI in timeline.record.usable:
        states[NWP_GHI] = "ok" if nwp_coverage(timeline, HORIZONS).all() else "stale"
    return states
