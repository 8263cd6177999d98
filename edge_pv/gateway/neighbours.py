"""Which sites serve as each other's references."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from edge_pv.gateway.settings import SiteSettings

NEAR_KM, NEAREST = 10, 5


class Place(Protocol):
    @property
    def latitude(self) -> float | None: ...
    @property
    def longitude(self) -> float | None: ...


def _point(place: Place) -> tuple[float, float, float]:
    """On a sphere of the earth's size [km]; NaN with no coordinates."""
    if place.latitude is None or place.longitude is None:
        return math.nan, math.nan, math.nan
    north, east, radius = *map(math.radians, (place.latitude, place.longitude)), 6371
    level = radius * math.cos(north)
    return level * math.cos(east), level * math.sin(east), radius * math.sin(north)


def distance_km(one: Place, other: Place) -> float | None:
    distance = math.dist(_point(one), _point(other))
    return None if math.isnan(distance) else distance


def choose_neighbours(sites: Sequence[SiteSettings]) -> dict[str, list[str]]:
    """Each site's `neighbours` or, if it names none in any way, the nearest of `sites`."""
    points, chosen = np.array([_point(site) for site in sites]), {}
    for at, site in enumerate(sites):
        if site.neighbours is not None or any(mapping.neighbour for mapping in site.inputs):
            chosen[site.id] = list(dict.fromkeys(site.neighbours or ()))
            continue
        distances = np.linalg.norm(points - points[at], axis=1)
        distances[at] = np.inf
        near = np.flatnonzero(distances <= NEAR_KM)
        chosen[site.id] = [sites[i].id for i in near[distances[near].argsort(kind="stable")][:NEAREST]]
    return chosen
