"""Expected power: a robust ELM from one reference to the site.

It models the log of power over the reference, so a change of capacity is a constant offset. Two of
its inputs take out a neighbour's own geometry: to first order, two planes differ by the beam's
share times the sun's direction. It goes on learning the seasons' shade, with steps taken out.
"""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from edge_pv.models.elm import Elm
from edge_pv.models.melm import robust_weights, solve_robust
from edge_pv.models.ridge import solve_ridge
from edge_pv.series.glossary import Floats
from edge_pv.series.sun import Sun

INPUTS = 5
# Which of `describe`'s columns holds the clearness.
_CLEARNESS = 1
# Larger errors of the log ratio than this count for less.
ERROR_SCALE = 0.03
# The clearness is bounded, since a cloud's edge can lift it. It is centred on its usual value.
_MOST_CLEARNESS, _USUAL_CLEARNESS = 1.2, 0.7
# Between these clearnesses the beam goes from none to full. Lower sun is taken for this sine.
_NO_BEAM, _FULL_BEAM, _LOW_SUN = 0.3, 0.9, 0.2
# The north input is taken along a plane of about the usual tilt: this is the tangent of 22°.
_USUAL_SLOPE = 0.4
# The air's temperature is centred and scaled by these [°C].
_USUAL_AIR_C, _AIR_SCALE_K = 15, 50
# The constant input is this large, so that the ridge does not hold the level back.
_CONSTANT = 30.0


class Learning(NamedTuple):
    """The penalty on the weights, and the days in which a day's weight halves."""

    ridge: float
    half_life_days: float


# An ELM that must learn the geometry remembers each season until it comes round again. Where
# physics has explained that, little is left to learn, and it follows the sensor's own drift.
FROM_DATA, AFTER_PHYSICS = Learning(0.5, 365), Learning(20.0, 30)


@cache
def untuned_layer() -> Floats:
    """A row of weights for each input, then the offsets: one uniform draw from -1 to 1.

    It is stored, because NumPy's generators would cost the daemon 2 MB.
    """
    return np.array(json.loads(files(__package__).joinpath("layer.json").read_bytes()))


def describe(light: Floats, sunlight: Floats, sun: Sun, temp_air_c: Floats) -> Floats:
    """(intervals, `INPUTS`), each from about -1 to 1.

    Parameters
    ----------
    light, sunlight
        The reference's output, and what that would be under a clear sky [pu of its clear level].
    """
    clear_share = np.minimum(light / sunlight, _MOST_CLEARNESS)
    # Differences of tilt and azimuth show only in the beam.
    beam_share = np.clip((clear_share - _NO_BEAM) / (_FULL_BEAM - _NO_BEAM), 0, 1)
    beam = beam_share / np.maximum(sun.up, _LOW_SUN)
    by_input = [
        2 * light - 1,
        2 * (clear_share - _USUAL_CLEARNESS),
        beam * sun.east / 2,
        beam * (sun.north + _USUAL_SLOPE * sun.up),
        np.where(np.isnan(temp_air_c), 0, (temp_air_c - _USUAL_AIR_C) / _AIR_SCALE_K),
    ]
    return np.array(by_input).T


def clearness(inputs: Floats) -> Floats:
    """The reference's clear-sky index, from `describe`'s result."""
    return inputs[:, _CLEARNESS] / 2 + _USUAL_CLEARNESS


def design(layer: Floats, inputs: Floats) -> Floats:
    """The hidden nodes, the inputs themselves, and a constant."""
    hidden = Elm(layer[:-1], layer[-1], layer[:0]).hidden(inputs)
    return np.concatenate([hidden, inputs, np.full((len(inputs), 1), _CONSTANT)], axis=1)


@dataclass
class Expected:
    """The hidden layer, and the normal equations of the read-out with their solution."""

    layer: Floats
    gram: Floats
    moment: Floats
    weights: Floats

    @classmethod
    def fit(cls, layer: Floats, inputs: Floats, ratios: Floats, learning: Learning) -> "Expected":
        weights = solve_robust(design(layer, inputs), ratios, learning.ridge, ERROR_SCALE)
        model = cls(layer, np.zeros((len(weights),) * 2), np.zeros(len(weights)), weights)
        model.learn(inputs, ratios, learning)
        return model

    def predict(self, inputs: Floats) -> Floats:
        return design(self.layer, inputs) @ self.weights

    def learn(self, inputs: Floats, ratios: Floats, learning: Learning) -> None:
        rows = design(self.layer, inputs)
        weighted = rows.T * robust_weights(ratios - rows @ self.weights, ERROR_SCALE)
        fade = 0.5 ** (1 / learning.half_life_days)
        self.gram = fade * self.gram + weighted @ rows
        self.moment = fade * self.moment + weighted @ ratios
        self.weights = solve_ridge(self.gram, self.moment, learning.ridge)
