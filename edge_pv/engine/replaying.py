"""What a gateway would have published, had it lived through a history."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from edge_pv.array.tracker import ArrayTracker
from edge_pv.capacity.monitor import Monitor
from edge_pv.engine.by_day import live_by_day
from edge_pv.engine.station import Station
from edge_pv.forecast.result import Forecast
from edge_pv.history.days import neighbour_table
from edge_pv.history.playback import play
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S
from edge_pv.series.timeline import Timeline

# Online learning has all but forgotten what is older.
_LEARNED_S = 120 * DAY_S


def replay(
    station: Station, history: History, references: Mapping[str, History] | None = None
) -> Iterator[Forecast]:
    """Feed every row to `station`, and yield the forecast issued at each interval's end.

    `references` are nearby stations' histories, by name.

    Examples
    --------
    >>> from edge_pv.demo.simulation import SITE, simulate
    >>> forecasts = list(replay(Station(SITE, steps=4), simulate(days=1)))
    >>> len(forecasts), forecasts[1].issued - forecasts[0].issued
    (96, 900)
    """
    for time in play_beside(history, station, references or {}):
        if forecast := station.advance(time):
            yield forecast


def play_beside(
    history: History, station: Station, references: Mapping[str, History]
) -> Iterator[int]:
    """As `play`, and give the station its neighbours' power as that would have become known."""
    queues = {name: _as_known(other, station.step_s) for name, other in references.items()}
    for time in play(history, station):
        for name, queue in queues.items():
            while queue and queue[0].known_at <= time:
                known_at, start, power_kw = queue.popleft()
                if known_at > time - station.step_s:
                    station.observe_neighbour(name, start, power_kw)
        yield time


class _Mean(NamedTuple):
    known_at: int
    start: int
    power_kw: float


def _as_known(history: History, step_s: int) -> deque[_Mean]:
    """Another station's intervals. Each is known once every row that went into it has ended."""
    if not len(history):
        return deque()
    first = int(history.time[0]) // DAY_S * DAY_S
    means = neighbour_table(
        history, first, (int(history.time[-1]) - first) // DAY_S + 1, step_s
    ).ravel()
    starts = first + step_s * np.flatnonzero(~np.isnan(means))
    last_rows = history.time[np.searchsorted(history.time, starts + step_s) - 1]
    known_at = np.maximum(last_rows + history.spacing_s, starts + step_s)
    return deque(map(_Mean, known_at.tolist(), starts.tolist(), means[~np.isnan(means)].tolist()))


def refill(station: Station, history: History, now: float) -> None:
    """Put `station` at `now`, be that earlier or later, with `history` as its recent days.

    It keeps what it has learned.
    """
    timeline = Timeline(station.site, station.step_s // 60)
    for time in play(history, timeline):
        timeline.advance(min(time, now))
    timeline.advance(now)
    timeline.set_aside = station.timeline.set_aside
    # The history is as it was measured, so the confirmed changes of capacity are applied again.
    for day, size in station.monitor.watch.levels.steps():
        noon = day * DAY_S + (station.site.solar_midnight_s + DAY_S // 2) % DAY_S
        if noon < now:
            timeline.restate(noon - DAY_S // 2, math.exp(size), math.inf)
    station.array.move_to(timeline, int(now))
    station.learner.unscored = int(now) // station.step_s
    station.monitor.rewind(now)


def teach_array(station: Station, history: History) -> None:
    """Have the station's array models learn from its whole past, unless they know more already."""
    array = ArrayTracker(station.site, station.step_s // 60)
    for _ in live_by_day(array, Monitor(), history):
        pass
    station.array.adopt(array.models)
    station.knows_its_past = True


def relive(station: Station, history: History, old: Station) -> None:
    """Teach a new `station` a site's past, and have it take over from the `old` one."""
    record = station.timeline.record
    since = record.day_start(int(history.time[-1] - _LEARNED_S) // record.step_s) * record.step_s
    for _ in live_by_day(station.array, station.monitor, history.before(since)):
        pass
    for _ in replay(station, history.select(history.time >= since)):
        pass
    # Past changes are for an audit to find, and a baseline that the site has must stand.
    station.take_events()
    station.acknowledge(station.open_events())
    station.accept_capacity()
    if old.monitor.watch.kind is not None:
        station.monitor = old.monitor
    if old.time is not None:
        station.skip_to(old.time)
        station.timeline.take_open_readings(old.timeline)
    station.array.adopt(old.array.models)
    station.knows_its_past = True
