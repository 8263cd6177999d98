"""Living through a history a day at a time, with no forecasts: the array and the watch alone.

It is the station's own code, so it learns what a gateway would have, and raises the same events.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from edge_pv.array.tracker import ArrayTracker
from edge_pv.capacity.event import Event
from edge_pv.capacity.monitor import Monitor
from edge_pv.devices.watch import DeviceWatch
from edge_pv.history.days import checked_tables, neighbour_table
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, LISTENING, NEIGHBOUR_PREFIX, POWER


def live_by_day(
    array: ArrayTracker,
    watch: Monitor,
    history: History,
    neighbours: Mapping[str, History] | None = None,
    devices: DeviceWatch | None = None,
) -> Iterator[tuple[int, list[Event]]]:
    """Each solar day that `history` touches: its end, and the events that it confirms."""
    if not len(history):
        return
    window = array.recorder.window
    first = window.days.start(int(history.time[0]))
    span = first, (int(history.time[-1]) - first) // DAY_S + 1, window.step_s
    tables = checked_tables(history, window.site.capacity_kw, *span)
    for name, other in (neighbours or {}).items():
        tables[NEIGHBOUR_PREFIX + name] = neighbour_table(other, *span)
    # As in a replay, the gateway runs without a break from its first reading on.
    listening = tables[LISTENING] = np.ones(tables[POWER].shape)
    if not window.has_started:
        listening[0, : np.isnan(tables[POWER][0]).argmin()] = np.nan
    for day in range(len(listening)):
        start = first + day * DAY_S
        array.load_day(start, {name: table[day] for name, table in tables.items()})
        events = devices.update(array, watch, start + DAY_S) if devices else []
        events += watch.update(array, start + DAY_S)
        if not watch.is_usable():
            watch.reset()
        yield start + DAY_S, events
