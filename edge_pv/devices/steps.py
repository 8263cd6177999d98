"""Looking for a lasting step in each device's daily energy, and acting on those that are found."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge_pv.capacity.monitor import Monitor
from edge_pv.capacity.series import Rows, rows_of
from edge_pv.devices import losses, siblings
from edge_pv.devices.device import Device, News
from edge_pv.devices.faults import Winter
from edge_pv.series.device_shares import Usual
from edge_pv.series.glossary import EPSILON, Floats, Ints


class Watched(NamedTuple):
    name: str
    device: Device
    usual: Usual


def follow_steps(
    watched: list[Watched],
    days: list[int],
    clearness: list[float],
    monitor: Monitor,
    winter: Winter,
) -> Iterator[News]:
    """Fill in each device's K for the last of the `days`, and confirm any step."""
    numbers = np.array(days)
    measured, measured_best = (
        np.array([one.device.days[field][-len(days) :] for one in watched], float)
        for field in ("log_energy", "log_best")
    )
    log_energy = siblings.without_weather(measured, np.array(clearness))
    log_best = siblings.without_weather(measured_best, np.array(clearness))
    likest = siblings.likest(measured)
    log_k = siblings.against_siblings(log_energy, likest)
    for one, last_log_k in zip(watched, log_k[:, -1].tolist(), strict=True):
        losses.show_k(one.device, one.usual, last_log_k)

    # A repair looks like a loss to its siblings, so devices with a loss are tested first.
    moved = sorted(siblings.worth_testing(log_k), key=lambda row: watched[row].usual.health)
    has_stepped = np.zeros(len(watched), bool)
    for row in moved:
        name, device, usual = watched[row]
        others = likest[row][(likest[row] != row) & ~has_stepped[likest[row]]]
        own = rows_of() if len(others) > 1 else _clear_days(monitor, numbers, measured, row)
        in_energy, in_best = log_energy[row] - log_energy[others], log_best[row] - log_best[others]
        step = siblings.find_step(numbers, in_energy, in_best, own, device.last_step)
        if step and losses.is_accepted(step, usual, winter):
            has_stepped[row] = True
            if news := losses.follow_step(name, device, usual, step, numbers):
                yield news._replace(siblings=tuple(watched[other].name for other in others))


def _clear_days(monitor: Monitor, numbers: Ints, log_energy: Floats, row: int) -> Rows:
    """One device's K against the array model: the site's, times its share of the site's energy."""
    rows = monitor.clear_days()
    shares = log_energy[row] - np.log(np.nansum(np.exp(log_energy), axis=0) + EPSILON)
    rows = rows[np.isin(rows["day"], numbers[np.isfinite(shares)])]
    rows["log_k"] += shares[numbers.searchsorted(rows["day"])]
    return rows
