"""A Gaussian kernel density and its mode."""

import numpy as np

from edge_pv.series.glossary import Floats


def spread(values: Floats) -> float:
    """A standard deviation that outliers do not inflate: the interquartile range over 1.349."""
    ordered, quarter = np.sort(values), (len(values) - 1) // 4
    return float(ordered[-1 - quarter] - ordered[quarter]) / 1.349


def density(values: Floats, at: Floats, least_width: float) -> Floats:
    """With Silverman's bandwidth, 1.06 sigma n^-0.2."""
    width = _bandwidth(values, least_width)
    return _kernels(values, at, width).mean(axis=1) / (width * np.sqrt(2 * np.pi))


def mode(values: Floats, least_width: float) -> float:
    """The densest value, refined by one mean-shift step."""
    kernels = _kernels(values, values, _bandwidth(values, least_width))
    densest = kernels[kernels.sum(axis=1).argmax()]
    return float(densest @ values / densest.sum())


def _bandwidth(values: Floats, least: float) -> float:
    return max(1.06 * spread(values) * len(values) ** -0.2, least)


def _kernels(values: Floats, at: Floats, width: float) -> Floats:
    return np.exp(-0.5 * ((at[:, None] - values) / width) ** 2)
