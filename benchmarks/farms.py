"""The starter on solar farms that it never saw, beside the market operator's forecast and LightGBM.

Each farm is tested on the four months from its `test_from`, while it is not held down.
"""

import csv
import gzip
from dataclasses import replace

import numpy as np

from benchmarks.boosted import boosted_rmse
from benchmarks.common import FARMS, RealSite, real_site, table
from edge_pv.bundle.file import starter_bundle
from edge_pv.evaluation.backtest import Outcomes, backtest
from edge_pv.evaluation.scores import score, shown_rmse
from edge_pv.fleet.workers import cores, start_workers
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, POWER, SHOWN_HORIZONS, THROTTLED

NAMES = (
    *("columsf1", "bluegsf1", "emerasf1", "ddsf1", "wdgph1"),
    *("woolgsf1", "gangarr1", "bngsf2", "moreesf1"),
)
_TEST_S = 123 * DAY_S
# An interval counts as daylight if the operator expects more than this share of the capacity.
_DAYLIGHT = 0.02


def _outcomes(real: RealSite, history: History, step_min: int, steps: int) -> Outcomes:
    outcomes = backtest(history, real.site, {history.time[0]: starter_bundle()}, step_min, steps)
    return replace(outcomes, scored=outcomes.scored & (outcomes.issued >= real.test_from)[:, None])


def _against_lightgbm(real: RealSite, history: History) -> list[str]:
    outcomes = _outcomes(real, history, step_min=15, steps=16)
    free_kw = np.where(history.columns[THROTTLED] > 0, np.nan, history.columns[POWER])
    peer = boosted_rmse(
        History(history.time, {POWER: free_kw}), real.site, real.test_from, outcomes
    )
    shown = np.isin(np.arange(16), SHOWN_HORIZONS)
    return [
        f"{(shown_rmse(outcomes, outcomes.power) / peer).mean():.3f}",
        f"{score(outcomes, shown).coverage:.0%}",
    ]


def _against_operator(real: RealSite, history: History) -> list[str]:
    if not (path := real.folder / f"{real.name}.aemo.csv.gz").exists():
        return ["", ""]
    with gzip.open(path, "rt") as file:
        by_time = {
            real.local(row["time"]): float(row["available_kw"] or "nan")
            for row in csv.DictReader(file)
        }
    outcomes = _outcomes(real, history, step_min=5, steps=1)
    theirs = np.array([by_time.get(time, np.nan) for time in outcomes.issued.tolist()])
    counts = outcomes.scored[:, 0] & (theirs > _DAYLIGHT * real.site.capacity_kw)
    errors = (np.array([outcomes.power[:, 0], theirs]) - outcomes.actual[:, 0])[:, counts]
    rmse, mae = np.sqrt((errors**2).mean(axis=1)), np.abs(errors).mean(axis=1)
    return [f"{ours / operator:.3f}" for ours, operator in (rmse, mae)]


def measure(name: str) -> list[str]:
    real = real_site(name, FARMS)
    history = real.history().before(real.test_from + _TEST_S)
    size = f"{real.site.capacity_kw / 1000:.0f} MW"
    return [name, size, *_against_operator(real, history), *_against_lightgbm(real, history)]


def main() -> None:
    header = (
        *("Farm", "Size", "5 minutes: RMSE over AEMO's", "MAE over AEMO's"),
        *("15 minutes to 4 hours: RMSE over LightGBM's", "In p10 to p90"),
    )
    with start_workers(cores()) as pool:
        table("The starter on unseen farms", header, pool.map(measure, [(n,) for n in NAMES]))


if __name__ == "__main__":
    main()
