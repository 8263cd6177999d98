"""The practitioner's default: one LightGBM model a horizon, on clear-sky features.

It shares no code with the product's features. Its envelope is each slot's 90th percentile over
the 14 days before.
"""

import warnings

import lightgbm
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from edge_pv.evaluation.backtest import Outcomes
from edge_pv.history.days import day_table
from edge_pv.history.table import History
from edge_pv.series.glossary import (
    DAY_S,
    IRRADIANCE,
    NWP_DIRECT,
    NWP_GHI,
    NWP_HUMIDITY,
    POWER,
    SHOWN_HORIZONS,
    TEMP_AIR,
    Floats,
)
from edge_pv.series.site import Site

_OPTIONS = {
    "learning_rate": 0.03,
    "num_leaves": 15,
    "min_data_in_leaf": 60,
    "feature_fraction": 0.7,
    "bagging_fraction": 0.7,
    "bagging_freq": 1,
    "num_threads": 1,
    "verbose": -1,
}


def _clear(values: Floats, slots: int) -> Floats:
    days = values.reshape(-1, slots)
    with warnings.catch_warnings(action="ignore"):
        high = [
            np.nanquantile(days[max(d - 14, 0) : d or 1], 0.9, axis=0) for d in range(len(days))
        ]
    return gaussian_filter1d(np.nan_to_num(high), 0.7, axis=1).ravel()


def _held(values: Floats) -> Floats:
    return np.nan_to_num(values[np.maximum.accumulate(np.arange(len(values)) * ~np.isnan(values))])


def _index(values: Floats, slots: int) -> Floats:
    return np.clip((_held(values) + 0.014) / (_clear(values, slots) + 0.02), 0, 1.6)


def _smooth(values: Floats, half_life: float) -> Floats:
    return lfilter([1 - 0.5 ** (1 / half_life)], [1, -(0.5 ** (1 / half_life))], values)


def boosted_rmse(history: History, site: Site, since: float, outcomes: Outcomes) -> Floats:
    """Its RMSE [kW] at `SHOWN_HORIZONS` on the very outcomes that `outcomes` scores."""
    step_s, slots = outcomes.step_s, DAY_S // outcomes.step_s
    start = int(history.time[0] - (history.time[0] - site.solar_midnight_s) % DAY_S)
    start -= start % step_s
    days = int(history.time[-1] - start) // DAY_S + 2

    def column(name: str) -> Floats:
        return day_table(history, name, start, days, step_s).ravel()

    def ahead(values: Floats, steps: int) -> Floats:
        return np.roll(values, -steps)

    power = column(POWER).clip(0) / site.capacity_kw
    clear, index, rows = _clear(power, slots), _index(power, slots), np.arange(len(power))
    known = [index, ahead(index, -1), ahead(index, -2), _held(power), rows % slots]
    known += [_smooth(np.abs(index - ahead(index, -1)), 3), *(ahead(clear, h) for h in (0, 4, 12))]
    known += [(_smooth(_held(power), h) + 1e-3) / (_smooth(clear, h) + 1e-3) for h in (2, 6, 48)]
    if IRRADIANCE in history.columns:
        light, air = _index(column(IRRADIANCE) / 1000, slots), column(TEMP_AIR)
        known += [light, light - ahead(light, -1), air - ahead(air, -8)]
    if NWP_GHI in history.columns:
        sky, beam = (
            _index(column(NWP_GHI) / 1000, slots),
            (column(NWP_DIRECT) + 10) / (column(NWP_GHI) + 20),
        )
        known += [*(ahead(sky, h) for h in (0, 4, 8, 14)), ahead(beam, 4), ahead(beam, 12)]
        known += [ahead(column(NWP_HUMIDITY), 8)]
    errors = []
    for h in SHOWN_HORIZONS:
        actual, carried = ahead(power, h + 1), index * ahead(clear, h + 1)
        x = np.column_stack([*known, ahead(clear, h + 1), carried])
        usable = ~np.isnan(power + actual) & (ahead(clear, h + 1) > 0.03) & (rows > 7 * slots)
        taught = usable & (start + (rows + h + 2) * step_s <= since)
        trees = lightgbm.train(
            _OPTIONS, lightgbm.Dataset(x[taught], (actual - carried)[taught]), 300
        )
        scored = outcomes.scored[:, h]
        at = (outcomes.issued[scored] - start) // step_s - 1
        guess = (trees.predict(x[at]) + carried[at]).clip(0) * site.capacity_kw
        errors.append(np.sqrt(np.mean((guess - outcomes.actual[scored, h]) ** 2)))
    return np.array(errors)
