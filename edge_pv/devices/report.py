"""What the device watch says between events."""

from dataclasses import dataclass, replace

import numpy as np

from edge_pv.array.tracker import ArrayTracker
from edge_pv.devices.device import DEAD, KEPT_DAYS, SILENT, SNOW, Days, Device, no_days
from edge_pv.devices.watch import DeviceWatch
from edge_pv.errors import quote
from edge_pv.series.device_names import too_many
from edge_pv.series.device_shares import Usual
from edge_pv.series.device_table import DeviceTable
from edge_pv.series.glossary import Floats

# The states of a device, the worst first. The first four need an operator.
STATES = DEAD, "reduced", "stopped", SILENT, SNOW, "idle", "normal"
FAILING = STATES[:4]
# `problems` names this many devices.
_MOST_NAMED = 3


@dataclass(frozen=True)
class DeviceStatus:
    """One device, as of now.

    Attributes
    ----------
    state
        One of `STATES`. It has ``stopped`` from an hour's outage until a day's. It is ``idle``
        until the end of the first day on which it produces.
    since
        The day on which its fault or its loss began [days since 1970].
    standing_k
        What it gives over a sound one, as far as that is confirmed.
    share
        Of the plant's usual energy.
    daily_k, daily_lost_kwh
        On each of the `DeviceMap`'s days; NaN if that is not known.
    """

    name: str
    state: str
    since: int | None
    standing_k: float
    share: float
    daily_k: Floats
    daily_lost_kwh: Floats

    @property
    def last_k(self) -> float:
        return float(self.daily_k[-1]) if len(self.daily_k) else np.nan

    @property
    def lost_kwh(self) -> float:
        return float(np.nansum(self.daily_lost_kwh))


@dataclass(frozen=True)
class DeviceMap:
    """The devices, worst first, by `days` [since 1970]."""

    days: list[int]
    devices: list[DeviceStatus]

    @property
    def failing(self) -> list[DeviceStatus]:
        return [device for device in self.devices if device.state in FAILING]


def worst_first(devices: list[DeviceStatus]) -> list[DeviceStatus]:
    """Those that are failing, and then by the energy that they have lost."""
    return sorted(devices, key=lambda one: (one.state not in FAILING, -one.lost_kwh, one.name))


def device_map(watch: DeviceWatch, table: DeviceTable) -> DeviceMap:
    """Empty for a site with fewer than two devices."""
    if len(table.names) < 2:
        return DeviceMap([], [])
    statuses, shown = [], slice(KEPT_DAYS - len(watch.numbers), None)
    rows = zip(
        table.names, table.stopped_for_an_hour.tolist(), table.plant.shares.tolist(), strict=True
    )
    for name, has_stopped, share in rows:
        device, usual = watch.devices.get(name) or Device(), table.usual.get(name)
        state = _state(device, usual, has_stopped, watch)
        since = device.fault_since if device.fault else device.loss_since or None
        standing_k = usual.health if usual and state != DEAD else float(state != DEAD)
        days = device.days[shown]
        statuses.append(
            DeviceStatus(name, state, since, standing_k, share, days["k"], days["lost_kwh"])
        )
    return DeviceMap(watch.numbers, worst_first(statuses))


class WholeMap:
    """Keeps the days that a watch lets go of, for a map of a whole history."""

    def __init__(self, first_day: int) -> None:
        self._first_day = first_day
        self._days: dict[int, dict[str, Days]] = {}

    def add(self, watch: DeviceWatch) -> None:
        """After each day. A loss revises earlier days, so each is taken just before it goes."""
        if len(watch.numbers) == KEPT_DAYS:
            self._keep(watch, -KEPT_DAYS)

    def finish(self, watch: DeviceWatch, array: ArrayTracker) -> DeviceMap:
        for place in range(-len(watch.numbers), 0):
            self._keep(watch, place)
        numbers, unknown, statuses = sorted(self._days), no_days()[:1], []
        for status in device_map(watch, array.recorder.devices).devices if numbers else ():
            days = np.concatenate([self._days[n].get(status.name, unknown) for n in numbers])
            statuses.append(replace(status, daily_k=days["k"], daily_lost_kwh=days["lost_kwh"]))
        return DeviceMap(numbers, worst_first(statuses))

    def _keep(self, watch: DeviceWatch, place: int) -> None:
        if (number := watch.numbers[place]) >= self._first_day:
            self._days[number] = {name: one.days[[place]] for name, one in watch.devices.items()}


def _state(device: Device, usual: Usual | None, has_stopped: bool, watch: DeviceWatch) -> str:
    if usual is None:
        return "idle"
    if device.fault:
        return device.fault
    if has_stopped:
        return SNOW if watch.snowfalls[-1:] == watch.numbers[-1:] != [] else "stopped"
    return "reduced" if usual.health < 1 else "normal"


def device_problems(watch: DeviceWatch, table: DeviceTable) -> list[str]:
    """The devices that have been refused, and those with a reported fault."""
    problems = [too_many(table.refused)] if table.refused else []
    for fault, text in (
        (DEAD, "no power comes from {}; check it, or retire it"),
        (SILENT, "no readings have come from {} for a day; check its link"),
    ):
        if names := [quote(name) for name, one in watch.devices.items() if one.fault == fault]:
            more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
            problems.append(text.format(", ".join(names[:_MOST_NAMED]) + more))
    return problems
