"""What a step in K is taken for: a change of capacity, a cleaning, or as yet nothing."""

import math
from typing import Literal

from edge_pv.capacity.changes import Changes, resized
from edge_pv.capacity.classifier import Classifier
from edge_pv.capacity.site_step import LEAST_FALL, OWN, WAITING_DAYS, Evidence, Step
from edge_pv.capacity.soiling import is_cleaning, only_undoes_dirt

# A loss is usually mended within weeks, while an expansion comes once in years. So the odds of a
# rise are this much higher, in logs, if it makes up for the standing losses.
_REPAIR_LOG_ODDS = math.log(30)
# With power alone, a step must also be this many times its error: if it takes K away from the array
# model, and if it only takes K toward it. A model with the wrong planes drifts in a way that few of
# the classifier's examples show. Both were chosen by trial.
_LEAST_Z_AWAY, _LEAST_Z_TOWARD = 2.5, 4.0
# It is away if K then lies beyond the model by over this share of the step.
_SHARE_BEYOND_MODEL = 0.25


def judge(
    evidence: Evidence, step: Step, classifier: Classifier, changes: Changes
) -> Literal["capacity", "cleaning"] | None:
    """By the classifier, and by what it cannot know: a wrong array model, and standing losses."""
    is_new = resized(changes, step.size, step.onset) is None
    if is_new and not step.references and _may_be_the_model(step):
        return None
    margin = classifier.margin(evidence, step)
    fallback: Literal["cleaning"] | None = "cleaning" if is_cleaning(evidence, step) else None
    if step.size > 0 and changes.lost:
        if step.size > changes.lost or changes.mended_by(step.size):
            margin += _REPAIR_LOG_ODDS
        # A rise that makes up for only a part adds no panels, so it can wait to be told from dirt.
        elif fallback or step.size < LEAST_FALL or evidence.age_of(step.onset) < WAITING_DAYS:
            return fallback
    return "capacity" if margin > 0 and not only_undoes_dirt(evidence, step) else fallback


def _may_be_the_model(step: Step) -> bool:
    is_away = step.by_series.level[OWN] / step.size > _SHARE_BEYOND_MODEL
    return abs(step.size) < (_LEAST_Z_AWAY if is_away else _LEAST_Z_TOWARD) * step.error
