"""Hidden layers for the heads, prepared once so that each candidate setting is cheap to try.

A head's inputs are its mode's own lags, then the shared ones. Each group has its own sharpness:
one over the kernel's width, in standard deviations.
"""

import warnings
from typing import Protocol

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.linalg import solve_triangular

from edge_pv.forecast.inputs import OWN_LAGS
from edge_pv.forecast.model import Head
from edge_pv.models.elm import Elm
from edge_pv.models.kelm import Kelm, squared_distances
from edge_pv.series.glossary import Floats

_GROUPS = slice(OWN_LAGS), slice(OWN_LAGS, None)


class Basis(Protocol):
    def __init__(self, x: Floats, known: int, size: int, random: np.random.Generator) -> None:
        """Prepare for the rows `x`, learning from the first `known` of them alone."""

    def design(self, own: float, shared: float) -> Floats:
        """Columns for all rows, on which a plain ridge penalty is the head's own penalty."""

    def head(self, own: float, shared: float, weights: Floats) -> Head:
        """The head whose output is ``design(own, shared) @ weights``."""


def unit_scale(x: Floats) -> Floats:
    """Gives rows about unit length. An input that never varied is ignored."""
    spread = x.std(axis=0, dtype=float)
    return ((spread > 1e-6) / (spread + 0.1) / np.sqrt(x.shape[1])).astype(np.float32)


def _by_input(own: float, shared: float, inputs: int) -> Floats:
    return np.where(np.arange(inputs) < OWN_LAGS, own, shared).astype(np.float32)


class KernelBasis:
    """Gaussian kernels on k-means centres, which as averages hold no one's raw rows."""

    def __init__(self, x: Floats, known: int, size: int, random: np.random.Generator) -> None:
        self._scale = unit_scale(x[:known])
        x = x * self._scale
        if size >= known:
            self._centres = x[:known]
        else:
            sample = x[random.permutation(known)[: 40 * size]]
            with warnings.catch_warnings(action="ignore"):  # an empty cluster stays where it is
                self._centres = kmeans2(sample, sample[:size], 5, minit="matrix")[0]
        centres = self._centres.astype(float)
        self._to_rows = [squared_distances(x[:, g], self._centres[:, g]) for g in _GROUPS]
        self._to_centres = [squared_distances(centres[:, g], centres[:, g]) for g in _GROUPS]

    def design(self, own: float, shared: float) -> Floats:
        return _kernel(self._to_rows, own, shared) @ self._whitener(own, shared)

    def head(self, own: float, shared: float, weights: Floats) -> Head:
        sharpness = _by_input(own, shared, len(self._scale))
        weights = (self._whitener(own, shared) @ weights).astype(np.float32)
        return Kelm(self._scale * sharpness, self._centres * sharpness, weights)

    def _whitener(self, own: float, shared: float) -> Floats:
        identity = np.eye(len(self._centres))
        root = np.linalg.cholesky(_kernel(self._to_centres, own, shared) + 1e-4 * identity)
        return solve_triangular(root, identity, lower=True).T.astype(np.float32)


def _kernel(distances: list[Floats], own: float, shared: float) -> Floats:
    return np.exp(-0.5 * own**2 * distances[0] - 0.5 * shared**2 * distances[1])


class RandomBasis:
    """Random tanh nodes, twice as many as a kernel basis has centres."""

    def __init__(self, x: Floats, known: int, size: int, random: np.random.Generator) -> None:
        nodes = 2 * size
        self._mean = x[:known].mean(axis=0)
        draws = random.normal(size=(x.shape[1], nodes)).astype(np.float32)
        self._projection = unit_scale(x[:known])[:, None] * draws
        self._offset = random.uniform(-1.5, 1.5, nodes).astype(np.float32)
        self._parts = [(x - self._mean)[:, g] @ self._projection[g] for g in _GROUPS]

    def design(self, own: float, shared: float) -> Floats:
        hidden = np.tanh(own * self._parts[0] + shared * self._parts[1] + self._offset)
        return hidden / len(self._offset) ** 0.5

    def head(self, own: float, shared: float, weights: Floats) -> Head:
        projection = _by_input(own, shared, len(self._mean))[:, None] * self._projection
        weights = (weights / len(self._offset) ** 0.5).astype(np.float32)
        return Elm(projection, self._offset - self._mean @ projection, weights)


BASES: dict[str, type[Basis]] = {"kelm": KernelBasis, "elm": RandomBasis}
