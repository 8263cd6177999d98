"""A lasting change in the shape of the day: new shade, or a tracker that has stuck.

K is the mode of a day's intervals, so it passes over hours that fall short. Here the last sunny
days are held against the earlier ones, at each time of day.
"""

import math
from dataclasses import dataclass

import numpy as np

from edge_pv.array.clock_slip import DAYS_JUDGED, find_clock_slip
from edge_pv.array.new_shade import SUNNY_DAYS, find_new_shade, sunny_days
from edge_pv.capacity.changes import Change, Changes, Finding
from edge_pv.capacity.clear_days import FEWEST_CLEAR_DAYS
from edge_pv.capacity.day import Day
from edge_pv.capacity.event import SHAPE
from edge_pv.capacity.steps import WEEK
from edge_pv.series.glossary import EPSILON, Bools, Floats, Ints
from edge_pv.series.quick import quantiles

# A shape is reported if it leaves under this share of the energy: with a sensor, and without. On
# roofs among trees, a cloudy week and the season's shade together can take nearly a fifth.
_LARGEST_SHARE, _LARGEST_SHARE_ALONE = 0.86, 0.8
# With no sensor to tell the weather, this many sunny days in a row must have had it.
_SUNNY_DAYS_ALONE = 6
# Under this clear-sky index there is too little beam to cast a shadow.
_LEAST_SKY = 0.5
# A day counts only if this share of its clear-sky energy came in such sun.
_LEAST_IN_SUN = 0.7
# How the sensor usually differs is taken from this many of the weeks' first days. That usual
# index has a floor: a lower one was shade, whose end must not make the other hours look shaded.
_FIRST_DAYS, _LEAST_USUAL = 14, 0.85
# Neighbours that get under this share of their usual light in some hours have had fog or cloud.
_FOGGY = 0.85
# The hours that are left alone give this quantile of the day's ratios, or more.
_UNHARMED_QUANTILE = 0.85


@dataclass(frozen=True)
class NewShape:
    """A shape of the day that differs from the array model's.

    Attributes
    ----------
    share
        Of a clear day's energy, the part that it leaves.
    shaded
        Whether each of the day's intervals falls short, at the step that the site then had.
    mended_balance
        A sunny day whose `_balance` against the usual sunlight is above this has the old shape.
    has_lasted
        Enough days have shown it for it to be reported.
    """

    onset: int
    share: float
    shaded: list[bool]
    mended_balance: float
    has_lasted: bool = True

    def shaded_in(self, slots: int) -> Bools:
        return np.array(self.shaded)[np.arange(slots) * len(self.shaded) // slots]


def find_new_shape(day: Day, after_day: int) -> NewShape | None:
    """One that began in the last weeks and later than `after_day`, and costs much energy."""
    if (weeks := day.weeks) is None or weeks.clear_days < FEWEST_CLEAR_DAYS:
        return None
    power, clear = weeks.power_kw, np.minimum(weeks.clear_kw, day.limit_kw)
    if has_sensor := day.sensor_gain is not None:
        power = _as_in_clear_sky(power, clear, weeks.sky)
    if (left := find_new_shade(power, clear)) is None:
        return None
    if find_clock_slip(weeks.power_kw[-DAYS_JUDGED:], clear[-DAYS_JUDGED:]):
        return None
    shaded, sunny = left < 1, sunny_days(power, clear)
    balances = _balance(power[sunny], clear[sunny], shaded)
    depth = float(balances[-SUNNY_DAYS:].max())
    # It began after the last sunny day that was nearer to no shade than to this. The season's own
    # shade creeps in instead, so that even that day had much of it.
    unshaded = np.flatnonzero(balances > depth / 2)
    if depth >= 0 or len(unshaded) < 2 or balances[unshaded[-2:]].max() < depth / 4:
        return None
    before, since = sunny[: unshaded[-1] + 1][-SUNNY_DAYS:], sunny[unshaded[-1] + 1 :]
    if not has_sensor and _is_cloud(weeks.sky[before], weeks.sky[since], shaded):
        return None
    # The model blurs the edge of the season's own shade, so the hours near it count as unharmed.
    index = np.where(weeks.near_shade, 1, power / (clear + EPSILON))
    share = _share_left(index, clear[-1], before, since)
    onset = day.number + 1 - len(power) + int(since[0])
    if share > (_LARGEST_SHARE if has_sensor else _LARGEST_SHARE_ALONE) or onset <= after_day:
        return None
    mended = float(_balance(clear[-1:], day.sunlight[None], shaded)[0]) + depth / 2
    has_lasted = has_sensor or len(since) >= _SUNNY_DAYS_ALONE
    return NewShape(onset, share, shaded.tolist(), mended, has_lasted)


def loss_by(shape: NewShape, changes: Changes, today: int) -> Finding:
    """It takes the place of a plain loss from the same week, which was its first sign."""
    first_signs = (
        last
        for last in changes.losses[-1:]
        if not last.cause and abs(last.onset - shape.onset) <= WEEK
    )
    loss = Change(math.log(shape.share), shape.onset, today, SHAPE, resizes_model=False)
    reason, standing = "the same hours fall short on each sunny day", changes.without(*first_signs)
    return Finding("loss", SHAPE, reason, loss.onset, loss.size, [*standing, loss])


def recovery_from_shape(changes: Changes, onset: int) -> Finding | None:
    """None if the loss has been accepted."""
    if not (ended := [change for change in changes.standing if change.cause == SHAPE]):
        return None
    reason, standing = "the day has its old shape again", changes.without(*ended)
    return Finding("recovery", SHAPE, reason, onset, -ended[0].size, standing)


def mended_since(shape: NewShape, day: Day) -> int | None:
    """The first of the last sunny days, if they all had the old shape again.

    The array model learns the new shape in time, so the usual sunlight is the measure here.
    """
    if (weeks := day.weeks) is None:
        return None
    days = sunny_days(weeks.power_kw, np.minimum(weeks.clear_kw, day.limit_kw))[-SUNNY_DAYS:]
    numbers = day.number + 1 - len(weeks.power_kw) + days
    if len(days) < SUNNY_DAYS or numbers[0] <= shape.onset:
        return None
    shaded = shape.shaded_in(len(day.power_kw))
    balances = _balance(weeks.power_kw[days], day.sunlight[None], shaded)
    return int(numbers[0]) if (balances > shape.mended_balance).all() else None


def _balance(power: Floats, clear: Floats, shaded: Bools) -> Floats:
    """For each day, the log of its clear-sky index in the `shaded` hours over the others'."""
    known = ~np.isnan(power)
    inside, outside = (
        (power.clip(0).sum(axis=1, where=known & hours) + EPSILON)
        / ((clear * (known & hours)).sum(axis=1) + EPSILON)
        for hours in (shaded, ~shaded)
    )
    return np.log(inside / outside)


def _as_in_clear_sky(power: Floats, clear: Floats, sky: Floats) -> Floats:
    """The power with the weather taken out, so that fog is no shade, and a hazy day counts too.

    It is NaN under cloud, where shade does not show.
    """
    in_sun = (sky > _LEAST_SKY) & (clear > 0)
    index = np.where(in_sun, power / (clear * sky + EPSILON), np.nan)
    # The sensor faces another way, which the first days show for each time of day. What it
    # gets wrong all day long shows in the day's best hours.
    index = _over_best_hours(index, clear)
    index[(clear * np.isfinite(index)).sum(axis=1) < _LEAST_IN_SUN * clear.sum(axis=1)] = np.nan
    (usual,) = quantiles(index[:_FIRST_DAYS].T, (0.5,))
    return clear * _over_best_hours(index / np.maximum(usual, _LEAST_USUAL), clear)


def _is_cloud(sky_before: Floats, sky_since: Floats, shaded: Bools) -> bool:
    """Whether the neighbours lacked light in the same hours, as in a week of morning fog.

    They face other ways, so their index is only held against their own earlier one.
    """
    (usual,), (lately,) = (quantiles(sky[:, shaded].T, (0.5,)) for sky in (sky_before, sky_since))
    return bool(quantiles((lately / (usual + EPSILON))[None], (0.5,)).item() < _FOGGY)


def _over_best_hours(index: Floats, clear: Floats) -> Floats:
    high_sun = clear > clear.max(axis=1, keepdims=True) / 2
    (best,) = quantiles(np.where(high_sun, index, np.nan), (_UNHARMED_QUANTILE,))
    return index / np.where(best > 0, best, np.nan)[:, None]


def _share_left(index: Floats, clear: Floats, before: Ints, since: Ints) -> float:
    """Of a clear day's energy. Clouds only take away, so each time of day has its best day."""
    best_before, best_since = np.fmax.reduce(index[before]), np.fmax.reduce(index[since])
    # Only what falls under the model counts, since a cloud's edge may have lifted the best day.
    ratios = best_since / (np.minimum(best_before, 1) + EPSILON)
    known = ~np.isnan(ratios) & (clear > 0)
    # Dirt and haze move all the hours alike, and are no part of the shape.
    unharmed = np.quantile(
        ratios[known & (clear > clear.max() / 2)].tolist() or [1], _UNHARMED_QUANTILE
    )
    left = np.minimum(ratios[known] / (unharmed + EPSILON), 1)
    return float((left @ clear[known] + EPSILON) / (clear[known].sum() + EPSILON))
