"""What all references have in common: a short run of daily K, and how far that wanders."""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_pv.capacity.day import kind_of

# A day's number, its log K over the standing capacity, and the variance of that.
ROW = np.dtype([("day", "i4"), ("level", "f8"), ("variance", "f8")])
Rows = NDArray[Any]
_KEPT_DAYS = 50
# How far a week's K lies from the week before's with no change, until a witness's own is known.
_FIRST_WANDER = {"neighbours": 0.02, "sensor": 0.035, "envelope": 0.04}
_LEAST_WANDER = {"neighbours": 0.008, "sensor": 0.015, "envelope": 0.02}
_WANDER_RATE = 0.02


def rows_of(listed: Any = ()) -> Rows:
    return np.array([tuple(row) for row in listed], ROW)


@dataclass
class Witness:
    """A site's daily K against one reference.

    Attributes
    ----------
    history
        A `ROW` for each of the last usable days.
    learned
        By how much, in all, the log of the expected power has been raised by learning. It
        stays 0 for the array model, whose first year moves it too much to keep count.
    """

    name: str
    history: Rows = field(default_factory=rows_of)
    wander: float = 0.0
    learned: float = 0.0

    def __post_init__(self) -> None:
        self.wander = self.wander or _FIRST_WANDER[self.kind]

    @property
    def kind(self) -> str:
        return kind_of(self.name)

    def least_wander(self) -> float:
        """What the latest days show of it, however little has been learned."""
        return 0.0

    def level_on(self, day: int) -> float:
        """NaN unless `day` is its latest."""
        last = self.history[-1:]
        return float(last["level"][0]) if len(last) and last["day"][0] == day else float("nan")

    def level_before(self, day: int) -> float:
        """Over its last few days before `day`; NaN if it has none."""
        return median(self.history["level"][self.history["day"] < day][-5:].tolist() or [math.nan])

    def add(self, rows: Rows) -> None:
        self.history = np.concatenate([self.history, rows])[-_KEPT_DAYS:]

    def shift(self, since: int, size: float) -> None:
        """Take a step that began on the day `since` out of K."""
        self.history["level"][self.history["day"] >= since] -= size

    def note_wander(self, step: float, error: float, span: float) -> None:
        """Learn from a step that came to nothing, with its `Testimony.scatter` and `span`."""
        # A rare large step must not blind the witness for months.
        excess = (min(step**2, 6 * (span * self.wander**2 + error**2)) - error**2) / max(span, 0.3)
        square = self.wander**2 + _WANDER_RATE * (excess - self.wander**2)
        self.wander = max(square, _LEAST_WANDER[self.kind] ** 2) ** 0.5
