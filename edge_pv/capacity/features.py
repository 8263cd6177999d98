"""What tells a change of capacity from the other things that make a step in K."""

import math
from typing import NamedTuple

import numpy as np

from edge_pv.capacity.series import KEPT_DAYS
from edge_pv.capacity.site_step import OWN, Evidence, Step
from edge_pv.capacity.soiling import days_of_dust_washed
from edge_pv.capacity.steps import weekly_levels
from edge_pv.series.glossary import Floats

# The best days since an onset are held against the best of this many days before.
_PEAK_DAYS = 40
# Snow on a part of an array does not lie evenly for this long.
LONGEST_SNOW_DAYS = 21


class Features(NamedTuple):
    """What the classifier reads. A difference is positive if it lies in the step's direction.

    A share is of the step's size, and so are the peaks and levels. A z is a difference over its
    standard error, squeezed by the inverse hyperbolic sine.

    Attributes
    ----------
    log_size, log_days, z
        The logs of the step's size and of the days with a K since; and the step's z.
    own_z, own_shortfall_z
        The step in the site's own clear days, and how far that falls short of the references'.
    own_level, peak_level
        How far the clear days, and the brightest days, now lie beyond the array model.
    peak_step
        How far the brightest days have moved. The end of a smog hardly lifts them.
    new_share, new_z
        How far K now lies beyond its earlier weeks, as a share and as a z. A cleaning, a thaw or
        the end of a dip only leads back to those.
    dust_washed
        The chance that it rained at the onset, times the length of the dry spell before.
    may_be_snow
        1 if snow may lie, and the step is young enough to be snow.
    """

    log_size: float
    log_days: float
    z: float
    own_z: float
    own_shortfall_z: float
    own_level: float
    peak_level: float
    peak_step: float
    new_share: float
    new_z: float
    dust_washed: float
    may_be_snow: float


def describe(evidence: Evidence, step: Step) -> Features:
    steps, column = step.by_series, step.column
    sign, size = math.copysign(1, step.size), abs(step.size)
    own_size, own_error = sign * steps.size[OWN], steps.error[OWN]

    weeks = sign * weekly_levels(evidence.table, column)
    # The best week is partly luck, so the second best counts. NaN sorts last.
    beyond = step.pooled(sign * steps.level + np.sort(-weeks, axis=1)[:, 1])
    peaks_before, peaks_since = (p[~np.isnan(p)] for p in np.split(evidence.peaks, [column]))
    top = _top(peaks_since)
    is_young = evidence.age_of(step.onset) < LONGEST_SNOW_DAYS
    return Features(
        log_size=math.log(size),
        log_days=math.log(step.days),
        z=math.asinh(size / step.error),
        own_z=math.asinh(own_size / own_error),
        own_shortfall_z=math.asinh((size - own_size) / own_error),
        own_level=_share(sign * steps.level[OWN], size) if steps.days[OWN] else 0.0,
        peak_level=_share(sign * top, size),
        peak_step=_share(sign * (top - _top(peaks_before[-_PEAK_DAYS:])), size),
        new_share=_share(beyond, size),
        new_z=math.asinh(beyond / step.error),
        dust_washed=days_of_dust_washed(evidence, step) / KEPT_DAYS,
        may_be_snow=float(evidence.may_snow and is_young),
    )


def _top(peaks: Floats) -> float:
    """The mean of the two highest, since a cloud's edge can lift one day; NaN with none."""
    return float(np.sort(peaks)[-2:].mean()) if len(peaks) else math.nan


def _share(part: float, size: float) -> float:
    """0 if it is unknown. It is bounded, so that a wild value cannot decide by itself."""
    return 0.0 if math.isnan(part) else min(max(part / size, -1.0), 2.0)
