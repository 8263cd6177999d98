"""A finished day of a site's window, put together for the watch."""

from collections.abc import Sequence

import numpy as np

from edge_pv.array.clipping import AT_LIMIT
from edge_pv.array.fit import Fit
from edge_pv.array.outage import ongoing_outage
from edge_pv.array.references import light_index, power_by_neighbours
from edge_pv.array.state import SNOW, is_normal_output
from edge_pv.array.sun_bins import interpolate
from edge_pv.array.temperature import SNOW_SEASON_C, temperature_factor
from edge_pv.array.window import ArrayWindow
from edge_pv.capacity.clear_days import MODEL_AGE_DAYS
from edge_pv.capacity.day import SENSOR, Day, Weeks
from edge_pv.series.glossary import DAY_S, FULL_SUN_WM2, HOUR_S, NWP_GHI, POWER, TEMP_AIR, Floats
from edge_pv.series.sun import sun_orbit

# How long after a cold day snow may still lie.
_LIES_DAYS = 14
# A forecast of under this share of the clear sky's light is one of overcast.
_OVERCAST_INDEX = 0.5


def gather(
    window: ArrayWindow, start: int, shift_days: int, reduced: Sequence[tuple[int, float]] = ()
) -> Day:
    """`reduced` are the onsets and factors of the changes that the array model has not followed."""
    position, capacity_kw = window.position(start), window.site.capacity_kw
    span, peak = slice(position, position + window.slots), window.yearly_peak
    standing = np.ones(window.size)
    for onset, factor in reduced:
        standing[max(window.position(onset), 0) :] *= factor
    normal, clear = window.normal_power(span), window.clear(POWER)[span]
    # The usable power may have been scaled after a change of capacity; K needs it as measured.
    power = np.where(np.isnan(normal), np.nan, window.measured(POWER)[span])
    neighbours = {name: window.neighbour_kw(name, span) for name in window.neighbours}
    references = {
        name: kw.astype(float) for name, kw in neighbours.items() if np.isfinite(kw).any()
    }
    if sensor := window.light_sensor:
        references[SENSOR] = window.values(sensor)[span].astype(float) * FULL_SUN_WM2
    model = window.models[POWER]
    earlier = model.fit_before(start + DAY_S - MODEL_AGE_DAYS * DAY_S)
    layout = (earlier or next(iter(model.fits), None) or window.fit(POWER)).layout
    daily_highs_c = window.air_c(POWER)[: span.stop // window.slots].max(axis=1)
    was_cold = daily_highs_c[-_LIES_DAYS:].min() < SNOW_SEASON_C
    return Day(
        start=start,
        power_kw=power.astype(float) * capacity_kw,
        temp_air_c=window.values(TEMP_AIR)[span].astype(float),
        position=window.sky.position,
        references=references,
        clearness=_clearness(normal / standing[span], power_by_neighbours(window, span), clear),
        may_snow=bool(was_cold or (window.states[: span.stop] == SNOW).any()),
        has_run=is_normal_output(normal / peak, clear / peak).sum() * window.step_s >= HOUR_S,
        size_kw=layout.nameplate * float(standing[span.stop - 1]),
        weeks=_weeks(window, earlier, standing[: span.stop]) if earlier else None,
        outage=ongoing_outage(window, span.stop),
        shift_days=shift_days,
    )


def _clearness(own: Floats, neighbours: Floats, clear: Floats) -> float:
    """Storms cut links, so where the site is silent its neighbours tell the weather."""
    output = np.where(np.isnan(own), neighbours, own)
    known = ~np.isnan(output)
    covered = float(clear[known].sum())
    return float(output[known].sum()) / covered if covered > clear.sum() / 2 else np.nan


def _weeks(window: ArrayWindow, fit: Fit, standing: Floats) -> Weeks:
    """`standing` is the watch's capacity over the array model's, up to the day's end."""
    slots, limit, end = window.slots, window.models[POWER].limit, len(standing)
    power = window.normal_power(slice(end)) * np.float64(window.site.capacity_kw)
    clear = window.output_of(fit)[:end] * temperature_factor(window.air_c(POWER).ravel()[:end])
    # At the inverter's limit, output shows neither more panels nor fewer.
    power[np.abs(power / limit - 1) < 1 - AT_LIMIT] = np.nan
    # An even overcast is as steady as a clear sky, and only a weather forecast tells them apart.
    power[light_index(window, NWP_GHI, slice(end)) < _OVERCAST_INDEX] = np.nan
    power, clear = power * (standing[-1] / standing), clear * standing[-1]
    shade = interpolate(fit.shade, sun_orbit(window.midpoints()[end - slots : end]))
    return Weeks(power.reshape(-1, slots), clear.reshape(-1, slots), fit.clear_days, shade)
