"""Variational mode decomposition of a trailing window.

Dragomiretskiy and Zosso (2014), doi:10.1109/TSP.2013.2288675, with tau = 0 and mirrored ends.
A mirrored window's spectrum is its cosine transform. For given centre frequencies the modes then
have a closed form: mode k takes the share ``g_k / (1 + sum(g))`` of each coefficient, with
``g_k = 1 / (alpha * (w - w_k) ** 2)``. So only the centre frequencies need iterating.
"""

from dataclasses import dataclass
from functools import cache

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
        basis, frequencies = cosine_basis(len(window))
        spectrum = basis @ window
        energy = spectrum * spectrum
        # The mirrored signal's spectrum has the mean at full weight, unlike the orthonormal one.
        energy[0] *= 2
        centres = self.centres
        for _ in range(self.updates):
            weights = self._shares(frequencies, centres) ** 2 * energy
            centres = (weights @ frequencies + EPSILON * centres) / (weights.sum(axis=1) + EPSILON)
        start = 0 if tail is None else len(window) - tail
        rows = np.empty((len(centres) + 1, len(window) - start))
        rows[:-1] = (self._shares(frequencies, centres) * spectrum) @ basis[:, start:]
        rows[-1] = window[start:] - rows[:-1].sum(axis=0)
        return rows

    def _shares(self, frequencies: Floats, centres: Floats) -> Floats:
        gains = 1 / (self.alpha * (frequencies - centres[:, None]) ** 2 + EPSILON)
        return gains / (1 + gains.sum(axis=0))
