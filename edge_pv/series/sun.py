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


class Orbit(NamedTuple):
    """The sun as seen from the Earth's centre, so the same for every site.

    Attributes
    ----------
    hour_angle, declination
        In radians; the hour angle is Greenwich's.
    strength
        The light's strength over its yearly mean, which follows the sun's distance.
    """

    hour_angle: Floats
    declination: Floats
    strength: Floats


def sun_direction(time: ArrayLike, latitude: float, longitude: float) -> Sun:
    """Where the sun is at each `time` [s since 1970], from a place in degrees north and east."""
    orbit = sun_orbit(time)
    return seen_from(orbit.hour_angle, orbit.declination, latitude, longitude)


def sun_orbit(time: ArrayLike) -> Orbit:
    """The low-precision formulae of the Astronomical Almanac. Refraction is left out.

    As in Michalsky (1988), doi:10.1016/0038-092X(88)90045-X.
    """
    days = (np.asarray(time, dtype=float) - _J2000_S) / DAY_S
    whole = np.floor(days)
    if days.size > 100 and np.ptp(whole) < days.size / 4:
        # All but the Earth's turning changes slowly, so once a day is enough for that.
        knots = np.arange(whole.min(), whole.max() + 2)
        lead, declination, strength = (np.interp(days, knots, slow) for slow in _slowly(knots))
    else:
        lead, declination, strength = _slowly(days)
    return Orbit(2 * np.pi * (days - whole) + lead, declination, strength)


def _slowly(days: Floats) -> tuple[Floats, Floats, Floats]:
    """The equation of time [rad], the declination and the strength, by days since J2000."""
    anomaly, mean = np.radians(357.528 + 0.9856003 * days), np.radians(280.460 + 0.9856474 * days)
    ecliptic = mean + np.radians(1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    return (
        (mean - ascension + np.pi) % (2 * np.pi) - np.pi,
        declination,
        1 + 0.0334 * np.cos(anomaly),
    )


def seen_from(
    greenwich_angle: Floats, declination: Floats, latitude: float, longitude: float
) -> Sun:
    """Where an `Orbit`'s angles put the sun, from a place in degrees north and east."""
    hour_angle, phi = greenwich_angle + np.radians(longitude), np.radians(latitude)
    polar = np.sin(declination)
    radius = np.sqrt(1 - polar**2)
    equatorial = radius * np.cos(hour_angle)
    return Sun(
        east=-radius * np.sin(hour_angle),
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
