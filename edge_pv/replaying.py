"""What a gateway would have published, had it lived through a history."""

from collections.abc import Iterator

from edge_pv.forecast.result import Forecast
from edge_pv.history.playback import play
from edge_pv.history.table import History
from edge_pv.series.timeline import Timeline
from edge_pv.station import Station


def replay(station: Station, history: History) -> Iterator[Forecast]:
    """Feed every row to `station`, and yield the forecast issued at each interval's end."""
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
