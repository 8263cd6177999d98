"""Living through a history a day at a time, with no forecasts: the array and the watch alone.

It is the station's own code, so it learns what a gateway would have, and raises the same events.
"""

from collections.abc import Iterator, Mapping

from edge_pv.array.tracker import ArrayTracker
from edge_pv.capacity.event import Event
from edge_pv.capacity.monitor import Monitor
from edge_pv.history.days import checked_tables, neighbour_table
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, POWER


def live_by_day(
    array: ArrayTracker,
    watch: Monitor,
    history: History,
    neighbours: Mapping[str, History] | None = None,
) -> Iterator[tuple[int, list[Event]]]:
    """Each solar day that `history` touches: its end, and the events that it confirms."""
    if not len(history):
        return
    record, site = array.timeline.record, array.timeline.site
    step_s = record.step_s
    first = record.day_start(int(history.time[0]) // step_s) * step_s
    span = first, (int(history.time[-1]) - first) // DAY_S + 1, step_s
    own = checked_tables(history, site.capacity_kw, *span)
    others = {name: neighbour_table(other, *span) for name, other in (neighbours or {}).items()}
    for day in range(len(own[POWER])):
        start = first + day * DAY_S
        for name, table in others.items():
            watch.add_neighbour(array, name, start, table[day])
        array.advance(start + DAY_S, {name: table[day] for name, table in own.items()})
        yield start + DAY_S, watch.update(array, start + DAY_S)
