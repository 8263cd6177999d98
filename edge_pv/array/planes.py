"""What planes of modules give under a clear sky, before shade and clipping."""

import math
from dataclasses import dataclass

import numpy as np

from edge_pv.array.mounts import FIXED, VERTICAL, Mount, Orientation, orient
from edge_pv.array.temperature import relative_power
from edge_pv.series.glossary import Floats
from edge_pv.series.irradiance import USUAL_TILT, clear_sky, effective_irradiance
from edge_pv.series.site import DUAL_AXIS, SINGLE_AXIS, Plane, Site
from edge_pv.series.sun import Sun

# What wiring, soiling and the inverter leave of the nameplate power, on a typical array.
_DERATING = 0.9
# Single-axis rows cover about a third of their ground. The other kinds must stand further apart,
# since they cannot turn out of each other's shade.
USUAL_GCR = {FIXED: 1 / 3, SINGLE_AXIS: 1 / 3, DUAL_AXIS: 0.2, VERTICAL: 0.2}
# A flat plane is given this tilt [rad], so that the tilt can be divided by.
_LEAST_TILT = 1e-9


@dataclass(frozen=True)
class Layout:
    """An array's planes, and where it stands. Each NumPy field has a value for each plane.

    Attributes
    ----------
    sizes
        The output in 1000 W/m² at 25 °C, after losses [kW, or a light sensor's own unit].
    slopes_east, slopes_north
        The tilt [rad] times the sine and the cosine of the azimuth. In this form a fit can pass
        smoothly through flat, where there is no azimuth. A single-axis tracker's are those that it
        has with no rotation.
    turbidity
        See `clear_sky`.
    mounts
        One for each plane, or none if all are fixed.
    gcr
        The ground coverage ratio of the planes that are not fixed.
    """

    sizes: Floats
    slopes_east: Floats
    slopes_north: Floats
    latitude: float
    longitude: float
    turbidity: float = 0.0
    mounts: tuple[Mount, ...] = ()
    gcr: float = USUAL_GCR[FIXED]

    @property
    def mount_kind(self) -> str:
        """That of the first plane. Only planes that the user has stated can differ in it."""
        return self.mounts[0].kind if self.mounts else FIXED

    def has_planes_like(self, other: "Layout") -> bool:
        """Whether they are as many, and on the same mounts."""
        return len(self.sizes) == len(other.sizes) and self.mounts == other.mounts

    def orientation(self, sun: Sun) -> Orientation:
        """As (planes, sun positions). If all planes are fixed, the tilts have a single column."""
        tilts = np.hypot(self.slopes_east, self.slopes_north) + _LEAST_TILT
        per_slope = np.sin(tilts) / tilts
        east, north = per_slope * self.slopes_east, per_slope * self.slopes_north
        normals, to_sun = np.column_stack([east, north, np.cos(tilts)]), np.array(sun)
        if not self.mounts:
            return Orientation(np.maximum(normals @ to_sun, 0.0), tilts[:, None])
        planes = zip(self.mounts, normals, strict=True)
        each = [orient(mount, normal, self.gcr, to_sun) for mount, normal in planes]
        return Orientation(*np.swapaxes(each, 0, 1))

    def output_by_plane(self, sun: Sun) -> Floats:
        """The clear-sky output in the reference air, as (planes, sun positions)."""
        sky = clear_sky(sun, self.turbidity)
        irradiance = effective_irradiance(sun, sky, *self.orientation(sun))
        return self.sizes[:, None] * relative_power(irradiance)

    def output(self, sun: Sun) -> Floats:
        """The same for all planes together."""
        return self.output_by_plane(sun).sum(axis=0)

    def planes(self) -> list[Plane]:
        """The planes as users give them, the largest first."""
        mounts = self.mounts or [Mount()] * len(self.sizes)
        slopes = self.slopes_east.tolist(), self.slopes_north.tolist()
        listed = map(_as_plane, mounts, *slopes, (self.sizes / _DERATING).tolist())
        return sorted(listed, key=lambda plane: -plane.capacity_kw)

    @property
    def nameplate(self) -> float:
        """The modules' rated power. A bifacial module is rated by its front alone."""
        total = self.sizes.max() if self.mount_kind == VERTICAL else self.sizes.sum()
        return float(total) / _DERATING


def assumed_layout(site: Site, position: tuple[float, float]) -> Layout:
    """The site's planes, if they are given; else one that is tilted toward the equator."""
    latitude, _ = position
    planes = site.planes or [Plane(USUAL_TILT, 180 if latitude >= 0 else 0, site.capacity_kw)]
    tilts, azimuths = np.radians([(plane.tilt, plane.azimuth) for plane in planes]).T
    sizes = _DERATING * np.array([plane.capacity_kw for plane in planes], float)
    slopes = tilts * np.sin(azimuths), tilts * np.cos(azimuths)
    if not (trackers := [plane.tracking for plane in planes if plane.tracking]):
        return Layout(sizes, *slopes, *position)
    mounts = tuple(Mount(plane.tracking or FIXED, math.radians(plane.azimuth)) for plane in planes)
    return Layout(sizes, *slopes, *position, mounts=mounts, gcr=USUAL_GCR[trackers[0]])


def _as_plane(mount: Mount, slope_east: float, slope_north: float, capacity_kw: float) -> Plane:
    if mount.kind == DUAL_AXIS:
        return Plane(0, 0, capacity_kw, DUAL_AXIS)
    if mount.kind == SINGLE_AXIS:
        axis = mount.axis_azimuth
        slope = slope_east * math.sin(axis) + slope_north * math.cos(axis)
        downhill = math.degrees(axis) + (180 if slope < 0 else 0)
        return Plane(min(math.degrees(abs(slope)), 90), downhill % 360, capacity_kw, SINGLE_AXIS)
    tilt = min(math.degrees(math.hypot(slope_east, slope_north)), 90)
    return Plane(tilt, math.degrees(math.atan2(slope_east, slope_north)) % 360, capacity_kw)
