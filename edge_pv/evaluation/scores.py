"""Scores of a backtest."""

from dataclasses import dataclass

import numpy as np

from edge_pv.evaluation.backtest import WEATHER_TYPES, Outcomes
from edge_pv.forecast.features import HORIZONS
from edge_pv.series.glossary import SHOWN_HORIZONS, Bools, Floats


@dataclass(frozen=True)
class Score:
    """Over `count` daylight outcomes.

    Attributes
    ----------
    bias_kw
        Positive where the forecast was too high.
    skill
        One minus RMSE over that of clear-sky persistence.
    pinball_kw
        The mean pinball loss of p10 and p90.
    coverage
        The share of outcomes between them.
    """

    count: int
    rmse_kw: float
    mae_kw: float
    bias_kw: float
    max_error_kw: float
    r2: float
    skill: float
    pinball_kw: float
    coverage: float


def rmse(guess: Floats, actual: Floats) -> float:
    return float(np.sqrt(np.mean((guess - actual) ** 2)))


def r2(guess: Floats, actual: Floats) -> float:
    return 1 - rmse(guess, actual) ** 2 / max(float(actual.var()), 1e-12)


def score(outcomes: Outcomes, where: Bools) -> Score:
    where = where & outcomes.scored
    actual, power, low, high, persistence = (
        values[where]
        for values in (
            outcomes.actual,
            outcomes.power,
            outcomes.p10,
            outcomes.p90,
            outcomes.persistence,
        )
    )
    pinball = [
        np.maximum(q * (actual - at), (q - 1) * (actual - at))
        for q, at in ((0.1, low), (0.9, high))
    ]
    return Score(
        len(actual),
        rmse(power, actual),
        float(np.abs(power - actual).mean()),
        float((power - actual).mean()),
        float(np.abs(power - actual).max()),
        r2(power, actual),
        1 - rmse(power, actual) / max(rmse(persistence, actual), 1e-12),
        float(np.mean(pinball)),
        float(np.mean((low <= actual) & (actual <= high))),
    )


def by_horizon(outcomes: Outcomes) -> dict[int, Score]:
    """By the minutes from issue to the step's end."""
    steps = np.arange(outcomes.scored.shape[1])
    return {(h + 1) * outcomes.step_s // 60: score(outcomes, steps == h) for h in range(HORIZONS)}


def by_weather(outcomes: Outcomes) -> dict[str, Score]:
    """Over the first 16 steps together. A type that never occurred is left out."""
    near = outcomes.scored & (np.arange(outcomes.scored.shape[1]) < HORIZONS)
    kinds = {name: near & (outcomes.weather == at) for at, name in enumerate(WEATHER_TYPES)}
    return {name: score(outcomes, where) for name, where in reversed(kinds.items()) if where.any()}


def shown_rmse(outcomes: Outcomes, guess: Floats) -> Floats:
    """The RMSE [kW] of `guess` at each of `SHOWN_HORIZONS`."""
    masks = {h: outcomes.scored[:, h] for h in SHOWN_HORIZONS}
    return np.array([rmse(guess[at, h], outcomes.actual[at, h]) for h, at in masks.items()])
