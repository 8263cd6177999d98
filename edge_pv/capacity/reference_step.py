"""A step in K that a reference has made: a dirty sensor, or a neighbour that has changed."""

import math
from typing import NamedTuple

import numpy as np

from edge_pv.capacity.series import KEPT_DAYS
from edge_pv.capacity.site_step import LEAST_FALL, OWN, WAITING_DAYS, Evidence, onset_day, pool
from edge_pv.capacity.steps import (
    ONSETS,
    SURE_Z,
    log_odds_of_no_step,
    measure_steps,
    onset_column,
    step_scores,
)

# A reference is blamed when the other evidence gives these odds that the site has had no step.
_LOG_ODDS_TO_BLAME = math.log(20)
# An alarm is withdrawn at these. They are high, since each day for weeks tries it again.
_LOG_ODDS_TO_DENY = math.log(200)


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
        if evidence.age_of(onset := onset_day(table, column)) < WAITING_DAYS:
            continue
        steps = measure_steps(table, since, column)
        size = float(steps.size[series])
        if abs(size) < max(LEAST_FALL, SURE_Z * steps.error[series]):
            continue
        steps.error[series] = np.inf
        if pooled := pool(steps):
            weights, error = pooled
            if log_odds_of_no_step(float(weights @ steps.size), error, size) > _LOG_ODDS_TO_BLAME:
                return ReferenceStep(series, onset, size)
    return None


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
    return log_odds_of_no_step(steps.size[OWN] + size, steps.error[OWN], size) > _LOG_ODDS_TO_DENY
