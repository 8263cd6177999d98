"""What else tells of the sunshine at a site: its light sensor, neighbours and weather forecast."""

import math

import numpy as np

from edge_pv.array.state import Observed
from edge_pv.array.temperature import seasonal_air_c
from edge_pv.array.window import ArrayWindow
from edge_pv.series.glossary import (
    LIGHT_SENSORS,
    LIMIT,
    LISTENING,
    NWP_GHI,
    PLANNED_LIMIT,
    POWER,
    TEMP_AIR,
    THROTTLED,
    Bools,
    Floats,
)
from edge_pv.series.limits import is_at_limit, is_free_of_setpoint, margin, setpoints

# Added to the light and to its clear-sky value [pu], so that the index at night is a moderate 2/3.
_LIGHT_FLOOR, _CLEAR_FLOOR = 0.01, 0.015
# A neighbour's peak is trusted once it has had output on this many days.
_NEIGHBOUR_DAYS = 7
# A neighbour faces another way, so in lower sun than this [share of the year's peak] its power is
# held against this much.
_LEAST_SUN_FOR_NEIGHBOURS = 0.3
# No inverter is this small for its array [pu], so a lower setpoint is never the plant's rating.
_LEAST_RATING = 0.4


def light_index(window: ArrayWindow, name: str | None, where: slice) -> Floats:
    """Measured or forecast light over its model's clear sky; NaN if there is none."""
    if name is None or name not in window.names:
        return np.full(len(range(window.size)[where]), np.nan, np.float32)
    return (window.values(name)[where] + _LIGHT_FLOOR) / (window.clear(name)[where] + _CLEAR_FLOOR)


def power_by_neighbours(window: ArrayWindow, where: slice) -> Floats:
    """The site's power [pu] if it did as well as its brightest neighbour; NaN if none is known.

    Each is taken to be at its peak of the last weeks when the site is at its own clear-sky peak.
    """
    brightest = np.full(len(range(window.size)[where]), np.nan, np.float32)
    for name in window.neighbours:
        if (peak := window.neighbour_peak(name)).days >= _NEIGHBOUR_DAYS:
            brightest = np.fmax(brightest, window.neighbour_kw(name, where) / peak.kw)
    return brightest * window.clear(POWER)[: window.today].max()


def observed(window: ArrayWindow, where: slice) -> Observed:
    """All that the array's state in some intervals is judged by."""
    peak = window.yearly_peak
    clear = window.clear(POWER)[where] / peak
    by_neighbours = power_by_neighbours(window, where) / peak
    times = window.time_at(0) + np.arange(where.start, where.stop) * window.step_s
    latitude, _ = window.sky.position
    silent = _is_silent(window, where)
    at_limit, free_of_setpoint = _against_limits(window, where, silent)
    return Observed(
        step_s=window.step_s,
        power=window.values(POWER)[where] / peak,
        clear=clear,
        throttled=window.values(THROTTLED)[where],
        silent=silent,
        sensor_index=light_index(window, window.light_sensor, where),
        neighbour_index=by_neighbours / np.maximum(clear, _LEAST_SUN_FOR_NEIGHBOURS),
        forecast_index=light_index(window, NWP_GHI, where),
        air_c=window.known_air_c(where),
        seasonal_air_c=seasonal_air_c(times, latitude),
        sleeps_at_night=window.of_past_measurements(_sleeps_at_night),
        at_limit=at_limit,
        free_of_setpoint=free_of_setpoint,
        planned_off=window.has_plan and window.planned_off(where),
    )


def _against_limits(
    window: ArrayWindow, where: slice, silent: Bools
) -> tuple[Bools | bool, Bools | bool]:
    """Where the power is at a limit, and where a setpoint shows it to be free."""
    if LIMIT not in window.names and PLANNED_LIMIT not in window.names:
        return False, False
    # An inverter that is held at zero may go to sleep.
    power, rating = np.where(silent, 0, window.values(POWER)[where]), _rating(window)
    return is_at_limit(window, where, power, rating), is_free_of_setpoint(window, where, rating)


def _rating(window: ArrayWindow) -> float:
    """The most that the plant gives when nobody holds it down [pu]; infinite if that is unknown.

    It is stated, or learned as clipping, or else is the usual setpoint, if the plant has never
    given more than that. Power at the rating is clipping, which the array model must see.
    """
    site, model = window.site, window.models[POWER]
    rating = min(site.ac_limit_kw or math.inf, model.limit) / site.capacity_kw
    known = setpoints(window, slice(window.now))
    if len(known := known[~np.isnan(known)]):
        usual = float(np.median(known))
        today = np.fmax.reduce(window.values(POWER)[window.today : window.now], initial=0)
        highest = max(model.highest / site.capacity_kw, today)
        if usual >= _LEAST_RATING and highest <= usual + margin(usual):
            return min(rating, usual)
    return rating


def _is_silent(window: ArrayWindow, where: slice) -> Bools:
    """Where the inverter sent nothing, although the gateway and the link were working."""
    silent = _has_no_power(window, where)
    if not np.count_nonzero(silent):
        return silent
    sensors = [window.measured(n)[where] for n in (TEMP_AIR, *LIGHT_SENSORS) if window.is_in_use(n)]
    # If the site's sensors are silent too, it is the link that is down.
    return silent & ~np.isnan(sensors).all(axis=0) if sensors else silent


def _has_no_power(window: ArrayWindow, where: slice) -> Bools:
    return (window.measured(LISTENING)[where] == 1) & np.isnan(window.measured(POWER)[where])


def _sleeps_at_night(window: ArrayWindow) -> bool:
    """Whether the inverter was silent for most of the night, on past days that had any power."""
    past = slice(window.today)
    has_power = ~np.isnan(window.measured(POWER)[past]).reshape(-1, window.slots).all(axis=1)
    nights = (window.listening & window.sky.night)[past] & has_power.repeat(window.slots)
    return bool((_has_no_power(window, past) & nights).sum() > nights.sum() / 2)
