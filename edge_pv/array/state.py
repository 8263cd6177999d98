"""Whether an array is running freely, held down, under snow, or off.

Output that is normal ends any doubt. Between such outputs lies a dark spell, which gathers
evidence of a cover or a fault: the sunshine that it has missed, weighted by how unlikely cloud
alone is to explain that. A spell with enough evidence is marked whole, back to its start.
"""

from dataclasses import dataclass

import numpy as np

from edge_pv.array.air import SNOW_SEASON_C, SNOWING_C
from edge_pv.series.gaps import bridge_short
from edge_pv.series.glossary import DAY_S, HOUR_S, Bools, Floats

STATES = ("normal", "curtailed", "snow", "off")
NORMAL, CURTAILED, SNOW, OFF = range(len(STATES))

# Output is normal above this share of the clear sky's, plus this share of the year's peak.
_NORMAL_INDEX, _NORMAL_PEAK = 0.15, 0.008
# Evidence for each hour of full sun that is missed, by the output's share of the clear sky's.
_INDEX, _EVIDENCE = (0.002, 0.01, 0.03, 0.07), (0.4, 0.2, 0.1, 0.0)
# More for each hour in which a witness sees light, and the array gives under this share of it.
_UNEXPLAINED = 0.15
_SENSOR, _NEIGHBOURS, _FORECAST = 1.0, 0.5, 0.25
# Silence may be the link's fault, so it counts for little, and double for each hint that it is not.
_SILENCE = 0.075
# Degree-days above `SNOWING_C` that no cover of snow outlasts.
_THAW = 60


@dataclass(frozen=True)
class Observed:
    """A stretch of intervals. Powers are shares of the year's clear-sky peak; NaN is unknown.

    Attributes
    ----------
    silent
        The gateway was listening, and no power came.
    sensor, neighbours, forecast
        Each witness's clear-sky index.
    air_c, usual_air_c
        The measured or forecast temperature, and the season's usual one.
    sleeps
        The inverter is in the habit of sending nothing in the dark.
    """

    step_s: int
    power: Floats
    clear: Floats
    throttled: Floats
    silent: Bools
    sensor: Floats
    neighbours: Floats
    forecast: Floats
    air_c: Floats
    usual_air_c: Floats
    sleeps: bool


def is_normal_output(power: Floats, clear: Floats) -> Bools:
    """Both are shares of the year's peak. In the dark, output can only be a battery's."""
    return (power > _NORMAL_INDEX * clear + _NORMAL_PEAK) & (clear > _NORMAL_PEAK)


def label(seen: Observed, begun: bool = False) -> Floats:
    """The position in `STATES` of each interval's state. A spell may have `begun` before them."""
    curtailed = _is_curtailed(seen)
    states = np.where(curtailed, CURTAILED, NORMAL).astype(np.float16)
    ends = is_normal_output(seen.power, seen.clear) | curtailed | _link_is_back(seen)
    ends |= _sensor_agrees(seen)
    spell = np.cumsum(ends)
    evidence = np.bincount(spell, _evidence(seen) * ~ends)
    evidence[0] += begun and not ends[0]
    for number in np.flatnonzero(evidence >= 1):
        at = np.flatnonzero((spell == number) & ~ends)
        states[at] = SNOW if _is_snow(seen, at[0], at[-1] + 1) else OFF
    return states


def _is_curtailed(seen: Observed) -> Bools:
    """A flag that stays up through the dark says that a limit is set, not that it bites.

    Such a limit holds down only the intervals near the highest output under it.
    """
    flagged = seen.throttled > 0
    if not flagged.any():
        return flagged
    run, power = np.cumsum(seen.throttled == 0), np.nan_to_num(seen.power)
    standing = np.bincount(run, flagged & (seen.clear < _NORMAL_PEAK)) > 0
    ceiling = np.zeros(len(standing))
    np.maximum.at(ceiling, run[flagged], power[flagged])
    bites = ~standing[run] | (power >= 0.9 * ceiling[run])
    return flagged & bites & (seen.clear > np.maximum(power / 2, _NORMAL_PEAK))


def _link_is_back(seen: Observed) -> Bools:
    """A reading in the dark, after a silent day and night: only a broken link explains that."""
    slots = DAY_S // seen.step_s
    heard = np.flatnonzero(~seen.silent)
    back = np.zeros(len(seen.silent), bool)
    back[heard[1:][np.diff(heard) > slots]] = True
    return back & (seen.clear == 0) & ~np.isnan(seen.power)


def _sensor_agrees(seen: Observed) -> Bools:
    """Little output, but as much as the little light allows. Snow covers a sensor too, in time."""
    lit = (seen.sensor > 0.04) & (seen.clear > 0.1)
    return lit & (seen.power > 0.6 * seen.sensor * seen.clear)


def _evidence(seen: Observed) -> Floats:
    """For each interval; a spell needs 1."""
    index = bridge_short(seen.power, seen.step_s) / np.maximum(seen.clear, 1e-6)
    cold = np.where(
        np.isnan(seen.air_c), seen.usual_air_c < SNOW_SEASON_C, seen.air_c < 2 * SNOWING_C
    )
    rate = np.interp(index, _INDEX, _EVIDENCE)
    # Without snow, a working array that gives a little is only under thick cloud.
    rate = np.where(cold | (index < _INDEX[1]), rate, rate / 2)
    sunny = np.zeros(len(index), bool)
    for light, weight in (
        (seen.sensor, _SENSOR),
        (seen.neighbours, _NEIGHBOURS),
        (seen.forecast, _FORECAST),
    ):
        sunny |= light > 0.3
        unexplained = (light > 0.3) & (index < _UNEXPLAINED * light)
        rate += np.where(unexplained, weight * np.minimum(light, 1), 0)
    silence = _SILENCE * (1 + seen.sleeps) * (1 + (cold | sunny))
    rate = np.where(np.isnan(index), silence * seen.silent, rate)
    return rate * seen.clear * (seen.step_s / HOUR_S)


def _is_snow(seen: Observed, start: int, end: int) -> bool:
    """Whether snow can explain a spell: it began in the cold, not all at once, and had no thaw."""
    slots = DAY_S // seen.step_s
    if start and seen.power[start - 1] > 0.2 and not seen.power[start] > 0:
        return False
    air_c = seen.air_c[max(start - slots // 2, 0) : min(start + 3 * slots // 2, end)]
    if np.isnan(air_c).all():
        return bool(seen.usual_air_c[[start, end - 1]].max() < SNOW_SEASON_C)
    thaw = np.nansum(np.maximum(seen.air_c[start:end] - SNOWING_C, 0)) / slots
    return bool(np.nanmin(air_c) < SNOWING_C and thaw < _THAW)
