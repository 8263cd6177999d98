"""From readings at any rate to means on the UTC grid."""

import math
from array import array
from bisect import bisect_left

import numpy as np

from edge_pv.series.glossary import INSIDE, INSIDE_OF, WIND_DIRECTION

# Closed intervals whose readings are kept, so that a late one can still be averaged in.
KEPT_INTERVALS = 4

# Seconds into the interval, rising, and the value read at each.
_Samples = tuple["array[int]", "array[float]"]


class Resampler:
    """Time-weighted means that do not depend on the order or repetition of readings.

    A reading holds until the next one or the interval's end. An interval's first reading also
    covers the time before it, so a lone reading is the interval's value. One reading a second
    is kept for each name, which bounds the memory whatever the rate.
    """

    def __init__(self, step_s: int) -> None:
        self.step_s = step_s
        self.intervals: dict[int, dict[str, _Samples]] = {}

    def add(self, time: float, name: str, value: float) -> None:
        interval, second = divmod(int(time), self.step_s)
        samples = self.intervals.setdefault(interval, {})
        if name not in samples:
            samples[name] = array("H"), array("d")
        seconds, values = samples[name]
        at = bisect_left(seconds, second)
        if at < len(seconds) and seconds[at] == second:
            values[at] = value
        else:
            seconds.insert(at, second)
            values.insert(at, value)

    def holds(self, interval: int, name: str) -> bool:
        return name in self.intervals.get(interval, ())

    def means(self, interval: int) -> dict[str, float]:
        names = (name for name in self.intervals[interval] if name not in INSIDE_OF)
        return {name: self.mean(interval, name) for name in names}

    def inside(self, interval: int, name: str) -> tuple[float, float, float] | None:
        """The values of `Inside`: from two readings or more, or else as a history gave them."""
        samples = self.intervals.get(interval, {})
        if name in samples and len(samples[name][0]) > 1:
            seconds, values = samples[name]
            edges, readings = np.array([0, *seconds[1:], self.step_s]), np.array(values)
            weights = np.diff(edges) / self.step_s
            late = np.diff(np.maximum(edges, self.step_s * 2 / 3)) * 3 / self.step_s
            spread = math.sqrt(weights @ (readings - weights @ readings) ** 2)
            return values[-1], float(late @ readings), spread
        if all(detail in samples for detail in INSIDE[name]):
            last, late_mean, spread = (self.mean(interval, detail) for detail in INSIDE[name])
            return last, late_mean, spread
        return None

    def forget(self, open_interval: int) -> None:
        """Drop the readings of all but the closed intervals that began to fill most recently."""
        closed = [interval for interval in self.intervals if interval < open_interval]
        for interval in closed[:-KEPT_INTERVALS]:
            del self.intervals[interval]

    def mean(self, interval: int, name: str) -> float:
        seconds, values = self.intervals[interval][name]
        if len(values) == 1:
            return values[0]
        weights = np.diff([0, *seconds[1:], self.step_s]) / self.step_s
        if name == WIND_DIRECTION:
            return float(np.angle(weights @ np.exp(1j * np.radians(values)), deg=True) % 360)
        return float(weights @ values)
