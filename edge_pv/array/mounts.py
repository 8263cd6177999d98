"""Where a plane of modules faces as the sun moves: fixed, on trackers, or in vertical rows.

Directions are unit vectors of east, north and up. The *ground coverage ratio* (GCR) is the modules'
area over that of the ground that they stand on.
"""

import math
from typing import NamedTuple

import numpy as np

from edge_pv.series.glossary import EPSILON, Floats
from edge_pv.series.site import DUAL_AXIS, SINGLE_AXIS

FIXED = "fixed"
# One face of bifacial modules that stand upright in rows.
VERTICAL = "vertical"
MOUNT_KINDS = FIXED, SINGLE_AXIS, DUAL_AXIS, VERTICAL

# How far a single-axis tracker turns to either side. Makers give 50 to 60 degrees.
_MOST_ROTATION = math.radians(60)


class Mount(NamedTuple):
    """One of `MOUNT_KINDS` and, for a single-axis tracker, its axis [rad east of north]."""

    kind: str = FIXED
    axis_azimuth: float = 0.0


class Orientation(NamedTuple):
    """The cosine of the angle of incidence, which is 0 from behind, and the tilt [rad].

    Where rows shade each other, the cosine is lowered by the share of the beam that is lost.
    """

    cos_aoi: Floats
    tilt: Floats


def orient(mount: Mount, normal: Floats, gcr: float, sun: Floats) -> Orientation:
    """A plane's orientation for each column of `sun`.

    Parameters
    ----------
    normal
        Where it faces. For a single-axis tracker, that is with no rotation.
    """
    if mount.kind == SINGLE_AXIS:
        return _single_axis(normal, mount.axis_azimuth, gcr, sun)
    _, _, sun_height = sun
    if mount.kind == DUAL_AXIS:
        cos_aoi, cos_tilt = np.ones(len(sun_height)), np.maximum(sun_height, 0.0)
    else:
        cos_aoi, cos_tilt = normal @ sun, np.full(len(sun_height), normal[2])
    if mount.kind != FIXED:
        # Rows cannot catch more of the beam than falls on their ground.
        cos_aoi = np.minimum(cos_aoi, sun_height / gcr)
    return Orientation(np.maximum(cos_aoi, 0.0), np.arccos(cos_tilt))


def _single_axis(normal: Floats, axis_azimuth: float, gcr: float, sun: Floats) -> Orientation:
    """A tracker that turns toward the sun, and backtracks so that its rows cast no shade.

    It is the geometry of Anderson and Mikofski (2020), NREL/TP-5K00-76626, as in
    pvlib.tracking.singleaxis. The rows' axes lie in the plane perpendicular to `normal`.
    """
    heading = np.array([math.sin(axis_azimuth), math.cos(axis_azimuth), 0.0])
    sideways = np.cross(heading, normal)
    sideways /= np.linalg.norm(sideways) + EPSILON
    sun_above, sun_aside = normal @ sun, sideways @ sun
    toward_sun = np.arctan2(sun_aside, sun_above)
    backtracking = np.arccos(np.clip(np.cos(toward_sun) / gcr, 0.0, 1.0))
    rotation = toward_sun - np.sign(toward_sun) * backtracking
    # With the sun behind the rows' plane, there is nothing to follow.
    rotation = np.clip(rotation, -_MOST_ROTATION, _MOST_ROTATION) * (sun_above > 0)
    upright, aside = np.cos(rotation), np.sin(rotation)
    cos_aoi = upright * sun_above + aside * sun_aside
    cos_tilt = np.clip(upright * normal[2] + aside * sideways[2], -1.0, 1.0)
    return Orientation(np.maximum(cos_aoi, 0.0), np.arccos(cos_tilt))
