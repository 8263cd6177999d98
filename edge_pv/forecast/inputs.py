"""Features arranged for the CNN, the heads and the direct link. All take rows on a first axis."""

import numpy as np

from edge_pv.forecast.features import CONTEXT_NAMES, HORIZONS, Features
from edge_pv.series.glossary import Floats

# A usual clear-sky index: subtracted so that shrinking weights does not shrink the forecast.
MIDDLE = 0.7
OWN_LAGS = 3


def _columns(*names: str) -> list[int]:
    return [CONTEXT_NAMES.index(name) for name in names]


_MEANS = ("mean_1", "mean_3", "mean_8", "mean_24", "mean_96", "usual_index", "today_index")
_CONTEXT_MIDDLE = np.zeros(len(CONTEXT_NAMES), np.float32)
_CONTEXT_MIDDLE[_columns(*_MEANS)] = MIDDLE
_CONTEXT_MIDDLE[_columns("swing_2", "swing_8", "swing_48")] = 0.25
_CONTEXT_MIDDLE[_columns("maturity")] = 1
_AHEAD_MIDDLE = np.array([[0.6], [MIDDLE], [MIDDLE], [0], [0], [0], [0]], np.float32)

_HEAD_CONTEXT = _columns(
    *("mean_1", "mean_3", "mean_8", "mean_96", "swing_2", "swing_8", "day_done"),
    *("light_excess", "light_change", "temp_change"),
)
# (row of `ahead`, horizon) pairs: the envelope, the typical day and the weather forecast.
_HEAD_AHEAD = (0, 0, 1, 1, 4, 4, 5), (3, 11, 3, 12, 2, 12, 8)
_SKY = _columns("today_index", "swing_8")
_HEAD_GUESSES = [0, 3, 15]
_LINK_CONTEXT = _columns(
    *_MEANS,
    *("light_excess", "light_change", "light_excess_8"),
    *("temp_change", "frost", "temp_over_yesterday"),
    *("nwp_mean_3", "nwp_mean_24", "nwp_mean_96"),
)
# The guess, a constant, two lags, then `ahead` and the context.
LINK_SIZE = 4 + len(_AHEAD_MIDDLE) + len(_LINK_CONTEXT)


def cnn_inputs(features: Features, modes: Floats) -> tuple[Floats, Floats, Floats]:
    """`past`, `ahead` and `context` for the CNN, centred and of about unit size."""
    past = np.concatenate([3 * modes[:, 0], 1.5 * features.past], axis=1, dtype=np.float32)
    past[:, 0] = modes[:, 0, 0] - MIDDLE
    context = np.concatenate(
        [features.context - _CONTEXT_MIDDLE, features.index[:, -4:] - MIDDLE], axis=1
    )
    return past, 2 * (features.ahead - _AHEAD_MIDDLE), 2 * context


def head_inputs(features: Features, modes: Floats, guess: Floats) -> Floats:
    """(heads, rows, inputs): the last values of each head's own modes, then what all share."""
    shared = np.concatenate(
        [
            features.context[:, _HEAD_CONTEXT],
            features.index[:, -2:],
            features.past[:, 0, -1:],
            features.ahead[:, *_HEAD_AHEAD],
            guess[:, _HEAD_GUESSES],
        ],
        axis=1,
    )
    rows, series, heads, _ = modes.shape
    own = OWN_LAGS + series - 1
    inputs = np.empty((heads, rows, own + shared.shape[1]), np.float32)
    inputs[..., :OWN_LAGS] = modes[:, 0, :, -OWN_LAGS:].transpose(1, 0, 2)
    inputs[..., OWN_LAGS:own] = modes[:, 1:, :, -1].transpose(2, 0, 1)
    inputs[..., own:] = shared
    return inputs


def sky_so_far(features: Features) -> Floats:
    """What tells weather types apart: the day's mean index so far, and its recent swings."""
    return features.context[:, _SKY]


def link_inputs(features: Features, guess: Floats) -> Floats:
    """(rows, horizons, `LINK_SIZE`): each horizon sees what is known about its own interval."""
    inputs = np.empty((len(guess), HORIZONS, LINK_SIZE), np.float32)
    context_at = LINK_SIZE - len(_LINK_CONTEXT)
    inputs[..., 0] = guess - MIDDLE
    inputs[..., 1] = 1
    inputs[..., 2:4] = features.index[:, None, -2:] - MIDDLE
    inputs[..., 4:context_at] = (features.ahead - _AHEAD_MIDDLE).transpose(0, 2, 1)
    inputs[..., context_at:] = (features.context - _CONTEXT_MIDDLE)[:, None, _LINK_CONTEXT]
    return inputs
