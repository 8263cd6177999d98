"""Everything a site has measured and been told, kept on the grid and checked."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from edge_pv.errors import InputError
from edge_pv.series import quality
from edge_pv.series.glossary import (
    COLUMNS,
    DAY_BEFORE,
    DAY_S,
    FULL_SUN_WM2,
    INSIDE,
    INSIDE_OF,
    LIGHT_SENSORS,
    NWP_GHI,
    NWP_QUANTITIES,
    POWER,
    QUANTITIES,
    STEPS_MIN,
    THROTTLED,
    Bools,
    Floats,
)
from edge_pv.series.grid import Resampler
from edge_pv.series.record import PAST_DAYS, Record
from edge_pv.series.site import Site
from edge_pv.series.sky import Sky, chart_sky

# More than this [pu] with the sun down is a held value or a wrong clock.
_NIGHT_LIMIT = 0.02
# Sunlight on a usual array [pu] under which none, however it faces, can be at a limit.
_CLIPPING_SUNLIGHT = 0.04
NWP_STALE_AFTER_S = DAY_S


class Timeline:
    """Takes readings in any order, and closes intervals when told the time.

    Attributes
    ----------
    open_interval
        The first interval that has not ended; None until `advance` is first called.
    set_aside
        Counts by reason: ``impossible`` and ``late`` readings; ``stuck``, ``night`` and
        ``blind`` intervals.
    on_close
        Called with an interval's start and its means in the glossary's units, each time that
        it is closed or amended.
    """

    def __init__(self, site: Site, step_min: int) -> None:
        if step_min not in STEPS_MIN:
            raise InputError(
                f"a step of {step_min} minutes is not supported; use 5, 10, 15, 30 or 60"
            )
        self.site = site
        self.step_s = step_min * 60
        self.open_interval: int | None = None
        self.set_aside: Counter[str] = Counter()
        self.record = Record(self.step_s, site.solar_midnight_s)
        self.resampler = Resampler(self.step_s)
        # Intervals since a weather forecast last arrived.
        self.nwp_age: int | None = None
        self.on_close: Callable[[int, dict[str, float]], None] | None = None
        self._sky: Sky | None = None
        # For each name, the first interval that has changed since `take_changes`.
        self._changes: dict[str, int] = {}

    @property
    def now(self) -> int:
        """The record's position of the open interval."""
        assert self.open_interval is not None
        return self.open_interval - self.record.first

    @property
    def sky(self) -> Sky:
        if self._sky is None:
            self._sky = chart_sky(self.site, self.record)
        return self._sky

    @property
    def light_sensor(self) -> str | None:
        return next((name for name in LIGHT_SENSORS if name in self.record.usable), None)

    @property
    def nwp_is_fresh(self) -> bool:
        return self.nwp_age is not None and self.nwp_age * self.step_s <= NWP_STALE_AFTER_S

    def values(self, name: str) -> Floats:
        """The usable means of one quantity, by position. Solar ones are in pu."""
        return self.record.usable[name] if name in self.record.usable else self.record.blank()

    def inside(self, name: str) -> tuple[float, float, float] | None:
        """The last closed interval's values of `Inside` [pu]; None if it has none, or no mean."""
        if math.isnan(self.values(name)[self.now - 1]):
            return None
        return self.resampler.inside(self.record.first + self.now - 1, name)

    def open_row(self) -> dict[str, float]:
        """The means of the open interval so far, in the glossary's units."""
        if self.open_interval not in self.resampler.intervals:
            return {}
        means = self.resampler.means(self.record.first + self.now)
        return {name: mean * self.unit(name) for name, mean in means.items()}

    def take_changes(self) -> dict[str, int]:
        """For each name with new values, the first interval that has changed."""
        changes, self._changes = self._changes, {}
        return changes

    def observe(self, time: float, values: Mapping[str, float]) -> None:
        """Take the measurements made at `time`. NaN and unknown names are passed over."""
        interval = int(time) // self.step_s
        late = self.open_interval is not None and interval < self.open_interval
        for name, value in values.items():
            quantity = INSIDE_OF.get(name, name)
            if quantity not in QUANTITIES or (checked := self._check(quantity, value)) is None:
                continue
            if late and not self._can_amend(interval, quantity):
                self.set_aside["late"] += 1
            else:
                self.resampler.add(time, name, checked)
        if late and interval in self.resampler.intervals:
            self._close(interval)
            self.resampler.forget(self.record.first + self.now)

    def expect(self, start: float, values: Mapping[str, float]) -> None:
        """Take a weather forecast for the interval that holds `start`, replacing any older one."""
        interval = int(start) // self.step_s
        if self.open_interval is None and not self.record.raw:
            self._slide_to(interval)
        position = interval - self.record.first
        if 0 <= position < self.record.size:
            for name, value in values.items():
                if name in NWP_QUANTITIES and (checked := self._check(name, value)) is not None:
                    self._write(name, position, checked)
                    if position >= (PAST_DAYS + 1) * self.record.slots:
                        self.record.note(DAY_BEFORE[name], np.float32)[position] = checked
                    if name == NWP_GHI:
                        self.nwp_age = 0

    def load_day(self, start: int, means: Mapping[str, Floats]) -> None:
        """Take a whole solar day of interval means, as if each had been observed and closed."""
        self._slide_to(start // self.step_s)
        first = start // self.step_s - self.record.first
        day, suspect = slice(first, first + self.record.slots), set()
        given = {name: values for name, values in means.items() if not np.isnan(values).all()}
        for name, values in given.items():
            self._write(name, first, np.nan)
            raw = self.record.raw[name]
            raw[day] = self.record.usable[name][day] = values / self.unit(name)
        power = self.values(POWER)[day].copy()
        # Only these few can have a fault, so only they are looked at one by one.
        for name in QUANTITIES.keys() & given:
            raw, quantity = self.record.raw[name], QUANTITIES[name]
            today, before = raw[day], raw[first - 1 : day.stop - 1]
            odd = ((today == before) | np.isnan(before)) & (quantity.stuck_after_s is not None)
            if quantity.solar:
                odd = odd & (today > 0) | quality.is_blind(today, power)
                odd |= (today > _NIGHT_LIMIT) & self._night()[day]
            suspect |= {
                (first + at, name) for at in np.flatnonzero(odd & ~np.isnan(today)).tolist()
            }
        for position, name in sorted(suspect):
            row = {name: float(self.record.raw[name][position]) for name in given}
            self._set_aside_fault(name, position, row)

    def advance(self, now: float) -> bool:
        """Close every interval that has ended by `now`. Returns whether the open one changed."""
        interval, previous = int(now) // self.step_s, self.open_interval
        if previous is not None and interval <= previous:
            return False
        for ended in sorted(self.resampler.intervals):
            if ended < interval and (previous is None or ended >= previous):
                self._slide_to(ended)
                self._close(ended)
        self._slide_to(interval)
        self.open_interval = interval
        if self.nwp_age is not None and previous is not None:
            self.nwp_age += interval - previous
        self.resampler.forget(interval)
        return True

    def restate(self, before: int, factor: float, most: float) -> None:
        """Scale the power before a time, up to `most` [pu], to follow a change of capacity."""
        if POWER not in self.record.usable:
            return
        past = self.values(POWER)[: max(before // self.step_s - self.record.first, 0)]
        past[:] = np.minimum(past * factor, most)
        self._outdate(POWER, 0)

    def rows(self) -> Iterator[tuple[int, dict[str, float]]]:
        """The closed intervals that the record holds, as `on_close` gave them."""
        for position in range(0 if self.open_interval is None else self.now):
            if row := self._row(position):
                yield (self.record.first + position) * self.step_s, row

    def take_open_readings(self, other: "Timeline") -> None:
        """Take over the readings that another timeline of this site has yet to close."""
        for interval, samples in other.resampler.intervals.items():
            if self.open_interval is not None and interval >= self.open_interval:
                self.resampler.intervals[interval] = samples

    def unit(self, name: str) -> float:
        """One of the record's units, in the glossary's."""
        if name == POWER:
            return self.site.capacity_kw
        return FULL_SUN_WM2 if COLUMNS[name].solar else 1.0

    def _check(self, name: str, value: float) -> float | None:
        """The value in the record's units, or None if it is missing or impossible."""
        if math.isnan(value):
            return None
        quantity = COLUMNS[name]
        scale = self.site.capacity_kw if name == POWER else 1.0
        if not quantity.low * scale <= value <= quantity.high * scale:
            self.set_aside["impossible"] += 1
            return None
        return max(value, 0.0) / self.unit(name) if quantity.solar else value

    def _can_amend(self, interval: int, name: str) -> bool:
        """A late reading joins its interval's others while they are kept, or fills a gap."""
        position, raw = interval - self.record.first, self.record.raw.get(name)
        if position < 0:
            return False
        return self.resampler.holds(interval, name) or raw is None or math.isnan(raw[position])

    def _slide_to(self, interval: int) -> None:
        if self.record.slide_to(interval):
            self._sky = None

    def _write(self, name: str, position: int, value: float) -> None:
        self.record.write(name, position, value)
        self._outdate(name, position)

    def _outdate(self, name: str, position: int) -> None:
        """Note that values have changed from `position` on."""
        interval = self.record.first + position
        self._changes[name] = min(self._changes.get(name, interval), interval)
        if (
            name == POWER
            and self.site.latitude is None
            and position < PAST_DAYS * self.record.slots
        ):
            self._sky = None

    def _close(self, interval: int) -> None:
        position, means = interval - self.record.first, self.resampler.means(interval)
        for name, mean in means.items():
            raw = self.record.raw.get(name)
            if raw is not None and raw[position] == np.float32(mean):
                continue
            self._write(name, position, mean)
            self._set_aside_fault(name, position, means)
        if self.on_close:
            self.on_close(interval * self.step_s, self._row(position))

    def _set_aside_fault(self, name: str, position: int, means: dict[str, float]) -> None:
        reason, length = self._fault(name, position, means)
        if reason:
            doubted = self.record.usable[name][position + 1 - length : position + 1]
            self.set_aside[reason] += int((~np.isnan(doubted)).sum())
            doubted[:] = np.nan
            self._outdate(name, position + 1 - length)

    def _row(self, position: int) -> dict[str, float]:
        record = self.record
        row = {name: float(raw[position]) * self.unit(name) for name, raw in record.raw.items()}
        for name in DAY_BEFORE.values():
            if name in record.notes:
                row[name] = float(record.notes[name][position]) * self.unit(name)
        for name in INSIDE.keys() & row.keys():
            if details := self.resampler.inside(record.first + position, name):
                row.update(zip(INSIDE[name], (v * self.unit(name) for v in details), strict=True))
        return {name: value for name, value in row.items() if not math.isnan(value)}

    def _fault(self, name: str, position: int, means: dict[str, float]) -> tuple[str, int]:
        """Why the value just written is not to be used, and how many intervals that covers."""
        quantity, mean = QUANTITIES[name], means[name]
        if quantity.solar and mean > _NIGHT_LIMIT and self._night()[position]:
            return "night", 1
        # The direct beam alone can vanish by day.
        sees_sky = quantity.solar and name not in (POWER, "dni_wm2")
        if sees_sky and quality.is_blind(mean, means.get(POWER, 0.0)):
            return "blind", 1
        week = self.record.raw[name][max(position - 7 * self.record.slots, 0) : position + 1]
        length = quality.frozen_run(week, quantity, self.step_s) if position else 0
        if length and name == POWER and self._is_limited(week, position, means):
            length = 0
        return "stuck" if length else "", length

    def _is_limited(self, week: Floats, position: int, means: dict[str, float]) -> bool:
        """Whether a steady power is an inverter at a limit, rather than a frozen reading."""
        stated = (self.site.ac_limit_kw or self.site.capacity_kw) / self.site.capacity_kw
        held = means.get(THROTTLED, 0) > 0 or quality.is_clipping(week, stated)
        return held and bool(self.sky.sunlight[position] > _CLIPPING_SUNLIGHT)

    def _night(self) -> Bools:
        """Where output is impossible. A guessed position must not set aside what would mend it."""
        return np.zeros(self.record.size, bool) if self.site.latitude is None else self.sky.night
