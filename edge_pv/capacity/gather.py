"""A finished day of a site's window, put together for the watch."""

import numpy as np

from edge_pv.array.fit import Fit
from edge_pv.array.outage import ongoing_outage
from edge_pv.array.reductions import Span, ongoing
from edge_pv.array.references import light_index, power_by_neighbours
from edge_pv.array.state import SNOW, is_normal_output
from edge_pv.array.sun_bins import interpolate
from edge_pv.array.temperature import SNOW_SEASON_C, SNOWING_C, temperature_factor
from edge_pv.array.window import ArrayWindow
from edge_pv.capacity.day import SENSOR, Day, Reduction, Weeks
from edge_pv.capacity.sensor_gain import sensor_gain
from edge_pv.series.glossary import (
    DAY_S,
    EPSILON,
    FULL_SUN_WM2,
    HOUR_S,
    NWP_GHI,
    POWER,
    TEMP_AIR,
    Bools,
    Floats,
)
from edge_pv.series.sun import sun_orbit

# A day joins the array model for good after three weeks, so a fit this old lacks any new change.
MODEL_AGE_DAYS = 21
# For how long after a cold day snow may still lie, and for how long it counts as fresh.
_SNOW_LIES_DAYS, _FRESH_SNOW_DAYS = 14, 4
# A forecast of under this share of the clear sky's light is one of overcast.
_OVERCAST_INDEX = 0.5
# An interval is shaded if the model leaves it under this share of what it leaves in the best high
# sun. A shortfall that is slight, or that lasts all day, is more likely dirt, which must stay in.
_SHADED, _HIGH_SUN = 0.8, 0.5
# The model blurs shade over two or three bands of the sun's declination, which is about a month.
_NEAR_DAYS = 0, 30


def gather(window: ArrayWindow, start: int, shift_days: int) -> Day:
    """The day that begins at `start` [s since 1970]. See `Day` for `shift_days`."""
    first = window.position(start)
    day, peak = slice(first, first + window.slots), window.yearly_peak
    normal, clear = window.normal_power(day), window.clear(POWER)[day]
    air_c = window.air_c(POWER)[: day.stop // window.slots]
    highs_c = air_c.max(axis=1)

    neighbours = {name: window.neighbour_kw(name, day) for name in window.neighbours}
    references = {n: kw.astype(float) for n, kw in neighbours.items() if np.isfinite(kw).any()}
    gain = None
    if sensor := window.light_sensor:
        light = references[SENSOR] = window.values(sensor)[day].astype(float) * FULL_SUN_WM2
        fits = window.fit(POWER), window.fit(sensor)
        gain = sensor_gain(*fits, window.midpoints()[day], light, air_c[-1])

    model = window.models[POWER]
    earlier = model.fit_before(start + DAY_S - MODEL_AGE_DAYS * DAY_S)
    reductions = window.reductions.between(start, start + DAY_S)
    partial, ceiling = ongoing(reductions.partial_outages), ongoing(reductions.ceilings)
    return Day(
        start=start,
        power_kw=_as_measured_kw(window, normal, day),
        temp_air_c=window.values(TEMP_AIR)[day].astype(float),
        position=window.sky.position,
        references=references,
        sensor_gain=gain,
        shaded=_shaded(window, earlier, day) if earlier else np.False_,
        clearness=_clearness(window.whole_power(day), power_by_neighbours(window, day), clear),
        may_snow=snow_may_lie(window, day),
        is_freezing=bool(highs_c[-_FRESH_SNOW_DAYS:].min() < SNOWING_C),
        has_run=is_normal_output(normal / peak, clear / peak).sum() * window.step_s >= HOUR_S,
        size_kw=(earlier or next(iter(model.fits), None) or window.fit(POWER)).layout.nameplate,
        limit_kw=model.limit,
        weeks=_weeks(window, earlier, air_c) if earlier else None,
        outage=ongoing_outage(window, day.stop),
        partial_outage=_reduction(window, day, partial, partial.level) if partial else None,
        ceiling=_reduction(window, day, ceiling, _under_ceiling(window, day)) if ceiling else None,
        shift_days=shift_days,
    )


def snow_may_lie(window: ArrayWindow, day: slice) -> bool:
    """Whether it has been cold lately, or the array has been under snow."""
    highs_c = window.air_c(POWER)[: day.stop // window.slots].max(axis=1)
    was_cold = highs_c[-_SNOW_LIES_DAYS:].min() < SNOW_SEASON_C
    return bool(was_cold or (window.states[: day.stop] == SNOW).any())


def _as_measured_kw(window: ArrayWindow, usable: Floats, where: slice) -> Floats:
    """The usable power may have been scaled after a change of capacity. K needs it as it was."""
    measured_kw = window.measured(POWER)[where] * np.float64(window.site.capacity_kw)
    return np.where(np.isnan(usable), np.nan, measured_kw)


def _shaded(window: ArrayWindow, fit: Fit, day: slice, days_later: int = 0) -> Bools:
    left = interpolate(fit.shade, sun_orbit(window.midpoints()[day] + days_later * DAY_S))
    sunlight = window.sky.sunlight[day]
    return left < _SHADED * min(left[sunlight >= _HIGH_SUN * sunlight.max()].max(), 1)


def _clearness(own: Floats, by_neighbours: Floats, clear: Floats) -> float:
    """Storms cut links, so where the site is silent its neighbours tell the weather."""
    output = np.where(np.isnan(own), by_neighbours, own)
    known = ~np.isnan(output)
    covered = float(clear[known].sum())
    return float(output[known].sum()) / covered if covered > clear.sum() / 2 else np.nan


def _weeks(window: ArrayWindow, fit: Fit, air_c: Floats) -> Weeks:
    """Up to the end of `air_c`, which is (days, slots)."""
    weeks, shape = slice(air_c.size), air_c.shape
    last_day = slice(air_c.size - window.slots, air_c.size)
    if window.light_sensor:
        sky = light_index(window, window.light_sensor, weeks)
    else:
        sky = power_by_neighbours(window, weeks) / (window.clear(POWER)[weeks] + EPSILON)
    return Weeks(
        power_kw=_as_measured_kw(window, window.unlimited_power(weeks), weeks).reshape(shape),
        any_power_kw=_as_measured_kw(window, window.values(POWER)[weeks], weeks).reshape(shape),
        clear_kw=window.output_of(fit)[weeks].reshape(shape) * temperature_factor(air_c),
        clear_days=fit.clear_days,
        sky=sky.reshape(shape),
        forecast_overcast=(light_index(window, NWP_GHI, weeks) < _OVERCAST_INDEX).reshape(shape),
        near_shade=np.any([_shaded(window, fit, last_day, days) for days in _NEAR_DAYS], axis=0),
    )


def _reduction(window: ArrayWindow, day: slice, span: Span, share: float) -> Reduction:
    clear = window.clear(POWER)
    sunshine = clear[max(window.position(span.start), 0) : day.stop].sum()
    return Reduction(span.start, float(sunshine / (clear[day].sum() + EPSILON)), share)


def _under_ceiling(window: ArrayWindow, day: slice) -> float:
    """The share of a clear day's energy that the ceiling lets through."""
    clear = window.clear(POWER)[day] * window.availability[day]
    return float(
        (np.minimum(clear, window.ceilings[day.stop - 1]).sum() + EPSILON) / (clear.sum() + EPSILON)
    )
