"""river's online forecasters, run on the same intervals as a backtest."""

import math
from typing import Any

import numpy as np
from river import linear_model, optim, time_series

from edge_pv.evaluation.backtest import Outcomes
from edge_pv.history.days import checked_tables
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, POWER, Floats
from edge_pv.series.site import Site

_LEARNING_DAYS = 60


def online_baselines(history: History, site: Site, outcomes: Outcomes) -> dict[str, Floats]:
    """By name, guesses [kW] in the shape of `outcomes.power`. They see the power alone."""
    step_s, slots = outcomes.step_s, DAY_S // outcomes.step_s
    start = int(outcomes.issued[0]) - _LEARNING_DAYS * DAY_S
    origins = (outcomes.issued - start) // step_s
    span = start, int(origins[-1]) // slots + 1, step_s
    tables = checked_tables(history.only([POWER]), site.capacity_kw, *span)
    shares = tables[POWER].ravel() / site.capacity_kw
    regressor = linear_model.LinearRegression(optim.SGD(0.002), intercept_lr=0.0)
    models = {
        "river Holt-Winters": time_series.HoltWinters(0.5, 1e-9, 0.05, seasonality=slots),
        "river SNARIMAX": time_series.SNARIMAX(2, 0, 0, m=slots, sp=7, regressor=regressor),
    }
    horizon = outcomes.power.shape[1]
    return {
        name: site.capacity_kw * _run(model, shares, set(origins.tolist()), horizon, slots)
        for name, model in models.items()
    }


def _run(model: Any, shares: Floats, origins: set[int], horizon: int, slots: int) -> Floats:
    """A forecast at each origin, from the intervals before it."""
    first = int(np.isnan(shares).argmin())
    seen, guesses = [0.0] * slots, []
    for at, share in enumerate(shares.tolist()):
        if at in origins:
            has_a_day = at > first + slots
            guesses.append(model.forecast(horizon) if has_a_day else seen[-1:] * horizon)
        # They take no gaps, so one is filled with the day before.
        seen.append(seen[-slots] if math.isnan(share) else share)
        if at >= first:
            model.learn_one(seen[-1])
    return np.maximum(guesses, 0)
