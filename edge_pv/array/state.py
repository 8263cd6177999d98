"""Whether an array is running freely, curtailed, under snow, or off.

Between two intervals of normal output lies a period of low output, which gathers evidence of snow
or a fault: the sunshine that it has missed, weighted by how unlikely cloud alone is to explain
that. A period whose evidence reaches 1 is an outage, back to its start. Clear-sky indices here are
against the array model, since the envelope is itself learned from the normal intervals.

The constants were chosen by trial. docs/array.md says what they come to, in hours of sun.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_pv.array.temperature import SNOW_SEASON_C, SNOWING_C
from edge_pv.series.gaps import bridge_short
from edge_pv.series.glossary import DAY_S, HOUR_S, Bools, Floats

STATES = ("normal", "curtailed", "snow", "off")
NORMAL, CURTAILED, SNOW, OFF = range(len(STATES))

# A reference sees sunshine above this clear-sky index.
SUNNY_INDEX = 0.3
# Output is normal above this clear-sky index, plus this share of the year's peak. Under that
# share, the clear sky itself counts as dark.
NORMAL_INDEX, _DARK = 0.15, 0.008
# Keeps the index finite at night.
_LEAST_CLEAR = 1e-6

# The evidence for each hour of full sun that is missed, at these clear-sky indices of the output.
_LOW_INDICES, _EVIDENCE_PER_HOUR = (0.002, 0.01, 0.03, 0.07), (0.4, 0.2, 0.1, 0.0)
# Thick cloud can leave this index. Above it, and with no snow about, the evidence is halved.
_THICK_CLOUD_INDEX = 0.01
# In air under this temperature [°C], snow may be about.
COLD_C = 6.0
# More evidence for each hour in which a reference sees sunshine, and the array's index is under
# this share of the reference's. The closer a reference is to the array, the more it counts.
_UNEXPLAINED_SHARE = 0.15
_SENSOR_EVIDENCE, _NEIGHBOUR_EVIDENCE, _FORECAST_EVIDENCE = 1.0, 0.5, 0.25
# Silence may be the link's fault, so it counts for little. That is doubled if the inverter sleeps
# at night, and again if it is cold or a reference sees sun.
_SILENCE_EVIDENCE = 0.075

# Low output is normal if it is over this share of what the light sensor leads one to expect. That
# is judged only above this index of the sensor, and this share of the year's peak.
_AGREES_WITH_SENSOR, _LEAST_SENSOR_INDEX, _LEAST_SENSOR_SUN = 0.6, 0.04, 0.1
# A limit that is always set curtails only the output above this share of the highest under it.
_NEAR_PERMANENT_LIMIT = 0.9
# Snow does not take the output from this share of the year's peak to nothing in one interval.
_SUDDEN_FALL = 0.2
# Degree-days above `SNOWING_C` that no cover of snow outlasts.
_THAW_DEGREE_DAYS = 60


@dataclass(frozen=True)
class Observed:
    """A stretch of intervals. Powers are shares of the year's clear-sky peak; NaN is unknown.

    Attributes
    ----------
    silent
        The gateway was listening, and no power came.
    sensor_index, neighbour_index, forecast_index
        The clear-sky index of the light sensor, the brightest neighbour and the weather forecast.
    air_c, seasonal_air_c
        The measured or forecast temperature, and the season's usual one.
    sleeps_at_night
        The inverter usually sends nothing in the dark.
    at_limit
        The power is at the setpoint or at the planned limit.
    free_of_setpoint
        A setpoint is known, and shows that it takes nothing from the power.
    planned_off
        The schedule has the plant switched off.
    """

    step_s: int
    power: Floats
    clear: Floats
    throttled: Floats
    silent: Bools
    sensor_index: Floats
    neighbour_index: Floats
    forecast_index: Floats
    air_c: Floats
    seasonal_air_c: Floats
    sleeps_at_night: bool
    at_limit: Bools | bool = False
    free_of_setpoint: Bools | bool = False
    planned_off: Bools | bool = False


def is_normal_output(power: Floats | float, clear: Floats | float) -> Any:
    """Both are shares of the year's peak. In the dark, output can only be a battery's."""
    return (power > NORMAL_INDEX * clear + _DARK) & (clear > _DARK)


def is_outage(states: Floats | float) -> Any:
    """Whether a state, or each of an array of them, is snow or off."""
    return states > CURTAILED


def classify(seen: Observed, starts_in_outage: bool = False) -> Floats:
    """Each interval's state, as a position in `STATES`."""
    curtailed = _is_curtailed(seen)
    states = np.where(curtailed, CURTAILED, NORMAL).astype(np.float16)
    running = is_normal_output(seen.power, seen.clear) | curtailed
    running |= _link_is_back(seen) | _agrees_with_sensor(seen)
    # A planned outage needs no evidence, and is none for the time after it.
    states[seen.planned_off & ~running] = OFF
    explained = running | seen.planned_off
    # The intervals between two explained ones share a number.
    period = np.cumsum(explained)
    evidence = np.bincount(period, _outage_evidence(seen) * ~explained)
    evidence[0] += starts_in_outage and not explained[0]
    for number in np.flatnonzero(evidence >= 1):
        outage = np.flatnonzero((period == number) & ~explained)
        states[outage] = SNOW if _is_snow(seen, outage[0], outage[-1] + 1) else OFF
    return states


def _is_curtailed(seen: Observed) -> Bools:
    """Where the power is at a limit, or the inverter's flag says so, while the sun is up."""
    held = _flag_binds(seen) | seen.at_limit
    if not held.any():
        return held
    # Output of twice the clear sky's is a battery's, not the array's.
    return held & (seen.clear > np.maximum(np.nan_to_num(seen.power) / 2, _DARK))


def _flag_binds(seen: Observed) -> Bools:
    """Where the inverter's flag means that the power is held down.

    A flag that stays up through the dark says only that a limit is set. Such a limit curtails
    just the intervals near the highest output under it. A setpoint tells that better, unless the
    flag was up for only a part of the interval, which the means then hide.
    """
    flagged = seen.throttled > 0
    if not flagged.any():
        return flagged
    run, power = np.cumsum(seen.throttled == 0), np.nan_to_num(seen.power)
    is_standing = np.bincount(run, flagged & (seen.clear < _DARK)) > 0
    highest = np.zeros(len(is_standing))
    np.maximum.at(highest, run[flagged], power[flagged])
    binds = ~is_standing[run] | (power >= _NEAR_PERMANENT_LIMIT * highest[run])
    return flagged & binds & ~((seen.throttled >= 1) & seen.free_of_setpoint)


def _link_is_back(seen: Observed) -> Bools:
    """A reading in the dark, after a silent day and night: only a broken link explains that."""
    if not np.count_nonzero(seen.silent):
        return seen.silent
    slots = DAY_S // seen.step_s
    heard = np.flatnonzero(~seen.silent)
    after_long_silence = np.zeros(len(seen.silent), bool)
    after_long_silence[heard[1:][np.diff(heard) > slots]] = True
    return after_long_silence & (seen.clear == 0) & ~np.isnan(seen.power)


def _agrees_with_sensor(seen: Observed) -> Bools:
    """Little output, but as much as the little light allows. Snow covers a sensor too, in time."""
    is_lit = (seen.sensor_index > _LEAST_SENSOR_INDEX) & (seen.clear > _LEAST_SENSOR_SUN)
    return is_lit & (seen.power > _AGREES_WITH_SENSOR * seen.sensor_index * seen.clear)


def _outage_evidence(seen: Observed) -> Floats:
    """What each interval adds to its period's evidence."""
    index = bridge_short(seen.power, seen.step_s) / np.maximum(seen.clear, _LEAST_CLEAR)
    cold = np.where(np.isnan(seen.air_c), seen.seasonal_air_c < SNOW_SEASON_C, seen.air_c < COLD_C)
    per_hour = np.interp(index, _LOW_INDICES, _EVIDENCE_PER_HOUR)
    per_hour = np.where(cold | (index < _THICK_CLOUD_INDEX), per_hour, per_hour / 2)

    any_sees_sun = np.zeros(len(index), bool)
    for reference_index, evidence in (
        (seen.sensor_index, _SENSOR_EVIDENCE),
        (seen.neighbour_index, _NEIGHBOUR_EVIDENCE),
        (seen.forecast_index, _FORECAST_EVIDENCE),
    ):
        if not np.count_nonzero(sees_sun := reference_index > SUNNY_INDEX):
            continue
        unexplained = sees_sun & (index < _UNEXPLAINED_SHARE * reference_index)
        per_hour += np.where(unexplained, evidence * np.minimum(reference_index, 1), 0)
        any_sees_sun |= sees_sun

    of_silence = _SILENCE_EVIDENCE * (1 + seen.sleeps_at_night) * (1 + (cold | any_sees_sun))
    per_hour = np.where(np.isnan(index), of_silence * seen.silent, per_hour)
    return per_hour * seen.clear * (seen.step_s / HOUR_S)


def _is_snow(seen: Observed, start: int, end: int) -> bool:
    """Whether snow can explain an outage: it began in the cold, not at once, and had no thaw."""
    slots = DAY_S // seen.step_s
    if start and seen.power[start - 1] > _SUDDEN_FALL and not seen.power[start] > 0:
        return False
    # Snow silences only an inverter that sleeps in the dark. Any other logger would report zeros.
    if not seen.sleeps_at_night and seen.silent[start:end].mean() > 1 / 2:
        return False
    # An outage is dated from the dusk before, so the snow may fall up to a day and a half later.
    around_start_c = seen.air_c[max(start - slots // 2, 0) : min(start + 3 * slots // 2, end)]
    if np.isnan(around_start_c).all():
        return bool(seen.seasonal_air_c[[start, end - 1]].max() < SNOW_SEASON_C)
    degree_days = np.nansum(np.maximum(seen.air_c[start:end] - SNOWING_C, 0)) / slots
    return bool(np.nanmin(around_start_c) < SNOWING_C and degree_days < _THAW_DEGREE_DAYS)
