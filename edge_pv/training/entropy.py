"""Sample entropy: Richman and Moorman (2000), doi:10.1152/ajpheart.2000.278.6.H2039."""

import math

from numba import njit

from edge_pv.series.glossary import Floats


@njit  # type: ignore[untyped-decorator]
def sample_entropy(values: Floats, tolerance: float) -> float:
    """Minus the log of the chance that two alike pairs of samples stay alike for a third."""
    pairs = triples = 0
    for i in range(len(values) - 2):
        for j in range(i + 1, len(values) - 2):
            if max(abs(values[i] - values[j]), abs(values[i + 1] - values[j + 1])) <= tolerance:
                pairs += 1
                triples += abs(values[i + 2] - values[j + 2]) <= tolerance
    # With no match at all the entropy is unbounded; this is the most that one match would give.
    return math.log(pairs / triples) if triples else math.log(len(values) ** 2 / 2)
