"""Mistakes in units, sign or place, which would otherwise only show as poor forecasts."""

import numpy as np

from edge_pv.errors import InputError
from edge_pv.history.table import History
from edge_pv.series.glossary import POWER, QUANTITIES
from edge_pv.series.site import Site
from edge_pv.series.sun import sun_direction

# Enough rows for a few days, so that a file of one night or one dark morning passes.
_ENOUGH_S = 3 * 86400


def check_history(history: History, site: Site) -> None:
    """Raises `InputError` if `history` cannot be this site's power."""
    known = ~np.isnan(history.columns[POWER])
    time, power = history.time[known], history.columns[POWER][known] / site.capacity_kw
    producing = power > 0.02
    if (power < -0.02).sum() > 4 * producing.sum() + 4 and power.min() < QUANTITIES[POWER].low:
        raise InputError(f"{POWER} is mostly negative; generation must be positive, so negate it")
    high = np.quantile(np.minimum(power, 1e12), 0.99) if len(power) else 0.0
    long_enough = len(time) * history.spacing_s >= _ENOUGH_S
    if (power > QUANTITIES[POWER].high).sum() > 0.25 * producing.sum() + 4 or (
        long_enough and 0 < high < 0.005
    ):
        raise InputError(
            f"{POWER} reaches {high * site.capacity_kw:.4g} at a capacity of "
            f"{site.capacity_kw:g} kW; check that both are in kW, not W or MW"
        )
    if site.latitude is not None and site.longitude is not None:
        height = sun_direction(time + history.spacing_s / 2, site.latitude, site.longitude).up
        if (producing & (height < -0.1)).sum() > 0.15 * producing.sum() + 4:
            raise InputError(
                f"much of the power comes while the sun is down at latitude {site.latitude}, "
                f"longitude {site.longitude}; check their signs (south and west are negative) "
                "and the UTC offset of the times"
            )
