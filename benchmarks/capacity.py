"""The capacity watch on real sites: by data set and reference, and the paper's experiment.

Each data set is scored with a classifier that was fitted without it.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import FARMS, SITES, real_site, table
from edge_pv.array.tracker import ArrayTracker
from edge_pv.capacity.classifier import Classifier
from edge_pv.capacity.event import Event
from edge_pv.capacity.expected import ERROR_SCALE, FROM_DATA, design, untuned_layer
from edge_pv.capacity.monitor import Monitor
from edge_pv.capacity.reference import LEAST_KERNEL, Reference
from edge_pv.demo.simulation import scale_power
from edge_pv.engine.by_day import live_by_day
from edge_pv.fleet.workers import cores, start_workers
from edge_pv.history.table import History
from edge_pv.models import kde
from edge_pv.models.melm import solve_robust
from edge_pv.series.glossary import DAY_S, POWER
from edge_pv.training.baseline import site_days, tune_layer
from edge_pv.training.step_classifier import examples_by_data_set, fit_classifier
from edge_pv.training.step_examples import Examples

ROOFS = tuple(f"ucsd-{name}" for name in ("bioeng", "ebu2a", "cup", "shop"))
REFERENCES = tuple(f"ucsd-{name}" for name in ("hopkins", "csc", "sdsc"))
HOMES = tuple(f"ausgrid-{number}" for number in ("013", "073", "106", "144", "189", "211"))
HEBEI = tuple(f"pvod-{number}" for number in (0, 1, 3, 4, 5, 7))
QUIET_FARMS = "ddsf1", "wdgph1", "woolgsf1", "lilysf1", "mousf1", "edenvsf1"
FACTORS = 1.1, 1.2, 1.5, 0.7
SIZES = 0.1, 0.2, 0.4, 0.6
MODELS = "Plain ELM", "Robust ELM", "Robust ELM, tuned by GWO-PSO"
# Each site is watched for this long from its first day. Its first months end after the second.
DAYS, FIRST_MONTHS_DAYS, TRIAL_EVERY_DAYS = 730, 120, 30


@dataclass(frozen=True)
class Setting:
    """`references` of None stands for its other sites. `left_out` are the training's data sets."""

    data_set: str
    reference: str
    sites: tuple[str, ...]
    within_days: int
    references: tuple[str, ...] | None = ()
    left_out: tuple[str, ...] = ()
    folder: Path = SITES


_NORTH = "wolfsbach", "vermont-home", "pvdaq-vermont-2"
SETTINGS = (
    Setting("San Diego", "Three close neighbours", ROOFS, 7, REFERENCES),
    Setting("Sydney", "Five distant neighbours", HOMES, 14, None, ("Sydney",)),
    Setting("Hebei", "A light sensor", HEBEI, 10, left_out=("Hebei",)),
    Setting("Devon", "A light sensor", ("devon-sensor",), 10),
    Setting("San Diego", "None", ROOFS[:2], 21),
    Setting("Sydney", "None", HOMES[:3], 21, left_out=("Sydney",)),
    Setting("The farms", "None", QUIET_FARMS, 14, left_out=("The farms",), folder=FARMS),
    Setting("Bavaria and Vermont", "None", _NORTH, 21, left_out=("Bavaria", "Vermont")),
    Setting("Devon", "None", ("devon",), 21),
)


class Trial(NamedTuple):
    factor: float
    age_days: int
    is_found: bool


def _histories(names: tuple[str, ...]) -> Mapping[str, History]:
    return {name: real_site(name).history() for name in names}


def _trials(
    setting: Setting, name: str, classifier: Classifier
) -> tuple[list[Event], int, list[Trial]]:
    """The untouched history's events and days, and whether each added step was found."""
    real = real_site(name, setting.folder)
    history = real.history()
    history = history.before(history.time[0] + DAYS * DAY_S)
    if setting.reference == "None" and setting.folder == SITES:
        history = history.only([POWER])
    named = setting.sites if setting.references is None else setting.references
    others = _histories(tuple(other for other in named if other != name))
    array = ArrayTracker(real.site, max(history.default_step_min, 15))
    monitor, span_s = Monitor(classifier=classifier), setting.within_days * DAY_S
    events, trials = [], []
    for age_days, (end, raised) in enumerate(live_by_day(array, monitor, history, others), 1):
        events += raised
        coming = history.select((history.time >= end) & (history.time < end + span_s))
        has_run = (coming.columns[POWER] > 0).any() and end + span_s < history.time[-1]
        if age_days % TRIAL_EVERY_DAYS or not has_run:
            continue
        for factor in FACTORS:
            days = live_by_day(*deepcopy((array, monitor)), scale_power(coming, 0, factor), others)
            alarms = (e for _, new in days for e in new if e.is_change_of_capacity)
            trials.append(Trial(factor, age_days, any((e.k > 1) == (factor > 1) for e in alarms)))
    return events, age_days, trials


def _found(trials: Sequence[Trial], factor: float, within_days: int = DAYS) -> str:
    hits = [one.is_found for one in trials if one.factor == factor and one.age_days <= within_days]
    return f"{np.mean(hits):.0%}"


def detection(examples: Mapping[str, Sequence[Examples]]) -> Iterator[tuple[str, ...]]:
    classifiers = {
        left_out: fit_classifier({name: x for name, x in examples.items() if name not in left_out})
        for left_out in {setting.left_out for setting in SETTINGS}
    }
    with start_workers(cores()) as pool:
        for setting in SETTINGS:
            calls = [(setting, name, classifiers[setting.left_out]) for name in setting.sites]
            events, days, by_site = zip(*pool.map(_trials, calls), strict=True)
            kinds = [e.kind for of_site in events for e in of_site if e.is_change_of_capacity]
            years, trials = sum(days) / 365, [one for of_site in by_site for one in of_site]
            yield (
                *(setting.data_set, setting.reference, f"{years:.1f}"),
                *(str(len(trials) // len(FACTORS)), f"{setting.within_days} days"),
                *(_found(trials, factor) for factor in FACTORS),
                _found(trials, 1.5, FIRST_MONTHS_DAYS),
                *(f"{kinds.count(kind) / years:.2f}" for kind in ("expansion", "loss")),
            )


def paper() -> Iterator[tuple[str, ...]]:
    """Two weeks to train against one neighbour, then the mode of K over the next week."""
    errors: dict[tuple[str, float], list[float]] = {}
    for roof in map(real_site, ROOFS):
        every_day = site_days(roof.history(), roof.site, _histories(REFERENCES[:1]))
        for start in range(365, 1060, 58):
            scout = Reference(REFERENCES[0])
            compared = [scout.compare(day) for day in every_day[start : start + 21]]
            taught, seen = ([c for c in part if c] for part in (compared[:14], compared[14:]))
            if len(taught) < 6 or not seen:
                continue
            x, y = (
                np.concatenate([c.inputs for c in taught]),
                np.concatenate([c.ratios for c in taught]),
            )
            layers = untuned_layer(), untuned_layer(), tune_layer(taught, 0)
            for name, layer, scale in zip(
                MODELS, layers, (1e9, ERROR_SCALE, ERROR_SCALE), strict=True
            ):
                weights = solve_robust(design(layer, x), y, FROM_DATA.ridge, scale)
                logs = np.concatenate([c.ratios - design(layer, c.inputs) @ weights for c in seen])
                # K is a ratio, so an expansion scales it, and its error, exactly.
                for size in SIZES:
                    error = (1 + size) * abs(np.expm1(kde.mode(logs, LEAST_KERNEL)))
                    errors.setdefault((name, size), []).append(100 * error)
    for name in MODELS:
        cells = (
            "{:.1f} / {:.1f}".format(*np.quantile(errors[name, size], (0.5, 0.9))) for size in SIZES
        )
        yield name, str(len(errors[name, SIZES[0]])), *cells


if __name__ == "__main__":
    sizes = [f"+{size:.0%}" for size in SIZES]
    table(
        "The size's error in points: median / 90th percentile", ("Model", "Trials", *sizes), paper()
    )
    steps = [f"{factor - 1:+.0%}" for factor in FACTORS]
    header = "Data set", "Reference", "Site-years", "Trials", "Within", *steps
    table(
        "Steps found, and alarms a site-year",
        (*header, "+50% in the first four months", "Expansions", "Losses"),
        detection(examples_by_data_set([SITES / "sites.csv", FARMS / "sites.csv"])),
    )
