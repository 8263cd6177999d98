"""Playing a history back as a gateway would have lived it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Protocol

import numpy as np

from edge_pv.history.plan import has_plan, planned_spans
from edge_pv.history.table import History
from edge_pv.series.glossary import (
    DAY_BEFORE,
    DAY_S,
    INTRA_QUANTITY,
    NWP_QUANTITIES,
    QUANTITIES,
    Floats,
)
from edge_pv.series.schedule import PlannedSpan

# Weather forecasts are handed over this long before their time.
_NWP_LEAD_S = 2 * DAY_S + DAY_S // 4
# A silence longer than this is skipped over, with no forecasts for the rest of it.
MAX_SILENCE_S = 31 * DAY_S


class Listener(Protocol):
    @property
    def step_s(self) -> int: ...
    def observe(self, time: float, values: Mapping[str, float]) -> None: ...
    def expect(self, start: float, values: Mapping[str, float]) -> None: ...
    def plan(self, spans: Iterable[PlannedSpan]) -> None: ...


def play(history: History, listener: Listener) -> Iterator[int]:
    """Feed `listener`, pausing at each interval's end to yield that time.

    A row is a mean, so it is handed over only once its own interval has ended. The caller must
    advance the listener to each time yielded.

    Weather forecasts are handed over two days early. Where a history also has the day before's
    forecast, that one is; the latest may then be minutes old, so it comes with the measurements.
    If the history has a plan, all of it is handed over first, in place of the listener's schedule.
    """
    if not len(history):
        return
    if has_plan(history):
        listener.plan(planned_spans(history))
    step_s, spacing_s = listener.step_s, history.spacing_s
    early, revised = _weather_forecasts(history)
    forecasts = early.rows()
    # What lay inside an interval of another length says nothing about the listener's.
    details = INTRA_QUANTITY if spacing_s == step_s else ()
    measured = history.only({*QUANTITIES, *details, *history.devices})
    measured = History(history.time, measured.columns | revised)
    upcoming = next(forecasts, None)

    def covered(start: int, end: int) -> tuple[int, ...]:
        return start, *range(start - start % step_s + step_s, end, step_s)

    def pause_at(time: int) -> int:
        nonlocal upcoming
        while upcoming:
            first, expected = upcoming
            if first >= time + _NWP_LEAD_S - step_s:
                break
            for start in covered(first, first + spacing_s):
                listener.expect(start, expected)
            upcoming = next(forecasts, None)
        return time

    starts = history.time.tolist()
    ends = [min(a + spacing_s, b) for a, b in zip(starts, [*starts[1:], 2**62], strict=True)]
    boundary = starts[0] - starts[0] % step_s + step_s
    for (start, values), end in zip(measured.rows(), ends, strict=True):
        give_up = boundary + MAX_SILENCE_S
        while boundary < end:
            yield pause_at(boundary)
            boundary += step_s
            if boundary > give_up:
                boundary = max(boundary, start - start % step_s)
        for time in covered(start, end):
            listener.observe(time, values)
            if revised:
                listener.expect(time, values)
    if boundary == ends[-1]:
        yield pause_at(boundary)


def _weather_forecasts(history: History) -> tuple[History, dict[str, Floats]]:
    """The earliest forecast of each row, and the columns of later ones that differ from it."""
    early, revised = history.only(NWP_QUANTITIES).columns, {}
    for name, latest in early.items():
        if (older := history.columns.get(DAY_BEFORE[name])) is not None:
            early[name] = np.where(np.isnan(older), latest, older)
            revised[name] = np.where(early[name] == latest, np.nan, latest)
    return History(history.time, early), revised
