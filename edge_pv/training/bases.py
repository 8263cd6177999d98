"""Hidden layers for the heads, prepared once so that each candidate setting is cheap to try.

A head's inputs are its mode's own values, then the shared ones. Each group has its own sharpness:
one over the kernel's width, in standard deviations.
"""

import warnings
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.linalg import solve_triangular

from edge_pv.forecast.model import Head
from edge_pv.models.elm import Elm
from edge_pv.models.kelm import Kelm, squared_distances
from edge_pv.models.lssvm import Lssvm
from edge_pv.series.glossary import Floats
from edge_pv.training.backprop import Start, train_layer

# A constant column this large all but escapes the ridge penalty. Each head has one, and larger
# ones would make the joint solve singular in float32.
_FREE = np.float32(10)


@dataclass(frozen=True)
class Lesson:
    """What a basis may learn from.

    Attributes
    ----------
    target, weight
        (known rows, outputs). The inputs may have further rows, which are only scored.
    own
        How many of the inputs are the head's own.
    start
        The search for a trained layer's first weights.
    """

    target: Floats
    weight: Floats
    own: int
    size: int
    random: np.random.Generator
    start: Start

    @property
    def known(self) -> int:
        return len(self.target)

    @property
    def groups(self) -> tuple[slice, slice]:
        return slice(self.own), slice(self.own, None)


class Basis(Protocol):
    # Whether its weights are solved by M-estimation.
    robust: bool

    def __init__(self, x: Floats, lesson: Lesson) -> None: ...

    def design(self, own: float, shared: float) -> Floats:
        """Columns for all rows, on which a plain ridge penalty is the head's own penalty."""

    def head(self, own: float, shared: float, weights: Floats) -> Head:
        """The head whose output is ``design(own, shared) @ weights``."""


def unit_scale(x: Floats) -> Floats:
    """Gives rows about unit length. An input that never varied is ignored."""
    spread = x.std(axis=0, dtype=float)
    return ((spread > 1e-6) / (spread + 0.1) / np.sqrt(x.shape[1])).astype(np.float32)


class KernelBasis:
    """Gaussian kernels on k-means centres, which as averages hold no one's raw rows."""

    robust = False

    def __init__(self, x: Floats, lesson: Lesson) -> None:
        known, size = lesson.known, lesson.size
        self._scale, self._is_own = unit_scale(x[:known]), np.arange(x.shape[1]) < lesson.own
        x = x * self._scale
        if size >= known:
            self._centres = x[:known]
        else:
            sample = x[lesson.random.permutation(known)[: 40 * size]]
            with warnings.catch_warnings(action="ignore"):  # an empty cluster stays where it is
                self._centres = kmeans2(sample, sample[:size], 5, minit="matrix")[0]
        centres = self._centres.astype(float)
        self._to_rows = [squared_distances(x[:, g], self._centres[:, g]) for g in lesson.groups]
        self._to_centres = [squared_distances(centres[:, g], centres[:, g]) for g in lesson.groups]

    def design(self, own: float, shared: float) -> Floats:
        return _kernel(self._to_rows, own, shared) @ self._whitener(own, shared)

    def head(self, own: float, shared: float, weights: Floats) -> Kelm:
        sharpness = np.where(self._is_own, own, shared).astype(np.float32)
        weights = (self._whitener(own, shared) @ weights).astype(np.float32)
        return Kelm(self._scale * sharpness, self._centres * sharpness, weights)

    def _whitener(self, own: float, shared: float) -> Floats:
        identity = np.eye(len(self._centres))
        root = np.linalg.cholesky(_kernel(self._to_centres, own, shared) + 1e-4 * identity)
        return solve_triangular(root, identity, lower=True, check_finite=False).T.astype(np.float32)


def _kernel(distances: list[Floats], own: float, shared: float) -> Floats:
    return np.exp(-0.5 * own**2 * distances[0] - 0.5 * shared**2 * distances[1])


class BiasedKernelBasis(KernelBasis):
    def design(self, own: float, shared: float) -> Floats:
        return np.pad(super().design(own, shared), ((0, 0), (0, 1)), constant_values=_FREE)

    def head(self, own: float, shared: float, weights: Floats) -> Lssvm:
        kernels = super().head(own, shared, weights[:-1])
        return Lssvm(kernels.scale, kernels.centres, kernels.weights, _FREE * weights[-1])


class RandomBasis:
    """Random tanh nodes, twice as many as a kernel basis has centres."""

    robust = False

    def __init__(self, x: Floats, lesson: Lesson) -> None:
        self._mean, scale = x[: lesson.known].mean(axis=0), unit_scale(x[: lesson.known])
        self._is_own = np.arange(x.shape[1])[:, None] < lesson.own
        layer = self._layer((x[: lesson.known] - self._mean) * scale, lesson).astype(np.float32)
        self._projection, self._offset = scale[:, None] * layer[:-1], layer[-1]
        self._parts = [(x - self._mean)[:, g] @ self._projection[g] for g in lesson.groups]

    def _layer(self, x: Floats, lesson: Lesson) -> Floats:
        nodes, random = 2 * lesson.size, lesson.random
        return np.vstack(
            [random.normal(size=(x.shape[1], nodes)), random.uniform(-1.5, 1.5, nodes)]
        )

    def design(self, own: float, shared: float) -> Floats:
        hidden = np.tanh(own * self._parts[0] + shared * self._parts[1] + self._offset)
        return hidden / len(self._offset) ** 0.5

    def head(self, own: float, shared: float, weights: Floats) -> Elm:
        projection = np.where(self._is_own, own, shared).astype(np.float32) * self._projection
        weights = (weights / len(self._offset) ** 0.5).astype(np.float32)
        return Elm(projection, self._offset - self._mean @ projection, weights)


class RobustRandomBasis(RandomBasis):
    robust = True


class TrainedBasis(RandomBasis):
    """Tanh nodes trained by back-propagation, a quarter as many as a kernel basis has centres."""

    def _layer(self, x: Floats, lesson: Lesson) -> Floats:
        return train_layer(x, lesson.target, lesson.weight, -(-lesson.size // 4), lesson.start)


BASES: dict[str, type[Basis]] = {
    "kelm": KernelBasis,
    "elm": RandomBasis,
    "lssvm": BiasedKernelBasis,
    "melm": RobustRandomBasis,
    "bp": TrainedBasis,
}
