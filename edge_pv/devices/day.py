"""A finished day, summed up for each device."""

from typing import NamedTuple

import numpy as np

from edge_pv.array.clipping import AT_LIMIT
from edge_pv.array.hourly_shares import BRIGHTEST_INDEX
from edge_pv.array.state import NORMAL
from edge_pv.array.window import ArrayWindow
from edge_pv.series.device_shares import Plant
from edge_pv.series.device_table import DeviceDay
from edge_pv.series.glossary import EPSILON, HOUR_S, POWER, Bools, Floats
from edge_pv.series.quick import or_zero, quantiles

# A device is judged on a day that gives it enough light for this long.
_LEAST_JUDGED_S = 2 * HOUR_S
# Its energy is compared only if it ran for this share of what it should have given.
_LEAST_RUN = 0.9
# A fixed array stays above this share of its day's top for under this long, so more is a plateau.
_FLAT, _HELD_S = 0.98, 2.5 * HOUR_S
# Under this share of a device's peak, a plateau is no clipping of its own.
_UNDER_PEAK = 0.8
# Shade takes only some hours. Those that it leaves alone give this quantile of the ratios, or more.
_BEST_HOURS_QUANTILE = 0.8


class DaySummary(NamedTuple):
    """Each field has a value for each device.

    Attributes
    ----------
    is_judged
        The day gave it enough light, while the plant ran freely.
    stopped, silent, metered
        The shares of its expected energy for which it had stopped; was silent, but not known to
        have stopped; and was silent, but showed on the meter.
    kwh, stopped_kwh
        What it gave, and what it should have given while it had stopped.
    log_energy, log_best
        The log of its power over the whole plant's: through the day, and in its own best hours.
        NaN unless it ran all day.
    """

    is_judged: Bools
    stopped: Floats
    silent: Floats
    metered: Floats
    kwh: Floats
    stopped_kwh: Floats
    log_energy: Floats
    log_best: Floats


def free_intervals(window: ArrayWindow, day: slice) -> Bools:
    """In which of a day's intervals no limit and no planned outage held the plant down."""
    at_ceiling = window.values(POWER)[day] > AT_LIMIT * window.ceilings[day]
    return ~(window.states[day] > NORMAL) & ~at_ceiling & (window.planned_share(day) == 1)


def clearness(window: ArrayWindow, day: slice) -> float:
    """The whole plant's energy on a day over a clear one's, in the intervals that are known."""
    whole = window.values(POWER)[day] / window.availability[day]
    clear = window.clear(POWER)[day].sum(where=~np.isnan(whole))
    return min(float(np.nansum(whole) / (clear + EPSILON)), BRIGHTEST_INDEX)


def summarize(day: DeviceDay, plant: Plant, is_free: Bools, step_s: int) -> DaySummary:
    power_kw, expected_kw, hours = day.power_kw, day.expected.kw, step_s / HOUR_S
    judged, silent = day.expected.can_judge & is_free, _is_silent(power_kw, step_s)
    judged_kw = expected_kw.sum(axis=1, where=judged) + EPSILON

    def share(where: Bools) -> Floats:
        return expected_kw.sum(axis=1, where=judged & where) / judged_kw

    is_judged = judged.sum(axis=1) * step_s >= _LEAST_JUDGED_S
    has_run = is_judged & (share(~silent & ~day.stopped) > _LEAST_RUN)
    # At its own limit, a device shows neither the sky nor a loss. Low sun counts, since the hours
    # of high sun change abruptly with the season, and that would make steps.
    compared = ~day.stopped & (power_kw < AT_LIMIT * plant.peak_kw[:, None])
    compared &= is_free & ~day.is_held & (day.expected.brightness > 0)
    has_run &= (compared & judged).sum(axis=1) * step_s >= _LEAST_JUDGED_S
    has_run &= ~_was_held_down(day, plant, is_free, step_s)
    # The plant's power is a yardstick that all devices share, so it cancels between any two.
    plant_kw = expected_kw.sum(axis=0) + EPSILON
    energy = power_kw.sum(axis=1, where=compared) / (compared @ plant_kw + EPSILON)
    (best,) = quantiles(
        np.where(compared & judged, power_kw / plant_kw, np.nan), (_BEST_HOURS_QUANTILE,)
    )
    missed_kw = np.maximum(expected_kw - or_zero(power_kw), 0)
    return DaySummary(
        is_judged=is_judged,
        stopped=share(day.stopped),
        silent=share(silent & ~day.stopped),
        metered=share(day.metered > 1 / 2),
        kwh=np.nansum(power_kw, axis=1) * hours,
        stopped_kwh=missed_kw.sum(axis=1, where=day.stopped & is_free) * hours,
        log_energy=np.log(np.where(has_run, energy + EPSILON, np.nan)),
        log_best=np.log(np.where(has_run, best + EPSILON, np.nan)),
    )


def _is_silent(power_kw: Floats, step_s: int) -> Bools:
    """Where a device has sent nothing for an hour. One may report less often than the step."""
    slots = np.arange(power_kw.shape[1])
    last_heard = np.maximum.accumulate(np.where(np.isnan(power_kw), -len(slots), slots), axis=1)
    return np.asarray((slots - last_heard) * step_s >= HOUR_S)


def _was_held_down(day: DeviceDay, plant: Plant, is_free: Bools, step_s: int) -> Bools:
    """Which devices spent hours under a limit, or on a plateau well under their own peak.

    The other hours of such a day favour the devices that face east or west.
    """
    top_kw = or_zero(day.power_kw).max(axis=1, keepdims=True)
    at_top = (day.power_kw > _FLAT * top_kw) & (top_kw < _UNDER_PEAK * plant.peak_kw[:, None])
    is_limited = (day.is_held | ~is_free) & (day.expected.brightness > 0)
    return np.asarray((at_top | is_limited).sum(axis=1) * step_s >= _HELD_S)
