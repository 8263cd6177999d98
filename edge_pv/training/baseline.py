"""Training the capacity watch's expected-power models offline."""

from collections.abc import Iterable, Sequence

import numpy as np

from edge_pv.capacity.day import ENVELOPE, Day
from edge_pv.capacity.expected import ERROR_SCALE, RIDGE, design, untuned_layer
from edge_pv.capacity.track import Comparison, Track
from edge_pv.capacity.watch import Watch
from edge_pv.errors import InputError
from edge_pv.models.melm import solve_robust
from edge_pv.series.glossary import Floats
from edge_pv.training.optimizers import minimize
from edge_pv.training.site_days import compiled_dtw

_TUNING_ROWS = 1200


def tune_layer(days: Sequence[Comparison], seed: int) -> Floats:
    """A hidden layer from GWO-PSO (20 members, 50 iterations), by the error on held-out days."""
    layer = untuned_layer()
    days = [day for day in days if np.isfinite(day.ratios[0])]
    if len(days) < 6:
        return layer

    def rows(part: Sequence[Comparison]) -> tuple[Floats, Floats]:
        ratios = np.concatenate([day.ratios for day in part])
        every = -(-len(ratios) // _TUNING_ROWS)
        return np.concatenate([day.inputs for day in part])[::every], ratios[::every]

    (x, y), (held_x, held_y) = rows([d for i, d in enumerate(days) if i % 3]), rows(days[::3])

    def cost(flat: Floats) -> float:
        tried = flat.reshape(layer.shape)
        weights = solve_robust(design(tried, x), y, RIDGE, ERROR_SCALE, rounds=3)
        return float(np.abs(design(tried, held_x) @ weights - held_y).mean())

    bound = np.ones(layer.size)
    found = minimize(
        lambda positions: np.array([cost(flat) for flat in positions]),
        -bound,
        bound,
        optimizer="gwo-pso",
        population=20,
        evaluations=1000,
        seed=seed,
    )
    return found.best.reshape(layer.shape)


def tuned_watch(days: Sequence[Day], seed: int) -> Watch:
    """A watch that has had no day yet, with each reference's layer tuned on `days`."""
    watch = Watch()
    for name in days[0].references if days else ():
        scout = Track(name, untuned_layer())
        compared = [found for day in days if (found := scout.compare(day, compiled_dtw()))]
        watch.tracks[name] = Track(name, tune_layer(compared, seed))
    return watch


def fit_baseline(days: Iterable[Day], neighbours: Iterable[str], seed: int) -> Watch:
    """A watch that has lived through `days`, and takes their last level as K = 1."""
    days = list(days)
    watch = tuned_watch(days, seed)
    for day in days:
        watch.update(day, compiled_dtw())
    for name in neighbours:
        if watch.tracks[name].model is None:
            raise InputError(
                f"the reference {name} shares under two weeks of similar weather with the site; "
                "check that it is nearby and covers the same dates"
            )
    watch.accept()
    watch.tracks = {n: t for n, t in watch.tracks.items() if t.model or n == ENVELOPE}
    for track in watch.tracks.values():
        # A bundle travels, and holds no measured rows.
        track.waiting = []
    return watch
