"""The forecast for an array that is under snow, off or partly off, until it returns.

A planned outage ends with its plan. For any other, the time to the return is taken to follow a
Lomax distribution, under which an outage that has lasted longer will last longer still. The
constants were chosen by reasoning, unless they say otherwise.
"""

import numpy as np

from edge_pv.array.outage import ongoing_outage
from edge_pv.array.reductions import ongoing
from edge_pv.array.state import is_outage
from edge_pv.forecast.stage import Draft, Stage, finite
from edge_pv.series.glossary import DAY_S, EPSILON, NWP_TEMP_AIR, POWER, Floats

# An outage outlasts t more days with the chance (1 + t / (age + scale)) ** -shape.
_LOMAX_SCALE_DAYS, _LOMAX_SHAPE = 0.5, 0.7
# A dead inverter waits for a technician, or for its replacement, so its shape is far smaller.
_DEVICE_LOMAX_SHAPE = 0.2
# But most stops are trips, which end by themselves after about this share of a day's sunshine. The
# chance that a stop is one falls by e for each so many days that it has lasted. All three were read
# by eye off the 489 stops of twelve inverters in Madrid.
_TRIP_SHARE, _TRIP_SUNSHINE_DAYS, _TRIP_AGE_DAYS = 0.9, 0.15, 0.125
# Snow goes e times as fast in air this much above 0 °C, and as much slower below, at most.
_MELT_K = 6.0
# p90 reaches the forecast of a running array once a return has this chance.
_CHANCE_FOR_P90 = 0.2
# While a whole outage lasts, these multiples of its latest output are the power, p10 and p90.
_BAND_IN_OUTAGE = 1, 1 / 3, 2


class Availability(Stage):
    """Lowers the power to what the array is likely to give."""

    name, title = "availability", "the allowance for outages"

    def is_needed(self, draft: Draft) -> bool:
        window = draft.window
        return window.has_plan or window.running_share < 1 or is_outage(window.state)

    def apply(self, draft: Draft) -> None:
        window = draft.window
        coming = slice(window.now, window.now + draft.steps)
        clear = window.clear(POWER)
        a_day_of_sunshine = clear[window.now : window.now + window.slots].sum() + EPSILON
        sunshine_days = clear[coming] / a_day_of_sunshine
        power_kw = whole_kw = draft.power_kw

        if partial := ongoing(window.reductions.partial_outages):
            age_days = (window.time_at(window.now) - partial.start) / DAY_S
            chance = chance_of_return(age_days, sunshine_days)
            power_kw = expected_power(power_kw, partial.level * power_kw, chance)
        if (share := window.device_share) < 1:
            age_days = (window.time_at(window.now) - window.devices_down_since) / DAY_S
            chance = chance_of_restart(age_days, sunshine_days)
            power_kw = expected_power(power_kw, share * power_kw, chance)
        if window.running_share < 1:
            # Inverters that return do not lift a ceiling.
            power_kw = np.minimum(power_kw, window.most_kw())

        draft.outage = outage = ongoing_outage(window)
        if outage and not outage.is_planned:
            if outage.cause == "snow":
                sunshine_days = sunshine_days * melting(window.values(NWP_TEMP_AIR)[coming])
            in_outage_kw = outage.index * (clear[coming] * window.site.capacity_kw)
            if_it_lasts = np.minimum(np.outer(_BAND_IN_OUTAGE, in_outage_kw), power_kw)
            power_kw = expected_power(
                power_kw, if_it_lasts, chance_of_return(outage.age_days, sunshine_days)
            )

        if window.has_plan:
            # The plan may tell of the very outage that was found, so the two are not multiplied.
            power_kw = np.minimum(power_kw, window.planned_share(coming) * whole_kw)
        draft.power_kw = finite(power_kw)


def melting(air_c: Floats) -> Floats:
    """How many times as fast snow goes in this air as at 0 °C; 1 where that is NaN."""
    return np.exp(np.clip(np.nan_to_num(air_c) / _MELT_K, -1, 1))


def chance_of_return(age_days: float, sunshine_days: Floats, shape: float = _LOMAX_SHAPE) -> Floats:
    """The chance that an outage of this age has ended by the middle of each coming step.

    Parameters
    ----------
    sunshine_days
        Each step's share of a day's clear-sky energy. Little is mended or melts at night.
    """
    days_ahead = _days_ahead(sunshine_days)
    return 1 - (1 + days_ahead / (age_days + _LOMAX_SCALE_DAYS)) ** -shape


def chance_of_restart(age_days: float, sunshine_days: Floats) -> Floats:
    """As `chance_of_return`, for devices that have stopped."""
    repaired = chance_of_return(age_days, sunshine_days, _DEVICE_LOMAX_SHAPE)
    is_trip = _TRIP_SHARE * np.exp(-age_days / _TRIP_AGE_DAYS)
    trip_over = -np.expm1(-_days_ahead(sunshine_days) / _TRIP_SUNSHINE_DAYS)
    return np.asarray(is_trip * trip_over + (1 - is_trip) * repaired)


def _days_ahead(sunshine_days: Floats) -> Floats:
    """The sunshine up to the middle of each coming step."""
    return np.cumsum(sunshine_days) - sunshine_days / 2


def expected_power(if_it_ends: Floats, if_it_lasts: Floats, chance: Floats) -> Floats:
    """Rows of power, p10 and p90 [kW], from the same rows for both cases of an outage.

    Parameters
    ----------
    chance
        That it has ended.
    """
    (power, _, p90), (low_power, low_p10, low_p90) = if_it_ends, if_it_lasts
    mean = low_power + chance * (power - low_power)
    toward_power = np.minimum(chance / _CHANCE_FOR_P90, 1)
    toward_p90 = np.maximum(chance - _CHANCE_FOR_P90, 0) / (1 - _CHANCE_FOR_P90)
    by_a_return = low_power + toward_power * (power - low_power) + toward_p90 * (p90 - power)
    high = np.maximum(np.maximum(by_a_return, low_p90), mean)
    return np.array([mean, np.minimum(low_p10, mean), high])
