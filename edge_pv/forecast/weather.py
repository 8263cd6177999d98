"""A weather forecast in one site's terms: as its array's power, and against what is usual there.

Suppliers differ in their bias, and far more in their direct share, so no value is taken as it is.
Bundles were trained on these definitions, so changing one needs a new bundle format. The constants
were chosen by trial.
"""

from dataclasses import dataclass

import numpy as np

from edge_pv.array.clear_sky_index import DAYLIGHT, to_index
from edge_pv.array.transposition import Transposition
from edge_pv.array.window import ArrayWindow
from edge_pv.models.ridge import fit_ridge
from edge_pv.series.glossary import (
    DAY_S,
    HOUR_S,
    NWP_DIRECT,
    NWP_GHI,
    NWP_HUMIDITY,
    NWP_TEMP_AIR,
    POWER,
    Floats,
    Ints,
)
from edge_pv.series.quick import clip, or_zero

# Light that is added to a ratio's divisor [pu], so that it is defined in twilight. What is added
# above the line gives the ratio a usual value there.
_TWILIGHT, _TWILIGHT_DIRECT, _TWILIGHT_POA = 0.02, 0.014, 0.015
# Bounds for ratios that low sun can inflate.
_LARGEST_DIRECT_SHARE, _LARGEST_INDEX = 1.5, 1.6

# A supplier's habits need this many hours of daylight. Their constant is hardly penalised.
_FEWEST_HABIT_HOURS, _HABIT_PENALTY = 10, np.array([1e-3, 0.1, 0.1])
# Half-lives [days] of what is usual, of the lasting error, and of the latest error.
_USUAL_DAYS, _LASTING_DAYS, _LATELY_DAYS = 8, 10, 1
# The latest error is taken over this many days.
_LOOKS_BACK_DAYS = 3
# Hours of full sun that a mean's prior is worth.
_PRIOR_H = 0.3
# An error is taken as a share of at least this index.
_LEAST_INDEX = 0.1
# The warmth term is the air's distance from the usual, up to the first of these, over the second.
_LARGEST_WARMTH_K, _WARMTH_SCALE_K = 20, 15
# Weeks whose index is under this are duller than nearly all that the far horizon was trained on.
_DULL_INDEX = 0.55


def direct_share(window: ArrayWindow, where: slice) -> Floats:
    """The forecast direct light over the forecast global light."""
    direct, ghi = window.values(NWP_DIRECT)[where], window.values(NWP_GHI)[where]
    return np.minimum((direct + _TWILIGHT_DIRECT) / (ghi + _TWILIGHT), _LARGEST_DIRECT_SHARE)


def humidity(window: ArrayWindow, where: slice) -> Floats:
    """The forecast relative humidity, from 0 to 1."""
    return window.values(NWP_HUMIDITY)[where] / 100


@dataclass(frozen=True)
class SupplierHabits:
    """What the supplier's direct share and humidity usually are, given its light.

    Each holds the weights of a constant, of the light's index less its usual one, and of the
    envelope. They are NaN until there are enough days to tell.
    """

    direct_share: Floats
    humidity: Floats


def supplier_habits(window: ArrayWindow) -> SupplierHabits:
    """By regression over the past days' daylight."""
    past, step_h = slice(window.today), window.step_s / HOUR_S
    clear = window.envelope().clear[past]
    light = window.index(NWP_GHI, past) - window.envelope(NWP_GHI).usual_index
    inputs = np.array([np.ones(len(clear)), light, clear]).T

    def regress(values: Floats) -> Floats:
        known = (clear > DAYLIGHT) & ~np.isnan(light + values)
        if known.sum() * step_h < _FEWEST_HABIT_HOURS:
            return np.full(len(_HABIT_PENALTY), np.nan)
        sun_hours = clear[known].astype(float) * step_h
        return fit_ridge(inputs[known], values[known], sun_hours, _HABIT_PENALTY)

    return SupplierHabits(regress(direct_share(window, past)), regress(humidity(window, past)))


def beyond_habit(values: Floats, habit: Floats, light: Floats, clear: Floats) -> Floats:
    """What `values` say beyond the light. It is next to 0 if a formula derived them from that."""
    constant, by_light, by_clear = habit
    return values - constant - by_light * light - by_clear * clear


def power_terms(window: ArrayWindow, steps: int) -> dict[str, Floats | float]:
    """The far horizon's terms that come through the array model, for the next `steps` intervals."""
    envelope, conversion = window.envelope(), window.of_past_days(_light_to_power)
    now, hour = window.now, HOUR_S // window.step_s
    lately = slice(now - _LOOKS_BACK_DAYS * window.slots, now)
    # Clouds are often forecast an hour early or late, so the hours on either side are read too.
    padded, unpadded = slice(now - hour, now + steps + hour), slice(hour, -hour)
    converted = conversion.index(window, slice(lately.start, padded.stop))
    forecast, index = converted[: now - lately.start], converted[padded.start - lately.start :]

    errors = window.index(POWER, lately) - forecast
    known, weights = _daylight_weights(window, lately, errors, _LATELY_DAYS)
    error = _weighted_mean(errors[known], weights, window.step_s, prior=0.0)
    level = _weighted_mean(forecast[known], weights, window.step_s, envelope.usual_index)
    relative_error = min(error / max(level, _LEAST_INDEX), 1.0)

    clear = envelope.clear[padded]
    excess = or_zero(index - conversion.usual_index)
    two_hours = np.ones(2 * hour + 1)
    sunshine_around = np.convolve(clear, two_hours, "valid") + _TWILIGHT
    warmth_k = or_zero(window.values(NWP_TEMP_AIR)[now : now + steps] - conversion.usual_air_c)
    return {
        "nwp_power": excess[unpadded],
        "nwp_power_around": np.convolve(excess * clear, two_hours, "valid") / sunshine_around,
        "nwp_error_lately": error - conversion.lasting_error,
        "nwp_gain_lately": or_zero(index[unpadded]) * relative_error,
        "nwp_warmth": clip(warmth_k, -_LARGEST_WARMTH_K, _LARGEST_WARMTH_K) / _WARMTH_SCALE_K,
    }


def forecast_dullness(window: ArrayWindow) -> float:
    """How far the last weeks' index lay under `_DULL_INDEX`, where the forecasts said so too."""
    as_forecast = window.of_past_days(_light_to_power).usual_index
    return max(_DULL_INDEX - max(window.envelope().usual_index, as_forecast), 0)


@dataclass(frozen=True)
class _LightToPower:
    """From forecast GHI to the array's power. Its arrays start at the window's position `first`.

    Attributes
    ----------
    gain
        The array model's power [share of the envelope's peak] over the POA of a clear forecast.
    usual_index, lasting_error, usual_air_c
        Means of the past days: of the converted index, of the outcome less that, and of the air.
    """

    first: int
    geometry: Transposition
    gain: Floats
    usual_index: float = 0.0
    lasting_error: float = 0.0
    usual_air_c: float = 0.0

    def index(self, window: ArrayWindow, where: slice) -> Floats:
        """The clear-sky index of the power that the forecast light would give; NaN without one."""
        own, envelope = slice(where.start - self.first, where.stop - self.first), window.envelope()
        poa = self.geometry.at(own).poa(window.values(NWP_GHI)[where])
        power = (poa + _TWILIGHT_POA) * self.gain[own]
        return np.minimum(
            to_index(power, envelope.clear[where], envelope.usual_index), _LARGEST_INDEX
        )


def _light_to_power(window: ArrayWindow) -> _LightToPower:
    envelope, past = window.envelope(), slice(0, window.today)
    geometry = Transposition.of(window.fit(POWER).layout, window.midpoints())
    gain = window.clear(POWER) / envelope.peak / (geometry.poa(window.clear(NWP_GHI)) + _TWILIGHT)
    index = _LightToPower(0, geometry, gain).index(window, past)
    error, air_c = window.index(POWER, past) - index, window.values(NWP_TEMP_AIR)[past]
    # Only the last days are needed from here on, and the rest would cost each site 50 kB.
    first = window.today - _LOOKS_BACK_DAYS * window.slots
    kept_geometry = Transposition(*(v[first:].astype(np.float32) for v in vars(geometry).values()))
    return _LightToPower(
        first,
        kept_geometry,
        gain[first:].astype(np.float32),
        usual_index=_daylight_mean(window, past, index, _USUAL_DAYS, envelope.usual_index),
        lasting_error=_daylight_mean(window, past, error, _LASTING_DAYS, prior=0.0),
        usual_air_c=_daylight_mean(window, past, air_c, _USUAL_DAYS, prior=None),
    )


def _daylight_mean(
    window: ArrayWindow, where: slice, values: Floats, half_life_days: float, prior: float | None
) -> float:
    """A span's mean, with high sun and its end counting most. With no prior it may be NaN."""
    known, weights = _daylight_weights(window, where, values, half_life_days)
    return _weighted_mean(values[known], weights, window.step_s, prior)


def _daylight_weights(
    window: ArrayWindow, where: slice, values: Floats, half_life_days: float
) -> tuple[Ints, Floats]:
    """Which of a span's values are known and in daylight, and what each of those counts for."""
    clear = window.envelope().clear[where]
    (known,) = ((clear > DAYLIGHT) & ~np.isnan(values)).nonzero()
    half_lives_ago = (len(clear) - known) * (window.step_s / DAY_S / half_life_days)
    return known, clear[known] ** 2 * np.exp2(-half_lives_ago)


def _weighted_mean(values: Floats, weights: Floats, step_s: int, prior: float | None) -> float:
    total, weight = float(weights @ values), float(weights.sum())
    if prior is None:
        return total / weight if weight else np.nan
    prior_weight = _PRIOR_H * HOUR_S / step_s
    return (total + prior_weight * prior) / (weight + prior_weight)
