"""Stand-ins for NumPy functions whose checks cost more than their work on a forecast's arrays."""

import numpy as np

from edge_pv.series.glossary import Floats


def clip(values: Floats, low: float, high: float) -> Floats:
    """As `np.clip`."""
    return np.minimum(np.maximum(values, low), high)


def or_zero(values: Floats) -> Floats:
    """With 0 for each NaN."""
    return np.where(np.isnan(values), 0, values)


def quantiles(rows: Floats, shares: tuple[float, ...]) -> Floats:
    """(shares, rows), passing over NaN, with no interpolation. Each share is under 1."""
    counts = (~np.isnan(rows)).sum(axis=1)
    return np.sort(rows, axis=1)[np.arange(len(rows)), np.outer(shares, counts).astype(int)]
