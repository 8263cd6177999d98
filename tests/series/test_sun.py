import numpy as np
import pandas as pd
import pvlib
import pytest

from edge_pv.series.sun import sun_direction


@pytest.mark.parametrize("place", [(47.4, 8.1), (-33.9, 151.2), (1.3, -78.5), (69.6, 18.9)])
def test_the_sun_is_where_pvlib_has_it(place):
    times = np.random.default_rng(0).uniform(1.4e9, 2.4e9, 500)
    theirs = pvlib.solarposition.get_solarposition(
        pd.to_datetime(times, unit="s", utc=True), *place
    )
    up, around = np.radians(theirs[["elevation", "azimuth"]].to_numpy().T)
    expected = np.array([np.cos(up) * np.sin(around), np.cos(up) * np.cos(around), np.sin(up)])
    assert (
        np.degrees(np.linalg.norm(np.array(sun_direction(times, *place)) - expected, axis=0)).max()
        < 0.05
    )
