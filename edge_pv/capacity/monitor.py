"""The capacity watch as a part of a station: it gets each finished day, and keeps the events."""

import math
from typing import NamedTuple

import numpy as np

from edge_pv.array.availability import LARGEST_PARTIAL
from edge_pv.array.tracker import ArrayTracker
from edge_pv.array.window import ArrayWindow
from edge_pv.capacity import report
from edge_pv.capacity.changes import Change, Move
from edge_pv.capacity.classifier import Classifier, shipped_classifier
from edge_pv.capacity.day import SENSOR, Day
from edge_pv.capacity.event import DEVICES, DailyK, Event
from edge_pv.capacity.gather import gather
from edge_pv.capacity.series import Rows
from edge_pv.capacity.state import dump_watch, load_watch
from edge_pv.capacity.watch import Watch
from edge_pv.parts import Part, Saved, is_finite
from edge_pv.series.glossary import DAY_S, NEIGHBOUR_PREFIX, POWER
from edge_pv.series.solar_day import SolarDays, day_number

# How long a day waits for a neighbour that is behind.
_PATIENCE_S = DAY_S
# A neighbour must have reported up to the time when the sunlight falls under this share of noon's.
_EVENING_SUNLIGHT = 0.2
_MAX_UNACKNOWLEDGED = 20
# A reference is forgotten after the site has run without it on this many days. It is a season, so
# that a neighbour's long repair does not cost its baseline.
_FORGOTTEN_AFTER_DAYS = 90
# No array grows or shrinks a hundredfold. Such a K comes from junk, or from a change of unit.
_MOST_LOG_STANDING_K = math.log(100)


class Resize(NamedTuple):
    """From `onset` on [s since 1970], the installed capacity is `factor` times what it was."""

    onset: int
    factor: float


class _Shift(NamedTuple):
    """The watch's days from `first_day` on are `days` further ahead of the calendar."""

    first_day: int
    days: int


class Monitor(Part):
    """Feeds a `Watch`, whose count of days only ever rises.

    When the clock is put back, the watch forgets nothing and waits for nothing: its count runs
    ahead of the calendar from then on. If the clock returns, so does the count.

    Attributes
    ----------
    next_start
        The start of the first day that the watch has not been offered; 0 before any.
    sensor
        The light sensor that the watch has learned to compare with.
    days_unheard
        For each reference that is silent, the days on which the site has run without it.
    """

    name, title, relearning_days = "watch", "the capacity watch", 14

    watch: Watch
    next_start: Saved[int]
    shifts: Saved[list[_Shift]]
    sensor: Saved[str | None]
    days_unheard: Saved[dict[str, int]]
    unacknowledged: Saved[list[Event]]

    def __init__(self, watch: Watch | None = None, classifier: Classifier | None = None) -> None:
        self.next_start, self._classifier = 0, classifier or shipped_classifier()
        self.reset()
        if watch:
            self.watch = watch

    def reset(self) -> None:
        """The days that it has had are not offered again, since they may be what broke it."""
        self.watch = Watch()
        self.shifts, self.sensor, self.days_unheard, self.unacknowledged = [], None, {}, []

    @property
    def watch_json(self) -> Saved[str]:
        """The watch has a format of its own, since bundles carry it too."""
        return dump_watch(self.watch).decode()

    @watch_json.setter
    def watch_json(self, text: str) -> None:
        self.watch = load_watch(text.encode())

    def is_usable(self) -> bool:
        watch = self.watch
        references = watch.references.values()
        series = watch.own.series, watch.own.peaks, *(one.series for one in references)
        rows = watch.record.rows, *(one.rows for one in series)
        learned = [(one.model, one.offset, one.learned, one.gain_offset) for one in references]
        return (
            abs(watch.changes.total()) < _MOST_LOG_STANDING_K
            and not any(np.isinf(one["log_k"]).any() for one in rows)
            and is_finite([watch.changes, learned, self.unacknowledged])
        )

    def follow_clock(self, now: int, today: int) -> None:
        if not self.next_start:
            return
        days_forward = (today - self.next_start) / DAY_S
        if self.shifts and days_forward > self.shifts[-1].days / 2:
            self.shifts.pop()
        number = day_number(today) + self._shift_days
        days_ahead = self.watch.today + 1 - number
        # One day ahead is a clock that was put back across midnight, and is simply waited out.
        if days_ahead > 1:
            self.shifts.append(_Shift(number, days_ahead))
            days_ahead = 0
        self.next_start = today + days_ahead * DAY_S

    @property
    def has_baseline(self) -> bool:
        return self.watch.kind is not None

    def take_baseline(self, watch: Watch) -> None:
        self.watch, self.shifts, self.sensor = watch, [], None

    @property
    def last_day(self) -> int:
        """The date of the last day that the watch has had [days since 1970]; 0 before any."""
        return self._date(self.watch.today)

    @property
    def first_day(self) -> int:
        """The date of the first day that it still remembers; 0 before any."""
        return self._date(int(self.watch.record.rows["day"][:1].sum()))

    def daily_k(self) -> DailyK:
        daily = report.daily_k(self.watch)
        dates = np.array([self._date(int(day)) for day in daily.day], float)
        in_order = np.argsort(dates, kind="stable")
        return DailyK(dates[in_order], daily.k[in_order])

    def resizes(self, days: SolarDays) -> list[Resize]:
        """The confirmed changes of the installed capacity that it remembers, oldest first."""
        return sorted(
            self._resize(move, days) for move in self.watch.changes.moves if move.installed
        )

    def accept(self, array: ArrayTracker, faults_too: bool = True) -> None:
        """See `Watch.accept`. A partial outage that is accepted becomes the array's new size."""
        known = len(self.watch.changes.moves)
        self.watch.accept(faults_too)
        for move in self.watch.changes.moves[known:]:
            array.forget_partial_outages()
            array.follow_change(*self._resize(move, array.window.days))

    # What the device watch tells it, and asks of it. Days are dates, as numbers since 1970.

    def follow_devices(self, array: ArrayTracker, onset: int, share: float) -> None:
        """From the day `onset` on, the devices' faults leave this share of the plant."""
        size = math.log(share) - self.watch.changes.log_device_share
        self._follow(
            array, Change(size, onset + self._shift_days, self.watch.today, DEVICES, False)
        )

    def follow_expansion(self, array: ArrayTracker, onset: int, factor: float) -> None:
        """From the day `onset` on, new devices make the plant so many times as large."""
        self._follow(
            array, Change(math.log(factor), onset + self._shift_days, self.watch.today + 1)
        )

    def accept_smaller_plant(self, array: ArrayTracker, left: float, running: float) -> None:
        """See `Watch.accept_smaller_plant`."""
        self.watch.accept_smaller_plant(left, running)
        if not math.isclose(left, running):
            array.follow_change(array.window.time_at(array.window.today), left / running)

    def keep_open(self, events: list[Event]) -> None:
        self.unacknowledged = [*self.unacknowledged, *events][-_MAX_UNACKNOWLEDGED:]

    def clear_days(self) -> Rows:
        """The site's K against its array model, with the confirmed changes taken out."""
        rows = self.watch.own.series.rows.copy()
        rows["day"] -= self._shift_days
        return rows

    def _follow(self, array: ArrayTracker, change: Change) -> None:
        self.watch.follow_devices(change)
        if (move := self.watch.changes.moves[-1]).installed:
            array.follow_change(*self._resize(move, array.window.days))

    # Its own days.

    def tell_of_faults(self, array: ArrayTracker) -> None:
        """Give an array the standing faults as a partial outage, if it has not found one itself.

        That ends with the first hour that contradicts it, so neither a repair nor a false alarm
        holds the forecast down.
        """
        changes, window = self.watch.changes, array.window
        share = math.exp(changes.log_found_share)
        if share < LARGEST_PARTIAL and window.found_share == 1:
            onset = window.days.start_of(self._date(changes.losses[-1].onset))
            array.begin_partial_outage(onset, share)

    def update(self, array: ArrayTracker, until: float) -> list[Event]:
        """Give the watch every day that was complete by `until`. The array follows its changes."""
        # At most steps no day can have ended, even if its midnight has moved.
        if until < self.next_start + DAY_S / 2:
            return []
        window, events = array.window, []
        oldest, now = window.time_at(0), window.time_at(window.now)
        # Lined up with the window again, whose midnight moves if the site's coordinates do.
        start = oldest + max(round((self.next_start - oldest) / DAY_S), 0) * DAY_S
        while (end := start + DAY_S) <= until:
            if now < end + _PATIENCE_S and _awaits_a_neighbour(window, start):
                break
            self.next_start = end
            if _was_watched(window, start):
                events += self._watch(array, start)
            start, window = end, array.window
        return events

    @property
    def _shift_days(self) -> int:
        return sum(shift.days for shift in self.shifts)

    def _date(self, day: int) -> int:
        return day - sum(shift.days for shift in self.shifts if shift.first_day <= day)

    def _resize(self, move: Move, days: SolarDays) -> Resize:
        return Resize(days.start_of(self._date(move.onset)), math.exp(move.installed))

    def _watch(self, array: ArrayTracker, start: int) -> list[Event]:
        window, watch = array.window, self.watch
        day = gather(window, start, self._shift_days)
        if not (watch.today or day.free.any()):
            return []
        self._forget_references(day, window.light_sensor)
        last_move = watch.changes.moves[-1:]
        events = watch.update(day, self._classifier)
        # A day makes one move at most.
        if watch.changes.moves[-1:] != last_move:
            if (move := watch.changes.moves[-1]).installed:
                array.follow_change(*self._resize(move, window.days))
            if move.size < move.installed:
                self.tell_of_faults(array)
        self.keep_open(events)
        # A watch that has become unusable is started again, and what it made of the day is void.
        return events if not events or self.is_usable() else []

    def _forget_references(self, day: Day, sensor: str | None) -> None:
        """Drop those that have gone, and the sensor's baseline if another sensor has taken over."""
        references = self.watch.references
        if sensor and self.sensor and sensor != self.sensor:
            references.pop(SENSOR, None)
        self.sensor = sensor or self.sensor
        unheard = {
            name: self.days_unheard.get(name, 0) + int(day.has_run)
            for name in references
            if name not in day.references
        }
        for name, days in unheard.items():
            if days >= _FORGOTTEN_AFTER_DAYS:
                del references[name]
        self.days_unheard = {name: days for name, days in unheard.items() if name in references}


def _was_watched(window: ArrayWindow, start: int) -> bool:
    """Whether the gateway was running, or has readings, on that day. The site must have power."""
    day = slice(window.position(start), window.position(start + DAY_S))
    has_power = np.isfinite(window.measured(POWER)[day]).any()
    return POWER in window.names and bool(has_power or window.listening[day].any())


def _awaits_a_neighbour(window: ArrayWindow, start: int) -> bool:
    """Whether a neighbour that has reported lately has yet to report that day's sunshine."""
    first = window.position(start)
    sunlight = window.sky.sunlight[first : first + window.slots]
    evening = first + int(np.flatnonzero(sunlight >= _EVENING_SUNLIGHT * sunlight.max())[-1])
    for name in window.neighbours:
        heard = np.flatnonzero(np.isfinite(window.measured(NEIGHBOUR_PREFIX + name)))
        if len(heard) and first - window.slots < heard[-1] < evening:
            return True
    return False
