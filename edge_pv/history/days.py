"""A history as whole solar days on the grid."""

import numpy as np

from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, Floats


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
