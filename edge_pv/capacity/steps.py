"""The test for a step in daily K. Every reference, and the site's own clear days, get this one.

The mean of log K from a day on is held against its mean just before. Each day counts by one over
its variance. The error of that difference is the days' own scatter, plus the drift that the same
reference has shown from week to week. The test decides nothing: `classifier.py` does.
"""

from typing import NamedTuple

import numpy as np

from edge_pv.capacity.series import KEPT_DAYS, Table
from edge_pv.series.glossary import EPSILON, Bools, Floats

# An onset is looked for in this many last columns. With power alone, it may take weeks to show.
ONSETS = 28
# The columns before an onset count half as much for each week further back, since K drifts.
WEEK = 7
# Older columns than these would count for under a sixteenth, and are not read.
_COLUMNS = ONSETS + 4 * WEEK
# With fewer days before it, the level that a step starts from may be a fluke.
_FEWEST_DAYS_BEFORE = 3
# A step is beyond doubt from this many standard errors on.
SURE_Z = 3.0
# A day that lies this many of its standard deviations off the median counts for half.
_OUTLIER = 3.0
# Until a reference has shown its own drift from week to week, it is taken to have had so many weeks
# with this one. That is an assumed value, and was not fitted.
_FIRST_WEEKS, _FIRST_DRIFT = 2, 0.03

# (onsets, columns): how much each column counts for the mean after an onset, and before it.
_PAST_ONSET = np.arange(_COLUMNS) - np.arange(_COLUMNS - ONSETS, _COLUMNS)[:, None]
_AFTER = np.where(_PAST_ONSET >= 0, 1.0, 0.0)
_BEFORE = np.where(_PAST_ONSET < 0, 2 ** (_PAST_ONSET / WEEK), 0.0)


class StepBySeries(NamedTuple):
    """The step at one onset, with a value for each series of a table.

    Attributes
    ----------
    size, error
        In log K. They are 0 and infinite for a series that lacks days on either side.
    level
        Log K since the onset.
    days
        The days with a K since the onset.
    """

    size: Floats
    error: Floats
    level: Floats
    days: Floats


def step_scores(table: Table, since: int) -> Floats:
    """(series, `ONSETS`): each onset's step over its scatter. The likeliest one has the most.

    Days before the day `since` are left out. A series scores 0 where it lacks days.
    """
    weights = _weights(table, since)
    log_k = _without_spikes(table.log_k[:, -_COLUMNS:], weights)
    before, after = weights @ _BEFORE.T + EPSILON, weights @ _AFTER.T + EPSILON
    sizes = (weights * log_k) @ _AFTER.T / after - (weights * log_k) @ _BEFORE.T / before
    days_before = (weights > 0) @ (1 - _AFTER).T
    return np.where(days_before >= _FEWEST_DAYS_BEFORE, sizes / np.sqrt(1 / before + 1 / after), 0)


def onset_column(table: Table, since: int, scores: Floats) -> int:
    """The first column of the step at which some (`ONSETS`,) scores are furthest from 0.

    A score favours an onset just after a precise day. So the onset is then moved to where the
    days themselves change sides, between the level before and the level since.
    """
    log_k, weights, at = table.log_k[:, -_COLUMNS:], _weights(table, since), np.abs(scores).argmax()
    before, after = (
        np.vecdot(side, log_k)[:, None] / (side.sum(axis=1, keepdims=True) + EPSILON)
        for side in (weights * _BEFORE[at], weights * _AFTER[at])
    )
    half = np.abs(after - before) / 2
    # How much better each day fits the later level. An outlier says no more than an exact day.
    gains = weights * (after - before) * np.clip(log_k - (after + before) / 2, -half, half)
    has_before = (weights @ _BEFORE[at] > 0)[:, None]
    gain_from_here = (gains * has_before).sum(axis=0)[::-1].cumsum()[:ONSETS]
    return KEPT_DAYS - 1 - int(gain_from_here.argmax())


def measure_steps(table: Table, since: int, column: int) -> StepBySeries:
    """For the onset in this `column`, which is one of the last `ONSETS`."""
    weights, at = _weights(table, since), column - (KEPT_DAYS - ONSETS)
    log_k, variance = table.log_k[:, -_COLUMNS:], table.variance[:, -_COLUMNS:]
    sides = weights * _BEFORE[at], weights * _AFTER[at]
    (before, before_variance), (after, after_variance) = (
        robust_mean(log_k, variance, side) for side in sides
    )
    days_before, days_after = (np.count_nonzero(side, axis=1) for side in sides)
    # K drifts like a random walk, so its variance grows with the time between the two means.
    first, last = (side @ table.days[-_COLUMNS:] / (side.sum(axis=1) + EPSILON) for side in sides)
    drift_variance = weekly_drift(table) ** 2 * np.abs(last - first) / WEEK
    known = (days_before >= _FEWEST_DAYS_BEFORE) & (days_after > 0)
    error = np.sqrt(before_variance + after_variance + drift_variance)
    return StepBySeries(
        np.where(known, after - before, 0), np.where(known, error, np.inf), after, days_after
    )


def log_odds_of_no_step(seen: float, error: float, size: float) -> float:
    """Against a step of `size`, where one of `seen` was measured with a Gaussian `error`."""
    return ((seen - size) ** 2 - seen**2) / (2 * error**2)


def robust_mean(values: Floats, variance: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each row's weighted mean, in which outliers count for little; and the variance of that."""
    squares = (values - weighted_median(values, weights)[:, None]) ** 2 / variance
    trusted = weights / (1 + squares / _OUTLIER**2)
    total = trusted.sum(axis=1) + EPSILON
    mean = np.vecdot(trusted, values) / total
    # Days that scatter more than their variances say make the mean less sure.
    excess = np.vecdot(weights, np.minimum(squares, _OUTLIER**2)) / (weights.sum(axis=1) + EPSILON)
    return mean, np.maximum(excess, 1) / total


def weighted_median(values: Floats, weights: Floats | Bools) -> Floats:
    """Of each row."""
    rows, order = np.arange(len(values))[:, None], values.argsort(axis=1)
    reached = weights[rows, order].cumsum(axis=1)
    middle = (reached >= reached[:, -1:] / 2).argmax(axis=1, keepdims=True)
    return values[rows, order[rows, middle]].ravel()


def weekly_levels(table: Table, end: int = KEPT_DAYS) -> Floats:
    """(series, weeks): the mean log K of each seven columns before `end`. NaN with too few days."""
    columns, shape = slice(end % WEEK, end), (len(table.log_k), -1, WEEK)
    weights = (1 / table.variance[:, columns]).reshape(shape)
    means = np.vecdot(weights, table.log_k[:, columns].reshape(shape)) / (weights.sum(2) + EPSILON)
    return np.where(np.count_nonzero(weights, axis=2) >= 2, means, np.nan)


def weekly_drift(table: Table) -> Floats:
    """By how much each series usually moves from one week to the next: the RMS, less outliers."""
    moves = np.abs(np.diff(weekly_levels(table)))
    moves = np.hstack([moves, np.full((len(moves), _FIRST_WEEKS), _FIRST_DRIFT)])
    known = ~np.isnan(moves)
    usual = weighted_median(moves, known)[:, None]
    return np.sqrt(np.mean(np.minimum(moves, _OUTLIER * usual) ** 2, axis=1, where=known))


def _weights(table: Table, since: int) -> Floats:
    return (table.days[-_COLUMNS:] >= since) / table.variance[:, -_COLUMNS:]


def _without_spikes(log_k: Floats, weights: Floats) -> Floats:
    """Each day's median with the known days on either side. That leaves a step where it is."""
    smooth = log_k.copy()
    for row, known in zip(smooth, weights > 0, strict=True):
        values = row[known]
        before, after = values[:-2], values[2:]
        values[1:-1] = values[1:-1].clip(np.minimum(before, after), np.maximum(before, after))
        row[known] = values
    return smooth
