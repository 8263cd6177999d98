"""The capacity watch on a live timeline: it gathers each day, and keeps the open events."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from edge_pv.capacity.day import SENSOR, Day
from edge_pv.capacity.event import Event
from edge_pv.capacity.watch import Watch
from edge_pv.series.glossary import (
    DAY_S,
    FULL_SUN_WM2,
    POWER,
    TEMP_AIR,
    THROTTLED,
    Floats,
)
from edge_pv.series.record import PAST_DAYS
from edge_pv.series.timeline import Timeline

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

    def add_neighbour(self, timeline: Timeline, name: str, time: float, power_kw: float) -> None:
        record = timeline.record
        first = record.day_start(int(time) // record.step_s)
        start, days = first * record.step_s, self.neighbours.setdefault(name, {})
        if start < self.next_start or not np.isfinite(power_kw):
            return
        if start not in days:
            days[start] = np.zeros((2, record.slots), np.float32)
        days[start][:, int(time) // record.step_s - first] += min(max(power_kw, 0.0), 1e9), 1
        self.heard[name] = time
        if len(days) > PAST_DAYS:
            del days[max(days, key=lambda other: abs(other - start))]

    def update(self, timeline: Timeline, until: float) -> Iterator[Event]:
        """Give the watch every day that was complete by `until`."""
        record = timeline.record
        oldest, now = record.first * record.step_s, (record.first + timeline.now) * record.step_s
        # Lined up with the record again, whose midnight moves if the site's coordinates do.
        start = oldest + max(round((self.next_start - oldest) / DAY_S), 0) * DAY_S
        while (end := start + DAY_S) <= until:
            waited_for = (end - 2 * DAY_S < time < end for time in self.heard.values())
            if now < end + _PATIENCE_S and any(waited_for):
                break
            day = self._gather(timeline, start)
            start = self.next_start = end
            if (self.watch.tracks or day.free.any()) and (event := self.watch.update(day)):
                self.unacknowledged = [*self.unacknowledged[1 - _MAX_UNACKNOWLEDGED :], event]
                yield event

    def rewind(self, now: float) -> None:
        """Follow a clock that has been corrected."""
        self.next_start, self.heard = 0, {}
        self.watch.forget_after(int(now) // DAY_S - 1)

    def _gather(self, timeline: Timeline, start: int) -> Day:
        record, position = timeline.record, start // timeline.step_s - timeline.record.first
        span = slice(position, position + record.slots)
        # The usable power may have been restated after a change; the raw one is as measured.
        power = record.raw.get(POWER, record.blank())[span] * timeline.site.capacity_kw
        power[np.isnan(timeline.values(POWER)[span]) | (timeline.values(THROTTLED)[span] > 0)] = (
            np.nan
        )
        references: dict[str, Floats] = {}
        for name, days in self.neighbours.items():
            if (sums := days.get(start)) is not None:
                total, count = sums
                references[name] = (total / np.where(count > 0, count, np.nan)).astype(float)
            self.neighbours[name] = {first: sums for first, sums in days.items() if first > start}
        if sensor := timeline.light_sensor:
            references[SENSOR] = timeline.values(sensor)[span].astype(float) * FULL_SUN_WM2
        temperature = timeline.values(TEMP_AIR)[span].astype(float)
        return Day(start, power.astype(float), temperature, timeline.sky.position, references)
