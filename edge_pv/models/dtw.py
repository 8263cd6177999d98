"""Dynamic time warping, within the band of Sakoe and Chiba (1978)."""

import math
from collections.abc import Sequence


def dtw(a: Sequence[float], b: Sequence[float], band: int) -> float:
    """The root of the least summed squared difference, warping by at most `band` samples.

    `a` and `b` are equally long.
    """
    size = len(a)
    above = [0.0] + [math.inf] * size
    for i in range(size):
        row = [math.inf] * (size + 1)
        for j in range(max(i - band, 0), min(i + band + 1, size)):
            row[j + 1] = (a[i] - b[j]) ** 2 + min(above[j], above[j + 1], row[j])
        above = row
    return math.sqrt(above[size])
