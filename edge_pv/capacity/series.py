"""Daily K against one reference, and against several side by side. K is always kept as its log."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_pv.series.glossary import Floats, Ints

# A day's number, its log K over the standing capacity, and the variance of that.
ROW = np.dtype([("day", "i4"), ("log_k", "f4"), ("variance", "f4")])
Rows = NDArray[Any]
# A dry season's dirt builds up for about this long, and a step is held against all of it.
KEPT_DAYS = 180


def rows_of(listed: Iterable[Sequence[float]] = ()) -> Rows:
    return np.array([tuple(row) for row in listed], ROW)


@dataclass
class Series:
    """A `ROW` for each of the last `KEPT_DAYS` that had a K, oldest first."""

    rows: Rows = field(default_factory=rows_of)

    @property
    def last_day(self) -> int:
        """0 if it is empty."""
        return int(self.rows["day"][-1]) if len(self.rows) else 0

    def on(self, day: int) -> float:
        """Log K on a day; NaN unless that is the `last_day`."""
        return float(self.rows["log_k"][-1]) if day == self.last_day else np.nan

    def add(self, rows: Rows) -> None:
        self.rows = np.concatenate([self.rows, rows])[-KEPT_DAYS:]

    def take_out(self, onset: int, size: float) -> None:
        """Remove a step of log K that began on the day `onset`."""
        self.rows["log_k"][self.rows["day"] >= onset] -= size


class Table(NamedTuple):
    """Several series side by side, with a column for each day on which any of them has a K.

    It always has `KEPT_DAYS` columns, the latest last. Spare ones come first, with the day 0.

    Attributes
    ----------
    log_k, variance
        As (series, columns). A day with no K has a `log_k` of 0 and an infinite variance.
    """

    days: Ints
    log_k: Floats
    variance: Floats

    @classmethod
    def of(cls, series: Sequence[Series]) -> "Table":
        known = sorted({day for one in series for day in one.rows["day"].tolist()})[-KEPT_DAYS:]
        days = np.array([0] * (KEPT_DAYS - len(known)) + known)
        log_k = np.zeros((len(series), KEPT_DAYS))
        variance = np.full(log_k.shape, np.inf)
        for at, one in enumerate(series):
            rows = one.rows[one.rows["day"] >= days[0]]
            columns = days.searchsorted(rows["day"])
            log_k[at, columns], variance[at, columns] = rows["log_k"], rows["variance"]
        return cls(days, log_k, variance)

    def select(self, series: Any) -> "Table":
        return Table(self.days, self.log_k[series], self.variance[series])
