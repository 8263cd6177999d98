"""What a gateway would have published, had it lived through a history."""

from collections.abc import Iterator

from edge_pv.engine.station import Station
from edge_pv.forecast.result import Forecast
from edge_pv.history.playback import play
from edge_pv.history.table import History
from edge_pv.series.timeline import Timeline


def replay(station: Station, history: History) -> Iterator[Forecast]:
    """Feed every row to `station`, and yield the forecast issued at each interval's end.

    Examples
    --------
    >>> from edge_pv.demo.simulation import SITE, simulate
    >>> forecasts = list(replay(Station(SITE, steps=4), simulate(days=1)))
    >>> len(forecasts), forecasts[1].issued - forecasts[0].issued
    (96, 900)
    """
    for time in play(history, station):
        if forecast := station.advance(time):
            yield forecast


def refill(station: Station, history: History, now: float) -> None:
    """Put `station` at `now`, be that earlier or later, with `history` as its recent days.

    It keeps what it has learned.
    """
    timeline = Timeline(station.site, station.step_s // 60)
    for time in play(history, timeline):
        timeline.advance(min(time, now))
    timeline.advance(now)
    timeline.set_aside = station.timeline.set_aside
    station.timeline = timeline
    station.learner.unscored = int(now) // station.step_s
    station.monitor.rewind(now)


def relive(station: Station, history: History, old: Station) -> None:
    """Teach a new `station` a site's past, and have it take over from the `old` one."""
    for _ in replay(station, history):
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
