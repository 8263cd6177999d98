"""What a model sees when a forecast is issued.

Everything is relative to the site's own envelope, so a model carries over between seasons,
capacities and sites. A missing input reads as 0, beside a flag that says whether it is there.
Stored models depend on these definitions: changing one needs a new bundle format.
"""

import math
from collections import namedtuple
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_pv.array.clear_sky_index import to_index
from edge_pv.array.envelope import Envelope
from edge_pv.array.window import ArrayWindow
from edge_pv.forecast import weather
from edge_pv.forecast.sensors import sensor_anomaly
from edge_pv.series.gaps import BRIDGE_S, fill
from edge_pv.series.glossary import HOUR_S, IRRADIANCE, NWP_GHI, POWER, TEMP_AIR, Floats

# In intervals: how far back the VMD looks, the latest part of that which the CNN reads, and the
# near horizon, which the model forecasts.
LOOKBACK, RECENT, HORIZONS = 192, 16, 16

# The rows of `past` and `ahead`, and the entries of `context`, by the input they come from.
#
# mean_N, swing_N   The index's mean, and the root of its mean step, at a half-life of N steps.
# day_done          The share of today's clear-sky energy that is past.
# maturity          From 0 to 1, as the site gets its first two weeks of history.
# light_excess      The light sensor's index less the power's.
# nwp_index         The forecast light's index less its usual value; `nwp_around` is that, smoothed.
PAST: dict[str, tuple[str, ...]] = {
    POWER: ("clear",),
    IRRADIANCE: ("light_excess",),
    NWP_GHI: ("nwp_index",),
}
AHEAD = {
    POWER: ("clear", "typical_index", "yesterday_index"),
    NWP_GHI: ("nwp_index", "nwp_around", "nwp_direct_share", "nwp_humidity"),
}
CONTEXT = {
    POWER: (
        *("mean_1", "mean_3", "mean_8", "mean_24", "mean_96", "usual_index"),
        *("swing_3", "swing_8", "swing_96", "day_done", "today_index", "maturity", "log_step"),
    ),
    IRRADIANCE: ("has_light", "light_excess", "light_change", "light_excess_8"),
    TEMP_AIR: ("has_temp", "temp_change", "frost", "temp_over_yesterday"),
    NWP_GHI: ("has_nwp", "nwp_mean_3", "nwp_mean_24", "nwp_mean_96", "nwp_usual_index"),
}
WEATHER_INPUTS = (IRRADIANCE, TEMP_AIR, NWP_GHI)


def names(layout: dict[str, tuple[str, ...]]) -> list[str]:
    """The features of `PAST`, `AHEAD` or `CONTEXT`, in order."""
    return [name for group in layout.values() for name in group]


def span(layout: dict[str, tuple[str, ...]], source: str) -> slice:
    """Where the features that come from one input lie."""
    sizes = [len(group) for group in layout.values()]
    if source not in layout:
        return slice(0)
    at = list(layout).index(source)
    return slice(sum(sizes[:at]), sum(sizes[: at + 1]))


def _positions(title: str, layout: dict[str, tuple[str, ...]]) -> Any:
    """Plain integers by name, since NumPy is slow to index with an enum."""
    return namedtuple(title, names(layout))(*range(len(names(layout))))


# Where each feature lies, as in ``ahead[IN_AHEAD.clear]``.
IN_PAST = _positions("InPast", PAST)
IN_AHEAD = _positions("InAhead", AHEAD)
IN_CONTEXT = _positions("InContext", CONTEXT)
CONTEXT_NAMES = names(CONTEXT)
_CONTEXT_OF = {source: span(CONTEXT, source) for source in CONTEXT}

# Rows of weights over the lookback, one for each half-life, and the rows that features use.
_HALF_LIVES = [1, 3, 8, 24, 96]
_RECENCY = 0.5 ** (np.arange(LOOKBACK)[::-1] / np.array(_HALF_LIVES)[:, None])
_SWING_ROWS = [_HALF_LIVES.index(n) for n in (3, 8, 96)]
_NWP_ROWS = [_HALF_LIVES.index(n) for n in (3, 24, 96)]
_LIGHT_ROW = _HALF_LIVES.index(8)
# What the night still weighs, beside a clear-sky share of 1. It keeps dark sums from being zero.
_NIGHT_WEIGHT = 1e-3
# Early in the day, today's index is drawn to the usual one by this much sunshine [shares].
_MORNING_PRIOR = 0.2
_MATURE_DAYS = 14
# `log_step` is 0 at this step.
_BASE_STEP_S = 900
# The weather forecast is used if it covers this share of the near horizon.
_LEAST_NWP_COVERAGE = 0.75
# Usual values, which are taken off so that a missing input, which reads 0, is a usual one.
_USUAL_NWP_INDEX, _USUAL_DIRECT_SHARE, _USUAL_HUMIDITY = 0.8, 0.7, 0.45
# A Hann window of 13 intervals, since clouds are often forecast early or late.
_SMOOTHING = np.hanning(15)[1:-1] / np.hanning(15).sum()
# `temp_change` looks back this far. It and `temp_over_yesterday` are squashed at these sizes [K].
_TEMP_CHANGE_H, _TEMP_CHANGE_K, _TEMP_OVER_YESTERDAY_K = 2, 5, 6
# `frost` rises from 0 to 1 between these [°C]: a dim morning may then be frost or snow.
_NO_FROST_C, _HARD_FROST_C = 6, -4


@dataclass(frozen=True)
class Features:
    """One issue time, or many along a first axis.

    Attributes
    ----------
    index
        The power's clear-sky index over the last `LOOKBACK` intervals, with gaps filled.
    past, ahead, context
        See `PAST` (rows of `RECENT`), `AHEAD` (rows of `HORIZONS`) and `CONTEXT`.
    sensors
        A row of `LOOKBACK` for each further sensor that the model reads; most read none.
    """

    index: Floats
    past: Floats
    ahead: Floats
    context: Floats
    sensors: Floats

    @property
    def last_index(self) -> Floats:
        """That of the last closed interval, which persistence carries forward."""
        return self.index[..., -1]

    @property
    def clear_ahead(self) -> Floats:
        return self.ahead[..., IN_AHEAD.clear, :]

    @property
    def usual_index(self) -> Floats:
        """With a last axis of one, to broadcast over horizons."""
        return self.context[..., IN_CONTEXT.usual_index, None]

    @property
    def step_s(self) -> Floats:
        """The step that `log_step` stands for."""
        return np.rint(_BASE_STEP_S * np.exp(self.context[..., IN_CONTEXT.log_step]))

    @property
    def has_nwp(self) -> bool:
        """For one issue time."""
        return bool(self.context[IN_CONTEXT.has_nwp])

    def select(self, rows: Any) -> "Features":
        """NumPy indexing along the first axis; `None` adds one."""
        return Features(*[values[rows] for values in vars(self).values()])


def extract(
    window: ArrayWindow,
    inputs: Container[str] = WEATHER_INPUTS,
    sensors: Sequence[str] = (),
    centred: bool = True,
    short_steps: bool = True,
) -> Features:
    """The features at the window's open interval. See `Model` for the other arguments."""
    step_s, envelope = window.step_s, window.envelope()
    lookback = slice(window.now - LOOKBACK, window.now)
    clear = envelope.clear[lookback]
    # A gap in the power is filled from the light sensor, or else with the usual index.
    sensor = window.light_sensor if IRRADIANCE in inputs else None
    light = window.index(sensor, lookback) if sensor else None
    stand_in = envelope.usual_index if light is None else fill(light, envelope.usual_index, step_s)
    index = fill(window.index(POWER, lookback), stand_in, step_s)
    # Means are weighted by daylight, so that the night does not wash out yesterday.
    daylight = clear + np.float64(_NIGHT_WEIGHT)
    weights = _RECENCY * daylight
    weights *= 1 / (_RECENCY @ daylight)[:, None]

    past = np.zeros((len(IN_PAST), RECENT), np.float32)
    context = np.zeros(len(CONTEXT_NAMES), np.float32)
    past[IN_PAST.clear] = clear[-RECENT:]
    context[_CONTEXT_OF[POWER]] = _power_context(window, envelope, index, weights)
    if not short_steps:
        context[IN_CONTEXT.log_step] = max(context[IN_CONTEXT.log_step], 0)
    if light is not None and not np.isnan(light[-(BRIDGE_S // step_s) :]).all():
        excess = stand_in - index
        latest, change, mean = excess[-1], excess[-1] - excess[-2], weights[_LIGHT_ROW] @ excess
        past[IN_PAST.light_excess] = excess[-RECENT:]
        context[_CONTEXT_OF[IRRADIANCE]] = 1, latest, change, mean
    if TEMP_AIR in inputs and TEMP_AIR in window.names:
        context[_CONTEXT_OF[TEMP_AIR]] = _temperature_context(window)
    covered = int(np.count_nonzero(window.weather_coverage(HORIZONS)))
    with_nwp = NWP_GHI in inputs and covered >= _LEAST_NWP_COVERAGE * HORIZONS
    if with_nwp:
        anomaly = _nwp_anomaly(window, lookback)
        usual = window.envelope(NWP_GHI).usual_index - _USUAL_NWP_INDEX
        past[IN_PAST.nwp_index] = anomaly[-RECENT:]
        context[_CONTEXT_OF[NWP_GHI]] = 1, *(weights[_NWP_ROWS] @ anomaly), usual

    ahead = look_ahead(window, HORIZONS, with_nwp, centred)
    further = np.empty((len(sensors), LOOKBACK), np.float32)
    for row, name in enumerate(sensors):
        further[row] = sensor_anomaly(window, name, lookback)
    return Features(index.astype(np.float32, copy=False), past, ahead, context, further)


def look_ahead(window: ArrayWindow, steps: int, with_nwp: bool, centred: bool) -> Floats:
    """The rows of `AHEAD` for the next `steps` intervals."""
    now, envelope = window.now, window.envelope()
    coming = slice(now, now + steps)
    a_day_earlier = slice(coming.start - window.slots, coming.stop - window.slots)
    clear = envelope.clear[coming]
    typical = to_index(envelope.typical[coming], clear, envelope.usual_index)
    ahead = np.zeros((len(IN_AHEAD), steps), np.float32)
    ahead[IN_AHEAD.clear], ahead[IN_AHEAD.typical_index] = clear, typical
    ahead[IN_AHEAD.yesterday_index] = fill(
        window.index(POWER, a_day_earlier), typical, window.step_s
    )
    if not with_nwp:
        return ahead

    margin = len(_SMOOTHING) // 2
    anomaly = _nwp_anomaly(window, slice(coming.start - margin, coming.stop + margin))
    light = ahead[IN_AHEAD.nwp_index] = anomaly[margin:-margin]
    ahead[IN_AHEAD.nwp_around] = np.convolve(anomaly, _SMOOTHING, "valid")
    direct, humidity = weather.direct_share(window, coming), weather.humidity(window, coming)
    if centred:
        habits = window.of_past_days(weather.supplier_habits)
        direct = weather.beyond_habit(direct, habits.direct_share, light, clear) * (clear > 0)
        humidity = weather.beyond_habit(humidity, habits.humidity, light, clear) * (clear > 0)
    else:
        direct, humidity = direct - _USUAL_DIRECT_SHARE, humidity - _USUAL_HUMIDITY
    ahead[IN_AHEAD.nwp_direct_share], ahead[IN_AHEAD.nwp_humidity] = direct, humidity
    ahead[np.isnan(ahead)] = 0
    return ahead


def _power_context(
    window: ArrayWindow, envelope: Envelope, index: Floats, weights: Floats
) -> tuple[float, ...]:
    """The entries of ``CONTEXT[POWER]``."""
    means = (weights @ index).tolist()
    swings = np.sqrt(weights[:, 1:] @ np.abs(index[1:] - index[:-1])).tolist()
    sun_so_far = envelope.clear[window.today : window.now][-LOOKBACK:]
    sunshine = float(sun_so_far.sum())
    energy = float(sun_so_far @ index[LOOKBACK - len(sun_so_far) :])

    day_done = sunshine / (envelope.sunshine_today + _NIGHT_WEIGHT)
    today_index = (energy + _MORNING_PRIOR * envelope.usual_index) / (sunshine + _MORNING_PRIOR)
    maturity = min(envelope.days / _MATURE_DAYS, 1)
    log_step = math.log(window.step_s / _BASE_STEP_S)
    chosen_swings = (swings[row] for row in _SWING_ROWS)
    return *means, envelope.usual_index, *chosen_swings, day_done, today_index, maturity, log_step


def _temperature_context(window: ArrayWindow) -> tuple[float, ...]:
    """The entries of ``CONTEXT[TEMP_AIR]``; all 0 if the last hour has no temperature."""
    hour = HOUR_S // window.step_s
    # A day and an hour, so that the same time yesterday has values on both sides.
    air_c = window.values(TEMP_AIR)[window.now - window.slots - hour - 1 : window.now]
    (known,), last = (~np.isnan(air_c)).nonzero(), len(air_c) - 1
    if not len(known) or known[-1] < last - hour:
        return 0, 0, 0, 0
    positions = last, last - _TEMP_CHANGE_H * hour, last - window.slots
    latest, earlier, yesterday = np.interp(positions, known, air_c[known]).tolist()
    temp_change = math.tanh((latest - earlier) / _TEMP_CHANGE_K)
    frost = min(max((_NO_FROST_C - latest) / (_NO_FROST_C - _HARD_FROST_C), 0), 1)
    return 1, temp_change, frost, math.tanh((latest - yesterday) / _TEMP_OVER_YESTERDAY_K)


def _nwp_anomaly(window: ArrayWindow, where: slice) -> Floats:
    """The forecast light's clear-sky index less its usual one; a gap fades to 0."""
    usual = window.envelope(NWP_GHI).usual_index
    return fill(window.index(NWP_GHI, where), usual, window.step_s) - usual
