"""Bridging missing values."""

import numpy as np

from edge_pv.series.glossary import HOUR_S, Floats

# The slowest supported reporting period: a gap no longer than this is not a fault.
BRIDGE_S = HOUR_S
_FADE_S = 2 * HOUR_S


def bridge_short(values: Floats, step_s: int) -> Floats:
    """Straight lines across gaps of up to `BRIDGE_S`. Longer and open-ended gaps stay NaN."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) in (0, len(values)):
        return values
    at = np.arange(len(values))
    lengths = np.r_[np.inf, np.diff(known) - 1, np.inf][np.searchsorted(known, at)]
    short = np.isnan(values) & (lengths * step_s <= BRIDGE_S)
    return np.where(short, np.interp(at, known, values[known]), values)


def fill(values: Floats, fallback: Floats | float, step_s: int) -> Floats:
    """Fill every gap: with the nearby values for `BRIDGE_S`, then fading to `fallback`."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    filled = np.where(missing, fallback, values)
    (known,), (gaps,) = (~missing).nonzero(), missing.nonzero()
    if len(known):
        edges, after = np.concatenate(([-np.inf], known, [np.inf])), np.searchsorted(known, gaps)
        distance_s = np.minimum(gaps - edges[after], edges[after + 1] - gaps) * step_s
        trust = np.exp(-np.maximum(distance_s - BRIDGE_S, 0) / _FADE_S)
        filled[gaps] += trust * np.interp(gaps, known, (values - fallback)[known])
    return filled
