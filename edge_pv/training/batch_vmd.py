"""`models.vmd` for many windows at once, compiled with numba."""

import numpy as np
from numba import njit

from edge_pv.models.vmd import EPSILON, Vmd, cosine_basis
from edge_pv.series.glossary import Floats

_CHUNK = 2048


def decompose_all(vmd: Vmd, windows: Floats, tail: int) -> Floats:
    """`Vmd.decompose` of each row of `windows`: an array (windows, modes + 1, tail)."""
    count, size = windows.shape
    basis, frequencies = cosine_basis(size)
    rows = np.empty((count, len(vmd.centres) + 1, tail), windows.dtype)
    for start in range(0, count, _CHUNK):
        part = slice(start, start + _CHUNK)
        spectra = windows[part] @ basis.T
        split, _ = _split(spectra, frequencies, vmd.centres, vmd.alpha, vmd.updates, 0.0)
        modes = (split.reshape(-1, size) @ basis[:, -tail:]).reshape(len(split), -1, tail)
        rows[part, :-1] = modes
        rows[part, -1] = windows[part, -tail:] - modes.sum(axis=1)
    return rows


def converge(
    windows: Floats, modes: int, alpha: float, tolerance: float = 1e-6, limit: int = 500
) -> Floats:
    """Each window's centre frequencies, from an even spread until none moves by `tolerance`."""
    basis, frequencies = cosine_basis(windows.shape[1])
    spread = np.arange(modes) / (2 * max(modes, 1))
    return _split(windows @ basis.T, frequencies, spread, alpha, limit, tolerance)[1]


def fit_vmd(windows: Floats, modes: int, alpha: float) -> Vmd:
    """A `Vmd` that starts from the median converged centres of a sample of `windows`."""
    sample = windows[:: max(len(windows) // 200, 1)]
    return Vmd(np.median(np.sort(converge(sample, modes, alpha)), axis=0), alpha)


@njit(fastmath=True, error_model="numpy")  # type: ignore[untyped-decorator]
def _split(
    spectra: Floats,
    frequencies: Floats,
    start: Floats,
    alpha: float,
    updates: int,
    tolerance: float,
) -> tuple[Floats, Floats]:
    """The modes' spectra (windows, modes, size) and their centres (windows, modes)."""
    (count, size), modes = spectra.shape, len(start)
    split, centres, total = np.empty((count, modes, size)), np.empty((count, modes)), np.empty(size)
    for row in range(count):
        centre, parts, moved = centres[row], split[row], np.inf
        for k in range(modes):
            centre[k] = start[k]
        for update in range(updates + 1):
            total[:] = 1.0
            for k in range(modes):
                for i in range(size):
                    parts[k, i] = 1 / (alpha * (frequencies[i] - centre[k]) ** 2 + EPSILON)
                    total[i] += parts[k, i]
            for i in range(size):
                total[i] = spectra[row, i] / total[i]
            for k in range(modes):
                for i in range(size):
                    parts[k, i] *= total[i]
            if update == updates or moved < tolerance:
                break
            moved = 0.0
            for k in range(modes):
                moment, energy = EPSILON * centre[k], EPSILON + parts[k, 0] ** 2
                for i in range(size):
                    moment += frequencies[i] * parts[k, i] ** 2
                    energy += parts[k, i] ** 2
                moved = max(moved, abs(moment / energy - centre[k]))
                centre[k] = moment / energy
    return split, centres
