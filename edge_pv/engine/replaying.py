"""What a gateway would have published, had it lived through a history."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from edge_pv.engine.station import Station
from edge_pv.forecast.result import Forecast
from edge_pv.history.days import neighbour_table
from edge_pv.history.playback import Listener, play
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S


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


class NeighbourListener(Listener, Protocol):
    def observe_neighbour(self, name: str, time: float, power_kw: float) -> None: ...


def play_beside(
    history: History, station: NeighbourListener, references: Mapping[str, History]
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
