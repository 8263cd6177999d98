"""Variational mode decomposition of a trailing window.

Dragomiretskiy and Zosso (2014), doi:10.1109/TSP.2013.2288675, with tau = 0 and mirrored ends.
A mirrored window's spectrum is its cosine transform. For given centre frequencies the modes then
have a closed form: mode k takes the share ``g_k / (1 + sum(g))`` of each coefficient, with
``g_k = 1 / (alpha * (w - w_k) ** 2)``. So only the centre frequencies need iterating.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from edge_pv.series.glossary import Floats

# Keeps the gain finite at a centre frequency, and a mode with no energy where it is.
EPSILON = 1e-12


@cache
def cosine_basis(size: int) -> tuple[Floats, Floats]:
    """The orthonormal DCT-II matrix, and each of its rows' frequency [cycles a sample]."""
    frequencies = np.arange(size) / (2 * size)
    basis = np.cos(2 * np.pi * np.outer(frequencies, np.arange(size) + 0.5)) * np.sqrt(2 / size)
    basis[0] /= np.sqrt(2)
    return basis, frequencies


@dataclass(frozen=True)
class Vmd:
    """Incremental VMD: a few updates from centre frequencies that were converged in training.

    Every window starts from the same `centres`, so its modes depend on that window alone, and
    training, replay and a restarted gateway all agree.

    Parameters
    ----------
    centres
        Starting centre frequencies [cycles a sample]. With none, the residual is the window.
    alpha
        Bandwidth penalty; higher gives narrower modes.
    updates
        Centre-frequency updates for each window.
    """

    centres: Floats
    alpha: float
    updates: int = 3

    def decompose(self, window: Floats, tail: int | None = None) -> Floats:
        """The modes, then the residual, as rows that sum to the window's last `tail` samples."""
        starts = tuple(self.centres.tolist())
        plan = _plan(starts, self.alpha, len(window), tail or len(window), window.dtype)
        # In place, and with few calls: at this size each costs more than its arithmetic.
        spectrum, table, centres = plan.basis.dot(window), plan.table.copy(), plan.centres
        moments, shares = (plan.moments * (spectrum * spectrum)).T, table[:-1]
        for _ in range(self.updates):
            sums = np.square(shares, shares).dot(moments)
            centres = (sums[:, 1:] + plan.tiny * centres) / (sums[:, :1] + plan.tiny)
            plan.share(centres, table)
        shares *= spectrum
        rows = table.dot(plan.ending)
        np.subtract(window[-rows.shape[1] :], plan.ones[1:].dot(rows[:-1]), rows[-1])
        return rows


class _Plan:
    """All that does not depend on the window. Frequencies are in units of 1 / sqrt(alpha)."""

    def __init__(
        self, centres: tuple[float, ...], alpha: float, size: int, tail: int, dtype: Any
    ) -> None:
        self.basis = _basis_as(size, dtype)
        self.ending, self.tiny = self.basis[:, -tail:].copy(), np.array(EPSILON, dtype)
        frequencies = (cosine_basis(size)[1] * alpha**0.5).astype(dtype)
        self.moments = np.array([np.ones_like(frequencies), frequencies])
        # The mirrored signal's spectrum has the mean at full weight, unlike the orthonormal one.
        self.moments[:, 0] *= 2
        self.centres = (np.array(centres) * alpha**0.5).astype(dtype)[:, None]
        self.grid = np.tile(frequencies, (len(centres), 1))
        self.ones = np.ones(len(centres) + 1, dtype)
        self.table = np.ones((len(centres) + 1, size), dtype)
        self.share(self.centres, self.table)

    def share(self, centres: Floats, table: Floats) -> None:
        """Write each mode's shares over all but the last row of `table`, which holds ones."""
        gains = np.subtract(self.grid, centres, table[:-1])
        np.square(gains, gains)
        np.add(gains, self.tiny, gains)
        np.reciprocal(gains, gains)
        np.divide(gains, self.ones.dot(table), gains)


@cache
def _basis_as(size: int, dtype: Any) -> Floats:
    return cosine_basis(size)[0].astype(dtype)


_plan = lru_cache(64)(_Plan)
