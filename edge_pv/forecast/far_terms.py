"""The terms of the far horizon's linear model.

Beyond the near horizon the sky's present state says little, so a linear model of the index does as
well as any: from the weather forecast where there is one, else from the envelope and recent days.
A bundle's weights follow `TERMS`, so new terms go last.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edge_pv.array.window import ArrayWindow
from edge_pv.forecast import weather
from edge_pv.forecast.features import IN_AHEAD, IN_CONTEXT, Features, look_ahead
from edge_pv.forecast.model_inputs import CLEAR_CENTRE, INDEX_CENTRE
from edge_pv.series.glossary import HOUR_S, Bools, Floats
from edge_pv.series.quick import clip

REACH_S = 48 * HOUR_S
# Indices are taken less the usual one. A `fading` term dies away with the time ahead.
_OWN_TERMS = (
    *("constant", "clear", "typical", "usual"),
    *("lately_fading", "yesterday_fading", "yesterday"),
)
_NWP_TERMS = (
    *("nwp_index", "nwp_around", "nwp_direct_share", "nwp_humidity"),
    *("nwp_yesterday_fading", "nwp_by_usual", "nwp_squared"),
    *("nwp_power", "nwp_power_around", "nwp_error_lately", "nwp_gain_lately", "nwp_warmth"),
)
TERMS = _OWN_TERMS + _NWP_TERMS
NWP_COLUMNS = slice(len(_OWN_TERMS), None)

# The time in which a fading term falls to 1/e.
_FADE_S = 16 * HOUR_S
# The squared term turns linear above this excess of the index. Training has few larger ones, and
# a square would overshoot there.
_LARGEST_SQUARED = 0.3


class FarTerms(NamedTuple):
    """For each step: a row of `TERMS`, the envelope, and whether it has a weather forecast."""

    terms: Floats
    clear: Floats
    covered: Bools


def far_terms(
    window: ArrayWindow, features: Features, steps: int, centred: bool = True
) -> FarTerms:
    """For the next `steps` intervals. See `Model` for `centred`."""
    covered = window.weather_coverage(steps)
    with_nwp = bool(np.count_nonzero(covered))
    ahead, context = look_ahead(window, steps, with_nwp, centred), features.context
    usual = context[IN_CONTEXT.usual_index]
    yesterday = context[IN_CONTEXT.mean_96] - usual
    fading = _fading(steps, window.step_s)
    by_name = {
        "constant": 1,
        "clear": ahead[IN_AHEAD.clear] - CLEAR_CENTRE,
        "typical": ahead[IN_AHEAD.typical_index] - usual,
        "usual": usual - INDEX_CENTRE,
        "lately_fading": (context[IN_CONTEXT.mean_8] - usual) * fading,
        "yesterday_fading": yesterday * fading,
        "yesterday": yesterday,
    }
    if with_nwp:
        by_name |= _weather_terms(window, ahead, context, covered)
    terms = np.zeros((len(TERMS), steps), np.float32)
    for name, values in by_name.items():
        terms[TERMS.index(name)] = values
    terms[NWP_COLUMNS] *= covered
    return FarTerms(terms.T, ahead[IN_AHEAD.clear], covered)


def _weather_terms(
    window: ArrayWindow, ahead: Floats, context: Floats, covered: Bools
) -> dict[str, Floats | float]:
    """The terms that need a weather forecast, and the `usual` one that they are measured from.

    After weeks that were dull, and were forecast to be, sunshine lies several times as far above
    the usual as it did in training. That would multiply every error in the weights. So as much of
    it as only ends the dullness is counted as usual, and the rest as the forecast's excess.
    """
    steps = len(covered)
    by_power = weather.power_terms(window, steps)
    lift = clip(by_power["nwp_power_around"] * covered, 0, weather.forecast_dullness(window))
    usual = context[IN_CONTEXT.usual_index] + lift - INDEX_CENTRE
    around = ahead[IN_AHEAD.nwp_around] - lift
    return by_power | {
        "usual": usual,
        "nwp_index": ahead[IN_AHEAD.nwp_index] - lift,
        "nwp_around": around,
        "nwp_direct_share": ahead[IN_AHEAD.nwp_direct_share],
        "nwp_humidity": ahead[IN_AHEAD.nwp_humidity],
        "nwp_yesterday_fading": context[IN_CONTEXT.nwp_mean_96] * _fading(steps, window.step_s),
        "nwp_by_usual": around * usual,
        "nwp_squared": around * np.abs(np.minimum(around, _LARGEST_SQUARED)),
        "nwp_power": by_power["nwp_power"] - lift,
        "nwp_power_around": by_power["nwp_power_around"] - lift,
    }


@lru_cache(8)
def _fading(steps: int, step_s: int) -> Floats:
    return np.exp(-np.arange(steps) * step_s / _FADE_S)
