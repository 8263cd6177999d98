"""What tells a change of capacity from the other things that make a step in K."""

import math
from typing import NamedTuple

import numpy as np

from edge_pv.capacity.series import KEPT_DAYS
from edge_pv.capacity.site_step import OWN, REFERENCES, Evidence, Step, lately_share
from edge_pv.capacity.steps import weekly_levels
from edge_pv.series.glossary import Floats

# The best days since an onset are held against the best of this many days before.
_PEAK_DAYS = 40
# Rainy days seldom have a K, so the rain may have come so many columns before or after an onset.
_RAIN_BEFORE, _RAIN_AFTER = 3, 1


class Features(NamedTuple):
    """What the classifier reads. All are signed so that more is more in the step's direction.

    A share is of the step's size, and so are the peaks and levels. A z is a difference over its
    standard error, squeezed by the inverse hyperbolic sine.

    Attributes
    ----------
    log_size, log_days
        The logs of the step's size, and of the days with a K since.
    references, by_sensor, references_z
        The log of one more than the references that have days; the light sensor's part in them;
        and the z of their step.
    weakest_share
        The share of the step that shows against the reference that shows least of it.
    has_own, own_z, own_shortfall_z
        Whether the site has clear days on both sides; the step in those; and how far that falls
        short of the references'.
    peak_step, peak_record
        How far the brightest days have moved, and how far they lie beyond all the earlier ones.
    own_level, peak_level
        How far the clear days, and the brightest ones, now lie beyond the array model.
    lately_share
        The share of the step that the last three days show.
    new_share, new_z, own_new_share
        How far K now lies beyond its earlier weeks: by the references, as a share and as a z, and
        by the clear days. A cleaning, a thaw or the end of a dip only leads back to those.
    log_weeks
        The log of one more than the earlier weeks that are known.
    rain, dust_washed, may_snow
        The chance that it rained at the onset; that chance times the length of the dry spell
        before; and whether snow may lie.
    """

    log_size: float
    log_days: float
    references: float
    by_sensor: float
    references_z: float
    weakest_share: float
    has_own: float
    own_z: float
    own_shortfall_z: float
    peak_step: float
    peak_record: float
    own_level: float
    peak_level: float
    lately_share: float
    new_share: float
    new_z: float
    own_new_share: float
    log_weeks: float
    rain: float
    dust_washed: float
    may_snow: float


def describe(evidence: Evidence, step: Step) -> Features:
    table, steps, column = evidence.table, step.by_series, step.column
    sign, size = math.copysign(1, step.size), abs(step.size)
    of_references = steps.size[REFERENCES][np.isfinite(steps.error[REFERENCES])]
    own_size, own_error = sign * steps.size[OWN], steps.error[OWN]

    weeks = sign * weekly_levels(table, column)
    # The best week is partly luck, so the second best counts. NaN sorts last.
    beyond = sign * steps.level + np.sort(-weeks, axis=1)[:, 1]
    peaks_before, peaks_since = (p[~np.isnan(p)] for p in np.split(evidence.peaks, [column]))
    top = _top(peaks_since)
    rain, dry_days = _rain_and_dry_days(evidence, column)
    return Features(
        log_size=math.log(size),
        log_days=math.log(step.days),
        references=math.log1p(step.references),
        by_sensor=step.pooled(evidence.is_sensor),
        references_z=math.asinh(size / step.error) if step.references else 0.0,
        weakest_share=_share(min(sign * of_references, default=0), size),
        has_own=float(math.isfinite(own_error)),
        own_z=math.asinh(own_size / own_error),
        own_shortfall_z=math.asinh((size - own_size) / own_error),
        peak_step=_share(sign * (top - _top(peaks_before[-_PEAK_DAYS:])), size),
        peak_record=_share(sign * (top - _top(peaks_before)), size),
        own_level=_share(sign * steps.level[OWN], size) if steps.days[OWN] else 0.0,
        peak_level=_share(sign * top, size),
        lately_share=_share(size * lately_share(table, step), size),
        new_share=_share(step.pooled(beyond), size),
        new_z=math.asinh(step.pooled(beyond) / step.error),
        own_new_share=_share(beyond[OWN], size) if math.isfinite(own_error) else 0.0,
        log_weeks=math.log1p(np.isfinite(weeks).any(axis=0).sum()),
        rain=rain,
        dust_washed=rain * dry_days / KEPT_DAYS,
        may_snow=float(evidence.may_snow),
    )


def _rain_and_dry_days(evidence: Evidence, column: int) -> tuple[float, int]:
    """The chance of rain around an onset, and for how long before there had been next to none."""
    first = column - _RAIN_BEFORE
    rain = min(float(evidence.wetness[first : column + _RAIN_AFTER + 1].sum()), 1)
    earlier = evidence.wetness[:first][evidence.table.days[:first] > 0]
    # A day that was only a little dark had drizzle at most, so it counts by the square.
    return rain, int(((earlier[::-1] ** 2).cumsum() < 1).sum())


def _top(peaks: Floats) -> float:
    """The mean of the two highest, since a cloud's edge can lift one day; NaN with none."""
    return float(np.sort(peaks)[-2:].mean()) if len(peaks) else math.nan


def _share(part: float, size: float) -> float:
    """0 if it is unknown. It is bounded, so that a wild value cannot decide by itself."""
    return 0.0 if math.isnan(part) else min(max(part / size, -1.0), 2.0)
