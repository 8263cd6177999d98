"""Solving all heads together against measured power.

A head fitted to its own mode would chase the decomposition's end effects, which cancel only in
the sum. So the weights of all heads, and the direct link's, are one ridge regression a horizon.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from edge_pv.forecast.features import HORIZONS
from edge_pv.forecast.inputs import LINK_SIZE, head_inputs, link_inputs
from edge_pv.forecast.model import Heads
from edge_pv.series.glossary import Floats, Ints
from edge_pv.training.bases import BASES
from edge_pv.training.samples import Samples

TUNED_HORIZONS = (0, 3, 15)


@dataclass(frozen=True)
class HeadSettings:
    """What the optimizer tunes: two kernel sharpnesses, and two ridge penalties (1 / C)."""

    own: float = 0.5
    shared: float = 1.0
    ridge: float = 100.0
    link_ridge: float = 100.0


@dataclass(frozen=True)
class Rows:
    """Samples with their modes and first guess."""

    samples: Samples
    modes: Floats
    guess: Floats

    def select(self, rows: Ints | slice) -> "Rows":
        return Rows(self.samples.select(rows), self.modes[rows], self.guess[rows])

    def predict(self, heads: Heads) -> Floats:
        return heads.predict(self.samples.features, self.modes, self.guess)


class HeadProblem:
    """Heads fitted to the first `known` rows, and scored on the rest."""

    def __init__(self, rows: Rows, known: int, kind: str, size: int, seed: int) -> None:
        features, random = rows.samples.features, np.random.default_rng(seed)
        self._known = known
        self._bases = [
            BASES[kind](x, known, size, random) for x in head_inputs(features, rows.modes, rows.guess)
        ]
        self._link = link_inputs(features, rows.guess)
        self._errors, self._weight = rows.samples.target - rows.guess, rows.samples.weight

    def cost(self, settings: HeadSettings) -> float:
        """The mean log RMSE on the held-out rows, so that each tuned horizon counts alike."""
        design, held = self._design(settings), slice(self._known, None)
        logs = []
        for h, weights in zip(
            TUNED_HORIZONS, self._solve(design, settings, TUNED_HORIZONS), strict=True
        ):
            fitted = design[held] @ weights[:-LINK_SIZE] + self._link[held, h] @ weights[-LINK_SIZE:]
            logs.append(np.log(self._weight[held, h] @ (fitted - self._errors[held, h]) ** 2 + 1e-9))
        return float(np.mean(logs) / 2)

    def fit(self, settings: HeadSettings) -> Heads:
        weights = self._solve(self._design(settings), settings, range(HORIZONS))
        parts = np.split(weights[:, :-LINK_SIZE].T, len(self._bases))
        members = tuple(
            basis.head(settings.own, settings.shared, part)
            for basis, part in zip(self._bases, parts, strict=True)
        )
        return Heads(members, weights[:, -LINK_SIZE:])

    def _design(self, settings: HeadSettings) -> Floats:
        return np.hstack([basis.design(settings.own, settings.shared) for basis in self._bases])

    def _solve(self, design: Floats, settings: HeadSettings, horizons: Sequence[int]) -> Floats:
        """(horizons, columns): the heads' weights, then the link's."""
        ridges = settings.ridge * len(self._bases), settings.link_ridge
        penalty = np.diag(np.repeat(ridges, (design.shape[1], LINK_SIZE)))
        solved = []
        for h in horizons:
            rows = np.flatnonzero(self._weight[: self._known, h])
            root = np.sqrt(self._weight[rows, h])
            x = np.hstack([design[rows], self._link[rows, h]])
            x *= root[:, None]
            factor = cho_factor(x.T @ x + penalty, check_finite=False)
            solved.append(cho_solve(factor, (root * self._errors[rows, h]) @ x, check_finite=False))
        return np.array(solved, np.float32)
