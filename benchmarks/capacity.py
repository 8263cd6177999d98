"""The capacity watch on the UCSD roofs: the paper's experiment, power alone, and its speed."""

import time
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.common import real_site, table
from edge_pv.capacity.day import Day
from edge_pv.capacity.expected import ERROR_SCALE, RIDGE, design, untuned_layer
from edge_pv.capacity.track import Track
from edge_pv.capacity.watch import Watch
from edge_pv.evaluation.audit import audit
from edge_pv.models import kde
from edge_pv.models.melm import solve_robust
from edge_pv.series.glossary import DAY_S
from edge_pv.training.baseline import tune_layer
from edge_pv.training.site_days import compiled_dtw, site_days

ROOFS, REFERENCES = ("bioeng", "ebu2a", "cup", "shop"), ("hopkins", "csc", "sdsc")
SIZES = 0.1, 0.2, 0.4, 0.6
MODELS = "Plain ELM", "Robust ELM", "Robust ELM, tuned by GWO-PSO"


@cache
def _days(roof: str, references: tuple[str, ...]) -> list[Day]:
    real = real_site(f"ucsd-{roof}")
    others = {name: real_site(f"ucsd-{name}").history() for name in references}
    return list(site_days(real.history(), real.site, others))


def _grown(days: list[Day], size: float) -> list[Day]:
    return [replace(day, power_kw=day.power_kw * (1 + size)) for day in days]


def paper() -> Iterator[tuple[str, ...]]:
    """Two weeks to train against one neighbour, then the mode of K over the next week."""
    errors: dict[tuple[str, float], list[float]] = {}
    for roof in ROOFS:
        for start in range(365, 1060, 58):
            days, scout = (
                _days(roof, REFERENCES)[start : start + 21],
                Track("hopkins", untuned_layer()),
            )
            taught = [
                c
                for day in days[:14]
                if (c := scout.compare(day, compiled_dtw())) and np.isfinite(c.ratios[0])
            ]
            if len(taught) < 6:
                continue
            x, y = (
                np.concatenate([c.inputs for c in taught]),
                np.concatenate([c.ratios for c in taught]),
            )
            layers = untuned_layer(), untuned_layer(), tune_layer(taught, 0)
            for size in SIZES:
                track = deepcopy(scout)
                seen = [
                    c
                    for day in _grown(days[14:], size)
                    if (c := track.compare(day, compiled_dtw()))
                ]
                for name, layer, scale in zip(
                    MODELS, layers, (1e9, ERROR_SCALE, ERROR_SCALE), strict=True
                ):
                    weights = solve_robust(design(layer, x), y, RIDGE, scale)
                    logs = np.concatenate(
                        [[], *(c.ratios - design(layer, c.inputs) @ weights for c in seen)]
                    )
                    if len(logs := logs[np.isfinite(logs)]):
                        errors.setdefault((name, size), []).append(
                            100 * abs(np.exp(kde.mode(logs, 0.004)) - 1 - size)
                        )
    for name in MODELS:
        cells = (
            "{:.1f} / {:.1f}".format(*np.quantile(errors[name, size], (0.5, 0.9))) for size in SIZES
        )
        yield name, str(len(errors[name, SIZES[0]])), *cells


def streaming(references: tuple[str, ...], within: int) -> tuple[str, ...]:
    """Through 2018 and 2019, a copy of the watch gets an expansion every 12th day."""
    found: dict[float, list[bool]] = {size: [] for size in SIZES}
    false_alarms, watched = 0, 0
    for roof in ROOFS:
        watch, days = Watch(), _days(roof, references)
        for at, day in enumerate(days):
            for size in SIZES if at >= 365 and at % 12 == 0 and at + within < len(days) else ():
                copy = deepcopy(watch)
                events = (
                    copy.update(later, compiled_dtw())
                    for later in _grown(days[at : at + within], size)
                )
                found[size].append(any(event and event.kind == "expansion" for event in events))
            event = watch.update(day, compiled_dtw())
            false_alarms += at >= 365 and event is not None and event.kind == "expansion"
            watched += at >= 365
    name = f"{len(references)} neighbours" if references else "Power alone"
    shares = (f"{np.mean(hits):.0%}" for hits in found.values())
    return name, f"{within} days", *shares, f"{false_alarms / watched * 365:.2f}"


def speed() -> Iterator[tuple[str, ...]]:
    real = real_site("ucsd-shop")
    others = {name: real_site(f"ucsd-{name}").history() for name in REFERENCES}
    began = time.perf_counter()
    history = real.history()
    audit("shop", history, real.site, others, real.test_from)
    years = (history.time[-1] - history.time[0]) / DAY_S / 365
    yield (
        "Reading and auditing, with three neighbours",
        f"{(time.perf_counter() - began) / years:.1f} s",
    )


if __name__ == "__main__":
    sizes = [f"+{size:.0%}" for size in SIZES]
    table("Speed", ("Work", "A site-year"), speed())
    table(
        "The size's error in points: median / 90th percentile", ("Model", "Trials", *sizes), paper()
    )
    rows = (streaming(*case) for case in ((REFERENCES, 7), ((), 14), ((), 40)))
    table("Expansions found", ("Reference", "Within", *sizes, "False alarms a site-year"), rows)
