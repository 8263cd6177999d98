"""Which days, and which of their intervals, can be compared with a reference."""

import math

import numpy as np

from edge_pv.models.dtw import dtw
from edge_pv.series.glossary import DAY_S, HOUR_S, Bools, Floats
from edge_pv.series.quick import or_zero

# The limits of He and Sheng (2026).
MIN_COSINE, MAX_DTW = 0.9, 1.0
# The DTW limit is stated for a day of 96 samples.
_PAPER_SLOTS = 96
# A clock is taken to be off if a shift brings the correlation of the two ramps above the first,
# and raises it by the second.
_LEAST_MATCH, _BETTER_MATCH = 0.6, 0.2
# A fixed array stays above this share of its top for under two hours, so more is a plateau.
_NEAR_TOP, _PLATEAU_S, _FEWEST_ON_PLATEAU = 0.98, 2.25 * HOUR_S, 4


def slots_in(seconds: float, day: Floats) -> int:
    return max(round(seconds * len(day) / DAY_S), 1)


def clock_shift(power: Floats, reference: Floats) -> int:
    """By how many slots to delay `reference`, up to an hour, if clouds show its clock is off."""
    reach = slots_in(HOUR_S, power)
    ours, theirs = or_zero(power[1:] - power[:-1]), or_zero(reference[1:] - reference[:-1])
    match = np.correlate(np.concatenate((theirs[-reach:], theirs, theirs[:reach])), ours)
    match /= np.sqrt((ours @ ours) * (theirs @ theirs)) + 1e-30
    best = int(match.argmax())
    return reach - best if match[best] > max(match[reach] + _BETTER_MATCH, _LEAST_MATCH) else 0


def is_similar(power: Floats, reference: Floats) -> bool:
    """The paper's test that two stations had the same weather: cosine similarity, then DTW."""
    both = (power > 0) & (reference > 0)
    if not both.any():
        return False
    a, b = power[both], reference[both]
    if a @ b <= MIN_COSINE * np.sqrt((a @ a) * (b @ b)):
        return False
    a, b, most = a / a.max(), b / b.max(), MAX_DTW * math.sqrt(len(power) / _PAPER_SLOTS)
    # Warping only shortens the distance, and most days pass without.
    is_close = (a - b) @ (a - b) <= most**2
    return bool(is_close or dtw(a.tolist(), b.tolist(), slots_in(HOUR_S, power)) <= most)


def is_free(values: Floats) -> Bools:
    """False where a value is missing, frozen, or on a plateau of clipping or curtailment."""
    free = values >= 0
    same = values[1:] == values[:-1]
    held = same[1:] & same[:-1]
    free[1:-1] &= ~held
    free[2:] &= ~held
    top = values >= _NEAR_TOP * np.where(free, values, 0).max()
    if top.sum() >= max(slots_in(_PLATEAU_S, values), _FEWEST_ON_PLATEAU):
        free &= ~top
    return free
