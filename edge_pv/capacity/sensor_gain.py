"""Laying a light sensor's reading on the array's planes.

A flat sensor and tilted panels see the sun's beam very differently, and the sky's diffuse light
nearly alike. So the reading is split into a share of a clear sky, and further diffuse light. The
array model says what the planes make of the first, and their view of the sky gives the second.
The sensor's own plane comes from its own array model, so it need not be stated.
"""

import numpy as np

from edge_pv.array.fit import Fit
from edge_pv.array.planes import Layout
from edge_pv.array.temperature import temperature_factor
from edge_pv.capacity.day import SensorGain
from edge_pv.series.glossary import EPSILON, Floats
from edge_pv.series.irradiance import sky_view
from edge_pv.series.sun import Sun, sun_direction

# Under this clear-sky index there is no beam. It is where the diffuse fraction of Erbs, Klein and
# Duffie (1982) leaves 1: a clearness index of 0.22, against a clear sky's 0.75.
_NO_BEAM_INDEX = 0.3


def sensor_gain(array: Fit, sensor: Fit, times: Floats, light: Floats, air_c: Floats) -> SensorGain:
    """The array's output over the sensor's reading, each per unit of its model's size.

    The sizes are left out, since they would follow the very changes that are looked for.

    Parameters
    ----------
    times
        The middles of a day's intervals [s since 1970].
    light, air_c
        The sensor's reading [W/m²], and the air's temperature [°C].
    """
    sun = sun_direction(times, array.layout.latitude, array.layout.longitude)
    array_clear, array_view = _clear_output_and_sky_view(array.layout, sun)
    sensor_clear, sensor_view = _clear_output_and_sky_view(sensor.layout, sun)

    reading = np.maximum(light / sensor.layout.sizes.sum(), EPSILON)
    index = reading / sensor_clear
    clear_share = np.clip((index - _NO_BEAM_INDEX) / (1 - _NO_BEAM_INDEX), 0, index)
    further_diffuse = (reading - clear_share * sensor_clear) / sensor_view
    output = clear_share * array_clear + further_diffuse * array_view
    return SensorGain(
        log_gain=np.log(output * temperature_factor(air_c) / reading),
        log_clear_gain=float(np.log(array_clear.sum() / sensor_clear.sum())),
        fitted=max(array.until, sensor.until),
    )


def _clear_output_and_sky_view(layout: Layout, sun: Sun) -> tuple[Floats, Floats]:
    shares = layout.sizes / layout.sizes.sum()
    _, tilts = layout.orientation(sun)
    return layout.output(sun) / layout.sizes.sum() + EPSILON, shares @ sky_view(tilts)
