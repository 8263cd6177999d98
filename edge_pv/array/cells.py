"""An array's memory: sums of its clear-sky output, for each patch of the sun's path.

A cell spans a quarter hour of the day and about four degrees of declination. Those angles are the
same for every place, so the sums stay right when a site's coordinates are learned or corrected.
"""

from dataclasses import dataclass, field

import numpy as np

from edge_pv.series.glossary import Floats, Ints
from edge_pv.series.quick import clip
from edge_pv.series.sun import Orbit

BANDS, SLOTS = 12, 96
_TROPIC = np.radians(23.45)
_BAND_WIDTH, _SLOT_WIDTH = 2 * _TROPIC / BANDS, 2 * np.pi / SLOTS
# The middle of each cell.
YEAR = Orbit(
    hour_angle=np.tile((np.arange(SLOTS) + 0.5) * _SLOT_WIDTH, BANDS),
    declination=np.repeat((np.arange(BANDS) + 0.5) * _BAND_WIDTH - _TROPIC, SLOTS),
    strength=np.ones(BANDS * SLOTS),
)


def corners() -> tuple[Floats, Floats]:
    """(cells, 4): the hour angles and declinations of each cell's corners, in turn."""
    return (
        YEAR.hour_angle[:, None] + _SLOT_WIDTH / 2 * np.array([-1, 1, 1, -1]),
        YEAR.declination[:, None] + _BAND_WIDTH / 2 * np.array([-1, -1, 1, 1]),
    )


def _zeros() -> Floats:
    return np.zeros(BANDS * SLOTS, np.float32)


def _place(orbit: Orbit) -> tuple[Floats, Floats]:
    """In cells' widths, from the first band's and the first slot's edge."""
    return (orbit.declination + _TROPIC) / _BAND_WIDTH, orbit.hour_angle / _SLOT_WIDTH % SLOTS


@dataclass(frozen=True)
class Seen:
    """The cells that hold anything: their mean output, and where the sun was for it."""

    cell: Ints
    hour_angle: Floats
    declination: Floats
    output: Floats
    clear_days: Floats


@dataclass(frozen=True)
class Cells:
    """One sum a cell in each array.

    Attributes
    ----------
    weight
        What the next three are weighted by.
    band_offset, slot_offset
        The sun's distance from the cell's middle. Low sun changes much within a cell.
    clear_days
        How much of a clear sky the cell has met: about 1 for each clear day.
    """

    weight: Floats = field(default_factory=_zeros)
    output: Floats = field(default_factory=_zeros)
    band_offset: Floats = field(default_factory=_zeros)
    slot_offset: Floats = field(default_factory=_zeros)
    clear_days: Floats = field(default_factory=_zeros)

    def plus(
        self, orbit: Orbit, output: Floats, weight: Floats, clear_days: Floats, fade: float = 1.0
    ) -> "Cells":
        """These sums times `fade`, with some intervals added."""
        band, slot = _place(orbit)
        cell = (band.astype(int) * SLOTS + slot.astype(int) % SLOTS).ravel()
        offsets = weight * (band % 1 - 0.5), weight * (slot % 1 - 0.5)
        terms = weight, weight * output, *offsets, clear_days
        sums = (
            fade * old + np.bincount(cell, new.ravel(), len(old)).astype(np.float32)
            for old, new in zip(vars(self).values(), terms, strict=True)
        )
        return Cells(*sums)

    def seen(self) -> Seen:
        cell = np.flatnonzero(self.weight > 1e-20)
        weight = self.weight[cell].astype(float)
        return Seen(
            cell,
            YEAR.hour_angle[cell] + _SLOT_WIDTH * self.slot_offset[cell] / weight,
            YEAR.declination[cell] + _BAND_WIDTH * self.band_offset[cell] / weight,
            self.output[cell] / weight,
            self.clear_days[cell].astype(float),
        )


def look_up(by_cell: Floats, orbit: Orbit) -> Floats:
    """A value that is given for each cell, interpolated to where the sun is."""
    table = by_cell.reshape(BANDS, SLOTS).astype(float)
    rises = np.roll(table, -1, axis=1) - table
    band, slot = _place(orbit)
    band, slot = clip(band - 0.5, 0, BANDS - 1.001), slot - 0.5 + SLOTS
    lower, left = band.astype(int), slot.astype(int)

    cell, across = lower * SLOTS + left % SLOTS, slot - left
    below, above = (table.take(at) + across * rises.take(at) for at in (cell, cell + SLOTS))
    return below + (band - lower) * (above - below)
