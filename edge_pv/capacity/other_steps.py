"""Steps in K that are no change of capacity: a reference that has changed, and a cleaning."""

import math
from typing import NamedTuple

import numpy as np

from edge_pv.capacity.series import KEPT_DAYS
from edge_pv.capacity.site_step import LEAST_FALL, OWN, Evidence, Step, onset_day, pool
from edge_pv.capacity.steps import ONSETS, measure_steps, onset_column, step_scores, weekly_levels
from edge_pv.series.glossary import Floats

# Either is named only when the step is this old, since more days may yet show a change of capacity.
_WAITING_DAYS = 10
# Snow on a part of an array does not lie so evenly for this long.
_LONGEST_SNOW_DAYS = 21
# A step is beyond doubt from this many standard errors on.
SURE_Z = 3.0
# The odds that the other evidence shows no step, rather than a reference's: from which an alarm
# waits, the reference is blamed, and an alarm that stands is withdrawn. The last is high, since
# each day for weeks tries it again.
_LOG_ODDS_TO_DOUBT, _LOG_ODDS_TO_BLAME, _LOG_ODDS_TO_DENY = map(math.log, (2, 20, 200))
# Behind an inverter that clips, clear days show only about this share of added panels.
_SHOWN_WHILE_CLIPPING = 0.5
# Dirt hardly takes more than this [log], and builds up over more than this many weeks.
MOST_DIRT, _SOILING_WEEKS = 0.35, 3
# Hardly anyone cleans panels that have lost less than this [log].
WORTH_CLEANING = 0.12
# A decline is known to about this [log].
_SAME_SIZE = 0.035
# Each wet day since an earlier week multiplies the estimate of the dirt by this.
_LEFT_BY_RAIN = 0.9


class ReferenceStep(NamedTuple):
    """The place in the table of a reference that has changed, and the step that it made in K."""

    series: int
    onset: int
    size: float


def changed_reference(evidence: Evidence) -> ReferenceStep | None:
    """One against which K has stepped, while the others and the clear days say it has not."""
    table, since = evidence.table, evidence.since
    for series, scores in enumerate(step_scores(table, since)[:OWN]):
        # A score leaves the drift out, so it is far above the z of any step that is sure.
        if np.abs(scores).max() < 2 * SURE_Z:
            continue
        column = onset_column(table.select([series]), since, scores)
        if evidence.today + 1 - (onset := onset_day(table, column)) < _WAITING_DAYS:
            continue
        steps = measure_steps(table, since, column)
        size = float(steps.size[series])
        if abs(size) < max(LEAST_FALL, SURE_Z * steps.error[series]):
            continue
        steps.error[series] = np.inf
        if pooled := pool(steps):
            weights, error = pooled
            if _log_odds_of_no_step(float(weights @ steps.size), error, size) > _LOG_ODDS_TO_BLAME:
                return ReferenceStep(series, onset, size)
    return None


def has_outlasted_snow(evidence: Evidence, step: Step) -> bool:
    """Whether a fall against references is beyond doubt, and has stayed for three weeks."""
    is_old = evidence.today + 1 - step.onset >= _LONGEST_SNOW_DAYS
    return is_old and step.references > 0 and -step.size > 2 * SURE_Z * step.error


def is_doubted_by_clear_days(step: Step, is_clipping: bool) -> bool:
    """A single reference may be the one that changed, so then the site's own clear days decide."""
    seen, error = step.by_series.size[OWN], step.by_series.error[OWN]
    expected = step.size * (_SHOWN_WHILE_CLIPPING if is_clipping and step.size > 0 else 1)
    return step.references == 1 and _log_odds_of_no_step(seen, error, expected) > _LOG_ODDS_TO_DOUBT


def is_denied_by_clear_days(evidence: Evidence, onset: int, size: float) -> bool:
    """Whether a step that was confirmed against a single reference was that reference's own.

    It has been taken out of every series, so the clear days then show it the other way round.
    """
    table = evidence.table
    column = int(table.days.searchsorted(onset))
    if not KEPT_DAYS - ONSETS <= column < KEPT_DAYS:
        return False
    steps = measure_steps(table, 0, column)
    if np.isfinite(steps.error[:OWN]).sum() != 1:
        return False
    return _log_odds_of_no_step(steps.size[OWN] + size, steps.error[OWN], size) > _LOG_ODDS_TO_DENY


def _log_odds_of_no_step(seen: float, error: float, size: float) -> float:
    """Against a step of `size`, where one of `seen` was measured with a Gaussian `error`."""
    return ((seen - size) ** 2 - seen**2) / (2 * error**2)


def is_cleaning(evidence: Evidence, step: Step) -> bool:
    """Whether a sure rise, which the clear days show too, wins back what was lost slowly."""
    is_sure = SURE_Z * step.error < step.size < MOST_DIRT
    is_old = evidence.today + 1 - step.onset >= _WAITING_DAYS
    is_own = step.by_series.size[OWN] > step.size / 2
    return bool(
        is_sure
        and is_old
        and is_own
        and step.pooled(_slow_declines(evidence, step)) > step.size / 2
    )


def only_undoes_dirt(evidence: Evidence, step: Step) -> bool:
    """Whether a rise is just as large as a slow decline before it, in the clear days as well.

    New panels would hardly match it so well, so such a rise raises no alarm.
    """
    if not WORTH_CLEANING < step.size < MOST_DIRT or step.weights[OWN]:
        return False
    declines = _slow_declines(evidence, step)
    return abs(step.pooled(declines) - step.size) < _SAME_SIZE and declines[OWN] > step.size / 2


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
