"""The forecast beyond the heads' 16 steps, out to 48 hours.

That far ahead the sky's present state says little, so a linear model of the index does as well as
any: from the weather forecast where there is one, else from the envelope and recent days.
"""

import numpy as np

from edge_pv.forecast.bands import LEVEL_EDGES
from edge_pv.forecast.features import (
    CONTEXT_NAMES,
    HORIZONS,
    Features,
    look_ahead,
    nwp_coverage,
)
from edge_pv.forecast.inputs import MIDDLE
from edge_pv.series.envelope import MAX_INDEX
from edge_pv.series.glossary import HOUR_S, Bools, Floats
from edge_pv.series.timeline import Timeline

REACH_S = 48 * HOUR_S
TAIL_SIZE = 14
NWP_INPUTS = slice(7, None)
# First axis: without and with a weather forecast.
TAIL_WEIGHTS_SHAPE = (2, TAIL_SIZE)
TAIL_BANDS_SHAPE = (2, len(LEVEL_EDGES) + 1, 2)

_RECENT = [CONTEXT_NAMES.index(n) for n in ("usual_index", "mean_8", "mean_96", "nwp_mean_96")]
_MEMORY_S, _JOIN_S = 16 * HOUR_S, 2 * HOUR_S


def tail_inputs(timeline: Timeline, features: Features, steps: int) -> tuple[Floats, Floats, Bools]:
    """For the next `steps`: the inputs, the envelope, and which have a weather forecast."""
    covered = nwp_coverage(timeline, steps)
    ahead = look_ahead(timeline, steps, bool(covered.any()))
    usual, lately, yesterday, nwp_yesterday = features.context[_RECENT]
    memory = np.exp(-np.arange(steps) * timeline.step_s / _MEMORY_S)
    inputs = np.empty((TAIL_SIZE, steps), np.float32)
    inputs[0] = 1
    inputs[1] = ahead[0] - 0.6
    inputs[2] = ahead[1] - usual
    inputs[3] = usual - MIDDLE
    inputs[4] = (lately - usual) * memory
    inputs[5] = (yesterday - usual) * memory
    inputs[6] = yesterday - usual
    inputs[7:11] = ahead[3:]
    inputs[11] = nwp_yesterday * memory
    inputs[12] = ahead[4] * (usual - MIDDLE)
    inputs[13] = ahead[4] * np.abs(ahead[4])
    inputs[NWP_INPUTS] *= covered
    return inputs.T, ahead[0], covered


def extend(
    near: Floats | None, inputs: Floats, covered: Bools, weights: Floats, bands: Floats, step_s: int
) -> Floats:
    """`near` (rows of index, p10 and p90) continued to the length of `inputs`; None if dark."""
    source = covered.astype(int)
    index = np.clip((inputs * weights[source]).sum(axis=1), 0, MAX_INDEX)
    rows = np.tile(index, (3, 1))
    rows[1:] += bands[source, np.searchsorted(LEVEL_EDGES, index)].T
    if near is not None:
        # Fade from the heads' last step, so that the two parts meet without a jump.
        fade = np.exp(-np.arange(1, len(index) - HORIZONS + 1) * step_s / _JOIN_S)
        rows[:, HORIZONS:] += (near[:, -1] - rows[:, HORIZONS - 1])[:, None] * fade
        rows[:, :HORIZONS] = near
    rows[1], rows[2] = np.minimum(rows[1], rows[0]), np.maximum(rows[2], rows[0])
    return rows
