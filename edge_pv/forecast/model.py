"""The trained forecaster: VMD, a CNN front-end, and one head for each mode."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from edge_pv.array.window import ArrayWindow
from edge_pv.forecast.features import HORIZONS, RECENT, Features, extract
from edge_pv.forecast.model_inputs import cnn_inputs, head_inputs, link_inputs, sky_so_far
from edge_pv.models.cnn import Cnn
from edge_pv.models.mixture import Mixture
from edge_pv.models.vmd import Vmd
from edge_pv.series.glossary import Floats


class Head(Protocol):
    """A dataclass of arrays, whose `predict` broadcasts over a first axis of them all."""

    def predict(self, x: Floats) -> Floats: ...


@dataclass(frozen=True)
class FrontEnd:
    """Splits the index into modes, and makes a first guess at all horizons."""

    vmd: Vmd
    cnn: Cnn | None

    def decompose(self, features: Features) -> Floats:
        """(1, series, modes + 1, `RECENT`) for one issue time: the index, then each sensor."""
        series = features.index, *features.sensors
        return np.array([[self.vmd.decompose(values, RECENT) for values in series]], np.float32)

    def guess(self, features: Features, modes: Floats) -> Floats:
        """The CNN's outputs or, with no CNN, the last index carried forward."""
        if self.cnn is None:
            return np.repeat(features.index[:, -1:], HORIZONS, axis=1)
        return self.cnn.predict(*cnn_inputs(features, modes))


@dataclass(frozen=True)
class Heads:
    """One head for each mode and one for the residual. Their sum is the forecast.

    The first head, the trend's, also has a direct link from the inputs: the first guess, plus
    `link` (horizons, `LINK_SIZE`) times what is known about each horizon's own interval.
    """

    members: tuple[Head, ...]
    link: Floats

    def predict(self, features: Features, modes: Floats, guess: Floats) -> Floats:
        index = guess + np.vecdot(link_inputs(features, guess), self.link)
        return index + self._stacked.predict(head_inputs(features, modes, guess)).sum(axis=0)

    @cached_property
    def _stacked(self) -> Head:
        """All members as one head with a first axis of heads, which takes a sixth of the calls."""
        arrays = zip(*(vars(head).values() for head in self.members), strict=True)
        return type(self.members[0])(*(np.array([np.atleast_2d(a) for a in one]) for one in arrays))


@dataclass(frozen=True)
class HeadsByWeather:
    """A set of heads for each weather type, blended by how likely each type is so far today."""

    types: Mixture
    sets: tuple[Heads, ...]

    def predict(self, features: Features, modes: Floats, guess: Floats) -> Floats:
        each = np.array([heads.predict(features, modes, guess) for heads in self.sets])
        return (self.types.memberships(sky_so_far(features)).T[..., None] * each).sum(axis=0)


@dataclass(frozen=True)
class Model:
    """Everything that training learns.

    Parameters
    ----------
    inputs
        The weather inputs that it reads, when a site has them.
    bands
        See `forecast.bands`.
    far_weights, far_bands
        See `forecast.far_horizon`.
    intra_weights
        See `forecast.intra_interval`.
    sensors
        The further sensors that are decomposed beside the power.
    centred
        It reads the forecast direct share and humidity against the supplier's habits, and not as
        they come.
    short_steps
        It can tell steps of 5 and 10 minutes from those of 15. Otherwise it takes them for 15,
        and its bias correction does not single out the forecast for five minutes ahead.
    neighbour_weights
        See `forecast.neighbours`. With None, that correction starts from nothing.
    """

    inputs: tuple[str, ...]
    front: FrontEnd
    heads: Heads | HeadsByWeather
    bands: Floats
    far_weights: Floats
    far_bands: Floats
    intra_weights: Floats
    sensors: tuple[str, ...] = ()
    centred: bool = True
    short_steps: bool = True
    neighbour_weights: Floats | None = None

    def features(self, window: ArrayWindow) -> Features:
        return extract(window, self.inputs, self.sensors, self.centred, self.short_steps)

    def predict(self, features: Features) -> Floats:
        """The clear-sky index at each horizon, for one issue time."""
        modes, row = self.front.decompose(features), features.select(None)
        return self.heads.predict(row, modes, self.front.guess(row, modes))[0]
