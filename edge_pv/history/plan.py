"""A history's planned columns, as the spans that they stand for."""

import numpy as np

from edge_pv.history.table import History
from edge_pv.series.glossary import (
    PLANNED,
    PLANNED_AVAILABLE,
    PLANNED_LIMIT,
    PLANNED_LIMIT_TIME,
    Floats,
)
from edge_pv.series.schedule import PlannedSpan


def has_plan(history: History) -> bool:
    return not PLANNED.keys().isdisjoint(history.columns)


def planned_spans(history: History) -> list[PlannedSpan]:
    """Impossible values are passed over. A limit for a part of a row is put at the row's start."""
    starts = history.time.astype(float)
    lengths_s = np.minimum(np.diff(starts, append=np.inf), history.spacing_s)
    limited_s = lengths_s * np.nan_to_num(_possible(history, PLANNED_LIMIT_TIME) / 100, nan=1)
    outages = _runs(starts, starts + lengths_s, _possible(history, PLANNED_AVAILABLE))
    limits = _runs(starts, starts + limited_s, _possible(history, PLANNED_LIMIT))
    return [
        *(PlannedSpan(start, end, available_pct=pct) for start, end, pct in outages),
        *(PlannedSpan(start, end, limit_kw=kw) for start, end, kw in limits),
    ]


def _possible(history: History, name: str) -> Floats:
    values, quantity = history.columns.get(name, np.full(len(history), np.nan)), PLANNED[name]
    is_possible = np.isfinite(values) & (quantity.low <= values) & (values <= quantity.high)
    return np.where(is_possible, values, np.nan)


def _runs(starts: Floats, ends: Floats, values: Floats) -> list[list[float]]:
    """The start, the end and the value of each run of rows that touch, and have the same value."""
    runs: list[list[float]] = []
    rows = np.column_stack([starts, ends, values])[~np.isnan(values) & (ends > starts)]
    for start, end, value in rows.tolist():
        if runs and runs[-1][1:] == [start, value]:
            runs[-1][1] = end
        else:
            runs.append([start, end, value])
    return runs
