"""The capacity watch on real sites: by reference and climate, and the paper's experiment."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from benchmarks.common import real_site, table
from edge_pv.array.tracker import ArrayTracker
from edge_pv.capacity.event import Event
from edge_pv.capacity.expected import ERROR_SCALE, RIDGE, design, untuned_layer
from edge_pv.capacity.monitor import Monitor
from edge_pv.capacity.track import Track
from edge_pv.demo.simulation import scale_power
from edge_pv.engine.by_day import live_by_day
from edge_pv.fleet.workers import cores, start_workers
from edge_pv.history.table import History
from edge_pv.models import kde
from edge_pv.models.melm import solve_robust
from edge_pv.series.glossary import DAY_S, POWER
from edge_pv.training.baseline import site_days, tune_layer

ROOFS = tuple(f"ucsd-{name}" for name in ("bioeng", "ebu2a", "cup", "shop"))
REFERENCES = tuple(f"ucsd-{name}" for name in ("hopkins", "csc", "sdsc"))
HOMES = tuple(f"ausgrid-{number}" for number in ("013", "073", "106", "144", "189", "211"))
FACTORS = 1.1, 1.2, 1.5, 0.7
SIZES = 0.1, 0.2, 0.4, 0.6
MODELS = "Plain ELM", "Robust ELM", "Robust ELM, tuned by GWO-PSO"
TRIAL_EVERY_DAYS = 20


@dataclass(frozen=True)
class Setting:
    """`references` of None stands for the setting's other sites."""

    reference: str
    climate: str
    sites: tuple[str, ...]
    within_days: int
    references: tuple[str, ...] | None = ()


SETTINGS = (
    Setting("Three close neighbours", "San Diego", ROOFS, 7, REFERENCES),
    Setting("Five distant neighbours", "Sydney", HOMES, 14, None),
    Setting("A light sensor", "Hebei, spring", ("pvod-0", "pvod-1", "pvod-7"), 10),
    Setting("Power alone", "San Diego", ROOFS[:2], 21),
    Setting("Power alone", "Sydney", HOMES[:3], 21),
    Setting("Power alone", "Bavaria and Vermont", ("wolfsbach", "vermont-home"), 21),
    Setting("Power alone", "Devon", ("devon",), 21),
)


def _histories(names: tuple[str, ...]) -> Mapping[str, History]:
    return {name: real_site(name).history() for name in names}


def _trials(setting: Setting, name: str) -> tuple[list[Event], float, dict[float, list[bool]]]:
    """The untouched test period's events and years, and whether each added step was found."""
    real = real_site(name)
    history = real.history()
    history = history.select(history.time >= real.test_from - 400 * DAY_S)
    if setting.reference == "Power alone":
        history = history.only([POWER])
    named = setting.sites if setting.references is None else setting.references
    others = _histories(tuple(other for other in named if other != name))
    array, monitor = ArrayTracker(real.site, history.default_step_min), Monitor()
    span_s = setting.within_days * DAY_S
    events, found = [], {factor: [] for factor in FACTORS}
    for end, raised in live_by_day(array, monitor, history, others):
        if end <= real.test_from:
            monitor.watch.accept()
            continue
        events += raised
        if end // DAY_S % TRIAL_EVERY_DAYS == 0 and end + span_s < history.time[-1]:
            coming = history.select((history.time >= end) & (history.time < end + span_s))
            for factor in FACTORS:
                days = live_by_day(
                    *deepcopy((array, monitor)), scale_power(coming, 0, factor), others
                )
                kind = "expansion" if factor > 1 else "loss"
                found[factor].append(
                    any(e.kind == kind and not e.cause for _, new in days for e in new)
                )
    return events, (history.time[-1] - real.test_from) / DAY_S / 365, found


def detection() -> Iterator[tuple[str, ...]]:
    with start_workers(cores()) as pool:
        for setting in SETTINGS:
            results = list(pool.map(_trials, [(setting, name) for name in setting.sites]))
            kinds = [e.kind for events, _, _ in results for e in events if not e.cause]
            years = sum(years for _, years, _ in results)
            hits = [[hit for _, _, found in results for hit in found[factor]] for factor in FACTORS]
            yield (
                *(setting.reference, setting.climate, f"{years:.1f}", str(len(hits[0]))),
                f"{setting.within_days} days",
                *(f"{np.mean(found):.0%}" for found in hits),
                *(f"{kinds.count(kind) / years:.2f}" for kind in ("expansion", "loss")),
            )


def paper() -> Iterator[tuple[str, ...]]:
    """Two weeks to train against one neighbour, then the mode of K over the next week."""
    errors: dict[tuple[str, float], list[float]] = {}
    for roof in map(real_site, ROOFS):
        every_day = site_days(roof.history(), roof.site, _histories(REFERENCES[:1]))
        for start in range(365, 1060, 58):
            scout = Track(REFERENCES[0])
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
                weights = solve_robust(design(layer, x), y, RIDGE, scale)
                logs = np.concatenate([c.ratios - design(layer, c.inputs) @ weights for c in seen])
                # K is a ratio, so an expansion scales it, and its error, exactly.
                for size in SIZES:
                    error = (1 + size) * abs(np.expm1(kde.mode(logs, 0.004)))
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
    header = "Reference", "Climate", "Site-years", "Trials", "Within", *steps
    table("Steps found, and alarms a site-year", (*header, "Expansions", "Losses"), detection())
