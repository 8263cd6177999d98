"""From readings to interval rows, which go into the window and to whoever stores them."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Protocol

import numpy as np

from edge_pv.errors import InputError
from edge_pv.parts import Part, Saved
from edge_pv.series import quality
from edge_pv.series.buffer import Buffer
from edge_pv.series.device_names import is_device_column
from edge_pv.series.device_table import DeviceTable
from edge_pv.series.gaps import BRIDGE_S
from edge_pv.series.glossary import (
    COLUMNS,
    DAY_BEFORE,
    DEVICE_PREFIX,
    INTRA_COLUMNS,
    INTRA_QUANTITY,
    LIGHT_SENSORS,
    LIMIT,
    LISTENING,
    NEIGHBOUR_PREFIX,
    NO_LIMIT_PU,
    NWP_GHI,
    NWP_QUANTITIES,
    PLANNED,
    POWER,
    QUANTITIES,
    RUNNING,
    STEPS_MIN,
    Floats,
    IntraInterval,
)
from edge_pv.series.resampler import Readings, Resampler
from edge_pv.series.schedule import PlannedSpan, Schedule, plan_columns
from edge_pv.series.site import Site
from edge_pv.series.window import Window

_SOLAR_COLUMNS = frozenset(name for name, quantity in COLUMNS.items() if quantity.solar)


class RowListener(Protocol):
    """Is told each interval's start and values, in the units of their names."""

    def row_closed(self, start: int, values: dict[str, float]) -> None:
        """The interval has ended, and these are all its values."""

    def row_amended(self, start: int, values: dict[str, float]) -> None:
        """These values came after the interval was closed."""


class Recorder(Part):
    """Takes readings in any order, and closes intervals when it is told the time.

    Its own state is what no row holds yet: the readings of the open interval, and of the last few
    closed ones.

    Attributes
    ----------
    set_aside
        Counts by reason: ``impossible`` and ``late`` readings; ``stuck``, ``night`` and
        ``blind`` intervals.
    """

    name, title, relearning_days = "readings", "the open interval", 1

    def __init__(self, site: Site, step_min: int) -> None:
        if step_min not in STEPS_MIN:
            raise InputError(
                f"a step of {step_min} minutes is not supported; use 5, 10, 15, 30 or 60"
            )
        self.step_s = step_min * 60
        self.buffer = Buffer(site, self.step_s)
        self.window = Window(self.buffer)
        self.schedule, self.devices = Schedule(), DeviceTable(self.window)
        # The window's first interval when the schedule was last written into it.
        self._planned_at: int | None = None
        self.listener: RowListener | None = None
        self._changed_from: int | None = None
        self.reset()

    def reset(self) -> None:
        self.set_aside: Counter[str] = Counter()
        # Two of them, so that a neighbour that is behind cannot push out the site's own readings.
        self._own, self._neighbours = Resampler(self.step_s), Resampler(self.step_s)

    @property
    def counts(self) -> Saved[dict[str, int]]:
        return dict(+self.set_aside)

    @counts.setter
    def counts(self, counts: dict[str, int]) -> None:
        self.set_aside = Counter(counts)

    @property
    def readings(self) -> Saved[list[Readings]]:
        return self._own.readings() + self._neighbours.readings()

    @readings.setter
    def readings(self, readings: list[Readings]) -> None:
        self._own.replace([one for one in readings if one.name in COLUMNS])
        self._neighbours.replace([one for one in readings if one.name not in COLUMNS])

    @property
    def time(self) -> int | None:
        """The start of the open interval; None until `advance` is first called."""
        interval = self.buffer.open_interval
        return None if interval is None else interval * self.step_s

    def follow_clock(self, now: int, today: int) -> None:
        """Readings that were dated by a clock which has since been put back are dropped.

        Those of the last interval stay, in case the clock returns to it.
        """
        if now < (jumped_from := self.time or 0):
            last = range(jumped_from - self.step_s, jumped_from)
            self.readings = [one for one in self.readings if one.times[0] in last]

    def observe(self, time: float, values: Mapping[str, float]) -> None:
        """Take the measurements made at `time`. NaN and unknown names are passed over."""
        interval = int(time) // self.step_s
        is_late, added = self._is_closed(interval), False
        for name, value in values.items():
            quantity = INTRA_QUANTITY.get(name, name)
            if quantity not in QUANTITIES:
                if is_device_column(name):
                    self._observe_device(time, name.removeprefix(DEVICE_PREFIX), value)
                continue
            if (checked := self._check(quantity, value)) is None:
                continue
            if is_late and not self._can_amend(self._own, interval, quantity):
                self.set_aside["late"] += 1
            else:
                self._own.add(time, name, checked)
                added = True
        if is_late and added:
            self._amend(interval, self._write_own(interval))

    def _observe_device(self, time: float, name: str, value: float) -> None:
        """A late reading waits for `take_first_change`, since the other devices' may follow it."""
        if (power_kw := self._check(POWER, value)) is None:
            return
        interval = int(time) // self.step_s
        if not (is_late := self._is_closed(interval)) or self.devices.can_amend(interval, name):
            self.devices.observe(time, name, power_kw)
            if is_late:
                self.devices.write_means(interval, only=name)
        else:
            self.set_aside["late"] += 1

    def observe_neighbour(self, name: str, time: float, power_kw: float) -> None:
        """Take a nearby station's power. It may be ahead of the site by a window's length."""
        interval, column = int(time) // self.step_s, NEIGHBOUR_PREFIX + name
        waiting = self._neighbours.intervals
        has_room = interval in waiting or len(waiting) < self.buffer.size
        if not (has_room and abs(power_kw) < quality.MOST_NEIGHBOUR_KW):
            return
        is_late = self._is_closed(interval)
        if not is_late or self._can_amend(self._neighbours, interval, column):
            self._neighbours.add(time, column, max(power_kw, 0.0))
            if is_late:
                self._amend(interval, self._write_neighbours(interval))

    def expect(self, start: float, values: Mapping[str, float]) -> None:
        """Take a weather forecast for the interval that holds `start`.

        It replaces an older one, unless that interval has been closed with it.
        """
        buffer, interval = self.buffer, int(start) // self.step_s
        if buffer.open_interval is None and not buffer.measured:
            buffer.slide_to(interval)
        position, is_late, added = interval - buffer.first, self._is_closed(interval), {}
        if not 0 <= position < buffer.size:
            return
        for name, value in values.items():
            if name not in NWP_QUANTITIES or (checked := self._check(name, value)) is None:
                continue
            if name == NWP_GHI:
                buffer.weather_heard = buffer.open_interval or 0
            if is_late and not math.isnan(self.window.measured(name)[position]):
                continue
            added[name] = checked
            buffer.put_measured(name, position, checked / buffer.unit(name))
            self._note_change(position)
            if position >= buffer.today + buffer.slots:
                buffer.put_measured(DAY_BEFORE[name], position, checked / buffer.unit(name))
        if is_late and added:
            self._amend(interval, added)

    def plan(self, spans: Iterable[PlannedSpan]) -> None:
        """Replace the schedule, from the open interval on."""
        self.schedule.spans, self._planned_at = list(spans), None
        if self.buffer.open_interval is not None:
            self._slide_to(self.buffer.open_interval)

    def advance(self, now: float) -> bool:
        """Close every interval that has ended by `now`. Returns whether the open one changed."""
        buffer = self.buffer
        interval, previous = int(now) // self.step_s, buffer.open_interval
        if previous is not None and interval <= previous:
            return False
        # After a longer leap the gateway was down, and the silence says nothing about the array.
        was_listening = previous is not None and (interval - previous) * self.step_s <= BRIDGE_S
        buffer.intra_interval, first = {}, buffer.first
        for ended in self._ended_before(interval):
            self._close(ended, was_listening, is_last=ended == interval - 1)
        self._open(interval)
        self._settle_devices(interval)
        if buffer.first != first:
            self._screen_past_days()
        self._note_change(0 if previous is None else previous - buffer.first)
        return True

    def load(self, start: int, columns: Mapping[str, Floats]) -> None:
        """Take the means of consecutive intervals from `start` on, all within the window.

        They are screened as if each had been observed and closed, but far more quickly. No listener
        is told. `resume` must follow.
        """
        buffer, position = self.buffer, self.window.position(start)
        given = {name: values for name, values in columns.items() if not np.isnan(values).all()}
        self.devices.load(start, given)
        given = {name: given[name] for name in given if not name.startswith(DEVICE_PREFIX)}
        for name, values in given.items():
            scaled = values / buffer.unit(name)
            if name in _SOLAR_COLUMNS:
                scaled[scaled < quality.RESOLUTION_PU] = 0
            buffer.put_measured(name, position, scaled)
        span = slice(position, position + max(map(len, given.values()), default=0))
        for suspect, name in quality.suspects(self.window, given, span):
            self._screen(name, suspect)
        self._note_change(position)

    def resume(self, now: int) -> None:
        """After `load`: open the interval that holds `now`, and close none."""
        interval, self._planned_at = now // self.step_s, None
        self._open(interval)
        self._settle_devices(interval, tell_until=0)
        self._screen_past_days()
        self.buffer.intra_interval = self._in_pu(self._intra_interval(interval - 1))

    def rescale_power(self, before: int, factor: float, limit: float) -> None:
        """Scale the usable power before a time, up to `limit` [pu], after a change of capacity."""
        if POWER in self.buffer.screened:
            past = self.window.values(POWER)[: max(self.window.position(before), 0)]
            self.buffer.put_screened(POWER, 0, np.minimum(past * factor, limit))
            self._note_change(0)

    def open_means(self) -> dict[str, float]:
        """The site's own means in the open interval so far, and what is planned for it."""
        means, window = self._own.means(self.buffer.open_interval or 0), self.window
        if window.has_plan:
            means |= {name: v for name, v in window.row(window.now).items() if name in PLANNED}
        return means

    @property
    def has_changes(self) -> bool:
        """Whether `take_first_change` would give any."""
        return self._changed_from is not None or self._has_unsettled_devices

    @property
    def _has_unsettled_devices(self) -> bool:
        return bool(self.devices.names) and self._is_closed(self.devices.settled_until)

    def take_first_change(self) -> int | None:
        """The first position that has been closed, or whose values have changed, since last asked.

        Neighbours' power is left out.
        """
        if self._has_unsettled_devices:
            self._settle_devices(self.buffer.open_interval or 0)
        interval, self._changed_from = self._changed_from, None
        return None if interval is None else max(interval - self.buffer.first, 0)

    def _note_change(self, position: int) -> None:
        interval = self.buffer.first + position
        if self._changed_from is None or interval < self._changed_from:
            self._changed_from = interval

    def _is_closed(self, interval: int) -> bool:
        open_interval = self.buffer.open_interval
        return open_interval is not None and interval < open_interval

    def _check(self, name: str, value: float) -> float | None:
        """The value as it is kept, or None if it is missing or impossible."""
        if not quality.is_possible(name, value, self.buffer.site.capacity_kw):
            self.set_aside["impossible"] += not math.isnan(value)
            return None
        if name in _SOLAR_COLUMNS and value < quality.RESOLUTION_PU * self.buffer.unit(name):
            return 0.0
        if name == LIMIT:
            return min(float(value), NO_LIMIT_PU * self.buffer.unit(name))
        return float(value)

    def _can_amend(self, resampler: Resampler, interval: int, name: str) -> bool:
        """A late reading joins its interval's others while they are kept, or fills a gap."""
        position = interval - self.buffer.first
        if position < 0:
            return False
        if name == POWER and self.devices.lacks_site_power(interval):
            return True
        return resampler.holds(interval, name) or math.isnan(self.window.measured(name)[position])

    def _ended_before(self, interval: int) -> list[int]:
        """The intervals to close: those with readings, and those that the window reaches."""
        buffer, previous = self.buffer, self.buffer.open_interval
        ended = {*self._own.intervals, *self._neighbours.intervals, *self.devices.intervals}
        if previous is None:
            return sorted([one for one in ended if one < interval])
        ended.update(range(previous, min(interval, buffer.first + buffer.size)))
        return sorted([one for one in ended if previous <= one < interval])

    def _close(self, interval: int, was_listening: bool, is_last: bool) -> None:
        buffer = self.buffer
        self._slide_to(interval)
        position = interval - buffer.first
        written = self._write_own(interval, is_last)
        self._write_neighbours(interval)
        if self.devices.names:
            self.devices.write_means(interval)
            self._settle_devices(interval + 1, tell_until=interval)
            written |= self.devices.row(interval)
        if was_listening:
            buffer.put_measured(LISTENING, position, 1.0)
        if self.listener is not None and (row := written | self.window.row(position)):
            self.listener.row_closed(interval * self.step_s, row)

    def _open(self, interval: int) -> None:
        buffer = self.buffer
        self._slide_to(interval)
        buffer.open_interval = interval
        if buffer.weather_heard == 0:
            buffer.weather_heard = interval
        self._own.forget(interval)
        self.devices.forget_readings(interval)
        self._neighbours.forget(interval)

    def _slide_to(self, interval: int) -> None:
        """Make the day of an interval today, with the schedule written in from that interval on."""
        buffer = self.buffer
        buffer.slide_to(interval)
        if self._planned_at != buffer.first:
            self._planned_at = buffer.first
            if self.schedule.spans or self.window.has_plan:
                self._write_plan(interval)

    def _write_plan(self, interval: int) -> None:
        """Replace the planned columns, from an interval to the end of the window."""
        buffer, step_s = self.buffer, self.step_s
        position = interval - buffer.first
        start, count = interval * step_s, buffer.size - position
        columns = plan_columns(self.schedule.spans, start, count, step_s, buffer.site.capacity_kw)
        for name, values in columns.items():
            if name in buffer.measured or not np.isnan(values).all():
                buffer.put_measured(name, position, values / buffer.unit(name))

    def _amend(self, interval: int, values: dict[str, float]) -> None:
        if self.listener is not None:
            self.listener.row_amended(interval * self.step_s, values)
        assert self.buffer.open_interval is not None
        self._own.forget(self.buffer.open_interval)
        self._neighbours.forget(self.buffer.open_interval)

    def _write_own(self, interval: int, is_last: bool = False) -> dict[str, float]:
        """Write and screen the means of the site's own readings. Returns their part of the row."""
        buffer, means = self.buffer, self._own.means(interval)
        position, changed = interval - buffer.first, []
        if self.devices.names and POWER in means:
            self.devices.write_site_power(interval, means[POWER])
        for name, mean in means.items():
            scaled = mean / buffer.unit(name)
            if self.window.measured(name)[position] != np.float32(scaled):
                buffer.put_measured(name, position, scaled)
                changed.append(name)
        if changed:
            self._note_change(position)
        for name in changed:
            self._screen(name, position)

        details = self._intra_interval(interval)
        if is_last or interval + 1 == buffer.open_interval:
            buffer.intra_interval = self._in_pu(details)
        for name, values in details.items():
            means.update(zip(INTRA_COLUMNS[name], values, strict=True))
        return means

    def _settle_devices(self, end: int, tell_until: float = math.inf) -> None:
        """Write the power and the running share that the devices come to, up to `end`.

        The listener is told of those before `tell_until`.
        """
        if not self.devices.names or self.devices.settled_until >= end:
            return
        first, power_kw, running = self.devices.settle(end)
        for interval, (kw, share) in enumerate(zip(power_kw, running, strict=True), first):
            position = interval - self.buffer.first
            written = self._write_totals(position, float(kw), float(share))
            is_told = interval < tell_until
            if self.listener and is_told and (row := written | self.devices.row(interval)):
                self.listener.row_amended(interval * self.step_s, row)
        self.devices.forget_readings(end)

    def _write_totals(self, position: int, power_kw: float, running: float) -> dict[str, float]:
        """Returns those that have changed."""
        buffer, window, written = self.buffer, self.window, {}
        if np.fmin(window.measured(RUNNING)[position], 1) != np.float32(running):
            buffer.put_measured(RUNNING, position, running)
            written[RUNNING] = running
        power = power_kw / buffer.unit(POWER)
        if not math.isnan(power) and window.measured(POWER)[position] != np.float32(power):
            buffer.put_measured(POWER, position, power)
            self._screen(POWER, position)
            written[POWER] = power_kw
        if written:
            self._note_change(position)
        return written

    def _write_neighbours(self, interval: int) -> dict[str, float]:
        means = self._neighbours.means(interval)
        for name, mean in means.items():
            self.buffer.put_measured(name, interval - self.buffer.first, mean)
        return means

    def _screen(self, name: str, position: int) -> None:
        if fault := quality.find_fault(self.window, name, position):
            self._put_aside(name, position + 1 - fault.intervals, fault.intervals, fault.reason)

    def _screen_past_days(self) -> None:
        slots = self.buffer.slots
        for name in self.window.names & {POWER, *LIGHT_SENSORS}:
            for day in np.flatnonzero(quality.misdated_days(self.window, name)).tolist():
                self._put_aside(name, day * slots, slots, "night")

    def _put_aside(self, name: str, start: int, intervals: int, reason: str) -> None:
        if usable := int(np.isfinite(self.window.values(name)[start : start + intervals]).sum()):
            self.set_aside[reason] += usable
            self.buffer.put_screened(name, start, np.full(intervals, np.nan))
            self._note_change(start)

    def _intra_interval(self, interval: int) -> dict[str, IntraInterval[float]]:
        held = self._own.intervals.get(interval, ())
        return {
            name: values
            for name in INTRA_COLUMNS
            if name in held and (values := self._own.intra_interval(interval, name))
        }

    def _in_pu(self, details: dict[str, IntraInterval[float]]) -> dict[str, IntraInterval[float]]:
        return {
            name: IntraInterval(*(value / self.buffer.unit(name) for value in values))
            for name, values in details.items()
        }
