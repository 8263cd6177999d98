"""Dirt on the panels: how much there is, and whether a rise in K is a cleaning."""

import math

import numpy as np

from edge_pv.capacity.site_step import OWN, WAITING_DAYS, Evidence, Step
from edge_pv.capacity.steps import SURE_Z, weekly_levels
from edge_pv.series.glossary import Floats

# Dirt hardly takes more than this [log], and builds up over more than this many weeks.
MOST_DIRT, _SOILING_WEEKS = 0.35, 3
# Hardly anyone cleans panels that have lost less than this [log].
WORTH_CLEANING = 0.12
# A decline is known to about this [log].
_DECLINE_ERROR = 0.035
# Rainy days seldom have a K, so the rain may have come so many columns before or after an onset.
_RAIN_BEFORE, _RAIN_AFTER = 3, 1
# Rain makes a step in K only after about so many dry days.
_DUSTY_DAYS = 30
# Each wet day since an earlier week multiplies the estimate of the dirt by this.
_LEFT_BY_RAIN = 0.9


def is_cleaning(evidence: Evidence, step: Step) -> bool:
    """Whether a sure rise, which the clear days show too, has dirt to explain it.

    It must win back what was lost slowly, or come with the first rain after a dry month.
    """
    is_sure = SURE_Z * step.error < step.size < MOST_DIRT
    is_own = step.by_series.size[OWN] > step.size / 2
    if not (is_sure and is_own and evidence.age_of(step.onset) >= WAITING_DAYS):
        return False
    had_declined = step.pooled(_slow_declines(evidence, step)) > step.size / 2
    return had_declined or days_of_dust_washed(evidence, step) > _DUSTY_DAYS


def days_of_dust_washed(evidence: Evidence, step: Step) -> float:
    """The chance of rain around the onset, times the days before it that had next to none."""
    first = step.column - _RAIN_BEFORE
    rain = min(float(evidence.wetness[first : step.column + _RAIN_AFTER + 1].sum()), 1)
    earlier = evidence.wetness[:first][evidence.table.days[:first] > 0]
    # A day that was only a little dark had drizzle at most, so it counts by the square.
    return rain * int(((earlier[::-1] ** 2).cumsum() < 1).sum())


def only_undoes_dirt(evidence: Evidence, step: Step) -> bool:
    """Whether a rise is just as large as a slow decline before it, in the clear days as well.

    New panels would hardly match it so well, so such a rise is not put to the classifier.
    """
    if not WORTH_CLEANING < step.size < MOST_DIRT or step.weights[OWN]:
        return False
    declines = _slow_declines(evidence, step)
    return abs(step.pooled(declines) - step.size) < _DECLINE_ERROR and declines[OWN] > step.size / 2


def _slow_declines(evidence: Evidence, step: Step) -> Floats:
    """How far each series had fallen from its best week; 0 if half of that came lately."""
    weeks = weekly_levels(evidence.table, step.column)
    before = step.by_series.level - step.by_series.size
    long_ago, lately = (
        np.fmax.reduce(part, axis=1) - before for part in np.split(weeks, [-_SOILING_WEEKS], axis=1)
    )
    return np.where(lately < long_ago / 2, long_ago, 0)


def dirt(evidence: Evidence) -> float:
    """How far log K lies under an earlier week's, with no rain between that should have undone it.

    Seasons fool a reference, and haze fools the clear days, so both must show it.
    """
    weeks = weekly_levels(evidence.table)
    rain_since = evidence.wetness[::-1].cumsum()[:: len(evidence.wetness) // weeks.shape[1]]
    lasting = _LEFT_BY_RAIN ** rain_since[: weeks.shape[1]][::-1]
    lately = np.where(np.isnan(weeks[:, -1]), weeks[:, -2], weeks[:, -1])
    declines = np.fmax.reduce((weeks - lately[:, None]) * lasting, axis=1)
    by_references = declines[:OWN][~np.isnan(declines[:OWN])]
    if not len(by_references) or math.isnan(declines[OWN]):
        return 0.0
    return float(min(np.median(by_references), declines[OWN]))
