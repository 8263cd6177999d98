"""What planes of panels give under a clear sky, before shade and clipping."""

import math
from dataclasses import dataclass

import numpy as np

from edge_pv.series.glossary import Floats
from edge_pv.series.site import Plane, Site
from edge_pv.series.sun import Sun

# What wiring, dirt and the inverter leave of the nameplate power, on a usual array.
_DERATING = 0.9
_USUAL_TILT = 25
# Crystalline silicon: the power lost for each kelvin, and how far full sun warms the cells [K].
_LOSS_A_KELVIN, _WARMING_K = 0.004, 28
REFERENCE_AIR_C = 15.0
_ALBEDO, _REFLECTION = 0.2, 0.05


@dataclass(frozen=True)
class Layout:
    """An array's planes, and where it stands.

    A plane's slope is kept as its parts toward east and north [rad], so that it can pass
    smoothly through flat, where it has no azimuth.

    Attributes
    ----------
    sizes
        Each plane's output in 1000 W/m² at 25 °C [kW, or a light sensor's own unit].
    haze
        The log of the air's optical depth over that of a usual clear day.
    """

    sizes: Floats
    slopes_east: Floats
    slopes_north: Floats
    latitude: float
    longitude: float
    haze: float = 0.0

    def output(self, sun: Sun) -> Floats:
        return self.sizes @ plane_output(sun, self.slopes_east, self.slopes_north, self.haze)

    def planes(self) -> list[Plane]:
        """As users give them, the largest first."""
        tilts = np.minimum(np.degrees(np.hypot(self.slopes_east, self.slopes_north)), 90)
        azimuths = np.degrees(np.arctan2(self.slopes_east, self.slopes_north)) % 360
        listed = map(Plane, tilts.tolist(), azimuths.tolist(), (self.sizes / _DERATING).tolist())
        return sorted(listed, key=lambda plane: -plane.capacity_kw)


def first_guess(site: Site, position: tuple[float, float]) -> Layout:
    """The site's planes, if they are given; else one that is tilted toward the equator."""
    latitude, _ = position
    planes = site.planes or [Plane(_USUAL_TILT, 180 if latitude >= 0 else 0, site.capacity_kw)]
    tilts, azimuths = np.radians([(plane.tilt, plane.azimuth) for plane in planes]).T
    sizes = _DERATING * np.array([plane.capacity_kw for plane in planes], float)
    return Layout(sizes, tilts * np.sin(azimuths), tilts * np.cos(azimuths), *position)


def tilts_of(slopes_east: Floats, slopes_north: Floats) -> Floats:
    """(planes, 1) [rad]; never quite 0."""
    return np.hypot(slopes_east, slopes_north)[:, None] + 1e-9


def facing(sun: Sun, slopes_east: Floats, slopes_north: Floats) -> Floats:
    """(planes, sun positions): the cosine of the beam's incidence; 0 from behind."""
    tilts = tilts_of(slopes_east, slopes_north)
    lean = np.sin(tilts) / tilts
    normals = np.hstack([lean * slopes_east[:, None], lean * slopes_north[:, None], np.cos(tilts)])
    return np.maximum(normals @ np.array(sun), 0.0)


def plane_output(sun: Sun, slopes_east: Floats, slopes_north: Floats, haze: float) -> Floats:
    """(planes, sun positions): clear-sky output over each plane's size, in air of 15 °C.

    The beam follows Meinel's rule, with the ASHRAE loss to reflection. The diffuse light is a rough
    fit that lasts into twilight; a third of it comes from around the sun, the rest from all sides.
    """
    up, murk = np.maximum(sun.up, 0.0), math.exp(haze)
    beam = 1.353 * np.exp(-0.33 * murk * (up + 0.02) ** -0.678) * (sun.up > 0)
    diffuse = 0.125 * murk * np.maximum(sun.up + 0.03, 0.0) ** 0.7
    around_sun = diffuse / 3 * np.minimum(up / 0.1, 1)
    sky, ground = diffuse - around_sun, _ALBEDO * (beam * up + diffuse)

    tilts, incidence = tilts_of(slopes_east, slopes_north), facing(sun, slopes_east, slopes_north)
    entering = np.maximum((1 + _REFLECTION) * incidence - _REFLECTION, 0.0)
    sky_seen = (1 + np.cos(tilts)) / 2
    light = (
        entering * (beam + around_sun / np.maximum(up, 0.1)) + sky_seen * (sky - ground) + ground
    )
    return light * (
        1 - _LOSS_A_KELVIN * (REFERENCE_AIR_C - 25) - _LOSS_A_KELVIN * _WARMING_K * light
    )


def warmth_factor(temp_air_c: Floats) -> Floats:
    """The output in this air over that in air of `REFERENCE_AIR_C`."""
    return 1 - _LOSS_A_KELVIN * (temp_air_c - REFERENCE_AIR_C)
