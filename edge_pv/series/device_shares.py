"""Which devices run in each interval, and what that means for the plant as a whole.

All devices have one sky. So those that produce tell how bright it is, and that tells what each of
the others should give. Arrays are (devices, intervals) in kW, and NaN is a device that is silent.
The constants were chosen by reasoning.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_pv.series.glossary import EPSILON, Bools, Floats, Ints
from edge_pv.series.quick import or_zero, quantiles

# A device is producing above this share of its peak, which is more than a meter's offset.
_PRODUCING = 0.01
# It is judged only while it should give the first share of its peak, and in the hours that usually
# give the second share of its best one. Inverters wake at unlike times, and low sun casts shade.
_ENOUGH_LIGHT, _HIGH_SUN = 0.08, 0.4
# It has stopped under this share of what it should give. Shade and cloud leave more diffuse light.
_STOPPED = 0.1
# The plant's meter cannot tell whether less than this share of its power is missing.
_METER_RESOLUTION = 0.02
# The plant's power is estimated only if devices with this share of its usual output report.
_LEAST_REPORTING = 0.2
# Other code divides by the running share, so it is never taken to be less than this.
_LEAST_RUNNING = 0.02


@dataclass
class Usual:
    """What has been learned of one device.

    Attributes
    ----------
    kw_by_hour
        Its mean power in each hour of the solar day, had it no fault.
    peak_kw
        About its highest power of the year.
    health
        The share of that which a lasting loss leaves.
    is_dead
        It is known to have stopped, so the meter is not expected to show it.
    """

    kw_by_hour: Floats
    peak_kw: float
    health: float = 1.0
    is_dead: bool = False


@dataclass(frozen=True)
class Meter:
    """How the site's `power_kw` relates to the sum of its devices.

    Attributes
    ----------
    gain
        It is this many times that sum.
    is_real
        It is measured by itself. If not, it only adds up the devices that report.
    """

    gain: float = 1.0
    is_real: bool = False


class Plant(NamedTuple):
    """The `Usual` of each device, side by side. One that is not known yet has zeros."""

    kw_by_hour: Floats
    peak_kw: Floats
    health: Floats
    is_dead: Bools

    @classmethod
    def of(cls, devices: list[Usual | None]) -> "Plant":
        unknown = Usual(np.zeros(24, np.float32), 0.0)
        each = [device or unknown for device in devices]
        return cls(*(np.array([getattr(one, name) for one in each]) for name in cls._fields))

    @property
    def is_known(self) -> Bools:
        return self.peak_kw > 0

    @property
    def shares(self) -> Floats:
        """Of the plant's usual energy."""
        kwh = self.kw_by_hour.sum(axis=1)
        return kwh / (kwh.sum() + EPSILON)


class Expectation(NamedTuple):
    """What the devices should give.

    Attributes
    ----------
    brightness
        For each interval: the producing devices' power over their usual. 0 if none produces.
    can_judge
        Where there is enough light to tell whether a device runs.
    """

    kw: Floats
    brightness: Floats
    can_judge: Bools


def expect(plant: Plant, power_kw: Floats, hours: Ints) -> Expectation:
    """`hours` gives each interval's hour of the solar day."""
    usual_kw = plant.kw_by_hour[:, hours] * plant.health[:, None]
    peak_kw = plant.peak_kw[:, None]
    tells = (power_kw > _PRODUCING * peak_kw) & (usual_kw > _PRODUCING * peak_kw)
    ratios = np.where(tells, power_kw / (usual_kw + EPSILON), np.nan)
    (brightness,) = or_zero(quantiles(ratios.T, (0.5,)))
    # A bright hour does not lift an inverter over its limit.
    expected_kw = np.minimum(brightness * usual_kw, peak_kw)
    is_high_sun = plant.kw_by_hour >= _HIGH_SUN * plant.kw_by_hour.max(axis=1, keepdims=True)
    can_judge = is_high_sun[:, hours] & (
        expected_kw > _ENOUGH_LIGHT * peak_kw * plant.health[:, None]
    )
    return Expectation(expected_kw, brightness, can_judge)


def find_stopped(
    plant: Plant, power_kw: Floats, expected: Expectation, metered: Floats, stopped_before: Bools
) -> Bools:
    """Which devices have stopped. Where an interval does not tell, they stay as they were.

    Parameters
    ----------
    metered
        From `shown_by_meter`.
    """
    is_low = power_kw < _STOPPED * expected.kw
    runs = ~is_low & (power_kw > _PRODUCING * plant.peak_kw[:, None])
    runs |= metered > 1 / 2
    has_stopped = expected.can_judge & (is_low | (metered <= 1 / 2))

    verdicts = np.column_stack([stopped_before, has_stopped])
    tells = np.column_stack([np.ones(len(runs), bool), runs | has_stopped])
    last_telling = np.maximum.accumulate(tells * np.arange(tells.shape[1]), axis=1)
    return np.take_along_axis(verdicts, last_telling, axis=1)[:, 1:]


def shown_by_meter(
    plant: Plant, power_kw: Floats, expected: Expectation, site_kw: Floats, meter: Meter
) -> Floats:
    """For silent devices, the share of their expected power that the meter shows; else NaN.

    A meter sees only their sum. Those that are known to be dead count only if no other is silent.
    """
    silent = np.isnan(power_kw) & expected.can_judge
    lately_silent = silent & ~plant.is_dead[:, None]
    in_doubt = np.where(lately_silent.any(axis=0), lately_silent, silent)
    in_doubt_kw = expected.kw.sum(axis=0, where=in_doubt)
    # A device that is not known yet may be a silent one under a new name, so it is left out.
    heard_kw = np.nansum(power_kw[plant.is_known], axis=0)
    shown = (site_kw / meter.gain - heard_kw) / (in_doubt_kw + EPSILON)
    # A mere sum never holds a silent device, so it can show only that one runs after all.
    tells = (in_doubt_kw > _METER_RESOLUTION * heard_kw) & (meter.is_real | (shown > 1 / 2))
    return np.where(in_doubt & tells, shown, np.nan)


def plant_power_kw(
    plant: Plant,
    power_kw: Floats,
    expected: Expectation,
    stopped: Bools,
    site_kw: Floats,
    meter: Meter,
) -> Floats:
    """The site's power, with an estimate for the devices that have only lost their link.

    Parameters
    ----------
    site_kw
        The site's `power_kw` as it came; NaN where none did.
    """
    silent = np.isnan(power_kw)
    heard_kw = np.nansum(power_kw, axis=0)
    # A device that is not known yet may be a silent one under a new name.
    new_kw = np.nansum(power_kw[~plant.is_known], axis=0)
    unheard_kw = np.maximum(expected.kw.sum(axis=0, where=silent & ~stopped) - new_kw, 0)
    is_enough = plant.shares @ ~silent >= _LEAST_REPORTING * (plant.shares @ ~stopped)
    is_enough |= new_kw > 0
    summed_kw = np.where(is_enough & ~silent.all(axis=0), heard_kw + unheard_kw, np.nan)
    lacks_them = (not meter.is_real) & (site_kw - heard_kw < unheard_kw / 2)
    completed_kw = np.where(lacks_them, site_kw + unheard_kw, site_kw)
    return np.where(np.isnan(site_kw), meter.gain * summed_kw, completed_kw)


def running_share(plant: Plant, stopped: Bools, meter: Meter) -> Floats:
    """For each interval, the share of the plant that runs. A meter may hold further devices."""
    lost = plant.shares @ (1 - plant.health[:, None] * ~stopped)
    return np.maximum(1 - lost / max(meter.gain, 1), _LEAST_RUNNING).round(4)
