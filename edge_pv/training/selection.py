"""Choosing which of a site's sensors a model reads."""

from collections.abc import Callable

import numpy as np
from scipy.stats import kendalltau, spearmanr

from edge_pv.forecast.sensors import MAX_SENSORS, SENSOR_SCALES
from edge_pv.history.table import History
from edge_pv.series.glossary import POWER, QUANTITIES, Floats

_MIN_SPEARMAN, _RESOLUTION, _MAX_KENDALL = 0.3, 0.5, 0.7
_ROWS = 5000


def spearman(power: Floats, sensors: dict[str, Floats]) -> list[str]:
    """The sensors whose rank correlation with power reaches 0.3 either way, strongest first."""
    strength = {name: abs(spearmanr(power, values)[0]) for name, values in sensors.items()}
    return [n for n in sorted(strength, key=lambda n: -strength[n]) if strength[n] >= _MIN_SPEARMAN]


def grey_grades(power: Floats, sensors: dict[str, Floats]) -> dict[str, float]:
    """Deng's grey relational grade of each sensor, on series scaled to run from 0 to 1."""
    table = np.array([power, *sensors.values()])
    table = (table - table.min(axis=1, keepdims=True)) / np.ptp(table, axis=1, keepdims=True)
    gaps = np.abs(table[1:] - table[0])
    margin = _RESOLUTION * gaps.max() + 1e-12
    grades = ((gaps.min() + margin) / (gaps + margin)).mean(axis=1)
    return dict(zip(sensors, grades.tolist(), strict=True))


def grey(power: Floats, sensors: dict[str, Floats]) -> list[str]:
    """The sensors with a median grade or better, less those that repeat a stronger one."""
    grades, kept = grey_grades(power, sensors), list[str]()
    for name in sorted(grades, key=lambda name: -grades[name]):
        repeats = (abs(kendalltau(sensors[name], sensors[k])[0]) > _MAX_KENDALL for k in kept)
        if grades[name] >= np.median(list(grades.values())) and not any(repeats):
            kept.append(name)
    return kept


SELECTIONS: dict[str, Callable[[Floats, dict[str, Floats]], list[str]]] = {
    "none": lambda power, sensors: [],
    "spearman": spearman,
    "grey": grey,
}


def select_sensors(history: History, selection: str) -> tuple[str, ...]:
    """Judged on daylight rows. A sensor that is often missing, or never moves, is left out."""
    power = history.columns[POWER]
    rows, sensors = power > 0, {}
    for name in SENSOR_SCALES:
        values, quantity = history.columns.get(name), QUANTITIES[name]
        if values is not None:
            valid = (values >= quantity.low) & (values <= quantity.high)
            if (rows & valid).sum() > 0.8 * rows.sum():
                rows, sensors[name] = rows & valid, values
    at = np.flatnonzero(rows)[:: rows.sum() // _ROWS + 1]
    moving = {name: values[at] for name, values in sensors.items() if np.ptp(values[at]) > 0}
    if not moving or not np.ptp(power[at]):
        return ()
    return tuple(SELECTIONS[selection](power[at], moving)[:MAX_SENSORS])
