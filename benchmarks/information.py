"""What fast readings, neighbours and weather forecasts add, on sites that the starter never saw."""

from typing import Any

import numpy as np

from benchmarks.common import RealSite, real_site, table
from edge_pv.bundle.file import starter_bundle
from edge_pv.evaluation.backtest import Outcomes, backtest
from edge_pv.evaluation.scores import shown_rmse
from edge_pv.fleet.workers import cores, start_workers
from edge_pv.forecast.energy import score_days
from edge_pv.history.days import day_table
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, POWER, Floats

HOME = "ausgrid-074"
NEAR = "ausgrid-020", "ausgrid-035", "ausgrid-038", "ausgrid-056", "ausgrid-073", "ausgrid-088"
_LEARNING_DAYS, _TEST_DAYS = 60, 90


def _tested(real: RealSite, history: History, step_min: int, **more: Any) -> Outcomes:
    """Online learning starts before the test period, which alone is scored."""
    start = real.test_from - _LEARNING_DAYS * DAY_S
    history = history.before(real.test_from + _TEST_DAYS * DAY_S)
    history = history.select(history.time >= start - 30 * DAY_S)
    outcomes = backtest(history, real.site, {start: starter_bundle()}, step_min, **more)
    outcomes.scored[outcomes.issued < real.test_from] = False
    return outcomes


def _rmse(real: RealSite, history: History, step_min: int, **more: Any) -> Floats:
    outcomes = _tested(real, history, step_min, **more)
    return shown_rmse(outcomes, outcomes.power)


def fast(spacing_s: int) -> Floats:
    real = real_site("bangkok")
    history = real.history()
    start, days = int(history.time[0]) // DAY_S * DAY_S, int(np.ptp(history.time)) // DAY_S
    means = day_table(history, POWER, start, days, spacing_s).ravel()
    return _rmse(real, History(start + spacing_s * np.arange(len(means)), {POWER: means}), 15)


def neighbours(case: str) -> Floats:
    """In a faulty case, half of them fail as the test period starts."""
    real, near = real_site(HOME), {}
    for at, name in enumerate(NEAR if case != "none" else ()):
        history = real_site(name).history()
        power = history.columns[POWER]
        faults = {"dead": 0 * power, "held down": power.clip(0, 0.2 * np.nanmax(power))}
        failed = (history.time >= real.test_from) & bool(at % 2)
        near[name] = History(
            history.time, {POWER: np.where(failed, faults.get(case, power), power)}
        )
    return _rmse(real, real.history(), 30, references=near)


def tomorrow(name: str, nwp: bool) -> list[str]:
    real = real_site(name)
    days = _tested(real, real.history(nwp), 60, tomorrow=True).days
    score = score_days([day for day in days if day.start >= real.test_from])
    return [str(score.days), f"{score.error:.0%}", f"{score.bias:+.0%}", f"{score.coverage:.0%}"]


def main() -> None:
    cases = "none", "sound", "dead", "held down"
    ahead = [(name, nwp) for name in ("gefcom-1", "trondheim-a") for nwp in (False, True)]
    with start_workers(cores()) as pool:
        plain, *finer = pool.map(fast, [(900,), (300,), (60,)])
        alone, *helped = pool.map(neighbours, [(case,) for case in cases])
        days = list(pool.map(tomorrow, ahead))
    labels = (
        "A reading every 5 minutes",
        "A reading every minute",
        *(f"Neighbours: {c}" for c in cases[1:]),
    )
    ratios = [*(rmse / plain for rmse in finer), *(rmse / alone for rmse in helped)]
    table(
        "RMSE over that without, by steps ahead",
        ("With", "1", "2", "4", "8", "16"),
        ((label, *(f"{r:.3f}" for r in row)) for label, row in zip(labels, ratios, strict=True)),
    )
    table(
        "Tomorrow's energy",
        ("Site", "Weather forecasts", "Days", "Error", "Bias", "In p10 to p90"),
        ((*case, *row) for case, row in zip(ahead, days, strict=True)),
    )


if __name__ == "__main__":
    main()
