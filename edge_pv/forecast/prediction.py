"""The stages that learn nothing on the gateway: features, the trained model, and index to power."""

import numpy as np

from edge_pv.array.clear_sky_index import to_shares
from edge_pv.errors import BundleFault, quote
from edge_pv.forecast.far_terms import far_terms
from edge_pv.forecast.features import HORIZONS, Features
from edge_pv.forecast.input_states import intervals_without_normal_power
from edge_pv.forecast.model import Model
from edge_pv.forecast.stage import Draft, Stage, finite

# Features are of about unit size. No model can be blamed for failing on larger ones than this.
_LARGEST_FEATURE = 1000


class ExtractFeatures(Stage):
    """The window becomes what the model and the far horizon read."""

    name, title = "features", "the features"

    def __init__(self, model: Model) -> None:
        self._model = model

    def is_needed(self, draft: Draft) -> bool:
        return draft.has_daylight

    def apply(self, draft: Draft) -> None:
        window, steps = draft.window, len(draft.clear)
        draft.features = self._model.features(window)
        draft.missed = intervals_without_normal_power(window) if draft.has_near_daylight else 0
        if draft.features.has_nwp or steps > HORIZONS:
            draft.far_terms = far_terms(window, draft.features, steps, self._model.centred)


class Predict(Stage):
    """VMD, the CNN and the heads give the near horizon's clear-sky index."""

    name, title = "model", "the model"

    def __init__(self, model: Model) -> None:
        self._model = model

    def apply(self, draft: Draft) -> None:
        try:
            draft.index = finite(self._model.predict(draft.features))
        except Exception as error:  # from NumPy or onnxruntime
            if isinstance(error, MemoryError) or not _are_sound(draft.features):
                raise
            raise BundleFault(f"its model failed on sound inputs ({quote(error, 120)})") from error


class ToPower(Stage):
    """The clear-sky index times the envelope: the whole array's power, up to its limits."""

    name, title = "power", "the envelope"

    def is_needed(self, draft: Draft) -> bool:
        return True

    def apply(self, draft: Draft) -> None:
        if not draft.has_daylight:
            draft.power_kw = np.zeros((3, draft.steps))
            return
        window, envelope = draft.window, draft.window.envelope()
        shares = to_shares(draft.band, draft.clear, envelope.usual_index)[:, : draft.steps]
        power_kw = shares * (envelope.peak * window.site.capacity_kw)
        draft.power_kw = finite(np.minimum(power_kw, window.most_kw(window.running_share)))


def _are_sound(features: Features) -> bool:
    return all((np.abs(values) < _LARGEST_FEATURE).all() for values in vars(features).values())
