"""A year of arrays as pvlib simulates them, under made-up clouds."""

from functools import cache

import numpy as np
import pandas as pd
import pvlib
from support import DAY, SITE, START

from edge_pv import History
from edge_pv.array.tracker import ArrayTracker
from edge_pv.capacity.monitor import Monitor
from edge_pv.engine.by_day import live_by_day
from edge_pv.series.sun import sun_orbit

STEP, DAYS = 1800, 365
TIME = START + STEP * np.arange(DAYS * 48)
AIR = 11 - 9 * np.cos(2 * np.pi * (TIME / DAY - 20) / 365.25)


@cache
def sky():
    times = pd.to_datetime(TIME + STEP / 2, unit="s", utc=True)
    place = pvlib.location.Location(SITE.latitude, SITE.longitude, altitude=400)
    sun = place.get_solarposition(times)
    return sun, place.get_clearsky(times, solar_position=sun, linke_turbidity=3)


def clear_kw(planes, limit=np.inf, horizon=0):
    """`horizon` is the height [degrees] of a hill to the east and south-east."""
    sun, light = sky()
    hidden = (sun.elevation < horizon) & (sun.azimuth < 150)
    total = 0
    for plane in planes:
        angles = plane.tilt, plane.azimuth, sun.apparent_zenith, sun.azimuth
        parts = pvlib.irradiance.get_total_irradiance(
            *angles, light.dni, light.ghi, light.dhi, dni_extra=1367, albedo=0.2, model="haydavies"
        )
        beam = parts.poa_direct * pvlib.iam.physical(pvlib.irradiance.aoi(*angles)) * ~hidden
        cell = pvlib.temperature.faiman(beam + parts.poa_diffuse, AIR)
        total += pvlib.pvsystem.pvwatts_dc(
            beam + parts.poa_diffuse, cell, plane.capacity_kw, -0.004
        )
    return np.minimum(0.9 * total.fillna(0).to_numpy(), limit)


def tracked_kw(tracking, capacity_kw=1000, gcr=0.4):
    """By pvlib, with no shade from row to row."""
    sun, light = sky()
    tilt, azimuth = sun.apparent_zenith.clip(upper=90), sun.azimuth
    if tracking == "single-axis":
        turned = pvlib.tracking.singleaxis(sun.apparent_zenith, azimuth, max_angle=55, gcr=gcr)
        tilt, azimuth = turned.surface_tilt, turned.surface_azimuth
    angles = tilt, azimuth, sun.apparent_zenith, sun.azimuth
    parts = pvlib.irradiance.get_total_irradiance(
        *angles, light.dni, light.ghi, light.dhi, dni_extra=1367, albedo=0.2, model="haydavies"
    )
    poa = parts.poa_direct * pvlib.iam.physical(pvlib.irradiance.aoi(*angles)) + parts.poa_diffuse
    dc = pvlib.pvsystem.pvwatts_dc(poa, pvlib.temperature.faiman(poa, AIR), capacity_kw, -0.004)
    return 0.9 * dc.fillna(0).to_numpy()


def clouded(kw):
    """One day in four is clear."""
    random = np.random.default_rng(1)
    cover = np.repeat(np.where(random.random(DAYS) < 0.25, 0, random.random(DAYS)), 48)
    return kw * (1 - cover * random.uniform(0.2, 1, len(kw))) * random.normal(1, 0.004, len(kw))


def learned(power, site=SITE, days=DAYS, **columns):
    array = ArrayTracker(site, STEP // 60)
    history = History(TIME, {"power_kw": power} | columns).before(START + days * DAY)
    for _ in live_by_day(array, Monitor(), history):
        pass
    return array


def error(array, truth):
    """The RMSE over the whole year's daylight, as a share of the mean."""
    model = array.models["power_kw"]
    ours = model.delivered(model.fits[-1].output(sun_orbit(TIME + STEP / 2)), AIR)
    lit = truth > 0
    return np.sqrt(np.mean((ours - truth)[lit] ** 2)) / truth[lit].mean()
