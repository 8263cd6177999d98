"""The window: a site's last four weeks and its weather forecasts, to be read and never changed."""

import math
from collections.abc import Iterator, KeysView
from typing import NamedTuple

import numpy as np

from edge_pv.series.buffer import PAST_DAYS, Buffer
from edge_pv.series.gaps import BRIDGE_S
from edge_pv.series.glossary import (
    DAY_S,
    LIGHT_SENSORS,
    LISTENING,
    NEIGHBOUR_PREFIX,
    NWP_GHI,
    NWP_TEMP_AIR,
    PLANNED_AVAILABLE,
    PLANNED_LIMIT,
    PLANNED_LIMIT_TIME,
    POWER,
    RUNNING,
    TEMP_AIR,
    Bools,
    Floats,
    IntraInterval,
    Row,
)
from edge_pv.series.quick import or_zero
from edge_pv.series.sky import Sky, guessed_sky, sky_at

# Weather services issue several forecasts a day, so after this long the feed has stopped.
NWP_STALE_AFTER_S = DAY_S
# An input that stays silent is reported for this long, which is time enough to be noticed.
FORGOTTEN_AFTER_S = 7 * DAY_S
# The sensor on the array's plane gives way to the flat one if it has lately had under this share
# of that one's values.
_LEAST_SHARE_OF_VALUES = 0.5
# A neighbour's peak is that of its third best day, so that two days with a spike do not move it.
_PEAK_DAY_RANK = 3
# No weather explains a neighbour's power of this many times its peak.
_NEIGHBOUR_SPIKE = 10


class NeighbourPeak(NamedTuple):
    """A neighbour's usual highest power [kW], and on how many past days it has had output."""

    kw: float
    days: int


class Window:
    """Arrays by *position*, which counts intervals from the start of the window's first day.

    Power and irradiance are in pu, and NaN is missing.

    Attributes
    ----------
    slots, size
        The intervals in a day, and in the window.
    today
        The position at which today starts.
    """

    def __init__(self, buffer: Buffer) -> None:
        self._buffer = buffer
        self.site, self.step_s, self.days = buffer.site, buffer.step_s, buffer.days
        self.slots, self.size, self.today = buffer.slots, buffer.size, buffer.today

    @property
    def has_started(self) -> bool:
        """Whether it has been told the time. Until then it has no `now`."""
        return self._buffer.open_interval is not None

    @property
    def now(self) -> int:
        """The position of the open interval."""
        buffer = self._buffer
        assert buffer.open_interval is not None
        return buffer.open_interval - buffer.first

    def time_at(self, position: int) -> int:
        """The start of an interval [s since 1970]."""
        return (self._buffer.first + position) * self.step_s

    def position(self, time: float) -> int:
        """That of the interval that holds `time`. It may lie outside the window."""
        return int(time) // self.step_s - self._buffer.first

    def midpoints(self) -> Floats:
        """The middle of each interval [s since 1970]."""
        return (self._buffer.first + np.arange(self.size) + 0.5) * self.step_s

    @property
    def names(self) -> KeysView[str]:
        """The columns that hold any value. Once there has been power, it is always among them."""
        return self._buffer.measured.keys()

    def values(self, name: str) -> Floats:
        """A column, without the values that have been set aside."""
        screened = self._buffer.screened
        return screened[name] if name in screened else self.measured(name)

    def measured(self, name: str) -> Floats:
        """A column as it was measured."""
        buffer = self._buffer
        return buffer.measured[name] if name in buffer.measured else buffer.blank()

    def unit(self, name: str) -> float:
        """What 1 in a column is, in the unit of its name."""
        return self._buffer.unit(name)

    def row(self, position: int) -> dict[str, float]:
        """An interval's measured values, in the units of their names."""
        buffer = self._buffer
        values = ((name, column.item(position)) for name, column in buffer.measured.items())
        return {name: value * buffer.unit(name) for name, value in values if not math.isnan(value)}

    def rows(self, start: int, end: int) -> Iterator[Row]:
        """Those between two positions that hold any value."""
        for position in range(start, end):
            if row := self.row(position):
                yield self.time_at(position), row

    @property
    def has_fast_readings(self) -> bool:
        """Whether the last closed interval had several readings of the power or the light."""
        return bool(self._buffer.intra_interval)

    def intra_interval(self, name: str) -> IntraInterval[float] | None:
        """Of the last closed interval [pu]; None if it had one reading, or has no usable mean."""
        found = self._buffer.intra_interval.get(name)
        return None if found is None or math.isnan(self.values(name)[self.now - 1]) else found

    @property
    def listening(self) -> Bools:
        """Which intervals the gateway was running through."""
        return self.measured(LISTENING) == 1

    def known_air_c(self, where: slice) -> Floats:
        """The measured temperature, else the forecast one, else NaN."""
        measured, forecast = self.values(TEMP_AIR)[where], self.values(NWP_TEMP_AIR)[where]
        return np.where(np.isnan(measured), forecast, measured)

    @property
    def sky(self) -> Sky:
        return self._buffer.past_memo.get(self._buffer.past_version, self._chart_sky)

    def _chart_sky(self) -> Sky:
        first = self._buffer.first
        if self.site.latitude is not None and self.site.longitude is not None:
            return sky_at(self.site.latitude, self.site.longitude, first, self.step_s)
        return guessed_sky(self.site, first, self.step_s, self.values(POWER)[: self.today])

    # What was planned for past intervals, and what the schedule says of the coming ones.

    @property
    def has_plan(self) -> bool:
        """False if nothing is planned anywhere in the window. Clearing one may leave it true."""
        columns = self._buffer.measured
        return PLANNED_AVAILABLE in columns or PLANNED_LIMIT in columns

    def planned_share(self, where: slice) -> Floats:
        """How much of the plant is planned to run, from 0 to 1; 1 where nothing is planned."""
        return np.fmin(self.measured(PLANNED_AVAILABLE)[where] / 100, 1)

    def planned_limit(self, where: slice) -> Floats:
        """The planned limit on the power [pu]; infinite where there is none."""
        return np.fmin(self.measured(PLANNED_LIMIT)[where], np.inf)

    def planned_limit_time(self, where: slice) -> Floats:
        """The share of each interval for which `planned_limit` holds."""
        return np.fmin(self.measured(PLANNED_LIMIT_TIME)[where] / 100, 1)

    # What the site's devices show.

    @property
    def device_shares(self) -> Floats:
        """The share of the plant that its devices show to be running. The last is carried on."""
        return self._buffer.memo.get((self._buffer.version, self.now), self._device_shares)

    def _device_shares(self) -> Floats:
        shares = np.fmin(self.measured(RUNNING), 1)
        shares[self.now :] = shares[self.now - 1]
        return shares

    @property
    def device_share(self) -> float:
        """The same in the last closed interval."""
        if RUNNING not in self.names:
            return 1.0
        return float(np.fmin(self.measured(RUNNING)[self.now - 1], 1))

    @property
    def devices_down_since(self) -> int:
        """Since when half of today's shortfall has been there, within the window [s since 1970]."""
        higher = np.fmin(self.measured(RUNNING)[: self.now], 1) > (1 + self.device_share) / 2
        return self.time_at(int(np.flatnonzero(higher).max(initial=-1)) + 1)

    # Which inputs the site has.

    def is_in_use(self, name: str) -> bool:
        """Whether an input is one of the site's, and neither a stray reading nor taken away.

        It is forgotten once it has been absent, while power arrives, for longer than it was
        present, or for a week. One that was present for an hour at most is forgotten after an hour.
        """
        if name not in self.names:
            return False
        measured = self.measured(name)
        if not math.isnan(measured[self.now - 1]):
            return True
        heard = np.flatnonzero(~np.isnan(measured))
        if len(heard) * self.step_s <= BRIDGE_S:
            return bool(len(heard)) and 0 <= (self.now - 1 - heard[-1]) * self.step_s <= BRIDGE_S
        last_power = np.flatnonzero(~np.isnan(self.measured(POWER))).max(initial=0)
        silence_s = (last_power - heard[-1]) * self.step_s
        return bool(silence_s <= min(len(heard) * self.step_s, FORGOTTEN_AFTER_S))

    @property
    def light_sensor(self) -> str | None:
        """The one of `LIGHT_SENSORS` that is used, if the site has any."""
        return self._buffer.memo.get((self._buffer.version, self.now), self._choose_light_sensor)

    def _choose_light_sensor(self) -> str | None:
        in_use = [name for name in LIGHT_SENSORS if self.is_in_use(name)]
        if len(in_use) < 2:
            return next(iter(in_use), None)
        lately = slice(self.now - FORGOTTEN_AFTER_S // self.step_s, self.now)
        preferred, other = in_use
        ours = np.count_nonzero(np.isfinite(self.measured(preferred)[lately]))
        if ours >= _LEAST_SHARE_OF_VALUES * (lately.stop - lately.start):
            return preferred
        theirs = np.count_nonzero(np.isfinite(self.measured(other)[lately]))
        return preferred if ours >= _LEAST_SHARE_OF_VALUES * theirs else other

    @property
    def weather_age(self) -> int | None:
        """Intervals since a weather forecast last came; None if none has."""
        heard, open_interval = self._buffer.weather_heard, self._buffer.open_interval
        return None if heard is None else max((open_interval or 0) - heard, 0)

    def weather_coverage(self, steps: int) -> Bools:
        """Which of the next `steps` intervals have a weather forecast that is not stale."""
        age = self.weather_age
        if age is None or age * self.step_s > NWP_STALE_AFTER_S:
            return np.zeros(steps, bool)
        return ~np.isnan(self.values(NWP_GHI)[self.now : self.now + steps])

    # Neighbours. Their capacity is not known, so their power stays in kW.

    @property
    def neighbours(self) -> list[str]:
        """Those with any power in the window."""
        prefix, columns = NEIGHBOUR_PREFIX, self._buffer.measured
        return [name.removeprefix(prefix) for name in columns if name.startswith(prefix)]

    def neighbour_kw(self, name: str, where: slice) -> Floats:
        """A neighbour's power, with NaN for spikes such as a register's "no value"."""
        power_kw, peak = self.measured(NEIGHBOUR_PREFIX + name)[where], self.neighbour_peak(name)
        if not peak.days:
            return power_kw
        return np.where(power_kw > _NEIGHBOUR_SPIKE * peak.kw, np.nan, power_kw)

    def neighbour_peak(self, name: str) -> NeighbourPeak:
        buffer = self._buffer
        return buffer.past_memo.get(buffer.past_version, self._find_neighbour_peak, name)

    def _find_neighbour_peak(self, name: str) -> NeighbourPeak:
        past = self.measured(NEIGHBOUR_PREFIX + name)[: self.today].reshape(PAST_DAYS, -1)
        daily_peaks = or_zero(past).max(axis=1)
        ranked = np.sort(daily_peaks[daily_peaks > 0])[::-1]
        if len(ranked) < _PEAK_DAY_RANK:
            return NeighbourPeak(0.0, 0)
        return NeighbourPeak(float(ranked[_PEAK_DAY_RANK - 1]), len(ranked))
