"""The capacity watch on a live timeline: it gathers each day, and keeps the open events."""

import math
from dataclasses import dataclass, field

import numpy as np

from edge_pv.array.tracker import ArrayTracker
from edge_pv.capacity.event import Event
from edge_pv.capacity.gather import gather
from edge_pv.capacity.watch import Watch
from edge_pv.series.glossary import DAY_S, POWER, Floats
from edge_pv.series.quick import clip
from edge_pv.series.record import PAST_DAYS

# How long a day waits for a neighbour that is behind.
_PATIENCE_S = DAY_S
_MAX_UNACKNOWLEDGED = 20


@dataclass
class Monitor:
    """Feeds a `Watch` with each finished day.

    Attributes
    ----------
    neighbours
        For each neighbour and each day's start, rows of summed power [kW] and counts by slot.
    heard
        The latest time that each neighbour has reported for.
    next_start
        The start of the first day that the watch has not had; 0 before any.
    """

    watch: Watch = field(default_factory=Watch)
    neighbours: dict[str, dict[int, Floats]] = field(default_factory=dict)
    heard: dict[str, float] = field(default_factory=dict)
    next_start: int = 0
    unacknowledged: list[Event] = field(default_factory=list)

    def add_neighbour(self, array: ArrayTracker, name: str, time: float, power_kw: Floats) -> None:
        """Take a neighbour's power in consecutive intervals of one day; the first holds `time`."""
        record, known = array.timeline.record, np.isfinite(power_kw)
        first = record.day_start(int(time) // record.step_s)
        start, days = first * record.step_s, self.neighbours.setdefault(name, {})
        if start < self.next_start or not known.any():
            return
        if start not in days:
            days[start] = np.zeros((2, record.slots), np.float32)
        slot = int(time) // record.step_s - first
        power_kw = np.where(known, clip(power_kw, 0, 1e9), 0)
        sums, counts = days[start][:, slot : slot + len(power_kw)]
        sums += power_kw
        counts += known
        self.heard[name] = time + (len(power_kw) - 1) * record.step_s
        array.marks.note_neighbour(name, time, power_kw)
        if len(days) > PAST_DAYS:
            del days[max(days, key=lambda other: abs(other - start))]

    def neighbour_kw(self, array: ArrayTracker, name: str, time: float) -> float | None:
        """The mean of a neighbour's readings in the interval that holds `time`, if it has any."""
        record, interval = array.timeline.record, int(time) // array.timeline.step_s
        first = record.day_start(interval)
        if (day := self.neighbours[name].get(first * record.step_s)) is None:
            return None
        total, count = day[:, interval - first].tolist()
        return total / count if count else None

    def update(self, array: ArrayTracker, until: float) -> list[Event]:
        """Give the watch every day that was complete by `until`. The array follows its changes."""
        timeline, record, events = array.timeline, array.timeline.record, []
        oldest, now = record.first * record.step_s, (record.first + timeline.now) * record.step_s
        # Lined up with the record again, whose midnight moves if the site's coordinates do.
        start = oldest + max(round((self.next_start - oldest) / DAY_S), 0) * DAY_S
        while (end := start + DAY_S) <= until:
            if now < end + _PATIENCE_S and self._is_awaited(array, start):
                break
            neighbours = self._take_day(start)
            if POWER in record.raw:
                events += self._watch(array, start, neighbours)
            start = self.next_start = end
        return events

    def rewind(self, now: float) -> None:
        """Follow a clock that has been corrected."""
        self.next_start, self.heard = 0, {}
        self.watch.forget_after(int(now) // DAY_S - 1)

    def _watch(self, array: ArrayTracker, start: int, neighbours: dict[str, Floats]) -> list[Event]:
        day, before = gather(array, start, neighbours), self.watch.ledger.standing
        if not (self.watch.today or day.free.any()):
            return []
        events = self.watch.update(day)
        self.unacknowledged = [*self.unacknowledged, *events][-_MAX_UNACKNOWLEDGED:]
        if (change := self.watch.ledger.standing - before) != 0:
            array.follow_change(day.start_of(self.watch.moved_from), math.exp(change))
        return events

    def _is_awaited(self, array: ArrayTracker, start: int) -> bool:
        """Whether a neighbour that has reported lately has yet to report this day's sunshine."""
        if not self.heard:
            return False
        record = array.timeline.record
        position = start // record.step_s - record.first
        sunlight = array.timeline.sky.sunlight[position : position + record.slots]
        evening = start + int(np.flatnonzero(sunlight >= 0.2 * sunlight.max())[-1]) * record.step_s
        return any(start - DAY_S < time < evening for time in self.heard.values())

    def _take_day(self, start: int) -> dict[str, Floats]:
        """Each neighbour's mean power on that day. It and earlier days are then forgotten."""
        means = {}
        for name, days in self.neighbours.items():
            if start in days:
                total, count = days[start]
                means[name] = (total / np.where(count > 0, count, np.nan)).astype(float)
            self.neighbours[name] = {first: sums for first, sums in days.items() if first > start}
        return means
