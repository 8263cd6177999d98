"""The device watch as a part of a station: finished days in, events that name a device out."""

from collections.abc import Iterable, Iterator

import numpy as np

from edge_pv.array.tracker import ArrayTracker
from edge_pv.array.window import ArrayWindow
from edge_pv.capacity.event import Event
from edge_pv.capacity.gather import snow_may_lie
from edge_pv.capacity.monitor import Monitor
from edge_pv.devices import losses, roster, site
from edge_pv.devices.day import DaySummary, clearness, free_intervals, summarize
from edge_pv.devices.device import DEAD, KEPT_DAYS, SILENT, Device, News
from edge_pv.devices.faults import Winter, follow_fault, is_failing, may_have_snowed
from edge_pv.devices.steps import Watched, follow_steps
from edge_pv.errors import InputError, quote
from edge_pv.parts import Part, Saved
from edge_pv.series.device_table import DeviceDay, DeviceTable
from edge_pv.series.glossary import DAY_S, Bools
from edge_pv.series.solar_day import day_number

# The devices are forgotten once the site has run for this many days with none of them heard,
# unless one has a fault that stands.
_FORGOTTEN_AFTER_DAYS = 7
# Devices that first produce within this many days of the first one were there from the start.
_FOUNDING_DAYS = 2


class DeviceWatch(Part):
    """Teaches the recorder's `DeviceTable`, and tells the capacity watch what the devices explain.

    Attributes
    ----------
    next_start
        The start of the first day that it has not been offered; 0 before any.
    numbers, snowfalls
        The last days that it has had, and those on which snow may have fallen [days since 1970].
    clearness
        The plant's energy over a clear day's, on each of the `numbers`.
    days_unheard
        For how many days the site has run with no device heard.
    """

    name, title, relearning_days = "device_watch", "the device watch", 14

    devices: Saved[dict[str, Device]]
    next_start: Saved[int]
    numbers: Saved[list[int]]
    clearness: Saved[list[float]]
    snowfalls: Saved[list[int]]
    days_unheard: Saved[int]

    def __init__(self) -> None:
        self.next_start = 0
        self.reset()

    def reset(self) -> None:
        self.devices, self.numbers, self.snowfalls, self.days_unheard = {}, [], [], 0
        self.clearness = []

    def is_usable(self) -> bool:
        return all(device.days.shape == (KEPT_DAYS,) for device in self.devices.values())

    def follow_clock(self, now: int, today: int) -> None:
        """If the clock was put back, its past days are dated back with it."""
        self.next_start = self.next_start and today
        if self.numbers and (ahead := self.numbers[-1] + 1 - day_number(today)) > 0:
            self.numbers, self.snowfalls = [number - ahead for number in self.numbers], []
            for device in self.devices.values():
                for name in ("fault_since", "failing_since", "loss_since", "last_step"):
                    setattr(device, name, min(getattr(device, name), self.numbers[-1]))

    def update(self, array: ArrayTracker, monitor: Monitor, until: float) -> list[Event]:
        """Take every day that was complete by `until`. The capacity watch must have them after."""
        table = array.recorder.devices
        if not table.names or until < self.next_start + DAY_S / 2:
            return []
        events, today = [], array.window.days.start(int(until))
        for start in range(today - 2 * DAY_S, today, DAY_S):
            if start + DAY_S / 2 > self.next_start:
                self.next_start = start + DAY_S
                if (day := table.day(start)) and self._is_heard(table, day):
                    news = self._take_day(array, monitor, day, start)
                    events += site.report(news, self.devices, array, monitor, start)
        return events

    def retire(self, array: ArrayTracker, monitor: Monitor, name: str) -> None:
        """Take a device to be gone for good, and the plant to be smaller. Raises `InputError`."""
        if name not in array.recorder.devices.names:
            raise InputError(f"no device is called {quote(name)}; see the devices topic")
        if array.recorder.devices.usual.keys() - self._dead == {name}:
            raise InputError(
                f"{quote(name)} is the last device that runs; remove its input instead"
            )
        self._accept(array, monitor, gone={name}, reduced=())

    def accept(self, array: ArrayTracker, monitor: Monitor) -> None:
        """Retire the dead devices, and take the others' lasting losses as normal."""
        if array.recorder.devices.names:
            self._accept(array, monitor, self._dead, reduced=self.devices.keys() - self._dead)

    def _accept(
        self, array: ArrayTracker, monitor: Monitor, gone: set[str], reduced: Iterable[str]
    ) -> None:
        table = array.recorder.devices
        before = site.standing_share(self.devices, table)
        # What a sound device gave is gone from the site with it.
        lost_too = site.share_of(gone - self._dead, table)
        for name in reduced:
            losses.take_as_normal(self.devices[name], table.usual[name])
        self._remove(table, gone)
        site.accept(before - lost_too, self.devices, array, monitor)

    @property
    def _dead(self) -> set[str]:
        return {name for name, device in self.devices.items() if device.fault == DEAD}

    def _remove(self, table: DeviceTable, names: set[str]) -> None:
        table.remove(names)
        table.revise()
        self.devices = {name: one for name, one in self.devices.items() if name not in names}

    def _is_heard(self, table: DeviceTable, day: DeviceDay) -> bool:
        """A site may stop sending its devices, and go on with its meter alone."""
        if np.isfinite(day.power_kw).any():
            self.days_unheard = 0
            return True
        self.days_unheard += bool((day.site_kw > 0).any())
        if (
            self.days_unheard >= _FORGOTTEN_AFTER_DAYS
            and site.standing_share(self.devices, table) == 1
        ):
            table.reset()
            self.reset()
        return False

    def _take_day(
        self, array: ArrayTracker, monitor: Monitor, day: DeviceDay, start: int
    ) -> list[News]:
        table, window, today = array.recorder.devices, array.window, day_number(start)
        span = slice(window.position(start), window.position(start + DAY_S))
        # Either part may have had to start again.
        self.devices = {name: self.devices.get(name) or Device() for name in table.usual}
        self.numbers = [*self.numbers, today][-KEPT_DAYS:]
        self.clearness = [*self.clearness, clearness(window, span)][-KEPT_DAYS:]
        plant, is_free = table.plant, free_intervals(window, span)
        summary = summarize(day, plant, is_free, window.step_s)
        newcomers = roster.find_newcomers(day, plant, table.meter, window.step_s)
        replaced = {one.replaces for one in newcomers}
        rows = {n: row for row, n in enumerate(day.names) if n in table.usual and n not in replaced}

        failing = is_failing(summary)
        winter = self._winter(window, span, [name for name, row in rows.items() if failing[row]])
        news = list(self._follow_faults(table, rows, summary, winter))
        self._learn(table, rows, day, is_free)
        for name, row in rows.items():
            # Silence alone never stops a device, so the table must be told.
            if table.usual[name].is_dead and summary.silent[row] > 1 / 2:
                table.mark_stopped(name, start + DAY_S)
        if len(rows) > 1:
            watched = [Watched(name, self.devices[name], table.usual[name]) for name in rows]
            news += follow_steps(watched, self.numbers, self.clearness, monitor, winter)
        for newcomer in newcomers:
            news += self._welcome(table, newcomer, today)
        self._remove(table, {name for name in replaced if name} | self._stray(table))
        return news

    def _winter(self, window: ArrayWindow, day: slice, failing: list[str]) -> Winter:
        today = self.numbers[-1]
        failing_anew = sum(not self.devices[name].failing_since for name in failing)
        if may_have_snowed(window, day, self.clearness[-1], failing_anew):
            self.snowfalls = [*self.snowfalls, today][-KEPT_DAYS:]
        return Winter(today, snow_may_lie(window, day), self.snowfalls)

    def _follow_faults(
        self, table: DeviceTable, rows: dict[str, int], summary: DaySummary, winter: Winter
    ) -> Iterator[News]:
        for name, row in rows.items():
            device, usual = self.devices[name], table.usual[name]
            losses.add_day(device, usual, summary, row)
            if summary.is_judged[row] and (
                news := follow_fault(name, device, usual, summary, row, winter)
            ):
                yield news

    def _learn(
        self, table: DeviceTable, rows: dict[str, int], day: DeviceDay, is_free: Bools
    ) -> None:
        kw_by_hour, peak_kw = roster.learn_usual(day, table.plant, is_free)
        table.meter = roster.learn_meter(day, table.plant, table.meter)
        for name, row in rows.items():
            usual = table.usual[name]
            usual.kw_by_hour, usual.peak_kw = kw_by_hour[row].copy(), float(peak_kw[row])

    def _welcome(self, table: DeviceTable, newcomer: roster.Newcomer, today: int) -> Iterator[News]:
        name = newcomer.name
        table.usual[name], self.devices[name] = newcomer.usual, Device()
        if newcomer.replaces:
            old, health = self.devices[newcomer.replaces], table.usual[newcomer.replaces].health
            if old.fault in (DEAD, SILENT) or health < 1:
                reason = f"has been replaced by {name}"
                yield News(newcomer.replaces, "recovery", old.fault, reason, today, 1.0)
        elif newcomer.added_share and today - self.numbers[0] >= _FOUNDING_DAYS:
            news = News(name, "expansion", None, "is a new device", today, 1.0)
            yield news._replace(added_share=newcomer.added_share)

    def _stray(self, table: DeviceTable) -> set[str]:
        """Those that have never produced, and are no longer heard."""
        heard = {
            table.names[row] for row in np.flatnonzero(np.isfinite(table.power_kw).any(axis=1))
        }
        waiting = {name for readings in table.readings.values() for name in readings}
        return set(table.names) - table.usual.keys() - heard - waiting
