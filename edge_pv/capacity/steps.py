"""Finding a step in daily K: for each recent day, compare the days since with the days before."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge_pv.series.glossary import Floats, Ints

_BEFORE_DAYS, _FEWEST_BEFORE, _FEWEST_AFTER = 10, 4, 3
# How far K wanders with no change: over any week, and for each day without data.
_WANDER, _WANDER_A_DAY = 0.008, 0.001


@dataclass(frozen=True)
class Sensitivity:
    """What counts as a step, for one kind of reference.

    Parameters
    ----------
    size, fall
        The least rise and fall of log K. Dirt falls too, most of all against a sensor.
    hold_days
        How long it must have lasted.
    reach_days
        How far back its onset may lie.
    wet_below
        A day this dark, against a clear one, probably had rain or snow.
    """

    size: float
    fall: float
    hold_days: int
    reach_days: int
    wet_below: float
    errors: float = 3.5


SENSITIVITY = {
    "neighbours": Sensitivity(0.068, 0.085, 5, 14, 0.4),
    "sensor": Sensitivity(0.105, 0.25, 5, 16, 0.2),
    "envelope": Sensitivity(0.16, 0.2, 7, 40, 0.2),
}


@dataclass(frozen=True)
class Step:
    """A change of log K from the day `onset` on, with its standard error."""

    onset: int
    size: float
    error: float
    days: int
    gradual: bool = False


def compare(histories: Sequence[Floats], onsets: Ints, since: int) -> Floats:
    """(4, histories, onsets): the step, its error, its days, and the least of its last days.

    A history has rows of day, log K and variance. Days before `since` are left out. The step is
    NaN where there are too few days on either side.
    """
    result = np.full((4, len(histories), len(onsets)), np.nan)
    for at, history in enumerate(histories):
        day, value, variance = history[history[:, 0] >= since][-(_BEFORE_DAYS + 20) :].T
        if len(day) < _FEWEST_BEFORE + _FEWEST_AFTER:
            continue
        split, position = np.searchsorted(day, onsets)[:, None], np.arange(len(day))
        sides = np.array(
            [(position < split) & (position >= split - _BEFORE_DAYS), position >= split]
        )
        level, error = robust_mean(value, sides / variance)
        counts = sides.sum(axis=-1)
        enough = (counts[0] >= _FEWEST_BEFORE) & (counts[1] >= _FEWEST_AFTER)
        gap = np.diff(day)[np.clip(split[:, 0], 1, len(day) - 1) - 1]
        lately = robust_mean(value[-_FEWEST_AFTER:], 1 / variance[-_FEWEST_AFTER:])[0]
        result[0, at] = np.where(enough, level[1] - level[0], np.nan)
        result[1, at] = np.sqrt((error**2).sum(axis=0) + _WANDER**2 + (_WANDER_A_DAY * gap) ** 2)
        result[2, at] = counts[1]
        result[3, at] = lately - level[0]
    return result


def robust_mean(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Along the last axis of `weights`: a mean that starts from the median, and its error."""
    order = np.argsort(values)
    reached = weights[..., order].cumsum(axis=-1)
    middle = values[order][(reached >= reached[..., -1:] / 2).argmax(axis=-1)]
    squares = (values - middle[..., None]) ** 2 * weights
    trusted = weights / (1 + squares / 9)
    total, count = trusted.sum(axis=-1) + 1e-9, np.maximum((weights > 0).sum(axis=-1), 1)
    scatter = np.maximum(np.minimum(squares, 9).sum(axis=-1) / count, 0.5)
    return (trusted * values).sum(axis=-1) / total, np.sqrt(scatter / total)


def find_step(
    histories: Sequence[Floats], today: int, since: int, sensitivity: Sensitivity
) -> Step | None:
    """The step on which most references agree, if it is large, lasting and beyond their noise."""
    onsets = np.arange(max(today - sensitivity.reach_days + 1, since), today + 1)
    size, error, days, lately = compare(histories, onsets, since)
    voters = (~np.isnan(size)).sum(axis=0)
    sign = np.sign(np.nansum(np.sign(size) * np.minimum(np.abs(size), sensitivity.size), axis=0))

    def majority(values: Floats) -> Floats:
        """The highest value that over half of the references reach."""
        ranked = -np.sort(-np.where(np.isnan(size), -np.inf, values), axis=0)
        return ranked[np.minimum(voters // 2, len(size) - 1), np.arange(len(onsets))]

    agreed = majority(sign * size)
    possible = (agreed >= sensitivity.size) & (voters > len(histories) // 2)
    if not possible.any():
        return None
    misfit = _misfit(histories, onsets, since, sign * np.where(possible, agreed, 0), possible)
    best = int(misfit.argmin())
    known = ~np.isnan(size[:, best])
    sizes = size[known, best]
    # The references that tell the same story share the estimate.
    close = np.abs(sizes - sign[best] * agreed[best]) <= 0.03 + 0.1 * agreed[best]
    weights = close / error[known, best] ** 2
    step = Step(
        int(onsets[best]),
        float(weights @ sizes / weights.sum()),
        # The site's own noise is common to all of them, so their errors do not average out.
        float(np.sqrt(close.sum() / weights.sum())),
        int(days[known, best].max()),
    )
    confirmed = (
        today - step.onset + 1 >= sensitivity.hold_days
        and not -sensitivity.fall < step.size < sensitivity.size
        and abs(step.size) >= sensitivity.errors * step.error
        and majority(sign * lately)[best] >= max(0.6 * abs(step.size), 0.8 * sensitivity.size)
    )
    return step if confirmed else None


def _misfit(
    histories: Sequence[Floats], onsets: Ints, since: int, sizes: Floats, possible: Floats
) -> Floats:
    """How badly each possible onset's step explains the recent days."""
    misfit = np.where(possible, 0.0, np.inf)
    for history in histories:
        day, value, variance = history[history[:, 0] >= max(since, onsets[0] - _BEFORE_DAYS)].T
        if len(day):
            for at in np.flatnonzero(possible):
                flat = value - sizes[at] * (day >= onsets[at])
                level = robust_mean(flat, 1 / variance)[0]
                misfit[at] += np.log1p((flat - level) ** 2 / (3 * variance)).sum()
    return misfit
