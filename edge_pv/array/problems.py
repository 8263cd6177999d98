"""Ordinary mistakes in a site's setup, as its readings show them. Each text says what to do.

The thresholds were chosen by trial.
"""

from collections.abc import Iterator

import numpy as np

from edge_pv.array.clock_slip import DAYS_JUDGED, find_clock_slip
from edge_pv.array.envelope import TINY_OUTPUT
from edge_pv.array.hourly_shares import BRIGHTEST_INDEX
from edge_pv.array.state import NORMAL
from edge_pv.array.window import ArrayWindow
from edge_pv.series.glossary import EPSILON, HOUR_S, POWER, Bools, Floats

# Sunlight on a typical array [pu] in which any inverter is running.
WAKING_SUNLIGHT = 0.15
# Output that is more than a meter's offset [pu].
_REAL_OUTPUT = 0.02
# How many hours of the last day must show a tiny output, and output at the wrong time.
_TINY_OUTPUT_H, _WRONG_TIME_H = 3, 0.75
# A clock's slip is known no better than this.
_SLIP_ROUNDED_MIN = 15

# Curtailment is suspected if this many of these last days had a clear morning and a low noon, and
# they are over this many times the days that stayed clear.
_FEWEST_CAPPED_DAYS, _WATCHED_DAYS, _CAPPED_OVER_CLEAR_DAYS = 4, 14, 3
# The morning and the noon, as shares of the day's clear-sky peak.
_MORNING, _NOON = (0.1, 0.6), 0.8
# The clear-sky indices of a clear morning and a clear noon.
_CLEAR_MORNING, _CLEAR_NOON = 0.8, 0.85
# A noon is low if its highest index is under this share of the morning's.
_LOW_NOON = 0.8

_MISPLACED = (
    "power comes while the sun is down, and is missing while it is up; check latitude and "
    "longitude (south and west are negative), and the readings' clock"
)
_AT_NIGHT = (
    "power comes at night; if that is a battery's, read the panels' own power instead, and "
    "otherwise check for a repeated old value, and the site's latitude"
)


def find_problems(window: ArrayWindow) -> Iterator[str]:
    if not window.has_started or POWER not in window.names:
        return
    last_day, capacity_kw = slice(window.now - window.slots, window.now), window.site.capacity_kw
    power, sky = window.measured(POWER)[last_day], window.sky
    in_sun = sky.sunlight[last_day] > WAKING_SUNLIGHT

    def hours(where: Bools) -> float:
        return int(where.sum()) * window.step_s / HOUR_S

    highest_lately = float(np.fmax.reduce(window.measured(POWER)))
    highest = max(highest_lately, window.models[POWER].highest / capacity_kw)
    if highest < TINY_OUTPUT and hours(in_sun & (power > 0)) >= _TINY_OUTPUT_H:
        yield (
            f"the power has never passed {highest * capacity_kw:.3g} kW, at a capacity_kw of "
            f"{capacity_kw:g}; give capacity_kw in kW, not W, and check the power's unit"
        )
        return
    if hours(sky.certain_night[last_day] & (power > _REAL_OUTPUT)) >= _WRONG_TIME_H:
        # A wrong place moves the day; a battery only adds to it.
        dark_by_day = hours(in_sun & ~(power > 0) & window.listening[last_day]) >= _WRONG_TIME_H
        yield _MISPLACED if sky.located and dark_by_day else _AT_NIGHT
    elif slip_s := window.of_past_measurements(clock_slip_s):
        minutes = _SLIP_ROUNDED_MIN * round(abs(slip_s) / 60 / _SLIP_ROUNDED_MIN)
        yield (
            f"the readings are stamped about {minutes} minutes too "
            f"{'late' if slip_s > 0 else 'early'} for the sun; check the logger's clock, its time "
            "zone and daylight saving, and the site's longitude"
        )
    if window.has_plan and _exceeds_its_plan(window):
        yield (
            "the array gives more than the schedule leaves running, and the forecast follows the "
            "schedule; if the work is over or put off, send a new one"
        )
    if (days := _days_of_unflagged_curtailment(window)) >= _FEWEST_CAPPED_DAYS:
        yield (
            f"on {days} clear days lately the power fell far short around noon; if the inverter is "
            "being held down, as by an export limit or a full battery, send throttled = 1 then"
        )


def _exceeds_its_plan(window: ArrayWindow) -> bool:
    """Whether the last hour's power was more than the planned share could give in a bright sky."""
    hour = slice(window.now - HOUR_S // window.step_s, window.now)
    share = window.planned_share(hour)
    possible = share * BRIGHTEST_INDEX * window.clear(POWER)[hour] + _REAL_OUTPUT
    return bool(((share < 1) & (window.values(POWER)[hour] > possible)).all())


def clock_slip_s(window: ArrayWindow) -> float:
    """`find_clock_slip` in the last days. Only a known array tells when a day should start."""
    if not window.models[POWER].is_known:
        return 0.0
    days = slice(window.today - DAYS_JUDGED * window.slots, window.today)
    # As measured, since power in the dark may have been set aside.
    power, clear = window.measured(POWER)[days], window.clear(POWER)[days]
    return find_clock_slip(power.reshape(DAYS_JUDGED, -1), clear.reshape(DAYS_JUDGED, -1))


def _days_of_unflagged_curtailment(window: ArrayWindow) -> int:
    """Recent days with a clear morning and a low noon; 0 if clear noons are many."""
    if not window.models[POWER].fits:
        return 0
    watched = slice(window.today - _WATCHED_DAYS * window.slots, window.today)
    power, clear, states = (
        column[watched].reshape(-1, window.slots)
        for column in (window.values(POWER), window.clear(POWER), window.states)
    )
    sun_height = clear / (clear.max(axis=1, keepdims=True) + EPSILON)
    after_peak = np.arange(window.slots) > clear.argmax(axis=1)[:, None]
    low, high = _MORNING
    morning = ~after_peak & (sun_height > low) & (sun_height < high)
    # A battery fills in the course of the morning, so the limit shows from noon on.
    noon = after_peak & (sun_height > _NOON)

    def daily_index(where: Bools) -> Floats:
        known = where & ~np.isnan(power)
        return np.where(known, power, 0).sum(axis=1) / ((clear * known).sum(axis=1) + EPSILON)

    morning_index, noon_index = daily_index(morning), daily_index(noon)
    best_at_noon = np.where(noon, np.nan_to_num(power) / (clear + EPSILON), 0).max(axis=1)
    # Cloud lets the sun through now and then; a limit does not.
    low_noon = (noon_index > 0) & (best_at_noon < _LOW_NOON * np.minimum(morning_index, 1))
    clear_morning, unflagged = morning_index > _CLEAR_MORNING, ~(states > NORMAL).any(axis=1)
    capped_days = int((unflagged & clear_morning & low_noon).sum())
    clear_days = int((clear_morning & (noon_index > _CLEAR_NOON)).sum())
    return capped_days if capped_days > _CAPPED_OVER_CLEAR_DAYS * clear_days else 0
