"""A site's daily K over the last year and more, and the dirt and the trend that it shows.

Log K is the sum of the standing capacity, which moves only in confirmed steps, and a level that is
left over: season, less dirt. The witnesses' models learn the season. Dirt builds up and never
fades by itself, so it is a fall from an earlier level that no rain has had the chance to undo.
"""

from dataclasses import dataclass, field

import numpy as np

from edge_pv.capacity.witness import Rows
from edge_pv.series.glossary import Floats

# `level` is NaN on a day with no K. `learned` is the witnesses' (see there), and `clear_yield` the
# log of a clear day's energy over the sunlight and the standing capacity.
_NUMBERS = "level", "standing", "learned", "clearness", "clear_yield"
DAY = np.dtype([("day", "i4"), *((name, "f4") for name in _NUMBERS)])
_KEPT_DAYS, _WEEK, _USUAL_DAYS, _YEAR = 500, 7, 120, 365
# A day's energy over the clear sky's, between which it goes from surely wet to surely dry.
_WET, _DRY = 0.2, 0.5
# This many surely wet days leave panels clean.
_WASHING_DAYS = 1.5
# What a wet day did not wash off is this much less likely to be dirt. So is all that is this old.
_RAIN_TEST, _DIRT_HALF_LIFE_DAYS = 0.9, 500
_TREND_DAYS, _SAME_SEASON_DAYS, _LEAST_TREND = 120, 10, 0.04


def wetness(clearness: Floats) -> Floats:
    """How likely it is that days of this clearness had rain, from 0 to 1."""
    return np.nan_to_num(np.clip((_DRY - clearness) / (_DRY - _WET), 0, 1))


@dataclass
class Levels:
    rows: Rows = field(default_factory=lambda: np.empty(0, DAY))

    def add(
        self,
        day: int,
        level: float,
        standing: float,
        learning: float,
        clearness: float,
        clear_yield: float,
    ) -> None:
        learned = learning + float(self.rows["learned"][-1:].sum())
        row = np.array([(day, level, standing, learned, clearness, clear_yield)], DAY)
        self.rows = np.concatenate([self.rows[1 - _KEPT_DAYS :], row])

    def known(self, first: float = 0, end: float = np.inf) -> Rows:
        """The days in a span that have a K."""
        day = self.rows["day"]
        return self.rows[(first <= day) & (day < end) & ~np.isnan(self.rows["level"])]

    def last_known_before(self, day: int) -> int:
        """The last day of the week before `day` that has a K, or else that week's first."""
        return int(self.known(day - _WEEK, day)["day"].max(initial=day - _WEEK))

    def lately(self) -> float:
        """The level over the last week of days with a K."""
        levels = self.known()["level"][-_WEEK:]
        return float(np.median(levels)) if len(levels) else 0.0

    def since(self, onset: int) -> float:
        """The level from a day on; 0 if none of those days has a K."""
        levels = self.known(onset)["level"]
        return float(np.median(levels)) if len(levels) else 0.0

    def confirm(self, onset: int, size: float) -> None:
        """Move a step from the level into the standing capacity."""
        since = self.rows["day"] >= onset
        self.rows["standing"][since] += size
        for name in ("level", "clear_yield"):
            self.rows[name][since] -= size

    def learning_across(self, onset: int) -> float:
        """How far the witnesses' learning raised the expected power from the week before on."""
        before, after = (
            self.known(*span)["learned"] for span in ((onset - _WEEK, onset), (onset,))
        )
        return float(after.mean() - before.mean()) if len(before) and len(after) else 0.0

    def steps(self) -> list[tuple[int, float]]:
        """The day and the size of each move of the standing capacity."""
        sizes = np.diff(self.rows["standing"])
        return [(int(self.rows["day"][at + 1]), float(sizes[at])) for at in np.flatnonzero(sizes)]

    def wettest(self, first: int, last: int) -> float:
        day = self.rows["day"]
        return float(wetness(self.rows["clearness"][(first <= day) & (day <= last)]).max(initial=0))

    def dry_days(self, end: int) -> int:
        """For how long before the day `end` there has been next to no rain."""
        rows = self.rows[self.rows["day"] < end][::-1]
        return int(np.searchsorted((wetness(rows["clearness"]) ** 3).cumsum(), _WASHING_DAYS))

    def decline(self, end: int, days: int) -> float:
        """How far the level before the day `end` lies under its best week of the `days` before."""
        return float(self._declines(end, days)[1].max(initial=0))

    def dirt(self, end: int) -> float:
        """The part of the year's `decline` that is likely to be dirt."""
        day, declines = self._declines(end, _YEAR)
        if not len(day):
            return 0.0
        rains = np.interp(day, self.rows["day"], (wetness(self.rows["clearness"]) ** 2).cumsum())
        lasting = _RAIN_TEST ** (rains[-1] - rains) * 0.5 ** ((end - day) / _DIRT_HALF_LIFE_DAYS)
        return float((declines * lasting).max())

    def _declines(self, end: int, days: int) -> tuple[Floats, Floats]:
        """The last day of each week before `end`, and how far the level has fallen since."""
        rows = self.known(end - days, end)
        if len(rows) <= _WEEK:
            return np.empty(0), np.empty(0)
        # The witnesses may have taken some of the dirt for season, so their learning is undone.
        levels = np.lib.stride_tricks.sliding_window_view(rows["level"] + rows["learned"], _WEEK)
        weeks = np.sort(levels, axis=1)[:, _WEEK // 2]
        return rows["day"][_WEEK - 1 :], weeks - weeks[-1]

    def above_usual(self, onset: int) -> float:
        """How far the level from `onset` on lies above where it was mostly in the months before."""
        before = self.known(onset - _USUAL_DAYS, onset)["level"]
        return self.since(onset) - (float(np.quantile(before, 0.6)) if len(before) else 0.0)

    def trend(self, today: int) -> float | None:
        """The change of log K in a year, if it is beyond doubt.

        Each recent clear day is held against those of a year before, so that no season is in it.
        """
        rows = self.rows[~np.isnan(self.rows["clear_yield"])]
        recent, changes = rows[rows["day"] > today - _TREND_DAYS], []
        for day, now in zip(recent["day"].tolist(), recent["clear_yield"].tolist(), strict=True):
            then = rows["clear_yield"][abs(rows["day"] + _YEAR - day) <= _SAME_SEASON_DAYS]
            changes += [now - float(np.median(then))] if len(then) >= 2 else []
        if len(changes) < 20:
            return None
        low, middle, high = np.quantile(changes, (0.15, 0.5, 0.85)).tolist()
        return middle if abs(middle) >= _LEAST_TREND and low * high > 0 else None
