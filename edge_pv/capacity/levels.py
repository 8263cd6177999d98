"""A site's daily K over the last year, which tells a return from something new."""

from dataclasses import dataclass, field

import numpy as np

from edge_pv.capacity.steps import Step
from edge_pv.series.glossary import Floats

_KEPT_DAYS = 400
_SUSTAINED_DAYS, _RECENT_DAYS, _SOILING_DAYS, _TREND_DAYS = 7, 30, 150, 90
# Neighbours agree on a real step to within this, 19 times in 20.
_UNEVEN = 0.05
# How far above an earlier level still counts as that level: after rain or a loss, and
# with nothing else to suggest a cleaning.
SAME_LEVEL, _SAME_EXACTLY = 0.06, 0.01


@dataclass
class Levels:
    """Rows of day, log K (NaN if screened out), the references' clearness, and learning.

    The last is by how much the expected power's log has been raised by learning, up to that day.

    `raised` has the day and the size of each expansion that the earlier rows are restated by.
    """

    rows: Floats = field(default_factory=lambda: np.empty((0, 4)))
    raised: list[list[float]] = field(default_factory=list)

    def add(self, day: int, level: float, cloud: float, learned: float) -> None:
        learned += self.rows[-1:, 3].sum()
        self.rows = np.vstack([self.rows[1 - _KEPT_DAYS :], [day, level, cloud, learned]])

    def between(self, first: float, end: float = np.inf, frozen: bool = False) -> Floats:
        """The days with a K, as rows of day and log K.

        `frozen` undoes the learning since each day, which may have taken dirt for season.
        """
        rows = self.rows.copy()
        rows[:, 1] += frozen * (rows[:, 3] - rows[-1:, 3])
        rows = rows[:, :2]
        return rows[(rows[:, 0] >= first) & (rows[:, 0] < end) & ~np.isnan(rows[:, 1])]

    def before(self, day: float) -> float:
        """The level just before `day`."""
        values = self.between(0, day)[-_SUSTAINED_DAYS:, 1]
        return float(np.median(values)) if len(values) else 0.0

    def after(self, step: Step) -> float:
        """The level since a step. The days before it steady the estimate, unless they disagree."""
        seen, implied = (
            np.median(self.between(step.onset)[:, 1]),
            self.before(step.onset) + step.size,
        )
        return float((seen + implied) / 2 if abs(seen - implied) < 0.05 else seen)

    def ceiling(
        self, first: float, end: float, quantile: float = 0.95, frozen: bool = False
    ) -> float:
        """The high level that the site has held for a week at a time."""
        values = self.between(first, end, frozen)[:, 1]
        if len(values) < _SUSTAINED_DAYS:
            return self.before(end)
        weeks = np.lib.stride_tricks.sliding_window_view(values, _SUSTAINED_DAYS)
        return float(np.quantile(np.median(weeks, axis=1), quantile))

    def return_reason(self, step: Step, spread: float, wet_below: float) -> str | None:
        """Why a rise is a return to an earlier level, or None if it is not.

        `spread` is how far the references differ about its size.
        """
        after, ceiling = self.after(step), self.ceiling(0, step.onset)
        if after <= self.ceiling(step.onset - _RECENT_DAYS, step.onset, 1.0) + 0.2 * step.size:
            return "back at the level of the last month"
        clean = self.ceiling(step.onset - _SOILING_DAYS, step.onset, frozen=True)
        lost, ceiling = clean - self.before(step.onset), max(ceiling, clean)
        # New panels show alike against every neighbour; rain cleans each by its own amount.
        if _UNEVEN < spread < step.size < 2 * lost and after <= ceiling + SAME_LEVEL:
            return "regained lost ground while its neighbours shifted too, as after rain"
        wet = any(
            step.onset - 3 <= day <= step.onset and c < wet_below for day, _, c, _ in self.rows
        )
        if wet and after <= ceiling + min(SAME_LEVEL, step.size / 4):
            return "regained lost ground after a dark day, as after rain or snow"
        if abs(after - clean) <= max(_SAME_EXACTLY, step.error):
            return "back at its earlier level, as after a cleaning"
        return None

    def raise_past(self, end: int, size: float) -> None:
        """Restate the days before an expansion as if it had been there."""
        self.rows[self.rows[:, 0] < end, 1] += size
        self.raised = [row for row in self.raised if row[0] > end - _KEPT_DAYS] + [[end, size]]

    def restated(self, days: Floats) -> Floats:
        """By how much the log K of each day has been raised since it was measured."""
        return sum((size * (days < end) for end, size in self.raised), np.zeros(len(days)))

    def shift(self, since: int, size: float) -> None:
        """Take a step that was a reference's, not the site's, out of K."""
        self.rows[self.rows[:, 0] >= since, 1] -= size

    def trend(self, since: int, today: int) -> float | None:
        """The Theil-Sen slope of log K for each day, over up to 90 days with no step in them."""
        day, value = self.between(max(since, today - _TREND_DAYS)).T
        if len(day) < 10 or day[-1] - day[0] < 28:
            return None
        first, second = np.triu_indices(len(day), 1)
        return float(np.median((value[second] - value[first]) / (day[second] - day[first])))
