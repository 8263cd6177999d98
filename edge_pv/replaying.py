"""What a gateway would have published, had it lived through a history."""

from collections.abc import Iterator

from edge_pv.forecast.result import Forecast
from edge_pv.history.playback import play
from edge_pv.history.table import History
from edge_pv.station import Station


def replay(station: Station, history: History) -> Iterator[Forecast]:
    """Feed every row to `station`, and yield the forecast issued at each interval's end."""
    for time in play(history, station):
        if forecast := station.advance(time):
            yield forecast
