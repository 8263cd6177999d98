"""The site's likeliest step in K, from all its references together."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge_pv.capacity.series import Table
from edge_pv.capacity.steps import (
    Steps,
    measure_steps,
    onset_column,
    step_scores,
    weighted_median,
)
from edge_pv.series.glossary import EPSILON, Floats

# A step must have lasted this many days, so that a short dip raises no alarm.
HOLD_DAYS = 5
# The least step of log K that is reported: with power alone, with one reference, and with several.
# Haze moves the clear days by over a tenth for weeks, and the season moves one reference by less.
_LEAST_STEPS = 0.15, 0.1, 0.07
# With power alone, a false alarm also bends the model that is the only measure. So a step must
# then be this many times its error, whatever the classifier makes of it. It was chosen by trial.
_LEAST_Z_ALONE = 2.5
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
    may_snow
        It is cold enough for snow to lie.
    is_sensor
        For each series, 1 if it is the light sensor's, and else 0.
    """

    table: Table
    peaks: Floats
    wetness: Floats
    today: int
    since: int
    may_snow: bool
    is_sensor: Floats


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
    by_series: Steps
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

    Only those are given that are large and old enough to report, and that the last days still show.
    """
    table, since = evidence.table, evidence.since
    for _ in range(2):
        scores = step_scores(table, since)
        # One reference may change by itself, so it is their median that counts.
        by_references = _median(scores[REFERENCES][scores[REFERENCES].any(axis=1)])
        column = onset_column(table, since, np.hypot(by_references, _OWN_SAY * scores[OWN]))
        onset = onset_day(table, column)
        if evidence.today + 1 - onset < HOLD_DAYS or onset <= since:
            return
        steps = measure_steps(table, since, column)
        if pooled := pool(steps):
            weights, error = pooled
            step = Step(onset, column, float(weights @ steps.size), error, steps, weights)
            least = _LEAST_STEPS[min(step.references, 2)]
            is_large = step.size >= least or -step.size >= max(least, LEAST_FALL)
            if is_large and step.days > 1 and lately_share(table, step) > _STILL_SHOWN:
                yield step
        since = onset


def ripe_steps(evidence: Evidence, model_doubt: float) -> list[Step]:
    """Those of `find_steps` that may be reported today.

    The onset may have been counted back over days with no K, and those do not prove that it lasts.
    And with no recent K, a step could only seem to change as old days are measured again.

    Parameters
    ----------
    model_doubt
        How many times as far the array model errs as one that has seen many clear days. It
        counts against falls, since clouds only take away, and err to the same side.
    """
    table, hold_from = evidence.table, evidence.today + 1 - HOLD_DAYS
    if not np.isfinite(table.variance[:, table.days >= hold_from]).any():
        return []
    return [
        step
        for step in find_steps(evidence)
        if table.days[step.column] <= hold_from
        and (step.references or not -model_doubt < step.size / (_LEAST_Z_ALONE * step.error) < 1)
    ]


def onset_day(table: Table, column: int) -> int:
    """The first day of a step. After days with no K, the gap's middle is taken."""
    first, has_k = int(table.days[column]), np.isfinite(table.variance[:, :column]).any(axis=0)
    before = int(table.days[:column][has_k].max(initial=0))
    return first - min(first - before - 1, _LONGEST_GAP_DAYS) // 2


def pool(steps: Steps) -> tuple[Floats, float] | None:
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


def lately_share(table: Table, step: Step) -> float:
    """The share of a step that the median of the last few days shows."""
    known = np.isfinite(table.variance)
    is_among_last = known & (known[:, ::-1].cumsum(axis=1)[:, ::-1] <= _LAST_DAYS)
    lately = weighted_median(table.log_k, is_among_last)
    return 1 + step.pooled(lately - step.by_series.level) / step.size
