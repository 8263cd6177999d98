"""p10 and p90 of the near horizon, as offsets to the index for each horizon and sky condition.

A bundle's table follows the classes here, so changing their edges needs a new bundle format. The
steps were chosen by trial.
"""

import numpy as np

from edge_pv.forecast.features import HORIZONS, IN_CONTEXT, Features
from edge_pv.forecast.stage import EACH_HORIZON, Draft, Outcome, Stage, ring_size
from edge_pv.models.quantile import QuantileTracker
from edge_pv.parts import Saved
from edge_pv.series.glossary import Floats, Ints

# The classes: of the forecast index, of the index's recent swings, and of the envelope.
LEVEL_EDGES = np.array([0.3, 0.6, 0.85])
_SWING_EDGES = np.array([0.17, 0.28])
_LOW_SUN = 0.25
_SWING_CLASSES, _SUN_CLASSES = len(_SWING_EDGES) + 1, 2
CONDITIONS = (len(LEVEL_EDGES) + 1) * _SWING_CLASSES * _SUN_CLASSES
BANDS_SHAPE = (HORIZONS, CONDITIONS, 2)

# An outcome's step for its own class, as a share of the band's width.
_OWN_STEP = 0.02
# Most classes are rare, so it also stretches all the bands of its horizon by this step.
_SHARED_STEP = 0.02
# No error of the index is larger.
_LARGEST_OFFSET = 2
# For each number of missed intervals, the horizon that each step in effect has.
_HORIZONS_AFTER = np.minimum(np.add.outer(EACH_HORIZON, EACH_HORIZON), HORIZONS - 1)


def sky_condition(features: Features, index: Floats, is_stale: bool = False) -> Ints:
    """Each horizon's class. With stale power, the sky is taken to be as changeable as it gets."""
    level = LEVEL_EDGES.searchsorted(index)
    swing = _SWING_EDGES.searchsorted(features.context[..., IN_CONTEXT.swing_3, None] + is_stale)
    return (level * _SWING_CLASSES + swing) * _SUN_CLASSES + (features.clear_ahead < _LOW_SUN)


class Bands(Stage):
    """Starts from the bundle's table, and tracks each class's quantiles on site.

    Attributes
    ----------
    conditions
        A table of `ring_size` by horizons, with each forecast's class.
    """

    name, title = "bands", "the bands"

    offsets: Saved[QuantileTracker]
    conditions: Saved[Ints]

    def __init__(self, bundle_bands: Floats, step_s: int) -> None:
        self._bundle_bands, self._rows = bundle_bands, ring_size(step_s)
        self.reset()

    def reset(self) -> None:
        self.offsets = QuantileTracker(self._bundle_bands.astype(np.float32))
        self.conditions = np.zeros((self._rows, HORIZONS), np.int16)

    def apply(self, draft: Draft) -> None:
        index = draft.index
        conditions = sky_condition(draft.features, index, draft.is_stale)
        # With no recent reading, each step is in effect further ahead.
        horizons = _HORIZONS_AFTER[min(draft.missed, HORIZONS - 1)]
        below, above = self.offsets.bands[horizons, conditions].T
        draft.band = np.array([index, index + np.minimum(below, 0), index + np.maximum(above, 0)])
        self.conditions.put(draft.waiting_at, conditions)

    def learn(self, outcome: Outcome) -> None:
        own, scored = (EACH_HORIZON, self.conditions[outcome.row]), outcome.scored[:, None]
        self.offsets.shift_by_width(own, outcome.under, _OWN_STEP * scored, _LARGEST_OFFSET)
        self.offsets.stretch(..., outcome.under[:, None], _SHARED_STEP * scored[:, None])
