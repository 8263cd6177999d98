"""The site's likeliest step in K, from all its references together."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge_pv.capacity.series import Table
from edge_pv.capacity.steps import (
    StepBySeries,
    log_odds_of_no_step,
    measure_steps,
    onset_column,
    step_scores,
    weighted_median,
)
from edge_pv.series.glossary import EPSILON, Floats

# A step must have lasted this many days, so that a short dip raises no alarm.
HOLD_DAYS = 5
# It is put down to a cleaning or a reference only from this age on, since more days may yet show a
# change of capacity.
WAITING_DAYS = 10
# The least step of log K that is reported: with power alone, with one reference, and with several.
# Haze moves the clear days by over a tenth for weeks, and the season moves one reference by less.
_LEAST_STEPS = 0.15, 0.1, 0.07
# No smaller fall is reported with any, since dirt makes those too.
LEAST_FALL = 0.1
# The table's last series is the site's own clear days. The others are its references.
OWN, REFERENCES = -1, slice(-1)
# Haze moves the clear days by about twice their scatter, so they have half a say in the onset.
_OWN_SAY = 0.5
# Where the day before an onset has no K, the change may have come up to this many days earlier.
_LONGEST_GAP_DAYS = 6
# So many last days must still show over this share of a step.
_LAST_DAYS, _STILL_SHOWN = 3, 0.5
# A reference that lies this many of its errors off the others' median counts for a quarter.
_STRAY_Z = 2
# A step against a single reference waits while the clear days give these odds that there is none.
_LOG_ODDS_TO_DOUBT = math.log(2)
# Behind an inverter that clips, clear days show only about this share of added panels.
_SHOWN_WHILE_CLIPPING = 0.5


class Evidence(NamedTuple):
    """All that a step is judged by.

    Attributes
    ----------
    table
        Daily K against each reference, and last against the site's own clear days.
    peaks, wetness
        For each column: the log of the day's brightest power over the array model's, or NaN; and
        the chance that it has rained since the column before.
    since
        The day of the last step. A new one is measured from the days since.
    may_snow, is_clipping
        It is cold enough for snow to lie; and the power has lately reached the inverters' limit.
    """

    table: Table
    peaks: Floats
    wetness: Floats
    today: int
    since: int
    may_snow: bool = False
    is_clipping: bool = False

    def age_of(self, onset: int) -> int:
        """In days, with the onset's own and today."""
        return self.today + 1 - onset


class Step(NamedTuple):
    """A step of the site's log K, by its references or, if they have no days, by its clear days.

    Attributes
    ----------
    onset, column
        Its first day, and the table's first column that has it.
    by_series
        What each series of the table makes of it.
    weights
        How much each series counts in `size`.
    """

    onset: int
    column: int
    size: float
    error: float
    by_series: StepBySeries
    weights: Floats

    @property
    def days(self) -> int:
        """The days with a K since the onset."""
        return int(self.by_series.days[self.weights > 0].max())

    @property
    def references(self) -> int:
        """How many have days on both sides of it."""
        return int(np.isfinite(self.by_series.error[REFERENCES]).sum())

    def pooled(self, values: Floats) -> float:
        """The mean of a value for each series, weighted as in `size`. NaN counts as 0."""
        return float(self.weights @ np.where(np.isnan(values), 0, values))


def find_steps(evidence: Evidence) -> Iterator[Step]:
    """The likeliest step of the last weeks, and the likeliest since, which the first would hide.

    Only those are given that could be reported today. The classifier is fitted to just these.
    """
    table, since, hold_from = evidence.table, evidence.since, evidence.today + 1 - HOLD_DAYS
    # With no recent K, a step could only seem to change as old days are measured again.
    if not np.isfinite(table.variance[:, table.days >= hold_from]).any():
        return
    for _ in range(2):
        scores = step_scores(table, since)
        # One reference may change by itself, so it is their median that counts.
        by_references = _median(scores[REFERENCES][scores[REFERENCES].any(axis=1)])
        column = onset_column(table, since, np.hypot(by_references, _OWN_SAY * scores[OWN]))
        onset = onset_day(table, column)
        # The onset may be counted back over days with no K, which do not prove that it lasts.
        if table.days[column] > hold_from or onset <= since:
            return
        steps = measure_steps(table, since, column)
        if pooled := pool(steps):
            weights, error = pooled
            step = Step(onset, column, float(weights @ steps.size), error, steps, weights)
            if _is_large(step) and _still_shows(table, step) and not _is_doubted(evidence, step):
                yield step
        since = onset


def _is_large(step: Step) -> bool:
    least = _LEAST_STEPS[min(step.references, 2)]
    return step.size >= least or -step.size >= max(least, LEAST_FALL)


def _still_shows(table: Table, step: Step) -> bool:
    """Whether it has more than one day, and the median of the last few shows enough of it."""
    known = np.isfinite(table.variance)
    is_among_last = known & (known[:, ::-1].cumsum(axis=1)[:, ::-1] <= _LAST_DAYS)
    lately = weighted_median(table.log_k, is_among_last)
    share = 1 + step.pooled(lately - step.by_series.level) / step.size
    return step.days > 1 and share > _STILL_SHOWN


def _is_doubted(evidence: Evidence, step: Step) -> bool:
    """A single reference may be the one that changed, so then the site's own clear days decide."""
    seen, error = step.by_series.size[OWN], step.by_series.error[OWN]
    expected = step.size * (_SHOWN_WHILE_CLIPPING if evidence.is_clipping and step.size > 0 else 1)
    return step.references == 1 and log_odds_of_no_step(seen, error, expected) > _LOG_ODDS_TO_DOUBT


def onset_day(table: Table, column: int) -> int:
    """The first day of a step. After days with no K, the gap's middle is taken."""
    first, has_k = int(table.days[column]), np.isfinite(table.variance[:, :column]).any(axis=0)
    before = int(table.days[:column][has_k].max(initial=0))
    return first - min(first - before - 1, _LONGEST_GAP_DAYS) // 2


def pool(steps: StepBySeries) -> tuple[Floats, float] | None:
    """Weights for the series that sum to 1, and the error of that mean. None if none has days."""
    weights = 1 / steps.error**2
    if not weights.any():
        return None
    count = int(np.count_nonzero(weights[REFERENCES]))
    # The site's clear days settle a tie between two references, but are too rough to size a step.
    middle = weighted_median(steps.size[None], (weights > 0)[None] / steps.error)
    weights = weights / (1 + ((steps.size - middle) / (_STRAY_Z * steps.error)) ** 2) ** 2
    weights[OWN] *= not count
    # The site's own noise is common to all references, so many are worth less than their number.
    error = math.sqrt(math.sqrt(max(count, 1)) / (weights.sum() + EPSILON))
    return weights / weights.sum(), error


def _median(rows: Floats) -> Floats | float:
    """Of each column; 0 if there are no rows. `np.median` takes five times as long."""
    ordered, count = np.sort(rows, axis=0), len(rows)
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else 0.0
