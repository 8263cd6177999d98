"""A history as whole solar days on the grid."""

import numpy as np

from edge_pv.history.plan import has_plan, planned_spans
from edge_pv.history.table import History
from edge_pv.series.glossary import (
    COLUMNS,
    CONTROLS,
    DAY_S,
    DEVICE_PREFIX,
    LIMIT,
    LISTENING,
    NEIGHBOUR_PREFIX,
    NO_LIMIT_PU,
    PLANNED,
    POWER,
    QUANTITIES,
    RUNNING,
    WEATHER_COLUMNS,
    Floats,
)
from edge_pv.series.limits import is_held_down
from edge_pv.series.quality import MOST_NEIGHBOUR_KW, is_possible
from edge_pv.series.schedule import plan_columns


def day_table(history: History, name: str, start: int, days: int, step_s: int) -> Floats:
    """(days, slots) of interval means from `start` on. A long row fills each interval it spans."""
    size = days * DAY_S // step_s
    sums, counts = np.zeros(size), np.zeros(size)
    if name in history.columns:
        values = history.columns[name]
        for later in range(0, history.spacing_s, step_s):
            at = (history.time + later - start) // step_s
            keep = (at >= 0) & (at < size) & np.isfinite(values)
            sums += np.bincount(at[keep], values[keep], size)
            counts += np.bincount(at[keep], minlength=size)
    return (sums / np.where(counts > 0, counts, np.nan)).reshape(days, -1)


def checked_tables(
    history: History, capacity_kw: float, start: int, days: int, step_s: int
) -> dict[str, Floats]:
    """`day_table` for each column that a window holds, without the values that are impossible."""
    columns = {}
    for name, values in history.columns.items():
        if name in QUANTITIES or name in WEATHER_COLUMNS:
            possible = is_possible(name, values, capacity_kw)
            columns[name] = np.where(
                possible, values.clip(0) if COLUMNS[name].solar else values, np.nan
            )
        elif name.startswith(DEVICE_PREFIX):
            columns[name] = np.where(
                is_possible(POWER, values, capacity_kw), values.clip(0), np.nan
            )
        elif name == RUNNING:
            columns[name] = np.where((values > 0) & (values <= 1), values, np.nan)
        elif name == LISTENING or name.startswith(NEIGHBOUR_PREFIX):
            columns[name] = np.where(np.abs(values) < MOST_NEIGHBOUR_KW, values, np.nan)
    if LIMIT in columns:
        columns[LIMIT] = np.minimum(columns[LIMIT], NO_LIMIT_PU * capacity_kw)
    checked = History(history.time, columns)
    tables = {name: day_table(checked, name, start, days, step_s) for name in columns}
    if has_plan(history):
        count = days * DAY_S // step_s
        planned = plan_columns(planned_spans(history), start, count, step_s, capacity_kw)
        tables |= {name: values.reshape(days, -1) for name, values in planned.items()}
    return tables


def neighbour_table(history: History, start: int, days: int, step_s: int) -> Floats:
    """The checked power of another station, whose capacity is not known, while it ran free."""
    tables = checked_tables(
        history.only([POWER, *CONTROLS, *PLANNED]), usual_peak_kw(history), start, days, step_s
    )
    return np.where(is_held_down(tables), np.nan, tables[POWER])


def usual_peak_kw(history: History) -> float:
    """A stand-in for a capacity that is not known: power that a few rows reach."""
    power = history.columns[POWER]
    return float(np.quantile(power[power > 0], 0.995)) if (power > 0).any() else 1.0
