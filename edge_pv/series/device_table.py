"""Each device's interval means over the last days, and what they come to for the site."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_pv.parts import Part, Saved, is_finite
from edge_pv.series import device_shares as shares
from edge_pv.series.device_names import MAX_DEVICES
from edge_pv.series.device_shares import Expectation, Meter, Plant, Usual
from edge_pv.series.glossary import DEVICE_PREFIX, HOUR_S, POWER, THROTTLED, Bools, Floats, Ints
from edge_pv.series.limits import is_at_limit
from edge_pv.series.resampler import KEPT_INTERVALS
from edge_pv.series.window import Window

# Today and two days before it, so that a day can still be judged after a broker's backlog.
_DAYS = 3
# A device that is too new to be estimated is waited for this long. Then the sum goes on without it.
_AWAITED_S = HOUR_S
# Only so many of the devices that there was no room for are remembered.
_MOST_REFUSED = 10


class Totals(NamedTuple):
    """The site's power [kW] and its running share, for each interval from `first` on."""

    first: int
    power_kw: Floats
    running: Floats


class DeviceDay(NamedTuple):
    """One solar day, as (devices, slots). `device_shares.py` explains the fields.

    `is_held` marks the intervals in which the plant was flagged as throttled, or was at a limit.
    """

    names: list[str]
    power_kw: Floats
    expected: Expectation
    stopped: Bools
    metered: Floats
    site_kw: Floats
    is_held: Bools


class DeviceTable(Part):
    """A row for each device, and a column for each interval. It is empty on a site with none.

    Attributes
    ----------
    first, settled_until
        The interval in column 0, and the first one whose totals have yet to be worked out.
    site_kw
        The site's own `power_kw`, as it came.
    usual, meter
        What the device watch has learned. `revise` must follow a change of them.
    readings
        By an interval's start and a device: its last reading's second in the interval, that
        reading, and the energy before it [kW s]. So the memory does not grow with the rate.
    refused
        Some of the devices that there was no room for, lately.
    """

    name, title = "devices", "the devices' last days"

    names: Saved[list[str]]
    first: Saved[int]
    settled_until: Saved[int]
    power_kw: Saved[Floats]
    stopped: Saved[Bools]
    site_kw: Saved[Floats]
    usual: Saved[dict[str, Usual]]
    meter: Saved[Meter]
    readings: Saved[dict[str, dict[str, list[float]]]]
    refused: Saved[list[str]]

    def __init__(self, window: Window) -> None:
        self._window, self._size = window, _DAYS * window.slots
        self.reset()

    def reset(self) -> None:
        self.names, self.first, self.settled_until, self.refused = [], 0, 0, []
        self.usual, self.meter, self.readings = {}, Meter(), {}
        self.power_kw, self.site_kw = np.empty((0, self._size), np.float32), np.empty(0)
        self.stopped = np.empty((0, self._size), bool)
        self.after_restore()

    def after_restore(self) -> None:
        self._rows = {name: row for row, name in enumerate(self.names)}
        if self.power_kw.shape[1] != self._size:
            self.follow_clock(0, 0)
        self.revise()

    def is_usable(self) -> bool:
        shape = len(self.names), self._size
        has_shape = self.power_kw.shape == self.stopped.shape == shape
        return has_shape and is_finite([self.usual, self.meter, self.readings])

    def follow_clock(self, now: int, today: int) -> None:
        """The means will be loaded again from the stored rows. Misdated readings are dropped."""
        last = now + self._window.step_s
        self.readings = {start: one for start, one in self.readings.items() if int(start) <= last}
        self.power_kw = np.full((len(self.names), self._size), np.nan, np.float32)
        self.stopped = self.stopped[:, -1:].repeat(self._size, axis=1)
        self.site_kw = np.full(self._size if self.names else 0, np.nan)
        self.first = self.settled_until = 0

    def adopt(self, other: "DeviceTable") -> None:
        """Take what another table of this site has learned, up to the start of today."""
        self._add_rows(other.names)
        self.usual = {name: usual for name, usual in other.usual.items() if name in self._rows}
        stopped = {
            name for name, last in zip(other.names, other.stopped[:, -1], strict=True) if last
        }
        self.stopped[:] = np.array([name in stopped for name in self.names])[:, None]
        self.meter = other.meter
        self.settled_until = min(self.settled_until, self.first + self._size - self._window.slots)
        self.revise()

    def revise(self) -> None:
        self._plant: Plant | None = None

    @property
    def plant(self) -> Plant:
        if self._plant is None:
            self._plant = Plant.of([self.usual.get(name) for name in self.names])
        return self._plant

    # Taking readings.

    def observe(self, time: float, name: str, power_kw: float) -> None:
        """A reading holds until the next, as in `Resampler`. One out of order is passed over."""
        if not self._add_rows([name]):
            return
        step_s = self._window.step_s
        interval, second = divmod(int(time), step_s)
        devices = self.readings.setdefault(str(interval * step_s), {})
        last_second, last_kw, energy = devices.get(name) or (0, power_kw, 0.0)
        if second >= last_second:
            devices[name] = [float(second), power_kw, energy + last_kw * (second - last_second)]

    def can_amend(self, interval: int, name: str) -> bool:
        """A late reading joins its interval's others while they are kept, or fills a gap."""
        self._slide()
        if not 0 <= (column := interval - self.first) < self._size:
            return False
        is_kept = name in self.readings.get(str(interval * self._window.step_s), ())
        return (
            is_kept or name not in self._rows or np.isnan(self.power_kw[self._rows[name], column])
        )

    def lacks_site_power(self, interval: int) -> bool:
        """Whether the site's power in an interval can only have come from its devices."""
        column = interval - self.first
        return 0 <= column < len(self.site_kw) and bool(np.isnan(self.site_kw[column]))

    @property
    def intervals(self) -> list[int]:
        """Those that it holds readings of."""
        return [int(start) // self._window.step_s for start in self.readings]

    def write_means(self, interval: int, only: str | None = None) -> None:
        """Put an interval's readings, or those of `only` one device, into the table."""
        self._slide()
        step_s, column = self._window.step_s, interval - self.first
        devices = self.readings.get(str(interval * step_s), {})
        for name in devices.keys() & self._rows.keys() if only is None else devices.keys() & {only}:
            second, last_kw, energy = devices[name]
            mean_kw = (energy + last_kw * (step_s - second)) / step_s
            self.power_kw[self._rows[name], column] = mean_kw
        self.settled_until = min(self.settled_until, interval)

    def write_site_power(self, interval: int, power_kw: float) -> None:
        self._slide()
        if 0 <= interval - self.first < self._size:
            self.site_kw[interval - self.first] = power_kw
            self.settled_until = min(self.settled_until, interval)

    def load(self, start: int, columns: Mapping[str, Floats]) -> None:
        """Take the means of consecutive intervals from `start` on, if they lie in the table."""
        devices = {
            name.removeprefix(DEVICE_PREFIX): values
            for name, values in columns.items()
            if name.startswith(DEVICE_PREFIX)
        }
        if not (devices or self.names):
            return
        self._slide()
        interval = start // self._window.step_s
        if not 0 <= (column := interval - self.first) < self._size:
            return
        self._add_rows(list(devices))
        for name in devices.keys() & self._rows.keys():
            self.power_kw[self._rows[name], column : column + len(devices[name])] = devices[name]
        if POWER in columns:
            self.site_kw[column : column + len(columns[POWER])] = columns[POWER]
        self.settled_until = min(self.settled_until, interval)

    def forget_readings(self, open_interval: int) -> None:
        """As `Resampler.forget`."""
        closed = [one for one in self.readings if int(one) < open_interval * self._window.step_s]
        for start in closed[:-KEPT_INTERVALS]:
            del self.readings[start]

    def remove(self, names: set[str]) -> None:
        """A device that goes on reporting comes back, as one that is not known."""
        if not names:
            return
        self._slide()
        # The site's power so far must not lose what they gave.
        self.site_kw = np.where(np.isnan(self.site_kw), self._power_in_window(), self.site_kw)
        kept = [name not in names for name in self.names]
        self.power_kw, self.stopped = self.power_kw[kept], self.stopped[kept]
        self.names = [name for name in self.names if name not in names]
        self.usual = {name: usual for name, usual in self.usual.items() if name not in names}
        self.refused = []
        self.after_restore()

    def mark_stopped(self, name: str, time: int) -> None:
        """Take a silent device to have stopped just before `time`, until it shows otherwise."""
        column = time // self._window.step_s - self.first
        self.stopped[self._rows[name], column - 1 :] = True
        self.settled_until = min(self.settled_until, self.first + column)

    def _add_rows(self, names: list[str]) -> bool:
        """Returns whether there was room for all of them."""
        if not (new := [name for name in names if name not in self._rows]):
            return True
        room = MAX_DEVICES - len(self.names)
        self.refused = list(dict.fromkeys(self.refused + new[room:]))[:_MOST_REFUSED]
        if not self.names:
            self._take_site_power_from_window()
        if added := new[:room]:
            self._rows |= {name: row for row, name in enumerate(added, len(self.names))}
            self.names = self.names + added
            shape = len(added), self._size
            self.power_kw = np.vstack([self.power_kw, np.full(shape, np.nan, np.float32)])
            self.stopped = np.vstack([self.stopped, np.zeros(shape, bool)])
            self.revise()
        return len(new) <= room

    def _take_site_power_from_window(self) -> None:
        """Until there is a first device, the site's power is only kept there."""
        window = self._window
        self.first = self._first_due
        self.site_kw = self._power_in_window()
        self.settled_until = (
            window.time_at(window.now if window.has_started else 0) // window.step_s
        )

    def _power_in_window(self) -> Floats:
        """The site's [kW], for each of the table's columns."""
        window = self._window
        start = window.position(self.first * window.step_s)
        return window.measured(POWER)[start : start + self._size] * np.float64(window.unit(POWER))

    @property
    def _first_due(self) -> int:
        window = self._window
        return window.time_at(window.today + window.slots - self._size) // window.step_s

    def _slide(self) -> None:
        """Make the window's today the table's last day."""
        if not (shift := self._first_due - self.first):
            return
        self.first += shift
        self.power_kw = _shifted(self.power_kw, shift, np.nan)
        self.site_kw = _shifted(self.site_kw, shift, np.nan)
        self.stopped = _shifted(self.stopped, shift, self.stopped[:, -1:])
        self.refused = []

    # What they come to.

    def settle(self, end: int) -> Totals:
        """Work out what has changed in the intervals before `end`."""
        self._slide()
        start = min(max(self.settled_until, self.first), end)
        span, self.settled_until = slice(start - self.first, end - self.first), end
        plant, power_kw, site_kw = self.plant, self.power_kw[:, span], self.site_kw[span]
        expected, metered = self._judge(span)
        before = self.stopped[:, max(span.start - 1, 0)]
        stopped = shares.find_stopped(plant, power_kw, expected, metered, before)
        self.stopped[:, span] = stopped
        self.stopped[:, span.stop :] = self.stopped[:, max(span.stop - 1, 0), None]

        total_kw = shares.plant_power_kw(plant, power_kw, expected, stopped, site_kw, self.meter)
        total_kw[np.isnan(site_kw) & self._has_unknown_part(span)] = np.nan
        return Totals(start, total_kw, shares.running_share(plant, stopped, self.meter))

    @property
    def stopped_for_an_hour(self) -> Bools:
        """For each device, up to now. Most stops are briefer, and mend themselves."""
        end = max(self.settled_until - self.first, 1)
        return np.asarray(
            self.stopped[:, max(end - HOUR_S // self._window.step_s, 0) : end].all(axis=1)
        )

    def row(self, interval: int) -> dict[str, float]:
        """An interval's means, under their columns' names."""
        if not 0 <= (column := interval - self.first) < self._size:
            return {}
        means = zip(self.names, self.power_kw[:, column].tolist(), strict=True)
        return {DEVICE_PREFIX + name: kw for name, kw in means if kw >= 0}

    def day(self, start: int) -> DeviceDay | None:
        """The solar day that begins at `start` [s since 1970]; None if it has left the table."""
        self._slide()
        if not 0 <= (column := start // self._window.step_s - self.first) < self._size:
            return None
        span = slice(column, column + self._window.slots)
        expected, metered = self._judge(span)
        power_kw, stopped = self.power_kw[:, span], self.stopped[:, span]
        site_kw, is_held = self.site_kw[span], self._is_held(span)
        return DeviceDay(self.names, power_kw, expected, stopped, metered, site_kw, is_held)

    def _judge(self, span: slice) -> tuple[Expectation, Floats]:
        window, power_kw = self._window, self.power_kw[:, span]
        hours: Ints = np.arange(span.start, span.stop) % window.slots * window.step_s // HOUR_S
        expected = shares.expect(self.plant, power_kw, hours)
        # To hold a plant down, its controller may switch some of the inverters off.
        expected = expected._replace(can_judge=expected.can_judge & ~self._is_held(span))
        site_kw = self.site_kw[span]
        return expected, shares.shown_by_meter(self.plant, power_kw, expected, site_kw, self.meter)

    def _is_held(self, span: slice) -> Bools:
        window, site_kw = self._window, self.site_kw[span]
        start = window.position((self.first + span.start) * window.step_s)
        where = slice(start, start + len(site_kw))
        site_kw = np.where(np.isnan(site_kw), np.nansum(self.power_kw[:, span], axis=0), site_kw)
        at_limit = is_at_limit(window, where, site_kw / window.unit(POWER))
        return (window.measured(THROTTLED)[where] > 0) | at_limit

    def _has_unknown_part(self, span: slice) -> Bools:
        """Where a sum would lack a device that cannot be estimated: a new one, or a refused one."""
        new_kw = self.power_kw[~self.plant.is_known, : span.stop]
        columns = np.arange(span.stop)
        last_output = np.maximum.accumulate(np.where(new_kw > 0, columns, -self._size), axis=1)
        is_awaited = (columns - last_output) * self._window.step_s <= _AWAITED_S
        return np.asarray((is_awaited & np.isnan(new_kw))[:, span].any(axis=0) | bool(self.refused))


def _shifted(values: NDArray[Any], shift: int, filling: float | Bools) -> NDArray[Any]:
    """With its columns moved toward the start by `shift`, which may be negative."""
    moved = np.empty_like(values)
    moved[...] = filling
    if 0 < shift < values.shape[-1]:
        moved[..., :-shift] = values[..., shift:]
    return moved
