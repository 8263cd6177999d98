"""What the planes leave unexplained at each sun position: shade, the horizon, and local haze."""

import numpy as np

from edge_pv.array.cells import BANDS, SLOTS, Seen
from edge_pv.series.glossary import Floats

# Planes and cells are both raised by this share of the peak, so that dawn's ratio stays sane.
_FLOOR = 0.02
_MOST = 1.25
# Clear days that the planes alone are worth, and how much a band says about the next.
_PLANES_WORTH, _NEXT_BAND = 0.25, 0.15
_ACROSS_BANDS = _NEXT_BAND ** (np.abs(np.subtract.outer(*[np.arange(BANDS)] * 2)) ** 1.3)


def learn_shade(seen: Seen, planes: Floats, step_s: int) -> tuple[Floats, Floats]:
    """For every cell: the real output over the `planes`' output, and how sure that is (0 to 1)."""
    floor = _FLOOR * planes.max() + 1e-30
    ratios = np.minimum((seen.output + floor) / (planes + floor), _MOST)
    # Coarse steps fill only some of the cells, which must then speak for their neighbours.
    along = np.exp(-0.5 * (np.arange(-4, 5) / (0.45 * max(step_s / 900, 1))) ** 2)

    def spread(values: Floats) -> Floats:
        table = np.bincount(seen.cell, values, BANDS * SLOTS).reshape(BANDS, SLOTS)
        table = np.pad(_ACROSS_BANDS @ table, ((0, 0), (4, 4)), "wrap")
        return np.asarray(
            np.lib.stride_tricks.sliding_window_view(table, 9, axis=1) @ along, float
        ).ravel()

    evidence = spread(seen.clear_days)
    shade = 1 + spread(seen.clear_days * (ratios - 1)) / (evidence + _PLANES_WORTH)
    return shade.astype(np.float16), (evidence / (evidence + 1)).astype(np.float16)
