"""The published methods: on Zhao et al.'s Dataset A, and on three sites by weather type."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.common import real_site, table
from edge_pv.engine.replaying import replay
from edge_pv.engine.station import Station
from edge_pv.evaluation.backtest import WEATHER_TYPES, backtest
from edge_pv.evaluation.scores import by_weather, r2
from edge_pv.fleet.workers import cores, start_workers
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, HOUR_S, POWER, Bools, Ints
from edge_pv.training.pipeline import train
from edge_pv.training.recipe import METHODS

SITES = "grid-1", "pvod-1", "ucsd-bioeng"
TRAINING_DAYS, TEST_DAYS = 180, 90


def dataset_a() -> tuple[History, float]:
    """Its 30 days, and the start of the last six."""
    real = real_site("grid-1")
    history = real.history().before(real.local("2019-03-12"))
    return history.select(history.time >= real.local("2019-02-10")), real.local("2019-03-06")


def in_scored_hours(times: Ints) -> Bools:
    hour = (times + 8 * HOUR_S) % DAY_S / HOUR_S
    return (hour >= 8) & (hour <= 20)


def on_dataset_a(name: str) -> tuple[str, ...]:
    (history, since), site = dataset_a(), real_site("grid-1").site
    began = time.perf_counter()
    bundle = train(history.before(since), site, METHODS[name])
    took = time.perf_counter() - began
    first_steps = {
        f.issued: f.power_kw[0] for f in replay(Station(site, bundle, steps=16), history)
    }
    scored = history.select(in_scored_hours(history.time) & (history.time >= since))
    fit = r2(np.array([first_steps[t] for t in scored.time.tolist()]), scored.columns[POWER])
    return f"`{name}`", f"{fit:.4f}", f"{took:.0f} s", f"{len(bundle.data) / 1000:.0f} kB"


def by_type(site_name: str, name: str) -> list[str]:
    real = real_site(site_name)
    history = real.history().before(real.test_from + TEST_DAYS * DAY_S)
    history = history.select(history.time >= real.test_from - TRAINING_DAYS * DAY_S)
    bundle = train(history.before(real.test_from), real.site, METHODS[name])
    scores = by_weather(backtest(history, real.site, {real.test_from: bundle}, 15))
    return [
        f"{100 * scores[kind].rmse_kw / real.site.capacity_kw:.1f}" for kind in WEATHER_TYPES[::-1]
    ]


def _last_value() -> Iterator[tuple[str, ...]]:
    history, since = dataset_a()
    power, scored = history.columns[POWER], in_scored_hours(history.time) & (history.time >= since)
    yield "The last value", f"{r2(np.roll(power, 1)[scored], power[scored]):.4f}", "", ""


def main() -> None:
    with start_workers(cores()) as pool:
        rows = [*pool.map(on_dataset_a, [(name,) for name in METHODS]), *_last_value()]
        table("Dataset A, one step ahead", ("Method", "R²", "Training", "Bundle"), rows)
        cells = pool.map(by_type, [(site, name) for name in METHODS for site in SITES])
        rows = [(f"`{name}`", *(" / ".join(next(cells)) for _ in SITES)) for name in METHODS]
    table(
        "RMSE over all 16 steps, in % of capacity: sunny / cloudy / overcast",
        ("Method", *SITES),
        rows,
    )


if __name__ == "__main__":
    main()
