"""Which devices a site has, and what each usually gives."""

from typing import NamedTuple

import numpy as np

from edge_pv.series.device_shares import Meter, Plant, Usual
from edge_pv.series.device_table import DeviceDay
from edge_pv.series.glossary import EPSILON, HOUR_S, Bools, Floats
from edge_pv.series.quick import or_zero

# Each day moves a device's usual power this far toward its own, so that it follows the season.
LEARNING_RATE = 1 / 8
# Its peak fades by this factor a day: by half in two years, so that it outlasts a winter.
_PEAK_FADE = 0.5 ** (1 / 730)
# A device is new once it has produced for this long, and this share of what the largest one gave.
# Less is a meter's offset.
_LEAST_PRODUCED_S, _LEAST_SHARE_OF_LARGEST = HOUR_S, 0.005
# The meter is compared with the devices above this share of the day's peak.
_HIGH_POWER = 0.2
# A real meter lies off the devices' sum, by the cables' losses, or scatters around it. A rounded
# sum does both by less than these shares.
_LEAST_BIAS, _LEAST_SCATTER = 0.004, 0.01
# When a device is renamed, its old name may linger for this many intervals.
_OVERLAP_INTERVALS = 2


class Newcomer(NamedTuple):
    """A device that has produced for the first time.

    Attributes
    ----------
    replaces
        The name of a known device that has gone silent, and whose place it takes.
    added_share
        By how much it makes the plant larger. It is 0 for one that the meter held already.
    """

    name: str
    usual: Usual
    replaces: str | None
    added_share: float


def find_newcomers(day: DeviceDay, plant: Plant, meter: Meter, step_s: int) -> list[Newcomer]:
    largest_kw = np.fmax.reduce(day.power_kw, None, initial=0)
    producing = day.power_kw > _LEAST_SHARE_OF_LARGEST * largest_kw
    is_new = ~plant.is_known & (producing.sum(axis=1) * step_s >= _LEAST_PRODUCED_S)
    # The last interval in which each device reported, or -1.
    last_heard = (np.isfinite(day.power_kw) * np.arange(1, producing.shape[1] + 1)).max(axis=1) - 1
    newcomers, is_replaceable = [], plant.is_known.copy()
    for row in np.flatnonzero(is_new).tolist():
        usual, share = _first_usual(day, plant, row, producing[row], is_new)
        has_gone = is_replaceable & (last_heard <= producing[row].argmax() + _OVERLAP_INTERVALS)
        if has_gone.any():
            gone = int(np.where(has_gone, np.abs(plant.shares - share), np.inf).argmin())
            is_replaceable[gone] = False
            newcomers.append(Newcomer(day.names[row], usual, day.names[gone], 0.0))
        else:
            was_there = _was_on_the_meter(day, plant, meter, producing[row], is_new)
            added = share / max(meter.gain, 1) if plant.is_known.any() and not was_there else 0.0
            newcomers.append(Newcomer(day.names[row], usual, None, added))
    return newcomers


def _first_usual(
    day: DeviceDay, plant: Plant, row: int, producing: Bools, is_new: Bools
) -> tuple[Usual, float]:
    """A newcomer's usual power from its first day, and its size as a share of the known plant."""
    own_kw, brightness = day.power_kw[row], day.expected.brightness
    plant_kw_by_hour = plant.kw_by_hour.sum(axis=0)
    plant_kw = np.repeat(plant_kw_by_hour, len(brightness) // 24) * brightness
    beside_known = producing & (plant_kw > 0)
    if beside_known.sum() > _OVERLAP_INTERVALS + 1:
        share = own_kw[beside_known].sum() / plant_kw[beside_known].sum()
        by_hour = _by_hour(np.where(beside_known, own_kw / (brightness + EPSILON), np.nan))
    else:
        # The newcomers are the whole plant. If it is their site's first day, that is the usual one.
        share = np.nansum(own_kw) / np.nansum(day.power_kw[is_new])
        by_hour = share * plant_kw_by_hour if plant.is_known.any() else _by_hour(own_kw)
    kw_by_hour = np.where(np.isnan(by_hour), share * plant_kw_by_hour, by_hour)
    peak_kw = max(np.nanmax(own_kw), share * plant.peak_kw.sum())
    return Usual(kw_by_hour.astype(np.float32), float(peak_kw)), float(share)


def _was_on_the_meter(day: DeviceDay, plant: Plant, meter: Meter, ran: Bools, new: Bools) -> bool:
    """Whether the site's power held the newcomers before: it has not risen with them."""
    both = ran & np.isfinite(day.site_kw)
    known_kw = np.nansum(day.power_kw[plant.is_known][:, both])
    new_kw = np.nansum(day.power_kw[new][:, both])
    return bool(both.any() and day.site_kw[both].sum() - meter.gain * known_kw < new_kw / 2)


def learn_usual(day: DeviceDay, plant: Plant, is_free: Bools) -> tuple[Floats, Floats]:
    """Each device's `kw_by_hour` and `peak_kw`, after one more day.

    While a device has stopped or is silent, it learns what it should have given. So its share of
    the plant stays as it was, for however long that lasts.
    """
    has_run = np.isfinite(day.power_kw) & ~day.stopped
    sound_kw = np.where(has_run, day.power_kw, day.expected.kw) / plant.health[:, None]
    by_hour = _by_hour(np.where(is_free & has_run.any(axis=0), sound_kw, np.nan))
    # An hour that was never seen, as on a first half day, is taken as it comes.
    rate = np.where(plant.kw_by_hour.any(axis=0), LEARNING_RATE, 1)
    kw_by_hour = plant.kw_by_hour + or_zero(rate * (by_hour - plant.kw_by_hour))
    # Two intervals in a row must have reached a peak, so that a spike is none.
    held_kw = or_zero(np.minimum(day.power_kw[:, 1:], day.power_kw[:, :-1])).max(axis=1)
    faded_kw = np.where(plant.is_dead, 1, _PEAK_FADE) * plant.peak_kw
    return kw_by_hour.astype(np.float32), np.maximum(faded_kw, held_kw)


def learn_meter(day: DeviceDay, plant: Plant, before: Meter) -> Meter:
    """From the bright intervals in which every device that runs has reported."""
    heard_kw = np.nansum(day.power_kw, axis=0)
    is_whole = ~(np.isnan(day.power_kw) & ~day.stopped)[plant.is_known].any(axis=0)
    counts = is_whole & (day.site_kw > 0) & (heard_kw > _HIGH_POWER * heard_kw.max())
    if not counts.any():
        return before
    gains = day.site_kw[counts] / heard_kw[counts]
    gain, scatter = float(np.median(gains)), float(np.median(np.abs(gains - 1)))
    return Meter(gain, True) if abs(gain - 1) > _LEAST_BIAS or scatter > _LEAST_SCATTER else Meter()


def _by_hour(values: Floats) -> Floats:
    """The means of a day's known values, along the last axis; NaN for an hour with none."""
    hours = values.reshape(*values.shape[:-1], 24, -1)
    counts = np.isfinite(hours).sum(axis=-1)
    return np.nansum(hours, axis=-1) / np.where(counts, counts, np.nan)
