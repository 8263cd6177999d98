"""A station's history in memory."""

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_pv.series.glossary import (
    DEFAULT_STEP_MIN,
    DEVICE_PREFIX,
    HOUR_S,
    POWER,
    STEPS_MIN,
    Bools,
    Floats,
    Ints,
    Row,
)


@dataclass(frozen=True)
class History:
    """Rows in time order. Each holds means over the interval that starts at its time.

    Parameters
    ----------
    time
        Seconds since 1970, rising.
    columns
        One array a glossary name, as long as `time`; NaN is missing.

    Examples
    --------
    >>> history = History(np.array([1780308000, 1780308900]), {"power_kw": np.array([6.2, np.nan])})
    >>> list(history.rows())
    [(1780308000, {'power_kw': 6.2}), (1780308900, {})]
    """

    time: Ints
    columns: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.time)

    def select(self, keep: Bools) -> "History":
        return History(self.time[keep], {n: values[keep] for n, values in self.columns.items()})

    def before(self, time: float) -> "History":
        return self.select(self.time < time)

    def only(self, names: Container[str]) -> "History":
        return History(self.time, {n: values for n, values in self.columns.items() if n in names})

    @property
    def devices(self) -> list[str]:
        """The names of its columns of the form ``power_kw.NAME``."""
        return [name for name in self.columns if name.startswith(DEVICE_PREFIX)]

    @cached_property
    def spacing_s(self) -> int:
        """The commonest distance between rows, up to an hour."""
        gaps, counts = np.unique(np.diff(self.time), return_counts=True)
        return min(int(gaps[counts.argmax()]), HOUR_S) if len(gaps) else DEFAULT_STEP_MIN * 60

    @property
    def default_step_min(self) -> int:
        """15 minutes, or the first longer step that the rows can fill."""
        return next(s for s in STEPS_MIN if s * 60 >= max(self.spacing_s, DEFAULT_STEP_MIN * 60))

    def rows(self) -> Iterator[Row]:
        if not self.columns:
            return
        names, table = list(self.columns), np.column_stack(list(self.columns.values()))
        for time, row in zip(self.time.tolist(), table, strict=True):
            values = zip(names, row.tolist(), strict=True)
            yield time, {name: value for name, value in values if not math.isnan(value)}


def from_rows(rows: Iterable[Row]) -> History:
    """The inverse of `History.rows`."""
    listed = list(rows)
    names = dict.fromkeys([POWER, *(name for _, values in listed for name in values)])
    columns = {n: np.array([values.get(n, np.nan) for _, values in listed], float) for n in names}
    return History(np.array([time for time, _ in listed], np.int64), columns)


def merge(parts: Sequence[History]) -> History:
    """All rows in time order. Where a time repeats, the last value given for each column wins."""
    time = np.unique(np.concatenate([part.time for part in parts]))
    columns: dict[str, Floats] = {}
    for part in parts:
        rows = np.searchsorted(time, part.time)
        for name, values in part.columns.items():
            given = ~np.isnan(values)
            columns.setdefault(name, np.full(len(time), np.nan))[rows[given]] = values[given]
    return History(time, columns)
