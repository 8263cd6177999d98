"""Ridge regression (Hoerl and Kennard, 1970), at once or from running sums."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from edge_pv.series.glossary import Floats

_upper_triangle = cache(np.triu_indices)


def solve_ridge(gram: Floats, moment: Floats, penalty: Floats | float) -> Floats:
    """The weights w of (X'WX + penalty) w = X'Wy, from `gram` = X'WX and `moment` = X'Wy.

    First axes hold separate regressions. `penalty` broadcasts to the shape of `moment`.
    """
    diagonal = np.asarray(penalty)[..., None] * np.eye(moment.shape[-1])
    return np.linalg.solve(gram + diagonal, moment[..., None])[..., 0]


def fit_ridge(inputs: Floats, targets: Floats, weights: Floats, penalty: Floats | float) -> Floats:
    """The weights for rows of `inputs`, each of which counts by its value in `weights`."""
    weighted = inputs.T * weights
    return solve_ridge(weighted @ inputs, weighted @ targets, penalty)


@dataclass
class OnlineRidge:
    """Ridge regressions that learn by adding to their sums, and shrink toward prior weights.

    A first axis, if there is one, holds separate regressions. They learn from *residuals*: the
    targets, less what the prior weights predict. What is not finite is never learned.

    Attributes
    ----------
    gram
        It is symmetric, so only its upper triangle is kept, row after row.
    weights
        As of the last `solve`.
    """

    gram: Floats
    moment: Floats
    weights: Floats

    @classmethod
    def starting_from(cls, prior: Floats) -> "OnlineRidge":
        *regressions, terms = prior.shape
        gram = np.zeros((*regressions, terms * (terms + 1) // 2), np.float32)
        return cls(gram, np.zeros(prior.shape), prior.astype(float))

    def predict(self, inputs: Floats) -> Floats:
        return np.vecdot(inputs, self.weights)

    def learn_one(self, inputs: Floats, residuals: Floats, weights: Floats) -> None:
        """Take one row for each regression. One with none needs a finite row of weight 0."""
        weighted = inputs * weights[..., None]
        rows, columns = _upper_triangle(inputs.shape[-1])
        products = weighted.take(rows, axis=-1) * inputs.take(columns, axis=-1)
        self._add(products, weighted * residuals[..., None])

    def learn_many(self, inputs: Floats, residuals: Floats, weights: Floats) -> None:
        """Take several rows, for a single regression."""
        weighted = inputs.T * weights
        self._add((weighted @ inputs)[_upper_triangle(inputs.shape[-1])], weighted @ residuals)

    def fade(self, factor: float) -> None:
        """Let all that has been learned so far count for less."""
        self.gram *= factor
        self.moment *= factor

    def forget(self, terms: slice, prior: Floats) -> None:
        """Drop what has been learned about some terms, which are to stand for something else."""
        forgotten = np.zeros(self.moment.shape[-1], bool)
        forgotten[terms] = True
        rows, columns = _upper_triangle(len(forgotten))
        self.gram[..., forgotten[rows] | forgotten[columns]] = 0
        self.moment[..., terms], self.weights[..., terms] = 0, prior[..., terms]

    def solve(self, prior: Floats, penalty: Floats | float) -> None:
        """Bring the weights up to date with the sums."""
        self.weights = prior + solve_ridge(self._whole_gram(), self.moment, penalty)

    def solve_from_targets(self, prior: Floats, penalty: Floats | float) -> None:
        """As `solve`, for sums of the targets themselves, which hold under any prior."""
        self.weights = solve_ridge(self._whole_gram(), self.moment + penalty * prior, penalty)

    def _whole_gram(self) -> Floats:
        rows, columns = _upper_triangle(terms := self.moment.shape[-1])
        gram = np.empty((*self.moment.shape, terms))
        gram[..., rows, columns] = gram[..., columns, rows] = self.gram
        return gram

    def _add(self, gram: Floats, moment: Floats) -> None:
        # An input or a weight that is not finite shows in the moment too.
        if math.isfinite(np.vdot(moment, moment)):
            self.gram += gram
            self.moment += moment
