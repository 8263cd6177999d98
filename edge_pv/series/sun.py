"""Where the sun is, and how much of it a clear sky lets through."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edge_pv.series.glossary import DAY_S, Floats

_J2000_S = 946_728_000


class Sun(NamedTuple):
    """Unit vectors to the sun. `up` is the sine of its elevation."""

    east: Floats
    north: Floats
    up: Floats

    def at(self, where: Any) -> "Sun":
        return Sun(self.east[where], self.north[where], self.up[where])


def sun_direction(time: ArrayLike, latitude: float, longitude: float) -> Sun:
    """Where the sun is at each time. Refraction is left out.

    `time` is in seconds since 1970; `latitude` and `longitude` in degrees north and east.
    The low-precision formulae of the Astronomical Almanac, as in Michalsky (1988),
    doi:10.1016/0038-092X(88)90045-X.
    """
    days = (np.asarray(time, dtype=float) - _J2000_S) / DAY_S
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(
        280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    obliquity = np.radians(23.439 - 4e-7 * days)
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    hour_angle = np.radians(280.46061837 + 360.98564736629 * days + longitude) - ascension
    phi = np.radians(latitude)
    polar, equatorial = np.sin(declination), np.cos(declination) * np.cos(hour_angle)
    return Sun(
        east=-np.cos(declination) * np.sin(hour_angle),
        north=polar * np.cos(phi) - equatorial * np.sin(phi),
        up=polar * np.sin(phi) + equatorial * np.cos(phi),
    )


def clear_sky(sun: Sun, tilt: float, azimuth: float) -> Floats:
    """Clear-sky irradiance on a plane [pu of 1000 W/m²], for directions from `sun_direction`.

    `tilt` is in degrees from horizontal, `azimuth` in degrees east of north. The beam follows
    Meinel's rule, 1353 W/m² * 0.7 ** (air mass ** 0.678). The diffuse share is a rough fit
    that lasts into twilight.
    """
    slope, bearing = np.radians(tilt), np.radians(azimuth)
    east, north, up = sun
    beam = np.where(up > 0, 1.353 * 0.7 ** (np.maximum(up, 0.0) + 0.02) ** -0.678, 0.0)
    incidence = np.sin(slope) * (east * np.sin(bearing) + north * np.cos(bearing))
    incidence = np.maximum(incidence + np.cos(slope) * up, 0.0)
    diffuse = 0.14 * np.maximum(up + 0.03, 0.0) ** 0.75
    return beam * incidence + diffuse * (1 + np.cos(slope)) / 2


def usual_sunlight(sun: Sun, latitude: float) -> Floats:
    """`clear_sky` on a usual array: tilted by 25 degrees toward the equator."""
    return clear_sky(sun, 25, 180 if latitude >= 0 else 0)
