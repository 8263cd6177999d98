"""The site's daily K as it is reported, over the last year and more, and its trend."""

from dataclasses import dataclass, field

import numpy as np

from edge_pv.capacity.series import Rows
from edge_pv.series.glossary import Floats, Ints

# `log_k` includes the standing capacity, and is NaN on a day with no K. `clear_yield` is the log
# of a clear day's energy over the sunlight and the standing capacity.
DAY = np.dtype([("day", "i4"), ("log_k", "f4"), ("clearness", "f4"), ("clear_yield", "f4")])
# The trend holds the last four months against those of a year before, so this many days are kept.
RECORDED_DAYS, _TREND_DAYS, _YEAR = 500, 120, 365
# A day's energy over the clear sky's, between which it goes from surely wet to surely dry.
_WET, _DRY = 0.2, 0.5
# A day is held against those within this many days of its date. A trend needs this many such days.
_SAME_SEASON_DAYS, _FEWEST_TREND_DAYS = 10, 20
# It is reported from this size on, and only if all but this share of the days agree on its sign.
_LEAST_TREND, _DISSENT = 0.04, 0.15


@dataclass
class Record:
    """A `DAY` for each day that the watch has had."""

    rows: Rows = field(default_factory=lambda: np.empty(0, DAY))

    def add(self, day: int, log_k: float, clearness: float, clear_yield: float) -> None:
        row = np.array([(day, log_k, clearness, clear_yield)], DAY)
        self.rows = np.concatenate([self.rows[1 - RECORDED_DAYS :], row])

    def known(self, first: float = 0, end: float = np.inf) -> Rows:
        """The days in a span that have a K."""
        day = self.rows["day"]
        return self.rows[(first <= day) & (day < end) & ~np.isnan(self.rows["log_k"])]

    def median(self, first: float, end: float = np.inf) -> float:
        """Log K over a span; NaN if none of its days has one."""
        log_k = self.known(first, end)["log_k"]
        return float(np.median(log_k)) if len(log_k) else np.nan

    def take_out(self, onset: int, size: float) -> None:
        """Remove a confirmed change from what the trend is worked out from."""
        self.rows["clear_yield"][self.rows["day"] >= onset] -= size

    def wetness(self, days: Ints) -> Floats:
        """For each of some rising days, the chance of rain since the one before. Dark is wet."""
        clearness = self.rows["clearness"]
        wet = np.where(clearness < _DRY, np.minimum((_DRY - clearness) / (_DRY - _WET), 1), 0)
        wet_days = np.interp(days, self.rows["day"], wet.cumsum())
        return np.minimum(np.diff(wet_days, prepend=wet_days[0]), 1)

    def trend(self, today: int) -> float | None:
        """The change of log K in a year, if it is beyond doubt.

        Each recent clear day is held against those of a year before, so that no season is in it.
        """
        rows = self.rows[~np.isnan(self.rows["clear_yield"])]
        recent, changes = rows[rows["day"] > today - _TREND_DAYS], []
        for day, now in zip(recent["day"].tolist(), recent["clear_yield"].tolist(), strict=True):
            then = rows["clear_yield"][abs(rows["day"] + _YEAR - day) <= _SAME_SEASON_DAYS]
            changes += [now - float(np.median(then))] if len(then) >= 2 else []
        if len(changes) < _FEWEST_TREND_DAYS:
            return None
        low, middle, high = np.quantile(changes, (_DISSENT, 0.5, 1 - _DISSENT)).tolist()
        return middle if abs(middle) >= _LEAST_TREND and low * high > 0 else None
