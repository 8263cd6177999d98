"""What each hour shows of the availability: the power, over what the whole array would have given.

That needs to know the sky. A light sensor or the neighbours tell it, and so does the power itself
if it follows the clear-sky curve steadily. Hours are used, since within one a cloud may cover the
array and not its reference. `benchmarks/availability.py` scores the constants.
"""

from statistics import median, median_low
from typing import NamedTuple

import numpy as np

from edge_pv.array.clipping import AT_LIMIT, FLATNESS
from edge_pv.array.references import light_index
from edge_pv.array.state import NORMAL_INDEX
from edge_pv.array.window import ArrayWindow
from edge_pv.series.glossary import (
    EPSILON,
    HOUR_S,
    LIGHT_SENSORS,
    NEIGHBOUR_PREFIX,
    NWP_GHI,
    POWER,
    Bools,
    Floats,
    Ints,
)
from edge_pv.series.quick import or_zero

# How many hours must agree on a share. The surer the source is of the sky, the fewer.
_HOURS_BY_SENSOR, _HOURS_BY_NEIGHBOURS, _HOURS_IF_STEADY = 3, 4, 5
# Lower sun is left out [share of the day's clear-sky peak], since shade and angles rule there.
_HIGH_SUN = 0.35
# A reference is believed from this clear-sky index on. Under cloud, the light that a flat sensor or
# another roof gets is a poor guide to the array's, and may be too low by the second factor.
_BRIGHT_SKY, _REFERENCE_MARGIN = 0.55, 1.6
# Cold air and the edges of clouds can lift an hour's power by this factor over the clear sky's.
BRIGHTEST_INDEX = 1.15
# Steady power keeps its index within this share, for an hour and for this many intervals.
_STEADY, _FEWEST_STEADY_INTERVALS = 0.05, 4
# What is usual is taken from these days before. The latest are left out, since an outage
# that is still to be found may have begun in them.
_FIRST_DAY_BEFORE, _LAST_DAY_BEFORE = 17, 3
# Each hour of the day needs this many of those days.
_FEWEST_DAYS = 5


class HourlyShares(NamedTuple):
    """One value for each hour.

    Attributes
    ----------
    share
        The availability that it shows; NaN if it shows none.
    weight
        One over the number of such hours that must agree.
    at_least
        The lowest availability that could have given its power.
    """

    share: Floats
    weight: Floats
    at_least: Floats


def hourly_shares(window: ArrayWindow, day: int, hours: slice) -> HourlyShares:
    """For the intervals `hours`, which are whole hours up to the day that starts at `day`."""
    per_hour = HOUR_S // window.step_s
    clear = np.minimum(window.clear(POWER)[hours], window.most_in_new_shade(day, hours))
    clear = _hourly(clear, per_hour)
    free = window.normal_power(hours)
    power = _hourly(window.unexplained_power(hours), per_hour)
    in_high_sun = clear > _HIGH_SUN * window.clear(POWER)[day : day + window.slots].max()
    index = np.where(in_high_sun, power / (clear + EPSILON), np.nan)

    sky, hours_needed = _sky_by_references(window, day, hours, clear)
    by_reference = or_zero(np.where(sky > NORMAL_INDEX, index / (sky + EPSILON), 0))
    # A bank of fog may lie over the reference alone for an hour, so the hour before must agree.
    lasting = np.minimum(by_reference, np.append(0, by_reference[:-1]))
    at_least = np.fmax(index / BRIGHTEST_INDEX, lasting / _REFERENCE_MARGIN)
    # An even overcast gives steady power too, so the weather forecast must not speak of one.
    overcast = _hourly(light_index(window, NWP_GHI, hours), per_hour) < _BRIGHT_SKY
    if (steady := np.isnan(sky) & in_high_sun & ~overcast & _is_steady(window, hours)).any():
        sky = np.where(steady, window.of_past_measurements(_usual_steady_index, day), sky)
    # At a ceiling the power says only that at least so much is running.
    at_ceiling = (free > AT_LIMIT * window.ceilings[hours]).reshape(-1, per_hour).any(axis=1)
    at_ceiling |= _is_held_flat(window, hours)
    # Output under `NORMAL_INDEX` is a whole outage, which `state.py` finds.
    counts = (sky > _BRIGHT_SKY) & (index > NORMAL_INDEX) & ~at_ceiling
    share = np.where(counts, index / (sky + EPSILON), np.nan)
    return HourlyShares(share, 1 / hours_needed, or_zero(at_least))


def shows_less_than(window: ArrayWindow, day: int, hours: slice, share: float) -> bool:
    """Whether any of the `hourly_shares` is under `share`. It is quick in the dark and in sun."""
    clear = window.clear(POWER)
    falls_short = np.count_nonzero(window.values(POWER)[hours] < share * clear[hours])
    if not falls_short or clear[hours].max() <= _HIGH_SUN * clear[day : day + window.slots].max():
        return False
    return bool((hourly_shares(window, day, hours).share < share).any())


def _hourly(values: Floats, per_hour: int) -> Floats:
    """Each hour's mean; NaN unless all its intervals are known."""
    return np.add.reduce(values.reshape(-1, per_hour), axis=1) / per_hour


def _is_steady(window: ArrayWindow, hours: slice) -> Bools:
    """Whether the power kept in step with the clear sky through each hour."""
    at = _around_hours(window, hours)
    return _stays_within(window.values(POWER)[at] / (window.clear(POWER)[at] + EPSILON), _STEADY)


def _is_held_flat(window: ArrayWindow, hours: slice) -> Bools:
    """Whether the power stayed level in each hour, although the clear sky's did not.

    That is a limit which has yet to be confirmed as a ceiling.
    """
    at = _around_hours(window, hours)
    is_level = _stays_within(window.values(POWER)[at], FLATNESS)
    return is_level & ~_stays_within(window.clear(POWER)[at], _STEADY)


def _around_hours(window: ArrayWindow, hours: slice) -> Ints:
    """A row of positions for each hour: its own, and at least one from just before it."""
    per_hour = HOUR_S // window.step_s
    length = max(per_hour + 1, _FEWEST_STEADY_INTERVALS)
    ends = np.arange(hours.start + per_hour, hours.stop + 1, per_hour)
    return np.maximum(ends[:, None] - np.arange(1, length + 1), 0)


def _stays_within(rows: Floats, share: float) -> Bools:
    return rows.min(axis=1) > (1 - share) * rows.max(axis=1)


def _usual_steady_index(window: ArrayWindow, day: int) -> float:
    """What dirt and haze have lately left of the model's clear-sky power, in steady sunshine."""
    days, per_hour = _days_before(window, day), HOUR_S // window.step_s
    clear = _hourly(window.clear(POWER)[days], per_hour)
    index = _hourly(window.unlimited_power(days), per_hour) / (clear + EPSILON)
    sunny = (
        _is_steady(window, days)
        & (index > _BRIGHT_SKY)
        & (clear > _HIGH_SUN * clear.max(initial=0))
    )
    return min(median(index[sunny].tolist()), 1.0) if sunny.sum() >= _HOURS_IF_STEADY else 1.0


def _days_before(window: ArrayWindow, day: int) -> slice:
    first, last = (day - days * window.slots for days in (_FIRST_DAY_BEFORE, _LAST_DAY_BEFORE))
    return slice(max(first, 0), max(last, 0))


def _sky_by_references(
    window: ArrayWindow, day: int, hours: slice, clear: Floats
) -> tuple[Floats, Floats]:
    """Each hour's clear-sky index by the best reference, or NaN; and the hours that must agree."""
    per_hour = HOUR_S // window.step_s
    sky, hours_needed = np.full(len(clear), np.nan), np.full(len(clear), _HOURS_IF_STEADY)
    if not (gains := window.of_past_measurements(_gains, day)):
        return sky, hours_needed
    hour_of_day = np.arange(hours.start // per_hour, hours.stop // per_hour) % 24
    expected = {
        name: gain[hour_of_day] * _hourly(_reference(window, name, hours), per_hour)
        for name, gain in gains.items()
    }
    by_sensors = [expected.pop(name) for name in LIGHT_SENSORS if name in expected]
    for powers, needed in (
        (list(expected.values()), _HOURS_BY_NEIGHBOURS),
        (by_sensors, _HOURS_BY_SENSOR),
    ):
        if powers:
            # No sky is brighter than a clear one. A reference that says far more has changed.
            found = _lower_median(np.array(powers)) / (clear + EPSILON)
            found = np.where(found > _REFERENCE_MARGIN, np.nan, np.minimum(found, 1))
            sky, hours_needed = np.where(
                np.isnan(found), (sky, hours_needed), (found, np.full(len(sky), needed))
            )
    return sky, hours_needed


def _gains(window: ArrayWindow, day: int) -> dict[str, Floats]:
    """By reference, and for each hour of the day: the whole array's power over the reference's.

    That takes out both their geometries, their dirt and their units.
    """
    names = [
        *(window.names & set(LIGHT_SENSORS)),
        *(NEIGHBOUR_PREFIX + n for n in window.neighbours),
    ]
    days, per_hour = _days_before(window, day), HOUR_S // window.step_s
    if not (names and days.stop):
        return {}
    own = np.minimum(window.unlimited_power(days), window.most_in_new_shade(day, days))
    own, gains = _hourly(own, per_hour).reshape(-1, 24), {}
    for name in names:
        theirs = _hourly(_reference(window, name, days), per_hour).reshape(-1, 24)
        both = (own > 0) & (theirs > 0)
        both &= _are_usual_days(own, theirs, both)[:, None]
        gain = own.sum(axis=0, where=both) / (theirs.sum(axis=0, where=both) + EPSILON)
        gains[name] = np.where(both.sum(axis=0) >= _FEWEST_DAYS, gain, np.nan).astype(np.float32)
    return gains


def _are_usual_days(own: Floats, theirs: Floats, both: Bools) -> Bools:
    """Those with about the median ratio, so that the two sides of a change are never mixed."""
    ratios = own.sum(axis=1, where=both) / (theirs.sum(axis=1, where=both) + EPSILON)
    usual = median_low(ratios[ratios > 0].tolist() or [0])
    return (ratios < _REFERENCE_MARGIN * usual) & (usual < _REFERENCE_MARGIN * ratios)


def _reference(window: ArrayWindow, name: str, where: slice) -> Floats:
    if name in LIGHT_SENSORS:
        return window.values(name)[where]
    return window.neighbour_kw(name.removeprefix(NEIGHBOUR_PREFIX), where)


def _lower_median(rows: Floats) -> Floats:
    """Of each column, passing over NaN. `np.nanmedian` takes far longer."""
    middle = np.maximum((~np.isnan(rows)).sum(axis=0) - 1, 0) // 2
    return np.sort(rows, axis=0)[middle, np.arange(rows.shape[1])]
