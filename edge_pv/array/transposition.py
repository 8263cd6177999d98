"""From light on the flat, under any sky, to light on an array's planes."""

from dataclasses import dataclass

import numpy as np

from edge_pv.array.planes import Layout, facing, tilts_of
from edge_pv.series.glossary import Floats
from edge_pv.series.sun import sun_direction

_SOLAR_CONSTANT = 1.361
# The diffuse share of the light, by its clearness: the curve of Erbs, Klein and Duffie (1982),
# doi:10.1016/0038-092X(82)90302-4. Suppliers' own direct shares differ too much to be used here.
_CLEARNESS = np.array([0, 0.22, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8])
_DIFFUSE = np.array([1, 0.98, 0.949, 0.84, 0.659, 0.439, 0.244, 0.183, 0.165])


@dataclass(frozen=True)
class Transposition:
    """For some times: the light above the air, and what the planes make of beam and diffuse."""

    above_air: Floats
    beam_gain: Floats
    diffuse_gain: float

    @classmethod
    def of(cls, layout: Layout, times: Floats) -> "Transposition":
        sun = sun_direction(times, layout.latitude, layout.longitude)
        tilts = tilts_of(layout.slopes_east, layout.slopes_north)
        shares = layout.sizes / layout.sizes.sum()
        beam = (
            shares @ facing(sun, layout.slopes_east, layout.slopes_north) / np.maximum(sun.up, 0.1)
        )
        above_air = _SOLAR_CONSTANT * np.maximum(sun.up, 0.05)
        return cls(above_air, beam, float(shares @ (1 + np.cos(tilts.ravel()))) / 2)

    def at(self, where: slice) -> "Transposition":
        return Transposition(self.above_air[where], self.beam_gain[where], self.diffuse_gain)

    def on_planes(self, ghi: Floats) -> Floats:
        """Both in pu of 1000 W/m²."""
        diffuse = np.interp(ghi / self.above_air, _CLEARNESS, _DIFFUSE)
        return ghi * ((1 - diffuse) * self.beam_gain + diffuse * self.diffuse_gain)
