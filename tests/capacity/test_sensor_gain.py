"""Laying a flat sensor's light on tilted panels, against pvlib."""

from dataclasses import replace

import numpy as np
import pvlib
import pytest
from pvlib_arrays import STEP, TIME, sky
from support import SITE

from edge_pv import Plane
from edge_pv.array.fit import Fit
from edge_pv.array.planes import assumed_layout
from edge_pv.capacity.sensor_gain import sensor_gain

pytestmark = pytest.mark.filterwarnings("ignore:DatetimeIndex.dayofyear")


def fit(*plane):
    return Fit(
        assumed_layout(
            replace(SITE, capacity_kw=plane[2], planes=[Plane(*plane)]),
            (SITE.latitude, SITE.longitude),
        )
    )


@pytest.mark.parametrize("sunny_share", [0, 0.5, 1])
@pytest.mark.parametrize("day", [80, 270], ids=["summer", "winter"])
def test_the_gain_follows_the_season_and_the_clouds(day, sunny_share):
    noon = slice(48 * day + 22, 48 * day + 27)
    sun, clear = (table[noon] for table in sky())
    under_cloud = (1 - sunny_share) * 0.3 * clear.ghi
    ghi, dni = sunny_share * clear.ghi + under_cloud, sunny_share * clear.dni
    angles = 40, 180, sun.apparent_zenith, sun.azimuth
    poa = pvlib.irradiance.get_total_irradiance(
        *angles, dni, ghi, sunny_share * clear.dhi + under_cloud, dni_extra=1367, model="haydavies"
    ).poa_global
    fits = fit(40, 180, 5), fit(0, 0, 1111)
    gain = sensor_gain(*fits, TIME[noon] + STEP / 2, ghi.to_numpy(), np.full(5, 15.0))
    # The ratio runs from 0.9 under cloud to 2.6 in winter sun.
    assert np.exp(gain.log_gain) == pytest.approx((poa / ghi).to_numpy(), rel=0.2)
