"""A made-up station under made-up weather."""

import numpy as np
from scipy.signal import lfilter

from edge_pv.history.table import History
from edge_pv.series.glossary import (
    DAY_S,
    DEVICE_PREFIX,
    HOUR_S,
    IRRADIANCE,
    POWER,
    TEMP_AIR,
    Floats,
)
from edge_pv.series.irradiance import usual_sunlight
from edge_pv.series.site import Site
from edge_pv.series.sun import sun_direction

SITE = Site(9.8, "Europe/Zurich", 47.4, 8.1)
# 2024-04-01, local midnight.
START = 1_711_922_400


def simulate(
    days: int,
    seed: int = 0,
    *,
    site: Site = SITE,
    start: int = START,
    step_s: int = 900,
    roof: int = 0,
) -> History:
    """Power, irradiance and air temperature. Each `roof` of one `seed` has the same weather."""
    assert site.latitude is not None and site.longitude is not None
    time = start + step_s * np.arange(days * DAY_S // step_s)
    weather, own = np.random.default_rng(seed), np.random.default_rng([seed, roof])

    def wander(hours: float) -> Floats:
        memory = np.exp(-step_s / (hours * HOUR_S))
        noise = weather.spawn(1)[0].normal(size=len(time))
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)

    # Fronts last for days, cloud fields for hours, and single clouds for minutes.
    cloud = 1 / (1 + np.exp(1.1 - 1.9 * wander(30) - 1.1 * wander(3)))
    index = np.clip(1 - 0.85 * cloud + 0.6 * cloud * (1 - cloud) * wander(0.3), 0.05, 1.15)
    sun = sun_direction(time + step_s / 2, site.latitude, site.longitude)
    light = index * usual_sunlight(sun, site.latitude) * (sun.up > 0)
    air = 10 + 3 * wander(72) + 12 * lfilter([0.1], [1, -0.9], light)
    # Each roof faces a little differently, and warm panels yield less.
    facing = 1 + own.uniform(-0.1, 0.1) * sun.east * (1 - cloud)
    power = 0.88 * light * facing * (1 - 0.004 * (air + 25 * light - 25))
    power *= site.capacity_kw * own.normal(1, 0.01, len(time))
    sensor = 1000 * light * own.normal(1, 0.02, len(time))
    return History(
        time, {POWER: power.round(4), IRRADIANCE: sensor.round(1), TEMP_AIR: air.round(2)}
    )


def scale_power(history: History, since: float, factor: float) -> History:
    """The history of the same station, had its capacity changed."""
    scale = np.where(history.time >= since, factor, 1)
    powers = {name: history.columns[name] * scale for name in (POWER, *history.devices)}
    return History(history.time, history.columns | powers)


def with_inverters(history: History, count: int, seed: int = 0) -> History:
    """The same station, with its power made by ``inverter 1``, ``inverter 2`` and so on."""
    random = np.random.default_rng(seed)
    # They differ in size, and each meter has its own noise.
    parts = random.uniform(0.8, 1.2, (count, 1)) * random.normal(1, 0.01, (count, len(history)))
    parts *= history.columns[POWER] / parts.sum(axis=0)
    devices = {f"{DEVICE_PREFIX}inverter {at}": kw for at, kw in enumerate(parts, 1)}
    return History(history.time, history.columns | devices)


def scale_device(history: History, name: str, since: float, factor: float) -> History:
    """The history of the same station, had one of its devices changed."""
    before = history.columns[DEVICE_PREFIX + name]
    after = before * np.where(history.time >= since, factor, 1)
    changed = {DEVICE_PREFIX + name: after, POWER: history.columns[POWER] - before + after}
    return History(history.time, history.columns | changed)
