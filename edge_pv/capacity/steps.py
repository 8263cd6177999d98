"""Finding a step in daily K, from all witnesses at once.

For each recent day, each witness compares the days since with the days before. Any one of them may
be wrong by any amount, as when a neighbour changes, so each has only a bounded say.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from edge_pv.capacity.witness import ROW, Witness
from edge_pv.series.glossary import Floats, Ints

# The least rise and fall of log K that count. Dirt falls too.
LEAST_RISE, LEAST_FALL = 0.064, 0.1
REACH_DAYS, HOLD_DAYS = 28, 5
_BEFORE_DAYS, _FEWEST_BEFORE, _FEWEST_AFTER = 10, 4, 3
_ROWS = _BEFORE_DAYS + REACH_DAYS
# A witness's wander is its drift over this many days.
_WANDER_DAYS = 10
# The log of the odds that a step needs, and the most that one witness can give or take. A reference
# may itself change; the site's own clear days cannot.
_NEEDED = 4.6
_MOST_SAY = {"neighbours": 6.0, "sensor": 6.0, "envelope": 8.0}
# A sensor stands under the site's own sky, so its word counts for a little more.
_SENSOR_SAY = 1.15
# Degrees of freedom of the errors, and the share of a day's error that it shares with the next.
_TAILS, _LASTING = 6, 0.4


@dataclass(frozen=True)
class Step:
    """A change of log K from the day `onset` on, with its standard error.

    Attributes
    ----------
    days
        The usable days since the onset.
    odds
        The log of its odds against no step.
    sizes, errors
        What each witness that has days on both sides makes of it.
    """

    onset: int
    size: float
    error: float
    days: int
    odds: float
    sizes: dict[str, float]
    errors: dict[str, float]


@dataclass(frozen=True)
class Testimony:
    """Arrays of (witnesses, onsets). `size` is NaN where either side has too few days.

    Attributes
    ----------
    scatter, span, error
        The part of the error that the days themselves show; how many times the witness's wander,
        squared, adds to that; and the whole error.
    days
        The usable days since the onset.
    lately
        The step that the last three days alone show.
    """

    onsets: Ints
    size: Floats
    scatter: Floats
    error: Floats
    span: Floats
    days: Floats
    lately: Floats


def testify(witnesses: Sequence[Witness], today: int, since: int) -> Testimony:
    """For each of the last days as the onset. Days before `since` are left out."""
    onsets = np.arange(today - REACH_DAYS + 1, today + 1)
    recent = [w.history[w.history["day"] >= since][-_ROWS:] for w in witnesses]
    # Side by side, as (witnesses, onsets, days). Places with no day get no weight.
    table = np.ones((len(recent), 1, max(1, *map(len, recent))), ROW)
    for places, rows in zip(table, recent, strict=True):
        places[:, : len(rows)] = rows
    day, level, variance = (table[name].copy() for name in ("day", "level", "variance"))
    position, counts = np.arange(day.shape[-1]), np.array([[[len(rows)]] for rows in recent])
    split = np.array([rows["day"].searchsorted(onsets) for rows in recent])[..., None]
    earlier = (position < split) & (position >= split - _BEFORE_DAYS)
    later = (position >= split) & (position < counts)
    wander = np.array(
        [
            [max(w.wander, w.least_wander()) if len(w.history) > _FEWEST_BEFORE else 0]
            for w in witnesses
        ]
    )
    # K also drifts, like a random walk, so the days next to the onset say most about a step.
    distance = np.abs(day - (onsets[:, None] - 0.5))
    drift = (wander**2 / _WANDER_DAYS)[..., None] * distance
    weights = np.array([earlier, later]) * (variance / (variance + 1.5 * drift) ** 2)
    (before, after), misses = robust_mean(level, weights, variance + drift)
    shares, days = weights / (weights.sum(axis=-1, keepdims=True) + 1e-30), later.sum(axis=-1)
    # Weather lasts, so a part of the days' errors does not average out.
    lasting = _LASTING * np.vecdot(shares, np.sqrt(variance))
    scatter = np.sqrt((np.vecdot(shares**2, variance) * misses + lasting**2).sum(axis=0))
    span = np.vecdot(shares, distance).sum(axis=0) / _WANDER_DAYS
    last = np.array([[median(rows["level"][-_FEWEST_AFTER:].tolist() or [0])] for rows in recent])
    known = (earlier.sum(axis=-1) >= _FEWEST_BEFORE) & (days > 0)
    size, error = np.where(known, after - before, np.nan), np.sqrt(scatter**2 + wander**2 * span)
    return Testimony(onsets, size, scatter, error, span, days, last - before)


def robust_mean(values: Floats, weights: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Along the last axis: a mean that starts from the median, and the values' excess noise.

    That is their mean square about the median, in units of their `variances`.
    """
    order = values.argsort()
    reached = np.take_along_axis(weights, np.broadcast_to(order, weights.shape), -1).cumsum(axis=-1)
    rank = (reached >= reached[..., -1:] / 2).argmax(axis=-1, keepdims=True)
    middle = np.take_along_axis(np.broadcast_to(np.sort(values), weights.shape), rank, -1)
    squares, used = (values - middle) ** 2 / variances, weights > 0
    trusted = weights / (1 + squares / 9)
    noisier = np.vecdot(np.minimum(squares, 9), used) / np.maximum(used.sum(axis=-1), 1)
    return np.vecdot(trusted, values) / (trusted.sum(axis=-1) + 1e-30), np.maximum(noisier, 0.5)


@dataclass(frozen=True)
class Verdict:
    """For each onset: the likeliest step, its error, and the log of its odds against none."""

    size: Floats
    error: Floats
    odds: Floats
    lately: Floats


def weigh(witnesses: Sequence[Witness], told: Testimony) -> Verdict:
    known = ~np.isnan(told.size)
    size, error = np.where(known, told.size, 0), np.where(known, told.error, 1)
    neighbour = np.array([[witness.kind == "neighbours"] for witness in witnesses])
    # The site's own noise is common to all neighbours, so many count for less than their number.
    say = known / np.where(neighbour, np.maximum((known & neighbour).sum(axis=0), 1) ** 0.5, 1)
    say = say * np.array([[_SENSOR_SAY if w.kind == "sensor" else 1] for w in witnesses])
    # One or two days may be flukes.
    say = say * np.minimum(told.days / _FEWEST_AFTER, 1)
    most = np.array([[_MOST_SAY[witness.kind]] for witness in witnesses])

    def misfit(step: Floats) -> Floats:
        """Student's t, cut off."""
        squares = ((size - step[..., None, :]) / error) ** 2
        return (say * np.minimum((_TAILS + 1) / 2 * np.log1p(squares / _TAILS), most)).sum(axis=-2)

    step = size[misfit(size).argmin(axis=0), np.arange(size.shape[1])]
    for _ in range(2):
        squares = ((size - step) / error) ** 2
        weights = say * (squares < 25) / (error**2 * (1 + squares / _TAILS))
        total = weights.sum(axis=0) + 1e-9
        step = (weights * size).sum(axis=0) / total
    lately = (weights * np.where(known, told.lately, 0)).sum(axis=0) / total
    return Verdict(step, total**-0.5, misfit(np.zeros_like(step)) - misfit(step), lately)


def find_step(
    witnesses: Sequence[Witness], told: Testimony, verdict: Verdict, since: int
) -> Step | None:
    """The step that the witnesses bear out, if it is large, lasting and beyond their noise."""
    onsets, today = told.onsets, told.onsets[-1]
    possible = (np.abs(verdict.size) >= LEAST_RISE) & (verdict.odds >= _NEEDED / 2)
    if not possible.any():
        return None
    misfit = _misfit(witnesses, onsets[possible], since, verdict.size[possible])
    # Where no witness has a day, any of those days may be the first.
    alike = np.flatnonzero(possible)[misfit <= misfit.min() + 1e-9]
    best, size = alike[len(alike) // 2], float(verdict.size[alike[-1]])
    known = ~np.isnan(told.size[:, best])
    days = int(told.days[known, best].max())
    if not (
        today - onsets[alike[-1]] + 1 >= HOLD_DAYS
        and days >= _FEWEST_AFTER
        and not -LEAST_FALL < size < LEAST_RISE
        and verdict.odds[best] >= _NEEDED
        and np.sign(size) * verdict.lately[best] >= max(0.6 * abs(size), 0.8 * LEAST_RISE)
    ):
        return None
    names = [witness.name for witness, told_of in zip(witnesses, known, strict=True) if told_of]
    sizes, errors = (
        dict(zip(names, a[known, best].tolist(), strict=True)) for a in (told.size, told.error)
    )
    error, odds = float(verdict.error[best]), float(verdict.odds[best])
    return Step(int(onsets[best]), size, error, days, odds, sizes, errors)


def _misfit(witnesses: Sequence[Witness], onsets: Ints, since: int, sizes: Floats) -> Floats:
    """How badly a step of each size, at each onset, explains the recent days."""
    misfit = np.zeros(len(onsets))
    for witness in witnesses:
        rows = witness.history[witness.history["day"] >= since]
        rows = rows[max(int(np.searchsorted(rows["day"], onsets[0])) - _BEFORE_DAYS, 0) :]
        variance = rows["variance"] + witness.wander**2 / 2
        if len(rows):
            flat = rows["level"] - sizes[:, None] * (rows["day"] >= onsets[:, None])
            level, _ = robust_mean(flat, np.broadcast_to(1 / variance, flat.shape), variance)
            misfit += np.log1p((flat - level[:, None]) ** 2 / (3 * variance)).sum(axis=1)
    return misfit
