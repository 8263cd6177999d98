"""What a gateway would have published, had it lived through a history."""

import math
from collections.abc import Iterator, Mapping
from itertools import count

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
    others = {name: _Neighbour(other, station.step_s) for name, other in (references or {}).items()}
    for time in play(history, station):
        for name, other in others.items():
            for start, power_kw in other.until(time):
                station.observe_neighbour(name, start, power_kw)
        if forecast := station.advance(time):
            yield forecast


class _Neighbour:
    """Another station's power on the grid, given out as it would have become known."""

    def __init__(self, history: History, step_s: int) -> None:
        self._step_s, self._row_s = step_s, max(history.spacing_s, step_s)
        self._means: dict[int, float] = {}
        if len(history):
            first = int(history.time[0]) // DAY_S * DAY_S
            span = first, (int(history.time[-1]) - first) // DAY_S + 1, step_s
            table = neighbour_table(history, *span)
            self._means = dict(zip(count(first, step_s), table.ravel().tolist()))

    def until(self, time: int) -> Iterator[tuple[int, float]]:
        """The intervals of the row that ends at `time`, if one does."""
        if time % self._row_s < self._step_s:
            for start in range(
                time - self._row_s // self._step_s * self._step_s, time, self._step_s
            ):
                if start in self._means:
                    yield start, self._means[start]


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
