"""A site's last four weeks on the grid, and room for three days of weather forecasts."""

from functools import cache

import numpy as np

from edge_pv.series.glossary import DAY_S, Floats

PAST_DAYS = 28
# Today, and enough beyond it for a forecast issued late in the day.
DAYS = PAST_DAYS + 4


class Record:
    """Interval means by name, in arrays that hold whole solar days and slide once a day.

    Attributes
    ----------
    first
        The interval at position 0.
    raw
        Every mean, including those set aside.
    usable
        The same, with NaN for those set aside.
    notes
        What has been worked out about each interval, by name. They slide with the means.
    """

    def __init__(self, step_s: int, midnight_s: int) -> None:
        self.step_s = step_s
        self.slots = DAY_S // step_s
        self.size = DAYS * self.slots
        self.first = 0
        self.raw: dict[str, Floats] = {}
        self.usable: dict[str, Floats] = {}
        self.notes: dict[str, Floats] = {}
        self._midnight_slot = round(midnight_s / step_s)

    def day_start(self, interval: int) -> int:
        """The first interval of the solar day that holds `interval`."""
        return interval - (interval - self._midnight_slot) % self.slots

    def slide_to(self, interval: int) -> bool:
        """Make the day of `interval` today. Returns whether the day changed."""
        shift = self.day_start(interval) - PAST_DAYS * self.slots - self.first
        if not shift:
            return False
        self.first += shift
        kept, taken = slice(max(self.size - abs(shift), 0)), slice(abs(shift), None)
        if shift < 0:
            kept, taken = taken, kept
        for values in (*self.raw.values(), *self.usable.values(), *self.notes.values()):
            values[kept] = values[taken]
            values[slice(-shift, None) if shift > 0 else slice(-shift)] = np.nan
        return True

    def write(self, name: str, position: int, value: float) -> None:
        if name not in self.raw:
            self.raw[name], self.usable[name] = self.blank().copy(), self.blank().copy()
        self.raw[name][position] = self.usable[name][position] = value

    def note(self, name: str, dtype: type = np.float16) -> Floats:
        """The array of one of the `notes`, which starts as NaN."""
        if name not in self.notes:
            self.notes[name] = np.full(self.size, np.nan, dtype)
        return self.notes[name]

    def take_notes(self, other: "Record") -> None:
        """Copy another record's notes on this one's past days. Both must have the same step."""
        positions = np.arange(PAST_DAYS * self.slots)
        theirs = positions + self.first - other.first
        shared = (theirs >= 0) & (theirs < other.size)
        for name, values in other.notes.items():
            self.note(name, values.dtype.type)[positions[shared]] = values[theirs[shared]]

    def blank(self) -> Floats:
        """All NaN. It is shared, so copy it to write to it."""
        return _blank(self.size)

    def midpoints(self) -> Floats:
        """The middle of each position's interval [s since 1970]."""
        return (self.first + np.arange(self.size) + 0.5) * self.step_s


@cache
def _blank(size: int) -> Floats:
    values = np.full(size, np.nan, np.float32)
    values.flags.writeable = False
    return values
