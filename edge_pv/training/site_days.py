"""History files as the days that the capacity watch takes."""

from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np
from numba import njit

from edge_pv.capacity.day import SENSOR, Day
from edge_pv.history.days import day_table
from edge_pv.history.table import History
from edge_pv.models.dtw import Distance, dtw
from edge_pv.series.glossary import (
    DAY_S,
    LIGHT_SENSORS,
    POWER,
    QUANTITIES,
    TEMP_AIR,
    THROTTLED,
    Floats,
)
from edge_pv.series.record import PAST_DAYS
from edge_pv.series.site import Site
from edge_pv.series.sky import locate


@cache
def compiled_dtw() -> Distance:
    return njit(dtw)


def site_days(history: History, site: Site, neighbours: Mapping[str, History]) -> Iterator[Day]:
    """Every solar day that `history` touches. The site's capacity is not used."""
    step_s = history.default_step_min * 60
    midnight = round(site.solar_midnight_s / step_s) * step_s
    first = int(history.time[0])
    first -= (first - midnight) % DAY_S
    count = (int(history.time[-1]) - first) // DAY_S + 1

    def table(source: History, name: str) -> Floats:
        values, quantity = day_table(source, name, first, count, step_s), QUANTITIES[name]
        if name == POWER:
            values[day_table(source, THROTTLED, first, count, step_s) > 0] = np.nan
            # Standby draw is zero output; anything far below it is a logger's code for missing.
            scale = np.quantile(values[values > 0], 0.9) if (values > 0).any() else 0.0
            values[values < quantity.low * scale] = np.nan
        else:
            values[(values < quantity.low) | (values > quantity.high)] = np.nan
        return np.maximum(values, 0) if quantity.solar else values

    power, temperature = table(history, POWER), table(history, TEMP_AIR)
    references = {name: table(other, POWER) for name, other in neighbours.items()}
    if sensor := next((name for name in LIGHT_SENSORS if name in history.columns), None):
        references[SENSOR] = table(history, sensor)
    times = first + step_s * (np.arange(power.size).reshape(power.shape) + 0.5)
    for d in range(count):
        past = slice(max(d + 1 - PAST_DAYS, 0), d + 1)
        position = locate(site, times[past].ravel(), power[past].ravel())
        today = {name: values[d] for name, values in references.items()}
        yield Day(first + d * DAY_S, power[d], temperature[d], position, today)
