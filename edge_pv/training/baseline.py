"""Teaching the array model and the capacity watch a whole history, offline."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge_pv.array.model import ArrayModel
from edge_pv.array.tracker import ArrayTracker
from edge_pv.capacity.classifier import Classifier
from edge_pv.capacity.day import Day
from edge_pv.capacity.event import Event
from edge_pv.capacity.expected import ERROR_SCALE, FROM_DATA, design, untuned_layer
from edge_pv.capacity.monitor import Monitor
from edge_pv.capacity.reference import Comparison, Reference
from edge_pv.capacity.watch import Watch
from edge_pv.engine.by_day import live_by_day
from edge_pv.errors import InputError
from edge_pv.history.table import History
from edge_pv.models.melm import solve_robust
from edge_pv.series.glossary import Floats
from edge_pv.series.site import Site
from edge_pv.training.optimizers import minimize

_TUNING_ROWS = 1200


@dataclass
class _Scout(Watch):
    """Only keeps the day that it is given, and so confirms no change."""

    day: Day | None = None

    def update(self, day: Day, classifier: Classifier) -> list[Event]:
        self.today, self.day = day.number, day
        return []


def each_day(
    history: History, site: Site, neighbours: Mapping[str, History], step_min: int
) -> Iterator[Day]:
    """As the watch would be given it, with an array model that is told of no change."""
    scout = _Scout()
    for _ in live_by_day(ArrayTracker(site, step_min), Monitor(scout), history, neighbours):
        if day := scout.day:
            scout.day = None
            yield day


def site_days(history: History, site: Site, neighbours: Mapping[str, History]) -> list[Day]:
    """Each day, without the weeks before it, which would fill the memory."""
    days = each_day(history, site, neighbours, history.default_step_min)
    return [replace(day, weeks=None) for day in days]


def tune_layer(days: Sequence[Comparison], seed: int) -> Floats:
    """A hidden layer from GWO-PSO (20 members, 50 iterations), by the error on held-out days."""
    layer = untuned_layer()
    if len(days) < 6:
        return layer

    def rows(part: Sequence[Comparison]) -> tuple[Floats, Floats]:
        ratios = np.concatenate([day.ratios for day in part])
        every = -(-len(ratios) // _TUNING_ROWS)
        return np.concatenate([day.inputs for day in part])[::every], ratios[::every]

    (x, y), (held_x, held_y) = rows([d for i, d in enumerate(days) if i % 3]), rows(days[::3])

    def cost(flat: Floats) -> float:
        tried = flat.reshape(layer.shape)
        weights = solve_robust(design(tried, x), y, FROM_DATA.ridge, ERROR_SCALE, rounds=3)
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
    for name in dict.fromkeys(name for day in days for name in day.references):
        scout = Reference(name)
        compared = [found for day in days if (found := scout.compare(day))]
        watch.references[name] = Reference(name, layer=tune_layer(compared, seed))
    return watch


def fit_baseline(
    history: History, site: Site, neighbours: Mapping[str, History], seed: int
) -> tuple[ArrayModel, Watch | None]:
    """The array's model and, given neighbours, a watch that takes the last level as K = 1."""
    watch = tuned_watch(site_days(history, site, neighbours), seed) if neighbours else Watch()
    array = ArrayTracker(site, history.default_step_min)
    monitor = Monitor(watch)
    for _ in live_by_day(array, monitor, history, neighbours):
        pass
    monitor.accept(array)
    model = array.finished_model()
    for name in neighbours:
        if name not in watch.references or watch.references[name].model is None:
            raise InputError(
                f"the reference {name} shares under two weeks of similar weather with the site; "
                "check that it is nearby and covers the same dates"
            )
    watch.outage = None
    watch.references = {name: one for name, one in watch.references.items() if one.model}
    for one in watch.references.values():
        # A bundle travels, and holds no measured rows.
        one.waiting = []
    return model, watch if neighbours else None
