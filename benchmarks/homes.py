"""The starter with power alone, on homes and through winters, beside LightGBM trained there."""

from dataclasses import replace

import numpy as np

from benchmarks.boosted import boosted_rmse
from benchmarks.common import real_site, table
from edge_pv.bundle.file import starter_bundle
from edge_pv.evaluation.backtest import backtest
from edge_pv.evaluation.scores import score, shown_rmse
from edge_pv.fleet.workers import cores, start_workers
from edge_pv.series.glossary import DAY_S, POWER, SHOWN_HORIZONS

NAMES = "vermont-home", "devon", "wolfsbach", "ausgrid-074"
_YEAR_S = 365 * DAY_S
_NORTHERN_WINTER, _SOUTHERN_WINTER = (12, 1, 2), (6, 7, 8)


def measure(name: str) -> list[str]:
    """Both learn from the year before the test period, and are tested on its first year."""
    real = real_site(name)
    history = real.history().only([POWER]).before(real.test_from + _YEAR_S)
    history = history.select(history.time >= real.test_from - _YEAR_S)
    bundles = {history.time[0]: starter_bundle()}
    outcomes = backtest(history, real.site, bundles, history.default_step_min)
    tested = outcomes.issued >= real.test_from
    month = outcomes.issued.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    winter = np.isin(month, _SOUTHERN_WINTER if real.site.latitude < 0 else _NORTHERN_WINTER)
    shown = np.isin(np.arange(outcomes.scored.shape[1]), SHOWN_HORIZONS)
    cells = [name, f"{history.default_step_min} min"]
    for chosen in (tested, tested & winter):
        part = replace(outcomes, scored=outcomes.scored & chosen[:, None])
        ours = shown_rmse(part, part.power)
        cells += [
            f"{(ours / shown_rmse(part, part.persistence)).mean():.3f}",
            f"{(ours / boosted_rmse(history, real.site, real.test_from, part)).mean():.3f}",
            f"{score(part, shown).coverage:.0%}",
        ]
    return cells


def main() -> None:
    figures = "over persistence", "over LightGBM", "in p10 to p90"
    header = "Site", "Step", *(f"{span}, {one}" for span in ("Year", "Winter") for one in figures)
    with start_workers(cores()) as pool:
        rows = pool.map(measure, [(name,) for name in NAMES])
        table("The starter's RMSE, with power alone", header, rows)


if __name__ == "__main__":
    main()
