"""A device's lasting losses: what a step makes of its health, and the energy that it has lost."""

import math

import numpy as np

from edge_pv.capacity.changes import is_about
from edge_pv.capacity.site_step import OWN, Step
from edge_pv.devices.day import DaySummary
from edge_pv.devices.device import Device, News
from edge_pv.devices.faults import Winter
from edge_pv.devices.roster import LEARNING_RATE
from edge_pv.series.device_shares import Usual
from edge_pv.series.glossary import EPSILON, Ints

# A smaller rise than this [log] may be one row's cleaning, and is taken as normal with no event.
_LEAST_EXPANSION = math.log(1.2)
# A day's K is shown as what it ran for, if it had stopped for over this share of the day.
_BRIEF_STOP = 0.1


def add_day(device: Device, usual: Usual, day: DaySummary, row: int) -> None:
    """Its K is filled in by `show_k`, unless it had stopped."""
    health, kwh = usual.health, day.kwh[row]
    lost_kwh = (kwh + day.stopped_kwh[row]) / health - kwh
    has_stopped = day.is_judged[row] and day.stopped[row] > _BRIEF_STOP
    k = kwh / (kwh + lost_kwh + EPSILON) if has_stopped else np.nan
    # The plant's power leaves the loss out, as this does, so neither jumps when one is confirmed.
    logs = day.log_energy[row] - math.log(health), day.log_best[row] - math.log(health)
    device.days[:-1] = device.days[1:]
    device.days[-1] = (*logs, kwh, k, lost_kwh)


def show_k(device: Device, usual: Usual, log_k: float) -> None:
    """`log_k` is the last day's against its siblings, with confirmed steps taken out."""
    if not math.isnan(log_k):
        device.days["k"][-1] = usual.health * math.exp(log_k)


def is_accepted(step: Step, usual: Usual, winter: Winter) -> bool:
    """Whether a step against the siblings is this device's own, and no passing snow."""
    if step.size < 0:
        return not winter.may_be_snow(step.onset)
    # Devices fail far more often than they grow. So against a single sibling, a rise is that one's
    # fall, unless it mends a loss or the clear days show it.
    return step.references > 1 or usual.health < 1 or step.by_series.size[OWN] > step.size / 2


def follow_step(name: str, device: Device, usual: Usual, step: Step, numbers: Ints) -> News | None:
    """Let a confirmed step change a device's health or, beyond a full one, its size."""
    before, reached = usual.health, usual.health * math.exp(step.size)
    is_mended = before < 1 and is_about(step.size, -math.log(before))
    usual.health = 1.0 if is_mended else min(reached, 1.0)
    growth = 1.0 if is_mended else max(reached, 1.0)
    # Until now, its usual power has been learning the step as if that were the season.
    learned = 1 - (1 - LEARNING_RATE) ** step.days
    usual.kw_by_hour = usual.kw_by_hour * np.float32(growth / (1 + learned * math.expm1(step.size)))

    days, since_onset = device.days[-len(numbers) :], numbers >= step.onset
    for field in ("log_energy", "log_best"):
        days[field][since_onset] -= math.log(usual.health / before)
        days[field][~since_onset] += math.log(growth)
    sound_kwh = (days["kwh"] + days["lost_kwh"]) * before / usual.health
    days["lost_kwh"][since_onset] = np.maximum(sound_kwh - days["kwh"], 0)[since_onset]
    device.last_step = step.onset
    device.loss_since = (device.loss_since or step.onset) if usual.health < 1 else 0

    def news(kind: str, reason: str, device_k: float) -> News:
        return News(name, kind, None, reason, step.onset, device_k, step.error)

    if step.size < 0:
        return news("loss", "fell against its siblings, and stayed down", usual.health)
    if math.log(growth) >= _LEAST_EXPANSION:
        return news("expansion", "rose against its siblings", growth)
    if before < 1:
        reason = "partly back" if usual.health < 1 else "back at its level before the loss"
        return news("recovery", reason, usual.health)
    return None


def take_as_normal(device: Device, usual: Usual) -> None:
    """Make a device's present output its sound one."""
    for field in ("log_energy", "log_best"):
        device.days[field] += math.log(usual.health)
    usual.kw_by_hour = usual.kw_by_hour * np.float32(usual.health)
    usual.health, device.loss_since = 1.0, 0
