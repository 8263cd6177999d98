"""The air's temperature: measured, forecast, or else what is usual for the season."""

import numpy as np
from numpy.typing import ArrayLike

from edge_pv.series.glossary import DAY_S, Floats

_YEAR_DAYS, _WARMEST_DAY = 365.2425, 203
# Snow can fall and lie where the air has been this cold [°C], or in a season this cool by day.
SNOWING_C, SNOW_SEASON_C = 3.0, 12.0


def usual_air_c(time: ArrayLike, latitude: float) -> Floats:
    """A rough daytime temperature [°C], from the latitude and the date alone."""
    mean = 27 - 0.45 * max(abs(latitude) - 15, 0)
    # The southern hemisphere is mostly sea, so its seasons are milder.
    swing = min(0.27 * max(abs(latitude) - 8, 0), 12) * (1 if latitude >= 0 else -0.7)
    days = np.asarray(time, float) / DAY_S - _WARMEST_DAY
    return mean + swing * np.cos(2 * np.pi * days / _YEAR_DAYS)


def completed(known_c: Floats, usual_c: Floats) -> Floats:
    """(days, slots) with no NaN: a gap gets the usual air, plus its slot's mean departure."""
    departure = known_c - usual_c
    known = ~np.isnan(departure)
    by_slot = np.where(known, departure, 0).sum(axis=0) / (known.sum(axis=0) + 1)
    return np.where(known, known_c, usual_c + by_slot)
